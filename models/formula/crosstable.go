package formula

import (
	"maps"
	"regexp"
	"slices"
	"strconv"

	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// A table that is indexed, as in distance[a, b], is the matrix of its columns of numbers.

func (c *compilation) isIndexed(table string) bool {
	return regexp.MustCompile(`(^|[^\pL\pN_.])` + regexp.QuoteMeta(table) + `\s*\[`).MatchString(c.text)
}

// matrixColumns names the columns of numbers besides the key.
func (t *table) matrixColumns(fields []tabular.Field) (names []string) {
	isKey := tabular.Among(t.key...)
	for _, f := range fields {
		if f.Numeric && f.Name != "" && !isKey(f.Name) {
			names = append(names, tabular.Clean(f.Name))
		}
	}
	return names
}

// columnAxis is that of the rows if the columns have their names, and otherwise that of a table of the names.
func (t *table) columnAxis() *axis {
	if slices.Equal(t.Matrix, t.labels) {
		return &t.axis
	}
	names := &tableColumn{name: "column", Cells: t.Matrix, Numeric: !slices.ContainsFunc(t.Matrix, isCode) && mostlyNumbers(t.Matrix)}
	names.table = &table{Rows: len(t.Matrix), Columns: map[string]*tableColumn{names.name: names}, key: []string{names.name}, file: t.file}
	names.table.name, names.table.table = "the columns of "+t.name, names.table
	names.table.index()
	return &names.table.axis
}

// matrixOf leaves an empty cell unset, since it is a fault only if it is picked.
func (b *builder) matrixOf(at position, t *table) value {
	if t.matrix != nil {
		return *t.matrix
	}
	if len(t.Matrix) == 0 || t.Rows*len(t.Matrix) > maxElements {
		at.fail("table %s has %d columns of numbers, and a matrix has from 1 to %d elements", t.name, len(t.Matrix), maxElements)
	}
	v := value{shape: []int{t.Rows, len(t.Matrix)}, axes: []*axis{&t.axis, t.columnAxis()}}
	v.ids = slices.Repeat([]expr.ID{unset}, v.count())
	for j, name := range t.Matrix {
		for i, cell := range t.column(at, name).Cells {
			if number, err := strconv.ParseFloat(cell, 64); err == nil {
				v.ids[i*len(t.Matrix)+j] = b.Number(number)
			}
		}
	}
	t.matrix = &v
	return v
}

// indexed evaluates what a term indexes, and the places that it picks.
func (t *tracer) indexed(n *term) (value, []selection) {
	v := t.eval(n.args[0])
	own := v.whole
	if own == nil {
		return v, t.selections(v, n)
	}
	v = t.matrixOf(n.at, own)
	if own.key == nil && slices.ContainsFunc(n.args[1:2], func(row *term) bool { return row.op == textForm }) {
		n.at.fail("the rows of %s have no names: give it a key, which is %s for a first column that has no name", own.name, cornerKey)
	}
	picked := t.selections(v, n)
	offsets(v, picked, func(offset int) {
		if v.ids[offset] == unset {
			own.fail(offset/v.shape[1], "the cell of %q holds no number", own.Matrix[offset%v.shape[1]])
		}
	})
	return v, picked
}

// cornerKey keys a table by the column below its empty corner.
const cornerKey = `key = ""`

// warnOfSpellings names a category that differs from another only in letter case or spaces, in columns of one name.
func (c *compilation) warnOfSpellings() {
	type category struct{ column, folded string }
	first := map[category]string{}
	for _, e := range c.root.get("tables").members() {
		t := c.tables[e.key]
		for _, name := range slices.Sorted(maps.Keys(t.Columns)) {
			column := t.Columns[name]
			if column.Numeric || slices.Equal(t.key, []string{name}) {
				continue
			}
			for row, cell := range column.Cells {
				own := category{tabular.Fold(name), tabular.Fold(cell)}
				usual, seen := first[own]
				if !seen {
					first[own] = cell
				} else if usual != cell {
					c.warn(position{&source{line: e.line}, 0}, "%s: %s: %q in the column %q differs from %q only in case or spaces, and counts as another",
						t.file, t.placeOf(row).Text, cell, name, usual)
					break
				}
			}
		}
	}
}
