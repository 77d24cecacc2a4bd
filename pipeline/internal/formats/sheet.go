package formats

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/chancery-opt/chancery/internal/tabular"
)

const (
	sheetColumns = 16384    // Excel's limit
	mostRowBytes = 16 << 20 // as for a line of text
)

type sheetCell struct {
	column    int // from 0
	kind      string
	style     int
	value     string
	formula   string
	isFormula bool
}

// hasResult is false for the empty value of openpyxl's formulas.
func (c sheetCell) hasResult() bool { return c.value != "" || c.kind == "str" }

func (b *workbook) Rows(name string, visit func(tabular.SheetRow) error) error {
	s := b.sheet(name)
	totals, err := b.totalsRows(s)
	if err != nil {
		return err
	}
	var r tabular.SheetRow
	return b.cells(s, func(number int, cells []sheetCell) error {
		r = tabular.SheetRow{Number: number, Cells: r.Cells[:0], Kinds: r.Kinds[:0], Totals: totals[number]}
		for _, c := range cells {
			text, kind, err := b.read(s, c)
			if err != nil {
				return err
			}
			for len(r.Cells) <= c.column {
				r.Cells, r.Kinds = append(r.Cells, ""), append(r.Kinds, tabular.TextCell)
			}
			r.Cells[c.column], r.Kinds[c.column] = text, kind
			if r.Sums == "" && sumsOwnColumn(c) {
				r.Sums = c.formula
			}
		}
		return visit(r)
	})
}

func (b *workbook) read(s *sheet, c sheetCell) (string, tabular.CellKind, error) {
	if c.isFormula && !c.hasResult() {
		return "0", tabular.UncalculatedCell, nil
	}
	// XlsxWriter stores 0 for a formula unless it is given the result.
	if c.isFormula && b.recalculate && c.value == "0" {
		if err := b.findResults(s); err != nil || !s.results[c.column] {
			return "0", tabular.UncalculatedCell, err
		}
	}
	switch c.kind {
	case "s":
		at, err := strconv.Atoi(strings.TrimSpace(c.value))
		if c.value == "" {
			return "", tabular.TextCell, nil
		} else if err != nil || at < 0 || at >= len(b.strings) {
			return "", 0, damage("xlsx", fmt.Errorf("it lacks shared text %.20s", c.value))
		}
		return b.strings[at], tabular.TextCell, nil
	case "", "n":
		if c.style >= 0 && c.style < len(b.styles) && c.value != "" {
			return c.value, b.styles[c.style], nil
		}
		return c.value, tabular.NumberCell, nil
	case "b":
		return c.value, tabular.NumberCell, nil
	}
	return c.value, tabular.TextCell, nil
}

func (b *workbook) findResults(s *sheet) error {
	if s.results != nil {
		return nil
	}
	s.results = map[int]bool{}
	return b.cells(s, func(_ int, cells []sheetCell) error {
		for _, c := range cells {
			if c.isFormula && c.hasResult() && c.value != "0" {
				s.results[c.column] = true
			}
		}
		return nil
	})
}

var aggregate = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^(?:_xlfn\.)?(?:SUM|SUBTOTAL|AGGREGATE|AVERAGE|MEDIAN|MIN|MAX|COUNTA?|STDEV[.A-Z]*|VAR[.A-Z]*)` +
		`\((?:\d+, ?)*(\$?[A-Z]+\$?\d+):(\$?[A-Z]+\$?\d+)\)$`)
})

func sumsOwnColumn(c sheetCell) bool {
	if strings.HasPrefix(c.formula, "SUBTOTAL(") && strings.HasSuffix(c.formula, "])") && !strings.Contains(c.formula, "This Row") {
		return true // of a column of a table
	} else if c.formula == "" {
		return false
	}
	match := aggregate().FindStringSubmatch(c.formula)
	if match == nil {
		return false
	}
	from, _ := splitReference(match[1])
	to, _ := splitReference(match[2])
	return from == c.column && to == c.column
}

// splitReference turns "B7" into column 1 and row 7.
func splitReference(reference string) (column, row int) {
	reference = strings.ReplaceAll(reference, "$", "")
	digits := strings.TrimLeft(reference, "ABCDEFGHIJKLMNOPQRSTUVWXYZ")
	for _, letter := range reference[:len(reference)-len(digits)] {
		column = min(26*column+int(letter-'A')+1, sheetColumns+1)
	}
	row, _ = strconv.Atoi(digits)
	return column - 1, row
}

// totalsRows returns the rows that the sheet's tables declare to be totals.
func (b *workbook) totalsRows(s *sheet) (map[int]bool, error) {
	relations, err := b.relations(s.part)
	rows := map[int]bool{}
	var bodies [][2]int
	for _, r := range relations {
		var table struct {
			Range  string `xml:"ref,attr"`
			Totals int    `xml:"totalsRowCount,attr"`
		}
		if !strings.HasSuffix(r.Type, "/table") {
			continue
		} else if err := b.decode(r.Target, &table); err != nil {
			return nil, err
		}
		first, last, _ := strings.Cut(table.Range, ":")
		_, top := splitReference(first)
		_, bottom := splitReference(last)
		bodies = append(bodies, [2]int{top, bottom - table.Totals})
		if table.Totals > 0 {
			rows[bottom] = true
		}
	}
	for row := range rows { // a table beside the first may have data in that row
		rows[row] = !slices.ContainsFunc(bodies, func(body [2]int) bool { return row >= body[0] && row <= body[1] })
	}
	return rows, err
}

// cells visits the rows of a sheet, and reads it to its end, so that a cut or a wrong checksum is noticed.
func (b *workbook) cells(s *sheet, visit func(number int, cells []sheetCell) error) error {
	decoder, limit, err := b.open(s.part)
	if err != nil {
		return err
	}
	var (
		cells         []sheetCell
		number, depth int
		into          *string // what the text that comes next belongs to
		inRow, hint   bool
	)
	for limit.N = mostRowBytes; ; {
		token, err := decoder.RawToken()
		if limit.N <= 0 {
			return fmt.Errorf("row %d of the sheet %q is larger than the limit of %d MiB", number, s.Name, mostRowBytes>>20)
		} else if err == io.EOF && depth == 0 {
			return nil
		} else if err == io.EOF || errors.As(err, new(*xml.SyntaxError)) {
			return damage("xlsx", fmt.Errorf("the sheet %q breaks off after row %d", s.Name, number))
		} else if err != nil {
			return damage("xlsx", err)
		}
		switch t := token.(type) {
		case xml.StartElement:
			depth++
			if !inRow {
				limit.N = mostRowBytes
			}
			switch last := len(cells) - 1; {
			case t.Name.Local == "row" && depth == 3:
				given, _ := strconv.Atoi(attribute(t, "r"))
				number = max(given, number+1)
				cells = cells[:0]
				inRow = true
			case t.Name.Local == "c" && inRow:
				c := sheetCell{kind: attribute(t, "t")}
				c.style, _ = strconv.Atoi(attribute(t, "s"))
				c.column, _ = splitReference(attribute(t, "r"))
				if c.column < 0 && last >= 0 {
					c.column = cells[last].column + 1
				}
				c.column = max(c.column, 0)
				if c.column >= sheetColumns {
					return damage("xlsx", fmt.Errorf("row %d has a cell beyond the last column", number))
				}
				cells = append(cells, c)
			case !inRow || last < 0:
			case t.Name.Local == "rPh": // a hint at how to say the text
				hint = true
			case t.Name.Local == "v", t.Name.Local == "t" && !hint:
				into = &cells[last].value
			case t.Name.Local == "f":
				into, cells[last].isFormula = &cells[last].formula, true
			}
		case xml.CharData:
			if into != nil {
				*into += string(t)
			}
		case xml.EndElement:
			depth--
			into = nil
			hint = hint && t.Name.Local != "rPh"
			if inRow && depth == 2 {
				inRow = false
				if t.Name.Local != "row" {
					return damage("xlsx", fmt.Errorf("row %d of the sheet %q is not closed", number, s.Name))
				} else if err := visit(number, cells); err != nil {
					return err
				}
			}
		}
	}
}

func attribute(element xml.StartElement, name string) string {
	for _, a := range element.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}
