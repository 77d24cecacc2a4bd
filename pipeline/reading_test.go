package pipeline_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

var (
	loads      = []solver.Column{{Name: "Größe"}, {Name: "share"}}
	cleanLoads = []float64{1234.5, -2, 0.25, 0.035}
)

func read(t testing.TB, path string, o pipeline.Options) ([]float64, error) {
	o.Cache.Dir = t.TempDir()
	d, err := pipeline.Open(t.Context(), path, loads, o)
	if err != nil {
		return nil, err
	}
	defer d.Close()
	return append(testkit.Must(d.Column("Größe")), testkit.Must(d.Column("share"))...), nil
}

const clean = "Größe,share\n1234.5,0.25\n-2,0.035\n"

var asPeopleSaveIt = map[string]string{
	"clean":               clean,
	"byte-order mark":     "\ufeff" + clean,
	"UTF-16":              testkit.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(clean, ",", "\t"))),
	"a Windows code page": testkit.Must(charmap.Windows1252.NewEncoder().String(clean)),
	"old line ends":       strings.ReplaceAll(clean, "\n", "\r"),
	"decimal commas":      "Größe;share\r\n1.234,5;0,25\r\n-2;0,035\r\n",
	"separators":          "Größe,share\n\"1,234.50\",25%\n−2,3.5 %\n",
	"Excel's hint":        "sep=;\nGröße;share\n1 234,5;0,25\n-2;0,035",
	"titles and gaps":     "Loads of 2024,\nexported on Monday\n\nGröße,share\n1234.5,0.25\n,\n\n-2,0.035\n\n",
	"an index and extras": ",note,SHARE , größe\n0,\"a, b\",0.25,1234.5\n1,,0.035,-2\n",
}

func TestTextAsPeopleSaveIt(t *testing.T) {
	for name, content := range asPeopleSaveIt {
		if got, err := read(t, testkit.File(t, "a.csv", content), pipeline.Options{}); !slices.Equal(got, cleanLoads) {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
}

func TestRowNamesAsRWritesThem(t *testing.T) {
	if got, err := read(t, testkit.File(t, "a.csv", "Größe,share\n1,5,6\n2,7,8\n3,9,1\n"), pipeline.Options{}); !slices.Equal(got, []float64{5, 7, 9, 6, 8, 1}) {
		t.Fatal(got, err)
	}
}

func TestWhatIsWrongOrAmbiguousIsNamed(t *testing.T) {
	for content, words := range map[string][]string{
		"Größe;share\n1,234;1\n":       {"line 2", "1,234", "--decimal"},
		"Größe,share\n1,2\n3,\n":       {"line 3", `"share"`, "empty", "--drop-bad-rows"},
		"Größe,share\n1,2\nn/a,4\n":    {"line 3", "n/a"},
		"Größe,share\n1,2\nInf,4\n":    {"line 3", "Größe"},
		"Größe,share\n1,2\n3,4,5\n":    {"line 3"},
		"Größe,shares\n1,2\n":          {`"share"`, `"shares"`},
		"Größe,share,share\n1,2,3\n":   {`"share"`},
		"Größe,share\n":                {"no rows"},
		"Größe,share\n1,2\n\"3,4\n5,6": {"line"},
		"":                             {"empty"},
	} {
		_, err := read(t, testkit.File(t, "a.csv", content), pipeline.Options{})
		testkit.Refused(t, err, append(words, "a.csv")...)
	}
	testkit.Near(t, "a settled comma", testkit.Must(read(t, testkit.File(t, "a.csv", "Größe;share\n1,234;1\n"), pipeline.Options{Decimal: "comma"}))[0], 1.234, 0)
}

func TestDroppedRowsAreCounted(t *testing.T) {
	o, path := options(t), testkit.File(t, "a.csv", clean+"x,1\n2,\n")
	o.DropBadRows = true
	for range 2 { // the second time from the cache
		if d := testkit.Must(pipeline.Open(t.Context(), path, loads, o)); d.Len() != 2 || d.Dropped != 2 || d.Close() != nil {
			t.Fatal(d, d.Dropped)
		}
	}
}

func TestWorkbooks(t *testing.T) {
	book, path := excelize.NewFile(), filepath.Join(t.TempDir(), "a.xlsx")
	fill := func(sheet string) {
		testkit.Must(book.NewSheet(sheet))
		for cell, row := range map[string][]any{"A1": {"A title"}, "B3": {"Größe", "share"}, "B4": {1234.5, "25%"}, "B6": {-2, 0.035}} {
			_ = book.SetSheetRow(sheet, cell, &row)
		}
		_ = book.SetCellStyle(sheet, "B4", "C6", testkit.Must(book.NewStyle(&excelize.Style{NumFmt: 9}))) // shown as whole percent
		_ = book.SaveAs(path)
	}
	if fill("2024"); !slices.Equal(testkit.Must(read(t, path, pipeline.Options{})), cleanLoads) {
		t.Fatal("the workbook was misread")
	}
	fill("2025")
	_, err := read(t, path, pipeline.Options{})
	if testkit.Refused(t, err, "2025", "--sheet"); !slices.Equal(testkit.Must(read(t, path, pipeline.Options{Sheet: "2025"})), cleanLoads) {
		t.Fatal("the sheet was misread")
	}
}

func FuzzText(f *testing.F) {
	for _, content := range asPeopleSaveIt {
		f.Add(content)
	}
	path, o := filepath.Join(f.TempDir(), "a.csv"), options(f)
	o.Cache.Limit = 1
	f.Fuzz(func(t *testing.T, content string) {
		_ = os.WriteFile(path, []byte(content), 0o666)
		_, inspecting := pipeline.Inspect(t.Context(), path, o)
		d, err := pipeline.Open(t.Context(), path, loads, o)
		d.Close()
		for _, err := range []error{inspecting, err} {
			if err != nil && strings.Contains(err.Error(), "runtime error") && !strings.Contains(err.Error(), "damaged") {
				t.Fatal(err)
			}
		}
	})
}
