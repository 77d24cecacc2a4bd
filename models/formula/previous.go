package formula

import (
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/solver"
)

// readPrevious evaluates previous(e): the formula e with the decisions of the period before.
func (c *compilation) readPrevious(t *tracer, n *term) value {
	if len(n.args) != 1 {
		n.at.fail("previous takes one decision, as in previous(w)")
	}
	inner, mentioned := *t, false
	inner.global = func(name string, at position) (value, bool) {
		if e := c.root.get("decisions").get(name); e != nil {
			mentioned = true
			return c.previousOf(e, at), true
		}
		return t.global(name, at)
	}
	v := inner.numeric(n.at, inner.eval(n.args[0]))
	if !mentioned || slices.ContainsFunc(v.ids, c.Decided) || slices.ContainsFunc(v.ids, c.Varying) {
		n.at.fail("previous takes a decision, as in previous(w), and no random value or variable of steps")
	}
	return v
}

// previousOf needs only a decision's entry, so that constants and bounds can use it too.
func (c *compilation) previousOf(e *entry, at position) value {
	if e.get("sees") != nil || e.get("recourse").flag() {
		at.refuse(e.key + " differs from scenario to scenario, so it has no one previous value: previous takes a decision that is fixed in advance")
	}
	if c.earlier[e.key] == nil {
		c.earlier[e.key] = new(lazy)
	}
	return c.earlier[e.key].get(e.key, at, func() value {
		own := c.extent(e)
		numbers := c.previous[e.key]
		switch start := e.get("start"); {
		case numbers != nil:
		case start != nil:
			v, at := c.fixed(start)
			numbers = c.constants(at, v, "the start of "+e.key)
		default:
			c.warn(at, "%s has no start, so previous(%[1]s) is 0 unless an earlier solution is given", e.key)
		}
		for i := range own.count() {
			own.ids = append(own.ids, c.Number(elementOr(numbers, i, 0)))
		}
		return own
	})
}

// previousDecisions is Spec.Previous.
func (c *compilation) previousDecisions() (x []float64) {
	if len(c.earlier) == 0 {
		return nil
	}
	for _, d := range c.spec.Decisions {
		numbers := c.previous[d.Name]
		if numbers == nil {
			numbers = d.Start
		}
		for i := range max(d.Size, 1) {
			x = append(x, elementOr(numbers, i, 0))
		}
	}
	return x
}

// After implements solver.Successive.
func (m *Model) After(x []float64) (solver.Model, error) {
	if m.spec.Previous == nil {
		return m, nil
	}
	if len(x) != len(m.spec.Previous) {
		return nil, fmt.Errorf("the previous decisions have %d values, and the problem has %d", len(x), len(m.spec.Previous))
	}
	previous := map[string][]float64{}
	for _, d := range m.spec.Decisions {
		previous[d.Name] = slices.Clone(x[:max(d.Size, 1)])
		x = x[max(d.Size, 1):]
	}
	next, err := m.again(func(o *Options) { o.previous = previous })
	if err != nil {
		return nil, err
	}
	return next, nil
}
