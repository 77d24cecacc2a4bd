package tabular

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
)

// A grid is a table of text cells: a delimited file or a sheet.
type grid struct {
	layout
	format    string
	unit      string // "line" or "row"
	text      source // nil for a sheet
	rows      scan
	delimiter rune // 0 for a sheet
	options   Options
	from1904  bool
	longer    bool     // the file goes on below its preview
	declared  []string // the marks that its notes name
	marks     marks
	decimals  decimals
	commented tally // rows of numbers that were skipped as comments
	hashed    tally // rows that start with a comment sign, and were read
	remarked  tally // rows with words after their last column
	close     func() error
}

func (g *grid) Format() string  { return g.format }
func (g *grid) Fields() []Field { return g.fields }
func (g *grid) Rows() int       { return -1 }

func (g *grid) Metadata(key string) string {
	if key == FirstYearKey && g.from1904 {
		return "1904"
	}
	return ""
}

func (g *grid) Close() error {
	if g.close == nil {
		return nil
	}
	return g.close()
}

func (g *grid) place(r row) remedy.Place {
	return remedy.Place{Text: fmt.Sprintf("%s %d", g.unit, r.number), Line: r.number}
}

func (g *grid) cellPlace(r row, column int) remedy.Place {
	place := g.place(r)
	place.Text += fmt.Sprintf(", column %.80q", g.fields[column].Name)
	return place
}

func (g *grid) survey() error {
	unsettled := false
	for column, f := range g.fields {
		words := map[string]bool{}
		for _, r := range g.sample {
			words[r.cell(column)] = isWord(r.cell(column))
		}
		// A few words may be marks for values that come later. Many are labels.
		unsettled = unsettled || !f.Numeric && count(slices.Collect(maps.Values(words)), func(word bool) bool { return word }) < 3
	}
	if !unsettled || len(g.sample) < typingRows {
		return nil
	}
	types := columnTypes{grid: g}
	err := g.body(g.rows, func(r row) error {
		types.add(r)
		return nil
	})
	types.apply(&g.layout)
	return err
}

var (
	errMarked    = errors.New("the cell holds a mark for a missing value")
	errNotNumber = errors.New("the cell holds no number")
)

// number reads a cell. An error other than those two casts doubt on the whole column, so dropping its row would not do.
func (g *grid) number(r *row, column int) (float64, error) {
	for i := range r.known {
		if w := &r.known[i]; w.column == column && w.value == w.value {
			return w.value, nil
		}
	}
	cell, decimal := r.cell(column), byte('.')
	if r.kinds == nil && g.marks.texts == nil {
		if v, ok := simpleDecimal(cell, g.decimals.settled(column)); ok {
			return v, nil
		}
	}
	switch kind := r.kind(column); {
	case kind == UncalculatedCell:
		if g.options.Describing {
			return math.NaN(), errNotNumber
		}
		return math.NaN(), g.explain(errNotNumber, *r, column)
	case kind == DateCell || kind == TimeCell:
		cell = r.serials[column]
	case g.marks.hasText(cell):
		return math.NaN(), errMarked
	case kind == TextCell:
		var err error
		cell = g.value(r, column)
		decimal, err = g.decimalFor(*r, column)
		if err != nil {
			return math.NaN(), err
		}
	}
	switch v, ok := parseNumber(cell, decimal); {
	case ok && g.marks.hasNumber(v):
		return math.NaN(), errMarked
	case ok:
		return v, nil
	case looksNumeric(cell):
		return math.NaN(), remedy.Errorf("%s: %q does not use the decimal mark %q, as the rest of the column or %s does",
			g.cellPlace(*r, column), cell, decimal, remedy.Decimal.Mention())
	}
	return math.NaN(), errNotNumber
}

// explain words the error that number gave.
func (g *grid) explain(err error, r row, column int) error {
	if err != errNotNumber {
		return err
	} else if r.kind(column) == UncalculatedCell {
		return remedy.Errorf("%s holds a formula that was never calculated: open the workbook in a spreadsheet program, recalculate it and save it", g.cellPlace(r, column))
	} else if !filled(r.cell(column)) {
		return remedy.Errorf("%s is empty", g.cellPlace(r, column))
	}
	return remedy.Errorf("%s: %.40q is not a finite number", g.cellPlace(r, column), r.cell(column))
}

func (g *grid) Read(fields, texts []int, emit func(Chunk) error) error {
	c := &collector{grid: g, fields: fields, texts: texts, emit: emit, chunk: newChunk(fields, texts), size: ChunkRows(g.fields, fields)}
	err := c.collect()
	if c.anyMarked && len(g.declared) > 0 && len(g.options.Missing) == 0 {
		g.options.warn("the file's notes say that %s means missing, %s", strings.Join(g.declared, " or "), remedy.DeclaredMark)
	}
	if g.commented.count > 0 {
		g.options.warn("%s of numbers with a comment sign %s left out; the first is %s %d", countOf(g.commented.count, g.unit), wasOrWere(g.commented.count), g.unit, g.commented.first)
	}
	c.footnotes.warn(g.options)
	if g.remarked.count > 0 {
		g.options.warn("words after the last column were passed over in %s; the first is %s %d", countOf(g.remarked.count, g.unit), g.unit, g.remarked.first)
	}
	if g.hashed.count > 0 {
		g.options.warn("%s %d starts with a comment sign that was read as a part of its label: a space after the sign makes it a comment", g.unit, g.hashed.first)
	}
	return err
}

func countOf(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func wasOrWere(n int) string {
	if n == 1 {
		return "was"
	}
	return "were"
}

func (g *grid) Records(fields []int, numeric []bool, limit int) ([]Record, error) {
	var (
		records   []Record
		footnotes footnoteCount
	)
	err := g.body(g.rows, func(r row) error {
		if len(records) == limit {
			return errEnough
		} else if r.fault != nil && g.delimiter != ' ' {
			return r.fault
		}
		record := Record{Place: g.place(r)}
		for i, column := range fields {
			cell := Clean(r.cell(column))
			if numeric[i] && cell != "" {
				v, err := g.number(&r, column)
				cell = strconv.FormatFloat(v, 'g', -1, 64)
				if err == errMarked {
					cell = ""
				} else if err != nil {
					return g.explain(err, r, column)
				}
				footnotes.note(g, &r, column)
			}
			record.Cells = append(record.Cells, cell)
		}
		records = append(records, record)
		return nil
	})
	footnotes.warn(g.options)
	return records, err
}
