package tabular

import (
	"cmp"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
)

// decimals settles each column's decimal mark so that it does
// not depend on which columns are read. A column goes by its own cells, and if all
// of those could be read both ways, by the other columns, and then by the other files.
type decimals struct {
	given    byte
	own      []byte // for each column, 0 until a cell shows it
	assumed  []bool // no cell shows it, and a point is taken for one
	searched int    // the line up to which all columns have been searched
	complete bool
	// For each column: the marks of its cells that could be read both ways, and whether it has a long number without separators.
	doubtful  []DecimalMarks
	ungrouped []bool
}

// DecimalMarks is the set of those that some cells show.
type DecimalMarks uint8

// The marks.
const (
	pointShown DecimalMarks = 1 << iota
	commaShown
)

func shown(mark byte) DecimalMarks {
	switch mark {
	case '.':
		return pointShown
	case ',':
		return commaShown
	}
	return 0
}

// only returns 0 unless there is just one.
func (m DecimalMarks) only() byte {
	return [...]byte{pointShown: '.', commaShown: ',', pointShown | commaShown: 0}[m]
}

// DecimalMarksOf reads a text file or a sheet for the marks that it shows.
func DecimalMarksOf(r Reader) (DecimalMarks, error) {
	g, ok := r.(*grid)
	if !ok {
		return 0, nil
	}
	g.decimals.start(len(g.fields))
	for column, f := range g.fields {
		if f.Numeric && g.decimals.own[column] == 0 {
			if err := g.searchDecimals(column); err != nil {
				return 0, err
			}
		}
	}
	return cmp.Or(g.shownByCells(), g.shownByLongNumbers()), nil
}

func (d *decimals) start(columns int) {
	if d.own == nil {
		d.own, d.assumed = make([]byte, columns), make([]bool, columns)
		d.doubtful, d.ungrouped = make([]DecimalMarks, columns), make([]bool, columns)
	}
}

func (g *grid) shownByCells() (marks DecimalMarks) {
	for column, mark := range g.decimals.own {
		if g.fields[column].Numeric {
			marks |= shown(mark)
		}
	}
	return marks
}

// shownByLongNumbers goes by columns that do not group thousands, so that their 12.345 has a decimal mark.
func (g *grid) shownByLongNumbers() (marks DecimalMarks) {
	for column, ungrouped := range g.decimals.ungrouped {
		if ungrouped && g.fields[column].Numeric {
			marks |= g.decimals.doubtful[column]
		}
	}
	return marks
}

// isUngrouped asks for five digits, as many who group thousands write 1250 without a separator.
func isUngrouped(cell string) bool {
	digits := strings.TrimPrefix(cell, "-")
	if len(digits) < len("10000") || digits[0] == '0' || strings.Trim(digits, "0123456789") != "" {
		return false
	}
	v, _ := Plain(digits)
	return !IsUsualMark(v)
}

func (d *decimals) weigh(cell string, column int) {
	mark, ambiguous := evidence(cell)
	d.own[column], d.ungrouped[column] = mark, d.ungrouped[column] || isUngrouped(cell)
	if ambiguous {
		d.doubtful[column] |= shown(cell[strings.IndexAny(cell, ".,")])
	}
}

func (g *grid) setDecimal(option string) error {
	switch option {
	case "point", ".":
		g.decimals.given = '.'
	case "comma", ",":
		g.decimals.given = ','
	case "":
	default:
		return remedy.Errorf("%s is %q: it must be point or comma", remedy.Decimal.Mention(), option)
	}
	return nil
}

// settled returns the mark that a plain number of the column may have, or 0 while that is unknown.
func (d *decimals) settled(column int) byte {
	switch {
	case d.given != 0 || d.own == nil:
		return d.given
	case d.assumed[column]:
		return '.'
	}
	return d.own[column]
}

// decimalFor returns the mark under which to read a cell.
func (g *grid) decimalFor(r row, column int) (byte, error) {
	d, cell := &g.decimals, g.value(&r, column)
	d.start(len(g.fields))
	if d.given != 0 {
		return d.given, nil
	} else if d.own[column] != 0 {
		return d.own[column], nil
	} else if d.assumed[column] && !strings.Contains(cell, ",") {
		return '.', nil
	}
	mark, ambiguous := evidence(cell)
	d.own[column] = mark
	if mark != 0 {
		return mark, nil
	} else if !ambiguous {
		return '.', nil
	}
	if err := g.searchDecimals(column); err != nil || d.own[column] != 0 {
		return d.own[column], err
	}
	elsewhere, pointed := g.shownByCells(), !strings.Contains(cell, ",")
	if elsewhere == 0 && !g.options.Naive && !(pointed && g.delimiter == ',') {
		elsewhere = g.shownByLongNumbers()
		if elsewhere == 0 && g.options.Pooled != nil {
			elsewhere = g.options.Pooled()
		}
	}
	switch {
	case elsewhere.only() != 0:
		d.own[column] = elsewhere.only()
	case g.delimiter != ';' && pointed && (elsewhere == 0 || g.delimiter == ','):
		d.assumed[column] = true
		return '.', nil
	default:
		return 0, remedy.Errorf("%s: %q could have a decimal mark or a thousands separator, and no other cell shows which: give %s or %s",
			g.cellPlace(r, column), cell, remedy.DecimalAs("point"), remedy.DecimalAs("comma"))
	}
	return d.own[column], nil
}

// searchDecimals reads until the column shows its mark. Each search goes at least
// twice as far as the last, which bounds the time of all searches together.
func (g *grid) searchDecimals(column int) error {
	d := &g.decimals
	if d.complete {
		return nil
	}
	from, enough := d.searched, false
	_, err := g.walk(&g.layout, g.rows, g.options.Table == AllTables, func(r row) error {
		for other := range min(len(r.cells), len(d.own)) {
			if r.number > from && d.own[other] == 0 && r.kind(other) == TextCell && !g.marks.hasText(r.cells[other]) {
				d.weigh(g.value(&r, other), other)
			}
		}
		d.searched = r.number
		if d.own[column] != 0 && r.number > 2*from {
			enough = true
			return errEnough
		}
		return nil
	})
	d.complete = !enough
	return err
}
