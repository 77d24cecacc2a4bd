package formula

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/tracing"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A report draws each condition on a vector as a fan. This file finds that vector and its limits, however the condition is written.

// longestFan is as many elements as a chart can show.
const longestFan = 2000

// A vectorCondition is a formula in hold that may be on a vector.
type vectorCondition struct {
	chance, text string
	formula      *term // nil for the rows of a [model]
	clauses      []clause
}

// noteVectorConditions takes the clauses of one hold.
func (c *compilation) noteVectorConditions(chance string, clauses []namedClause) {
	byFormula := map[*term][]clause{}
	for _, one := range clauses {
		byFormula[one.formula] = append(byFormula[one.formula], one.clause)
	}
	for _, one := range clauses {
		held := vectorCondition{chance, "the model's rows", one.formula, byFormula[one.formula]}
		delete(byFormula, one.formula)
		if one.formula != nil {
			held.text = tidy(one.formula.at.text)
		}
		if len(held.clauses) > 0 && len(held.clauses) <= longestFan && (held.isByElement() || mayHideVector(one.formula)) {
			c.vectorConditions = append(c.vectorConditions, held)
		}
	}
}

// isByElement reports whether it has more clauses than it would have on plain numbers.
func (held vectorCondition) isByElement() bool {
	return len(held.clauses) > max(len(comparisonsIn(held.formula)), 1)
}

// mayHideVector reports whether a formula has a part that makes one clause of a whole vector.
func mayHideVector(n *term) bool {
	return n != nil && (n.op == "||" || n.op == "!" || isExtreme(n) || slices.ContainsFunc(n.args, mayHideVector))
}

func isExtreme(n *term) bool {
	return n.op == callForm && (n.name == "min" || n.name == "max") && len(n.args) == 1
}

// comparisonsIn lists those that a condition is made of.
func comparisonsIn(n *term) (all []*term) {
	if n == nil {
		return nil
	}
	switch n.op {
	case "<", "<=", ">", ">=", "==":
		return []*term{n}
	case "&&", "||", "!", chainForm:
		for _, part := range n.args {
			all = append(all, comparisonsIn(part)...)
		}
	}
	return all
}

func (c *compilation) showConditions(t *tracer) {
	for _, held := range c.vectorConditions {
		if len(c.shown.conditions) == c.shown.request.Conditions {
			return
		}
		margins := value{shape: []int{len(held.clauses)}}
		for _, one := range held.clauses {
			margins.ids = append(margins.ids, c.all(one).margin)
		}
		if c.standsIn(margins.ids...) != nil || !c.changes(margins) {
			continue
		}
		f := c.fanOf(t, held.formula)
		if f == nil && !held.isByElement() {
			continue
		}
		if f == nil {
			f = &fan{"margin (above 0 fails)", margins, []value{scalar(c.Number(0))}}
		}
		own := tracing.Condition{Chance: held.chance, Text: held.text, Path: c.show(f.name, f.path)}
		for _, limit := range f.limits {
			own.Limits = append(own.Limits, c.show("limit", limit))
		}
		own.Margins = c.show("margins", margins)
		c.shown.conditions = append(c.shown.conditions, own)
	}
}

// changes reports whether a value differs from scenario to scenario.
func (c *compilation) changes(v value) bool {
	const tried = 64 // as each test of reacts walks the graph
	return slices.ContainsFunc(v.ids, c.Varying) || slices.ContainsFunc(v.ids[:min(len(v.ids), tried)], c.reacts)
}

// A fan is a vector that changes, with limits that do not.
type fan struct {
	name   string
	path   value
	limits []value
}

// fanOf is nil unless all the comparisons of a formula that are on a vector are on the same one.
func (c *compilation) fanOf(t *tracer, formula *term) (whole *fan) {
	body := formula
	evaluate := func(side *term) value {
		if inner := c.evalSide(t, withinExtreme(side)); c.changes(inner) {
			return inner
		}
		return c.evalSide(t, side)
	}
	if formula != nil && formula.op == generatorForm {
		body = formula.args[0]
		evaluate = func(side *term) value {
			generator := *formula
			generator.args = append([]*term{side}, formula.args[1:]...)
			return c.evalSide(t, &generator)
		}
	}
	for _, comparison := range comparisonsIn(body) {
		switch own := c.fanOfComparison(comparison, evaluate); {
		case own == nil:
		case whole == nil:
			whole = own
		case slices.Equal(own.path.ids, whole.path.ids):
			whole.limits = append(whole.limits, own.limits...)
		default:
			return nil
		}
	}
	return whole
}

// fanOfComparison takes the difference, if both sides change.
func (c *compilation) fanOfComparison(n *term, evaluate func(*term) value) *fan {
	side, path, limit := n.args[0], evaluate(n.args[0]), evaluate(n.args[1])
	longest := max(len(path.ids), len(limit.ids))
	fits := func(v value) bool { return len(v.ids) == 1 || len(v.ids) == longest }
	if longest < 2 || longest > longestFan || !fits(path) || !fits(limit) {
		return nil
	}
	if c.changes(path) && c.changes(limit) {
		if slices.ContainsFunc(n.args, isExtreme) && len(path.ids) == len(limit.ids) { // whose elements do not go in pairs
			return nil
		}
		return &fan{"left side less right side", c.apply(n.at, vec.Sub, path, limit), []value{scalar(c.Number(0))}}
	}
	if c.changes(limit) {
		side = n.args[1]
		path, limit = limit, path
	}
	if !c.changes(path) || len(path.ids) < 2 {
		return nil
	}
	return &fan{nameOfSide(withinExtreme(side)), path, []value{limit}}
}

// withinExtreme returns the v of min(v) or max(v), and any other term as it is.
func withinExtreme(n *term) *term {
	if isExtreme(n) {
		return n.args[0]
	}
	return n
}

// evalSide is empty where a side is no value by itself, as when a generator's turns differ in size.
func (c *compilation) evalSide(t *tracer, side *term) (v value) {
	scopes := t.scopes
	defer func() {
		cause := recover()
		if _, isFault := cause.(*fault); cause != nil && !isFault {
			panic(cause)
		}
		t.scopes = scopes
	}()
	return t.numeric(side.at, t.eval(side))
}

func nameOfSide(n *term) string {
	switch n.op {
	case nameForm:
		return n.name
	case indexForm, generatorForm:
		return nameOfSide(n.args[0])
	}
	return "the random side"
}
