package formula

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// A selection is the positions that a subscript picks along one side.
type selection struct {
	from, to int
	listed   []int // in place of from and to
	dropped  bool  // it is one position, and the result lacks the side
	axis     *axis
	lookup   *lookup // if the scenario sets the position
}

func (s selection) len() int { return max(s.to-s.from, len(s.listed)) }

func (s selection) at(i int) int {
	if s.listed != nil {
		return s.listed[i]
	}
	return s.from + i
}

// outside is a fault that a constant where may pass over, as in where(t > 0, x[t-1], 0).
func (p position) outside(format string, args ...any) {
	panic(&fault{line: p.lineNumber(), message: fmt.Sprintf(format, args...), excerpt: excerpt(p.text, p.offset), outside: p.source})
}

// selections has one for each side of v.
func (t *tracer) selections(v value, n *term) []selection {
	subscripts := n.args[1:]
	if a := v.axis(0); len(v.shape) == 1 && len(subscripts) > 1 && a != nil && a.table != nil && len(a.table.key) == len(subscripts) {
		var cells []string
		for _, own := range subscripts {
			cells = append(cells, t.keys(own.at, t.eval(own))[0])
		}
		row := a.find(n.at, strings.Join(cells, keySeparator))
		return []selection{{from: row, to: row + 1, dropped: true}}
	} else if len(v.shape) == 0 {
		n.at.fail("%v cannot be indexed", v)
	} else if len(subscripts) > len(v.shape) {
		n.at.fail("%v cannot be indexed by %d indices", v, len(subscripts))
	}
	all := make([]selection, len(v.shape))
	for side, size := range v.shape {
		if all[side] = (selection{to: size, axis: v.axis(side)}); side < len(subscripts) {
			all[side] = t.selection(subscripts[side], size, v.axis(side))
		}
	}
	return all
}

func (t *tracer) selection(n *term, size int, along *axis) selection {
	if n.op == sliceForm {
		s := selection{to: size}
		if end := n.args[0]; end != nil && !t.startsBefore(end) {
			s.from = t.position(end.at, t.eval(end), "the start of the slice", 0, size-1)
		}
		if end := n.args[1]; end != nil {
			s.to = t.position(end.at, t.eval(end), "the end of the slice", s.from+1, size)
		}
		if s.len() == size {
			s.axis = along
		} else if along != nil && along.labels != nil {
			s.axis = &axis{name: along.name, labels: along.labels[s.from:s.to]}
		}
		return s
	}
	index := t.eval(n)
	if index.recursive {
		t.numeric(n.at, index)
	}
	if l := t.lookupBy(n.at, index, size, along); l != nil {
		return selection{to: 1, dropped: true, lookup: l}
	}
	switch len(index.shape) {
	case 0:
		at := t.place(n.at, index, size, along)
		return selection{from: at, to: at + 1, dropped: true}
	case 2:
		n.at.fail("an index is a number, a key or a vector of them, and this is %v", index)
	}
	s := selection{axis: index.axis(0)}
	t.spend(n.at, index.shape[0])
	for i := range index.shape[0] {
		s.listed = append(s.listed, t.place(n.at, index.item(i), size, along))
	}
	return s
}

// startsBefore reports whether a slice may be cut to the start of its vector, and must be.
func (t *tracer) startsBefore(start *term) bool {
	return t.clips && t.constant(start.at, t.eval(start), "the start of the slice") < 0
}

func (t *tracer) position(at position, v value, what string, low, high int) int {
	number := t.constant(at, v, what)
	if t.clips && math.Round(number) < float64(low) {
		panic(errBeforeStart)
	}
	if math.Round(number) < float64(low) || math.Round(number) > float64(high) {
		at.outside("%s is %v: it must be a whole number from %d to %d", what, number, low, high)
	}
	return t.integer(at, v, what, low, high)
}

// place goes by key if the index comes from a table and the side has keys, and otherwise by position.
func (t *tracer) place(at position, index value, size int, along *axis) int {
	keyed := along != nil && along.place != nil
	switch {
	case index.table != nil && along == &index.table.axis:
		return index.row
	case index.table != nil && (!keyed || along.table == nil && index.texts == nil):
		if size != index.table.Rows {
			at.fail("this is a row of %s, which has %d, and what it indexes has %d elements and no keys", index.table.name, index.table.Rows, size)
		}
		return index.row
	case keyed && (index.texts != nil || index.table != nil || index.keyed && along.table != nil && along.table.numbered()):
		key := t.keys(at, index)[0]
		if _, ok := along.place[key]; !ok && index.column != nil {
			index.column.table.fail(slices.Index(index.column.Cells, key), "%q in the column %q is not a key of %s%s", key, index.column.name, along.name, suggest.Hint(key, along.labels))
		}
		return along.find(at, key)
	case index.texts != nil:
		at.fail("this is the key %q, and what it indexes has no keys: declare that over a table", index.texts[0])
	}
	return t.position(at, index, "the index", 0, size-1)
}

func (a *axis) find(at position, key string) int {
	row, ok := a.place[key]
	if !ok {
		at.outside("%q is not a key of %s%s", key, a.name, suggest.OrList(key, a.labels))
	}
	return row
}

// keys spells the elements of a constant.
func (b *builder) keys(at position, v value) (keys []string) {
	if v.table != nil {
		return v.table.labels[v.row:][:1]
	} else if v.texts != nil {
		return v.texts
	}
	for _, number := range b.constants(at, v, "what stands for a key") {
		keys = append(keys, keyOf(number))
	}
	return keys
}

// offsets visits the elements that selections pick, in order.
func offsets(v value, picked []selection, visit func(offset int)) {
	for i := range picked[0].len() {
		if len(picked) == 1 {
			visit(picked[0].at(i))
			continue
		}
		for j := range picked[1].len() {
			visit(picked[0].at(i)*v.shape[1] + picked[1].at(j))
		}
	}
}

// unset marks the elements of a recursion that are yet to come.
const unset expr.ID = -1

func (t *tracer) index(n *term) value {
	v, picked := t.indexed(n)
	result := value{column: v.column, keyed: v.keyed}
	for _, s := range picked {
		if !s.dropped {
			result.shape, result.axes = append(result.shape, s.len()), append(result.axes, s.axis)
		}
	}
	if result.count() > maxElements {
		n.at.fail("this picks %d elements, and the limit is %d", result.count(), maxElements)
	}
	if slices.ContainsFunc(picked, isLookup) {
		return value{shape: result.shape, axes: result.axes, ids: t.lookedUp(t.numeric(n.at, v), picked)}
	}
	if s := picked[0]; s.listed == nil && v.texts == nil && !v.recursive && len(n.args) == 2 { // the elements lie together
		size := len(v.ids) / v.shape[0]
		result.ids = v.ids[s.from*size : s.to*size]
		return result
	}
	t.spend(n.at, result.count()/16)
	offsets(v, picked, func(offset int) {
		if result.ids = append(result.ids, v.ids[offset]); v.texts != nil {
			result.texts = append(result.texts, v.texts[offset])
		}
	})
	if v.recursive && slices.Contains(result.ids, unset) {
		n.at.outside("a variable can use only its own earlier elements, as in where(i > 0, 0.8*x[i-1], 0)")
	}
	return result
}

// compareKeys is for a comparison with text, or between a row and a cell.
func (b *builder) compareKeys(at position, operator string, left, right value) value {
	if operator != "==" && operator != "!=" {
		at.fail("text can be compared only with == and !=")
	}
	if result, ok := b.compareText(at, operator, left, right); ok {
		return result
	}
	for _, sides := range [][2]value{{left, right}, {right, left}} {
		switch a, other := sides[0], sides[1]; {
		case a.table != nil && len(a.table.key) > 1 && other.table == nil && !other.literal:
			at.fail("the key of %s has several columns: compare one of them, as in %[1]s.%s[row]", a.table.name, a.table.key[0])
		case a.column != nil && other.table != nil:
			b.checkReferences(a.column, other.table)
		case a.column != nil && other.literal && a.column.having(other.texts[0]) == nil:
			at.fail("no row of %s has %q as its %s%s", a.column.table.name, other.texts[0], a.column.name, suggest.Hint(other.texts[0], a.column.Cells))
		case a.table != nil && other.literal:
			if _, ok := a.table.place[other.texts[0]]; !ok {
				at.fail("%q is not a key of %s%s", other.texts[0], a.table.name, suggest.Hint(other.texts[0], a.table.labels))
			}
		case a.texts != nil && other.texts == nil && !other.keyed && other.table == nil:
			at.fail("this compares text, such as %q, with %v; a key is written in quotes", a.texts[0], other)
		}
	}
	coded := func(v value) value {
		result := value{shape: v.shape, axes: v.axes}
		for _, key := range b.keys(at, v) {
			if _, ok := b.codes[key]; !ok {
				b.codes[key] = b.Number(float64(len(b.codes)))
			}
			result.ids = append(result.ids, b.codes[key])
		}
		return result
	}
	return b.compare(at, operator, coded(left), coded(right))
}
