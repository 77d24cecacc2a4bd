package pipeline_test

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/xuri/excelize/v2"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

const (
	fourRows   = "12.5,3\n7.25,1\n31,4\n18.5,2\n"
	fourDays   = "2024-01-01,12.5,3\n2024-01-02,7.25,1\n2024-01-03,31,4\n2024-01-04,18.5,2\n"
	daysHeader = "day,a,b\n"
)

var fourValues = []float64{12.5, 7.25, 31, 18.5, 3, 1, 4, 2}

// readAB returns the columns a and b, one after the other, and the warnings.
func readAB(t *testing.T, path string, o pipeline.Options) ([]float64, string, error) {
	o.Cache.Dir = t.TempDir()
	d, err := pipeline.Open(t.Context(), path, []solver.Column{{Name: "a"}, {Name: "b"}}, o)
	if err != nil {
		return nil, "", err
	}
	defer d.Close()
	return append(testkit.Must(d.Column("a")), testkit.Must(d.Column("b"))...), strings.Join(d.Warnings(), "\n"), nil
}

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return packed.String()
}

func zipped(namesAndTexts ...string) string {
	var packed bytes.Buffer
	w := zip.NewWriter(&packed)
	for pair := range slices.Chunk(namesAndTexts, 2) {
		_, _ = testkit.Must(w.Create(pair[0])).Write([]byte(pair[1]))
	}
	_ = w.Close()
	return packed.String()
}

func spaced(text string) string { return strings.ReplaceAll(text, ",", "  ") }

func TestInspectAndOpenSeeTheSameScenarios(t *testing.T) {
	for name, content := range map[string]string{
		"a preamble of prose":       strings.Repeat("Measured at the station, and checked by hand\n", 3000) + "\na,b\n" + fourRows,
		"a preamble of settings":    "Station,Aare\nLatitude,46.9\nLongitude,7.4\n" + daysHeader + fourDays,
		"settings as wide":          "Latitude,46.9\nLongitude,7.4\nHeight,540\n\na,b\n" + fourRows,
		"comments with numbers":     "#latitude,46.9\n#longitude,7.4\n" + daysHeader + fourDays,
		"prose above spaces":        "Gauge 2135 in the year 2024\n\n" + spaced("a,b\n"+fourRows),
		"numpy with two comments":   "# made on Monday\n# a b\n" + spaced(fourRows),
		"numpy with a mixed header": "# a,b\n" + spaced(fourRows),
		"a sign without a space":    "#a,b\n" + fourRows,
		"a column named #":          "#,a,b\n1,12.5,3\n2,7.25,1\n3,31,4\n4,18.5,2\n",
		"labels that start with #":  "id,a,b\n#1,12.5,3\n#2,7.25,1\n#3,31,4\n#4,18.5,2\n",
		"a commented date":          daysHeader + "2023-12-30,12.5,3\n#2023-12-31,999,999\n" + fourDays[18:],
		"a commented number":        "a,b\n#99,99\n" + fourRows + "// 77,77\n",
		"a row of units":            daysHeader + ",MW,m3/s\n" + fourDays,
		"one ticker":                "Price,a,b\nTicker,AAPL,AAPL\nDate,,\n" + fourDays,
		"a ticker that is a number": "Price,a,b\nTicker,7203,7203\nDate,,\n" + fourDays,
		"one price":                 "Price,Close,Close\nTicker,a,b\nDate,,\n" + fourDays,
		"notes below":               daysHeader + fourDays + "\nSource: the operator in 2024\nAll rights reserved\n",
		"an index in aligned text":  spaced(",a,b\n192607,12.5,3\n192608,7.25,1\n192609,31,4\n192610,18.5,2\n"),
		"double spacing":            strings.ReplaceAll(daysHeader+fourDays, "\n", "\n\n"),
		"marks that differ":         "a;b;c\n12.5;3;0,5\n7.25;1;0,25\n31;4;1\n18.5;2;2\n",
		"people called Max and Min": "who,a,b\nAnn,12.5,3\nMin,7.25,1\nEve,31,4\nMax,18.5,2\n",
		"gzip in two members":       gzipped("a,b\n"+fourRows[:7]) + gzipped(fourRows[7:]),
		"zstd":                      string(testkit.Must(zstd.NewWriter(nil)).EncodeAll([]byte("a,b\n"+fourRows), nil)),
		"a zip made on a Mac":       zipped("__MACOSX/._d.csv", "x", "README.txt", "x", "d.csv", "a,b\n"+fourRows),
		"JSON lines":                `{"a":12.5,"b":3,"c":NaN}` + "\n\n" + `{"b":1,"a":7.25}` + "\n" + `{"a":"31","b":4,"d":{"e":[1]}}` + "\n" + `{"a":18.5,"b":2}`,
		"a JSON array":              `[{"a":12.5,"b":3},` + "\n" + `{"a":7.25,"b":1},{"a":31,"b":4},{"a":18.5,"b":2}]`,
	} {
		t.Run(name, func(t *testing.T) {
			path := testkit.File(t, "data", content)
			if got, _, err := readAB(t, path, pipeline.Options{}); !slices.Equal(got, fourValues) {
				t.Fatal(got, err)
			}
			summary, err := pipeline.Inspect(t.Context(), path, pipeline.Options{})
			if err != nil || summary.Rows != 4 || !slices.ContainsFunc(summary.Columns, func(c pipeline.ColumnSummary) bool { return c.Name == "a" && c.Mean == 17.3125 }) {
				t.Fatalf("%+v %v", summary, err)
			}
		})
	}
}

func TestSummariesAreRefusedOrDropped(t *testing.T) {
	for _, content := range []string{
		daysHeader + fourDays + "Total,69.25,10\n",
		daysHeader + fourDays + "Q1 total,69.25,10\n",
		daysHeader + fourDays + ",69.25,10\n",
		daysHeader + fourDays + "Yhteensä,69.25,10\n",
		daysHeader + fourDays + ",17.31,2.5\n",
		daysHeader + fourDays + "max,31,4\n",
		daysHeader + fourDays + "\nmedian,15.5,2.5\nstd,10.2,1.29\ncount,4,4\n",
		"a,b\n" + fourRows + "69.25,10\n",
		"n,a,b\n1,12.5,3\n2,7.25,1\n,19.75,4\n3,31,4\n4,18.5,2\n,49.5,6\n,69.25,10\n",
	} {
		path := testkit.File(t, "a.csv", content)
		_, _, err := readAB(t, path, pipeline.Options{})
		testkit.Refused(t, err, "line", "summary", "--drop-bad-rows")
		if got, _, err := readAB(t, path, pipeline.Options{DropBadRows: true}); !slices.Equal(got, fourValues) {
			t.Error(content, got, err)
		}
	}
}

// Small tables of small whole numbers are where a row is likeliest to be a sum by accident.
func TestOrdinaryRowsAreSeldomTakenForSummaries(t *testing.T) {
	random, refused := rand.New(rand.NewPCG(1, 2)), 0
	const tables = 600
	for i := range tables {
		content := "a,b\n"
		for range 3 + random.IntN(30) {
			content += fmt.Sprintf("%d,%d\n", random.IntN(2+i%10)-i%3, random.IntN(2+i%7)*(i%2))
		}
		if summary, err := pipeline.Inspect(t.Context(), testkit.File(t, "a.csv", content), pipeline.Options{}); err != nil || strings.Contains(fmt.Sprint(summary.Warnings), "summary") {
			refused++
			t.Log(content, err)
		}
	}
	if refused > 0 {
		t.Fatalf("%d of %d were refused", refused, tables)
	}
}

func TestASecondTableIsNeverMerged(t *testing.T) {
	for _, between := range []string{daysHeader, "\n" + daysHeader, "\nForecasts\n", "\nForecasts\nday,x,y\n", "day,x,y\n", ",,\nForecasts,,\n" + daysHeader} {
		path := testkit.File(t, "a.csv", daysHeader+fourDays+between+"2025-01-01,100,200\n2025-01-02,300,400\n")
		_, _, err := readAB(t, path, pipeline.Options{DropBadRows: true})
		testkit.Refused(t, err, "second table", "--table")
		if got, _, err := readAB(t, path, pipeline.Options{Table: 1}); !slices.Equal(got, fourValues) {
			t.Error(between, got, err)
		}
		second := testkit.Must(pipeline.Inspect(t.Context(), path, pipeline.Options{Table: 2}))
		testkit.Near(t, "the second table's mean", second.Columns[1].Mean, 200, 0)
		if got, _, err := readAB(t, path, pipeline.Options{Table: pipeline.AllTables}); len(got) != 12 && !strings.Contains(between, "x") || len(got) > 0 && strings.Contains(between, "x") {
			t.Error(between, got, err)
		}
	}
}

func TestMarksOfMissingValues(t *testing.T) {
	path := testkit.File(t, "a.csv", "a;b\n12,5;3\n7,25;1\n-99,99;5\n31;4\n8;M\n18,5;2\n")
	_, _, err := readAB(t, path, pipeline.Options{DropBadRows: true})
	testkit.Refused(t, err, "line 4", "--missing -99.99")
	_, _, err = readAB(t, path, pipeline.Options{Missing: []string{"-99.99"}})
	testkit.Refused(t, err, "line 6", `"M"`)
	if got, warnings, err := readAB(t, path, pipeline.Options{Missing: []string{"-99.990", "M"}}); !slices.Equal(got, fourValues) || !strings.Contains(warnings, "2 of 6") {
		t.Error(got, warnings, err)
	}
	if got, _, err := readAB(t, path, pipeline.Options{Missing: []string{"none", "M"}}); !slices.Contains(got, -99.99) {
		t.Error(got, err)
	}
	for rows, doubted := range map[string]bool{"99,1\n": false, "999,1\n": true, "-999,1\n-1500,1\n": false} {
		if _, warnings, err := readAB(t, testkit.File(t, "a.csv", "a,b\n"+fourRows+rows), pipeline.Options{}); err != nil || strings.Contains(warnings, "--missing") != doubted {
			t.Error(rows, warnings, err)
		}
	}
}

func TestManyWarningsComeBackFromTheCache(t *testing.T) {
	o, path := options(t), testkit.File(t, "a.csv", "a,b,c,d,e\n1,1,1,1,1\n2,2,2,2,2\n999,999,999,999,999\n1.5,1,1,1,1\n")
	for range 2 {
		if d := testkit.Must(pipeline.Open(t.Context(), path, nil, o)); len(d.Warnings()) != 5 || d.Len() != 4 || d.Close() != nil {
			t.Fatal(d.Warnings())
		}
	}
}

func TestWhatIsNotReadIsNamed(t *testing.T) {
	packed := gzipped("a,b\n" + strings.Repeat(fourRows, 1000))
	for _, c := range [][]string{
		{packed[:len(packed)-6], "gzip", "cut"},
		{zipped("a.csv", "a", "b.csv", "b"), "2 files"},
		{"\xfd7zXZ\x00\x00", "xz"},
		{"\x89HDF\r\n\x1a\n\x00", "HDF5"},
		{"version https://git-lfs.github.com/spec/v1\n", "Git LFS"},
		{"<html><body>Not found", "HTML"},
		{`{"a":{"0":1,"1":2},"b":{"0":1,"1":2}}`, "JSON lines"},
		{`{"a":1,"b":2}` + "\n" + `{"a":1,"b":`, "line 2", "JSON"},
		{`{"a":1,"b":2}` + "\n" + `{"a":1}`, "line 2", `"b"`},
		{daysHeader + fourDays + "\nMade on 1 May, 2024\n", "line 7", "note"},
		{`{"a":1,"b":2,"a":3}`, "twice"},
		{"name,s1,s2\na,1,2\nb,3,4\n", `"a" is a value of the column "name"`},
		{daysHeader + ",69.25,10\n" + fourDays, "line 2", "sums of the rows below"},
		{"a,b\n1,2\n" + strings.Repeat("7", 40<<20), "line 3", "16 MiB"},
		{strings.Repeat("1,", 1<<20), "line 1", "cells"},
		{"a,b\n1,2\n\"" + strings.Repeat("x\n", 1<<20), "line 3", "quote"},
	} {
		_, _, err := readAB(t, testkit.File(t, "data", c[0]), pipeline.Options{})
		if testkit.Refused(t, err, c[1:]...); len(err.Error()) > 400 {
			t.Errorf("the refusal is long: %.400s", err)
		}
	}
}

func TestFolders(t *testing.T) {
	folder := func(namesAndTexts ...string) string {
		dir := t.TempDir()
		for pair := range slices.Chunk(namesAndTexts, 2) {
			_ = os.MkdirAll(filepath.Dir(filepath.Join(dir, pair[0])), 0o777)
			_ = os.WriteFile(filepath.Join(dir, pair[0]), []byte(pair[1]), 0o666)
		}
		return dir
	}
	for _, dir := range []string{
		folder("part-0.csv", "", "part-1.csv", "a,b\n", "part-2.csv", "a,b\n"+fourRows[:14], "part-10.csv.gz", gzipped("b,a\n4,31\n2,18.5\n"), "_SUCCESS", ""),
		folder("m=9/b=3/p.csv", "a\n12.5\n", "m=10/b=1/p.csv", "a\n7.25\n", "m=11/b=4/p.csv", "a\n31\n", "m=12/b=2/p.csv", "a\n18.5\n"),
	} {
		if got, _, err := readAB(t, dir, pipeline.Options{}); !slices.Equal(got, fourValues) {
			t.Error(got, err)
		}
		testkit.Near(t, "the rows", float64(testkit.Must(pipeline.Inspect(t.Context(), dir, pipeline.Options{})).Rows), 4, 0)
	}
	got, warnings, err := readAB(t, folder("p.csv", "a,b\n"+fourRows, "backup/p.csv", "a,b\n1,1\n"), pipeline.Options{})
	if !slices.Equal(got, fourValues) || !strings.Contains(warnings, "backup was not read") {
		t.Error(got, warnings, err)
	}
	_, _, err = readAB(t, folder("data/p.parquet", "", "metadata/v1.metadata.json", "{}"), pipeline.Options{})
	testkit.Refused(t, err, "Iceberg")
}

func TestFormulasInSheets(t *testing.T) {
	book, path := excelize.NewFile(), filepath.Join(t.TempDir(), "a.xlsx")
	for i, row := range [][]any{{"a", "b"}, {12.5, 3}, {7.25, 1}, {31, 4}, {18.5, 2}, {15.5, 2.5}} {
		_ = book.SetSheetRow("Sheet1", fmt.Sprint("A", i+1), &row)
	}
	_ = book.SetCellFormula("Sheet1", "A6", "MEDIAN(A2:A5)")
	_ = book.SaveAs(path)
	_, _, err := readAB(t, path, pipeline.Options{})
	testkit.Refused(t, err, "row 6", "=MEDIAN(A2:A5)")
	if got, _, err := readAB(t, path, pipeline.Options{DropBadRows: true}); !slices.Equal(got, fourValues) {
		t.Fatal(got, err)
	}
}
