package formula

import (
	"slices"
	"strings"
)

// generate visits the values of a generator, each with the keys of its loop variables.
func (t *tracer) generate(n *term, visit func(v value, keys []string)) {
	t.within(map[string]value{}, func() { t.loop(n.args[0], n.args[1:], nil, visit) })
}

func (t *tracer) loop(body *term, loops []*term, keys []string, visit func(value, []string)) {
	if len(loops) == 0 {
		visit(t.eval(body), keys)
		return
	}
	loop, scope := loops[0], t.scopes[len(t.scopes)-1]
	over := t.domain(loop)
	for i := range over.length {
		t.spend(loop.at, 1)
		v := over.item(i)
		scope[loop.name] = v
		if slices.ContainsFunc(loop.args[1+over.filtered:], t.rejects) {
			continue
		}
		t.loop(body, loops[1:], append(keys, t.keyOfTurn(loop.at, v, i)), visit)
	}
	delete(scope, loop.name)
}

// keyOfTurn names a turn of a loop by its value, if that is a constant, and otherwise by its number.
func (t *tracer) keyOfTurn(at position, v value, turn int) string {
	if v.texts != nil || len(v.shape) == 0 && !t.Varying(v.ids[0]) && !t.Decided(v.ids[0]) {
		return t.keys(at, v)[0]
	}
	return keyOf(float64(turn))
}

func (t *tracer) rejects(filter *term) bool {
	truth := t.all(t.condition(filter.at, t.eval(filter))...).truth
	return t.constant(filter.at, scalar(truth), "the condition after if") == 0
}

// A sequence is what a loop runs over.
type sequence struct {
	length   int
	item     func(int) value
	filtered int // the loop's first filters, which all items pass
}

// domain may leave out rows of a table that the first filter would reject.
func (t *tracer) domain(loop *term) sequence {
	over := loop.args[0]
	if over.op == callForm && over.name == "range" {
		if len(over.args) < 1 || len(over.args) > 3 {
			over.at.fail("range takes an end, or a start, an end and perhaps a step")
		}
		ends := []int{0, 0, 1}
		given := ends
		if len(over.args) == 1 {
			given = ends[1:]
		}
		for i, arg := range over.args {
			given[i] = t.integer(arg.at, t.eval(arg), "the end of a range", -maxIterations, maxIterations)
		}
		if ends[2] < 1 {
			over.at.fail("the step of a range must be positive")
		}
		item := func(i int) value { return scalar(t.Number(float64(ends[0] + i*ends[2]))) }
		return sequence{length: (ends[1] - ends[0] + ends[2] - 1) / ends[2], item: item}
	}
	v := t.eval(over)
	switch {
	case v.whole != nil:
		if rows, ok := t.matching(v.whole, loop); ok {
			matched := sequence{length: len(rows), item: func(i int) value { return t.rowOf(v.whole, rows[i]) }}
			if loop.args[1].op != "&&" {
				matched.filtered = 1
			}
			return matched
		}
		return sequence{length: v.whole.Rows, item: func(i int) value { return t.rowOf(v.whole, i) }}
	case len(v.shape) == 0 || v.recursive:
		over.at.fail("for takes a table, a vector or range(n), and this is %v", v)
	}
	return sequence{length: v.shape[0], item: v.item}
}

func (b *builder) rowOf(t *table, row int) value {
	v := value{table: t, row: row}
	switch {
	case t.key == nil:
		v.ids = append(v.ids, b.Number(float64(row)))
	case t.numbered():
		v.ids, v.keyed = b.columnValue(t.Columns[t.key[0]]).ids[row:][:1], true
	default:
		v.ids, v.texts = append(v.ids, b.Number(0)), t.labels[row:][:1]
	}
	return v
}

// matching looks up the rows for a filter that begins table.column[row] == key, which spares trying every row.
func (t *tracer) matching(over *table, loop *term) (rows []int, ok bool) {
	if len(loop.args) < 2 {
		return nil, false
	}
	filter := loop.args[1]
	for filter.op == "&&" {
		filter = filter.args[0]
	}
	if filter.op != chainForm || len(filter.args) != 1 || filter.args[0].op != "==" {
		return nil, false
	}
	for i, cell := range filter.args[0].args {
		other, free := filter.args[0].args[1-i], true
		other.visit(func(n *term) { free = free && (n.op != nameForm || n.name != loop.name) })
		if !free || cell.op != indexForm || len(cell.args) != 2 || cell.args[0].op != fieldForm || cell.args[1].op != nameForm || cell.args[1].name != loop.name {
			continue
		}
		column, key := t.eval(cell.args[0]), t.eval(other)
		if column.column.table == over && len(key.shape) == 0 && !key.isCondition() {
			t.compare(filter.at, "==", column.item(0), key) // for its errors
			return column.column.having(t.keys(other.at, key)[0]), true
		}
	}
	return nil, false
}

// generated is a vector, a matrix, or a condition for each element. ok is false if there is nothing.
func (t *tracer) generated(n *term) (result value, ok bool) {
	var items []value
	t.generate(n, func(v value, keys []string) {
		if items = append(items, labelClauses(v, keys)); len(items) > maxElements {
			n.at.fail("the generator gives over %d elements, which is the limit", maxElements)
		}
	})
	if items == nil {
		return value{}, false
	}
	numbers := items
	if items[0].isCondition() {
		numbers = nil
		for _, item := range items {
			result.clauses, numbers = append(result.clauses, t.condition(n.at, item)...), append(numbers, scalar(t.all(item.clauses...).truth))
		}
	}
	stacked := t.stack(n.at, numbers)
	if over := n.args[1].args[0]; len(n.args) == 2 && len(n.args[1].args) == 1 && over.op == nameForm && t.scopeOf(over.name) == nil && t.tables[over.name] != nil {
		stacked.axes = []*axis{&t.tables[over.name].axis, items[0].axis(0)}[:len(stacked.shape)]
	}
	if items[0].isCondition() {
		result.elements = &stacked
		return result, true
	}
	return stacked, true
}

// labelClauses puts the keys before the labels that a condition's clauses have.
func labelClauses(v value, keys []string) value {
	v.clauses = slices.Clone(v.clauses)
	for i := range v.clauses {
		own, c := slices.Clip(keys), &v.clauses[i]
		if c.label != "" {
			own = append(own, c.label)
		} else if len(v.clauses) > 1 {
			own = append(own, keyOf(float64(i)))
		}
		c.label = strings.Join(own, keySeparator)
	}
	return v
}
