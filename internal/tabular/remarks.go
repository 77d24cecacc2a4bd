package tabular

import (
	"slices"
	"strings"
)

// This file tells from the names and the numbers what publishers write beside them: units, and marks on values.

// usualUnits are in lower case. Those with a sign such as / or % need no entry.
var usualUnits = strings.Fields(`- s sec min mn h hr hour hours d dy day days mo yr m mm cm km in ft mi nmi m2 m3 l ml cfs kg g t k c f
	deg degc degf degt pa hpa kpa mb mbar bar kt kts knots mph w kw mw gw wh kwh mwh gwh v kv hz j mj ppm pct percent okta utc gmt usd eur gbp`)

func isUnit(cell string) bool {
	cell = strings.ToLower(strings.TrimLeft(cell, "#"))
	return strings.ContainsAny(cell, "/%°$€£") || strings.HasPrefix(cell, "(") || strings.HasPrefix(cell, "[") || slices.Contains(usualUnits, cell)
}

// hasUnitsOf reports whether a row gives the units of the names above it, and so is not the names itself.
func (r row) hasUnitsOf(names row) bool {
	mostlyUnits := func(r row) bool { return 3*count(r.cells, isUnit) >= 2*count(r.cells, filled) }
	return !r.gap && !r.hasNumber() && !names.hasNumber() && mostlyUnits(r) && !mostlyUnits(names)
}

// footnotes mark a value as estimated, provisional or revised. A bare letter is none, as 5k and 3M are other numbers.
var footnotes = []string{"***", "**", "*", "#", "†", "‡", "(e)", "(p)", "(r)", "(E)", "(P)", "(R)", "[e]", "[p]", "[r]"}

// withoutFootnote returns the number of a cell such as 60.0*, and whether the cell is of that kind.
func withoutFootnote(cell string) (string, bool) {
	if len(cell) < 2 || isDigit(cell[len(cell)-1]) {
		return cell, false
	}
	for _, mark := range footnotes {
		if number, ok := strings.CutSuffix(cell, mark); ok && looksNumeric(number) {
			return strings.TrimSpace(number), true
		}
	}
	return cell, false
}

func (g *grid) hasFootnote(cell string) bool {
	_, has := withoutFootnote(cell)
	return has && !g.options.Naive && !g.marks.hasText(cell)
}

// value is a cell without its footnote.
func (g *grid) value(r *row, column int) string {
	cell := r.cell(column)
	if g.hasFootnote(cell) {
		cell, _ = withoutFootnote(cell)
	}
	return cell
}

// A footnoteCount counts the values that were read in spite of a mark.
type footnoteCount struct {
	count int
	first string
}

func (f *footnoteCount) note(g *grid, r *row, column int) {
	if !g.hasFootnote(r.cell(column)) {
		return
	}
	f.count++
	if f.count == 1 {
		f.first = Clean(r.cell(column)) + " in " + g.cellPlace(*r, column).Text
	}
}

func (f footnoteCount) warn(o Options) {
	if f.count > 0 {
		o.warn("%s with a mark, as for an estimate, %s read without it; the first is %s", countOf(f.count, "value"), wasOrWere(f.count), f.first)
	}
}

// endsInRemark recognises a line of aligned text that has words such as Provisional after its last number.
func (g *grid) endsInRemark(r row) bool {
	width := len(g.fields)
	if g.delimiter != ' ' || g.options.Naive || len(r.cells) <= width || !g.fields[width-1].Numeric {
		return false
	}
	for column, cell := range r.cells {
		isValue := looksNumeric(cell) || g.hasFootnote(cell)
		if column >= width && isValue || column < width && g.fields[column].Numeric && !isValue && !isBlank(cell) && !g.marks.hasText(cell) {
			return false
		}
	}
	return true
}
