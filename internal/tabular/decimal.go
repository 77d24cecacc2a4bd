package tabular

import (
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
)

// decimals settles each column's decimal mark from the file alone, so that it does
// not depend on which columns are read. A column goes by its own cells, and if all
// of those could be read both ways, by the other columns.
type decimals struct {
	given    byte
	own      []byte // for each column, 0 until a cell shows it
	assumed  []bool // no cell shows it, and a point is taken for one
	searched int    // the line up to which all columns have been searched
	complete bool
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
	d, cell := &g.decimals, r.cell(column)
	if d.own == nil {
		d.own, d.assumed = make([]byte, len(g.fields)), make([]bool, len(g.fields))
	}
	if d.given != 0 {
		return d.given, nil
	} else if d.own[column] != 0 {
		return d.own[column], nil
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
	var elsewhere []byte
	for other, mark := range d.own {
		if mark != 0 && g.fields[other].Numeric && !slices.Contains(elsewhere, mark) {
			elsewhere = append(elsewhere, mark)
		}
	}
	switch {
	case len(elsewhere) == 1:
		d.own[column] = elsewhere[0]
	case g.delimiter != ';' && !strings.Contains(cell, ",") && (len(elsewhere) == 0 || g.delimiter == ','):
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
				d.own[other], _ = evidence(r.cells[other])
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
