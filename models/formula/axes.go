package formula

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/solver"
)

func (v value) axis(side int) *axis {
	if side < len(v.axes) {
		return v.axes[side]
	}
	return nil
}

// shown is the axis whose labels stand for this one's, or nil.
func (a *axis) shown() *axis {
	if a == nil || a.labels != nil {
		return a
	} else if a.torn {
		return nil
	}
	return a.borrowed
}

// pair returns the axis of a result that pairs the elements of two. It refuses to pair the rows of different tables by position.
func pair(at position, a, b *axis) *axis {
	if a == nil || b != nil && a.labels == nil {
		a, b = b, a
	}
	switch {
	case b == nil || a == b || a.labels == nil:
	case b.labels == nil && b.borrowed == nil:
		b.borrowed = a
	case b.labels == nil:
		b.torn = b.torn || b.borrowed != a && !slices.Equal(b.borrowed.labels, a.labels)
	case a.table != nil && b.table != nil && a.table.key != nil && b.table.key != nil && !slices.Equal(a.labels, b.labels):
		at.fail("one side goes by the rows of %s and the other by those of %s, whose keys differ or are in another order: pair them by key, as in a[k]*b[k] for k in %[1]s", a.name, b.name)
	case a.table == nil:
		if b.table != nil && len(a.labels) > 1 && !slices.Equal(a.labels, b.labels) && !slices.ContainsFunc(a.labels, func(label string) bool { _, ok := b.place[label]; return !ok }) {
			at.fail("the columns of %s are the keys of %s in another order: give %[1]s over = %[2]q, in place of its columns", a.name, b.name)
		} else if b.table != nil {
			return b
		}
	case b.table == nil:
		return pair(at, b, a)
	}
	return a
}

// label names an element by its keys or its position.
func (v value) label(i int) string {
	along := func(side, i int) string {
		if a := v.axis(side).shown(); a != nil {
			return a.labels[i]
		}
		return fmt.Sprint(i)
	}
	if len(v.shape) == 2 {
		return along(0, i/v.shape[1]) + keySeparator + along(1, i%v.shape[1])
	}
	return along(0, i)
}

func (v value) labelled() bool { return v.axis(0).shown() != nil || v.axis(1).shown() != nil }

// extent reads the size of a decision or a random variable, or the tables that it is over. It has no ids.
func (c *compilation) extent(e *entry) (v value) {
	if e.get("size") != nil && e.get("over") != nil {
		e.fail("%s has both a size and over: choose one", e.key)
	}
	for _, item := range e.get("size").items() {
		v.shape = append(v.shape, c.size(item))
	}
	for _, item := range e.get("over").items() {
		t := c.tables[item.string()]
		if t == nil {
			item.fail("%q is not in [tables]%s", item.text, suggest.OrList(item.text, c.tableNames()))
		}
		v.shape, v.axes = append(v.shape, t.Rows), append(v.axes, &t.axis)
	}
	if len(v.shape) > 2 || v.count() > maxElements || v.shape == nil && (e.get("size") != nil || e.get("over") != nil) {
		e.fail("%s must be a vector or a matrix of at most %d elements; for three indices, use a table with a key of three columns", e.key, maxElements)
	}
	c.spend(position{&source{e.key, e.line}, 0}, v.count())
	return v
}

func (c *compilation) tableNames() (names []string) {
	for _, e := range c.root.get("tables").members() {
		names = append(names, e.key)
	}
	return names
}

// count is the number of elements that the shape has.
func (v value) count() int {
	count := 1
	for _, n := range v.shape {
		count *= n
	}
	return count
}

// labelDecision comes last, when the decision has borrowed what labels it can.
func labelDecision(d *solver.Decision, v value) {
	if !v.labelled() {
		return
	}
	var header []string
	for side := range v.shape {
		if a := v.axis(side).shown(); a != nil && a.table != nil && a.table.key != nil {
			for _, name := range a.table.key {
				name = cmp.Or(name, a.name)
				if slices.Contains(header, name) {
					name += "_2"
				}
				header = append(header, name)
			}
		} else if len(v.shape) == 2 {
			header = append(header, [...]string{"row", "column"}[side])
		}
	}
	if header != nil {
		d.Keys = [][]string{header}
	}
	for i := range d.Size {
		d.Labels = append(d.Labels, v.label(i))
		var cells []string
		for side, at := range [][]int{{i}, {i / max(d.Columns, 1), i % max(d.Columns, 1)}}[len(v.shape)-1] {
			if a := v.axis(side).shown(); a == nil {
				cells = append(cells, fmt.Sprint(at))
			} else if a.table == nil {
				cells = append(cells, a.labels[at])
			} else {
				cells = append(cells, a.table.keyCells(at)...)
			}
		}
		if header != nil {
			d.Keys = append(d.Keys, cells)
		}
	}
}
