package tabular

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// A row is the cells of a line, or of a row of a sheet. It is valid only during the call that gets it.
type row struct {
	number int
	cells  []string // without the empty ones at the end
	width  int      // with them
	gap    bool     // an empty row is above it
	// quoted says that the first cell is in quotes, and allQuoted that the second seems to be as well.
	quoted, allQuoted bool
	kinds             []CellKind
	serials           []string  // for the dates and times among the cells, their counts of days
	sums              string    // see SheetRow
	known             []witness // values that have been read already
	// fault says why the row is no scenario, whatever its cells hold.
	fault error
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

func scanOf(rows []row) scan {
	return func(visit func(row) error) error {
		for _, r := range rows {
			if err := visit(r); err != nil {
				return err
			}
		}
		return nil
	}
}

func (r row) clone() row {
	r.cells, r.kinds = slices.Clone(r.cells), slices.Clone(r.kinds)
	return r
}

func (r row) cell(column int) string {
	if column < len(r.cells) {
		return r.cells[column]
	}
	return ""
}

func (r row) kind(column int) CellKind {
	if column < len(r.kinds) {
		return r.kinds[column]
	}
	return TextCell
}

func (r row) hasNumber() bool { return slices.ContainsFunc(r.cells, looksNumeric) }

func isCommentSign(c byte) bool { return c == '#' || c == '%' || c == '/' }

// startsWithText reports whether quotes say that the first cell is a value. A spreadsheet also puts them round
// a comment that has a comma, but that has no other cells.
func (r row) startsWithText() bool {
	return r.quoted && (len(r.cells) > 1 || r.width > 1 && !strings.ContainsAny(r.cells[0], usualDelimiters+`"`))
}

// uncommented returns the first cell without its comment sign, if it has one.
// A lone "#" among other cells names a column, and "#N/A" is a value.
func (r row) uncommented() (rest string, ok bool) {
	first := r.cells[0]
	if first == "" || !isCommentSign(first[0]) || r.startsWithText() {
		return "", false
	}
	rest = strings.TrimLeft(first, first[:1])
	switch signs := len(first) - len(rest); {
	case first[0] == '/' && signs < 2, first[0] == '#' && len(rest) > 1 && isBlank(first), rest == "" && len(r.cells) > 1 && signs == 1:
		return "", false
	}
	return strings.TrimSpace(rest), true
}

func count[T any](items []T, test func(T) bool) int {
	n := 0
	for _, item := range items {
		if test(item) {
			n++
		}
	}
	return n
}

func filled(cell string) bool {
	return cell != "" && (cell[0] > ' ' && cell[0] < 0x7f || Clean(cell) != "")
}

// isWord recognises a cell that could be a name.
func isWord(cell string) bool { return !looksNumeric(cell) && !isBlank(cell) }

// trimmed drops the empty cells at the end of a row.
func trimmed(cells []string) []string {
	for len(cells) > 0 && !filled(cells[len(cells)-1]) {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// shape reduces a label to its pattern, so that "2024-01-05" gives "9-9-9" and "Mon" gives "a".
func shape(label string) string {
	var pattern []rune
	for _, r := range label[:min(len(label), 64)] {
		if unicode.IsDigit(r) {
			r = '9'
		} else if unicode.IsLetter(r) || r == ' ' || r == '_' {
			r = 'a'
		}
		if len(pattern) == 0 || pattern[len(pattern)-1] != r {
			pattern = append(pattern, r)
		}
	}
	return string(pattern)
}

// counting recognises 0, 1, 2, … and the like: default names, years, or row numbers.
func counting(cells []string) bool {
	cells = slices.DeleteFunc(slices.Clone(cells), func(cell string) bool { return cell == "" })
	if len(cells) < 2 {
		return false
	}
	first, _ := strconv.Atoi(cells[0])
	for i, cell := range cells {
		if cell != strconv.Itoa(first+i) {
			return false
		}
	}
	return true
}
