package formats

import (
	"archive/zip"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/chancery-opt/chancery/internal/tabular"
)

// A workbook streams the sheets of an xlsx file. It reads the XML itself because
// excelize's row reader ends a cut sheet in silence, and does not show formulas.
type workbook struct {
	archive     *zip.ReadCloser
	sheets      []sheet
	strings     []string
	styles      []tabular.CellKind // what a number is in each
	from1904    bool
	recalculate bool // the writer asks for formulas to be calculated on opening
}

type sheet struct {
	Name     string `xml:"name,attr"`
	State    string `xml:"state,attr"`
	Relation string `xml:"id,attr"`
	part     string
	results  map[int]bool // the columns in which some formula has a result other than 0; nil until needed
}

type relation struct {
	ID     string `xml:"Id,attr"`
	Type   string `xml:"Type,attr"`
	Target string `xml:"Target,attr"`
}

// mostPartBytes bounds the parts that are held in memory, of which the shared texts are the largest.
const mostPartBytes = 512 << 20

func (formats) OpenWorkbook(file string) (tabular.Workbook, error) {
	archive, err := zip.OpenReader(file)
	if err != nil {
		return nil, damage("xlsx", err)
	}
	b := &workbook{archive: archive}
	if err := b.readIndex(); err != nil {
		archive.Close()
		return nil, err
	}
	return b, nil
}

func (b *workbook) readIndex() error {
	main := "xl/workbook.xml"
	roots, err := b.relations("")
	for _, r := range roots {
		if strings.HasSuffix(r.Type, "/officeDocument") {
			main = r.Target
		}
	}
	if strings.HasSuffix(main, ".bin") {
		return errors.New("this is a binary Excel workbook (xlsb), which is not read: save it as .xlsx or CSV")
	} else if err == nil && !strings.Contains(main, "workbook") {
		return errors.New("this is an Office document, but no workbook: save its table as .xlsx or CSV")
	}
	var index struct {
		Sheets []sheet `xml:"sheets>sheet"`
		Calc   struct {
			OnLoad string `xml:"fullCalcOnLoad,attr"`
		} `xml:"calcPr"`
		Properties struct {
			From1904 string `xml:"date1904,attr"`
		} `xml:"workbookPr"`
	}
	parts, failure := b.relations(main)
	if err := cmp.Or(err, failure, b.decode(main, &index)); err != nil {
		return err
	}
	b.recalculate = index.Calc.OnLoad == "1" || index.Calc.OnLoad == "true"
	b.from1904 = index.Properties.From1904 == "1" || index.Properties.From1904 == "true"
	if err := b.readStyles(parts); err != nil {
		return err
	}
	for _, s := range index.Sheets {
		at := slices.IndexFunc(parts, func(r relation) bool { return r.ID == s.Relation })
		if at < 0 {
			return damage("xlsx", fmt.Errorf("the sheet %q is missing", s.Name))
		}
		s.part = parts[at].Target
		if strings.HasSuffix(parts[at].Type, "/worksheet") {
			b.sheets = append(b.sheets, s)
		}
	}
	var shared struct {
		Items []richText `xml:"si"`
	}
	if at := slices.IndexFunc(parts, func(r relation) bool { return strings.HasSuffix(r.Type, "/sharedStrings") }); at >= 0 && b.find(parts[at].Target) != nil {
		err = b.decode(parts[at].Target, &shared)
	}
	for _, item := range shared.Items {
		b.strings = append(b.strings, item.String())
	}
	return err
}

type richText struct {
	Text string   `xml:"t"`
	Runs []string `xml:"r>t"`
}

func (t richText) String() string {
	return strings.ReplaceAll(t.Text+strings.Join(t.Runs, ""), "_x000D_", "")
}

func (b *workbook) find(name string) *zip.File {
	for _, f := range b.archive.File {
		if strings.EqualFold(strings.ReplaceAll(f.Name, `\`, "/"), name) {
			return f
		}
	}
	return nil
}

// open returns a decoder of a part, and what limits the bytes that it may still read.
func (b *workbook) open(name string) (*xml.Decoder, *io.LimitedReader, error) {
	f := b.find(name)
	if f == nil {
		return nil, nil, damage("xlsx", fmt.Errorf("it lacks %s", name))
	}
	part, err := f.Open() // it holds nothing that needs closing
	if err != nil {
		return nil, nil, damage("xlsx", err)
	}
	limited := &io.LimitedReader{R: transform.NewReader(part, unicode.BOMOverride(transform.Nop)), N: mostPartBytes}
	decoder := xml.NewDecoder(limited)
	decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	return decoder, limited, nil
}

func (b *workbook) decode(name string, into any) error {
	if f := b.find(name); f != nil && f.UncompressedSize64 > mostPartBytes {
		return fmt.Errorf("the workbook's part %s is larger than the limit of %d MiB: save the table as CSV", name, mostPartBytes>>20)
	}
	decoder, _, err := b.open(name)
	if err != nil {
		return err
	} else if err := decoder.Decode(into); err != nil {
		return damage("xlsx", fmt.Errorf("%s: %w", name, err))
	}
	return nil
}

// relations returns what a part refers to, with targets from the top of the archive.
func (b *workbook) relations(part string) ([]relation, error) {
	folder, base := path.Split(part)
	name := path.Join(folder, "_rels", base+".rels")
	if b.find(name) == nil {
		return nil, nil
	}
	var list struct {
		Relations []relation `xml:"Relationship"`
	}
	err := b.decode(name, &list)
	for i, r := range list.Relations {
		list.Relations[i].Target = path.Join(folder, r.Target)
		if path.IsAbs(r.Target) {
			list.Relations[i].Target = r.Target[1:]
		}
	}
	return list.Relations, err
}

func (b *workbook) sheet(name string) *sheet {
	return &b.sheets[slices.IndexFunc(b.sheets, func(s sheet) bool { return s.Name == name })]
}

func (b *workbook) Sheets() (names []string) {
	for _, s := range b.sheets {
		names = append(names, s.Name)
	}
	return names
}

func (b *workbook) Visible(name string) bool {
	return !strings.HasSuffix(strings.ToLower(b.sheet(name).State), "hidden")
}

func (b *workbook) From1904() bool { return b.from1904 }

func (b *workbook) Close() error { return b.archive.Close() }
