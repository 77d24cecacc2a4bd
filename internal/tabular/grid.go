package tabular

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// A row is the cells of a line, with its number in the file.
type row struct {
	number int
	cells  []string
}

// A scan visits the rows that are not empty, until visit returns an error.
type scan func(visit func(row) error) error

var errEnough = errors.New("enough rows were read")

func (s scan) until(visit func(row) error) error {
	if err := s(visit); err != errEnough {
		return err
	}
	return nil
}

// A grid is a table of text cells: a delimited file or a sheet.
type grid struct {
	layout
	format   string
	unit     string // "line" or "row"
	rows     scan
	decimal  byte // 0 until it is known
	european bool // semicolons make a point doubtful
	// stored reports whether a cell is a number in the file itself, not text. It may be nil.
	stored func(rowNumber, column int) bool
	close  func() error
}

func (g *grid) Format() string         { return g.format }
func (g *grid) Fields() []Field        { return g.fields }
func (g *grid) Metadata(string) string { return "" }
func (g *grid) Rows() int              { return -1 }
func (g *grid) Close() error           { return g.close() }

func (g *grid) setDecimal(option string) error {
	switch option {
	case "point", ".":
		g.decimal = '.'
	case "comma", ",":
		g.decimal = ','
	case "":
	default:
		return fmt.Errorf("--decimal is %q: it must be point or comma", option)
	}
	return nil
}

func (g *grid) place(r row) string { return fmt.Sprintf("%s %d", g.unit, r.number) }

func (g *grid) body(visit func(row) error) error {
	return g.rows.until(func(r row) error {
		if r.number <= g.headerRow {
			return nil
		}
		if len(r.cells) > len(g.fields) && g.unit == "line" {
			return fmt.Errorf("%s has %d cells, and the header %d: is there a stray delimiter, or a decimal comma without quotes?", g.place(r), len(r.cells), len(g.fields))
		}
		return visit(r)
	})
}

func (r row) cell(column int) string {
	if column < len(r.cells) {
		return r.cells[column]
	}
	return ""
}

// findDecimal reads until a cell can be a number under one mark only. Other
// columns count only where the used ones leave it open.
func (g *grid) findDecimal(fields []int) error {
	if g.decimal != 0 {
		return nil
	}
	var (
		elsewhere []byte
		doubt     error
	)
	err := g.body(func(r row) error {
		for _, f := range fields {
			mark, ambiguous := evidence(r.cell(f))
			if g.decimal = mark; mark != 0 {
				return errEnough
			}
			if ambiguous && doubt == nil && (g.european || strings.Contains(r.cell(f), ",")) {
				doubt = fmt.Errorf("%s, column %q: %q could have a decimal mark or a thousands separator, and no other cell shows which: give --decimal point or --decimal comma",
					g.place(r), g.fields[f].Name, r.cell(f))
			}
		}
		for f, cell := range r.cells {
			if f < len(g.fields) && g.fields[f].Numeric && len(elsewhere) < 2 {
				if mark, _ := evidence(cell); mark != 0 && !slices.Contains(elsewhere, mark) {
					elsewhere = append(elsewhere, mark)
				}
			}
		}
		return nil
	})
	switch {
	case err != nil || g.decimal != 0:
		return err
	case doubt != nil && len(elsewhere) == 1:
		g.decimal = elsewhere[0]
	case doubt != nil:
		return doubt
	default:
		g.decimal = '.'
	}
	return nil
}

func (g *grid) number(r row, field int) (float64, error) {
	cell := r.cell(field)
	if g.decimal == ',' && g.stored != nil && strings.Contains(cell, ".") && g.stored(r.number, field) {
		if v, ok := Plain(cell); ok {
			return v, nil
		}
	}
	if v, ok := parseNumber(cell, g.decimal); ok {
		return v, nil
	}
	where := fmt.Sprintf("%s, column %q", g.place(r), g.fields[field].Name)
	switch {
	case Clean(cell) == "":
		return math.NaN(), fmt.Errorf("%s is empty", where)
	case looksNumeric(cell):
		return math.NaN(), markError{fmt.Errorf("%s: %q does not use the decimal mark %q, as the rest of the file or --decimal does", where, cell, g.decimal)}
	}
	return math.NaN(), fmt.Errorf("%s: %.40q is not a finite number", where, cell)
}

// A markError casts doubt on the other cells too, so dropping its row would not do.
type markError struct{ error }

// totals finds the label of a row that sums up the others.
func totals(r row) string {
	for _, cell := range r.cells[:min(len(r.cells), 2)] {
		if len(cell) < 16 && len(cell) > 2 && cell[0] > '9' {
			switch strings.ToLower(strings.Trim(cell, " :")) {
			case "total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "average", "mean":
				return cell
			}
		}
	}
	return ""
}

func (g *grid) Numbers(fields []int, emit func(Chunk) error) error {
	if err := g.findDecimal(fields); err != nil {
		return err
	}
	chunk, size := Chunk{Values: make([][]float64, len(fields))}, ChunkRows(g.fields, fields)
	flush := func() error {
		err := emit(chunk)
		chunk.Len, chunk.Fault = 0, nil
		for i := range chunk.Values {
			chunk.Values[i] = chunk.Values[i][:0]
		}
		return err
	}
	err := g.body(func(r row) error {
		label := totals(r)
		for i, field := range fields {
			v, err := g.number(r, field)
			if _, fatal := err.(markError); fatal {
				return err
			}
			if label != "" {
				v, err = math.NaN(), fmt.Errorf("%s is labelled %q, so it is a summary and no scenario", g.place(r), label)
			}
			if chunk.Values[i] = append(chunk.Values[i], v); chunk.Fault == nil {
				chunk.Fault = err
			}
		}
		if chunk.Len++; chunk.Len == size {
			return flush()
		}
		return nil
	})
	if err != nil || chunk.Len == 0 {
		return err
	}
	return flush()
}

func (g *grid) Records(fields []int, numeric []bool) ([]Record, error) {
	var numbers []int
	for i, f := range fields {
		if numeric[i] {
			numbers = append(numbers, f)
		}
	}
	if err := g.findDecimal(numbers); err != nil {
		return nil, err
	}
	var records []Record
	err := g.body(func(r row) error {
		record := Record{Place: g.place(r)}
		for i, field := range fields {
			cell := Clean(r.cell(field))
			if numeric[i] && cell != "" {
				v, err := g.number(r, field)
				if err != nil {
					return err
				}
				cell = strconv.FormatFloat(v, 'g', -1, 64)
			}
			record.Cells = append(record.Cells, cell)
		}
		records = append(records, record)
		return nil
	})
	return records, err
}
