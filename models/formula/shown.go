package formula

import (
	"maps"
	"slices"

	"github.com/chancery-opt/chancery/internal/recourse"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/internal/tracing"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/solver"
)

// shown is what a model is compiled to show of each scenario. See package tracing.
type shown struct {
	request    *tracing.Request
	values     []solver.Column
	ids        []expr.ID // of all their elements
	conditions []tracing.Condition
}

// showing is the name under which a Model embeds its offer, so that the field is not exported.
type showing = tracing.Offer

// readShown takes the tracer that has run the steps.
func (c *compilation) readShown(t *tracer) {
	switch r := c.shown.request; {
	case r == nil:
	case r.Conditions > 0:
		c.showConditions(t)
	case r.Names == nil:
		c.showUsual(t)
	default:
		for _, name := range r.Names {
			c.showNamed(t, name)
		}
	}
}

func (c *compilation) showUsual(t *tracer) {
	for _, name := range slices.Sorted(maps.Keys(t.scopes[0])) {
		if v, ok := c.asNumbers(t.scopes[0][name]); ok && !isHelper(name) {
			c.show(name, v)
		}
	}
	for _, d := range c.spec.Decisions {
		if d.Sees != nil {
			c.show(d.Name, c.decisions[d.Name])
		}
	}
	for _, d := range c.recourse {
		c.show(d.Name, c.decisions[d.Name])
	}
}

func (c *compilation) showNamed(t *tracer, name string) {
	own, ok := t.scopes[0][name]
	if !ok {
		own, ok = t.global(name, position{&source{}, 0})
	}
	if !ok {
		known := slices.Concat(slices.Sorted(maps.Keys(t.scopes[0])), c.names)
		c.root.fail("there is no value %q to trace%s (a variable that is declared inside a loop ends with it)", name, suggest.OrList(name, known))
	}
	v, ok := c.asNumbers(own)
	if !ok {
		c.root.fail("%q cannot be traced: only numbers and conditions can, and none that depend on a measure", name)
	}
	c.show(name, v)
}

// asNumbers makes 1 or 0 of a condition. It refuses what has no number in a single scenario.
func (c *compilation) asNumbers(v value) (value, bool) {
	if v.isCondition() {
		v = c.truths(v)
	}
	return v, len(v.ids) > 0 && v.texts == nil && c.standsIn(v.ids...) == nil
}

// show returns the value's place among those that are shown.
func (c *compilation) show(name string, v value) int {
	column := solver.Column{Name: name}
	if len(v.shape) > 0 {
		column.Size = len(v.ids)
	}
	for i := 0; i < column.Size && v.labelled(); i++ {
		column.Labels = append(column.Labels, v.label(i))
	}
	c.shown.values = append(c.shown.values, column)
	c.shown.ids = append(c.shown.ids, v.ids...)
	return len(c.shown.values) - 1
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
		own := tracing.Condition{Chance: held.chance, Text: held.text}
		name, path, limits := c.sidesOf(t, held.formula)
		if path.ids == nil {
			name, path, limits = "margin (above 0 fails)", margins, []value{scalar(c.Number(0))}
		}
		own.Path = c.show(name, path)
		for _, limit := range limits {
			own.Limits = append(own.Limits, c.show("limit", limit))
		}
		own.Margins = c.show("margins", margins)
		c.shown.conditions = append(c.shown.conditions, own)
	}
}

// A vectorCondition is a formula in hold that makes several clauses.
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
		const longest = 2000 // a chart cannot show more
		if own := byFormula[one.formula]; len(own) > comparisonsIn(one.formula) && len(own) <= longest {
			text := "the model's rows"
			if one.formula != nil {
				text = tidy(one.formula.at.text)
			}
			c.vectorConditions = append(c.vectorConditions, vectorCondition{chance, text, one.formula, own})
		}
		delete(byFormula, one.formula)
	}
}

// comparisonsIn counts the clauses that a formula has if it is on no vector.
func comparisonsIn(n *term) int {
	if n == nil {
		return 1
	}
	switch n.op {
	case "&&":
		return comparisonsIn(n.args[0]) + comparisonsIn(n.args[1])
	case chainForm:
		return len(n.args)
	}
	return 1
}

// changes reports whether a value differs from scenario to scenario.
func (c *compilation) changes(v value) bool {
	return slices.ContainsFunc(v.ids, c.Varying) || slices.ContainsFunc(v.ids[:min(len(v.ids), 64)], c.reacts)
}

// sidesOf divides a comparison, a chain or a generator of them into the vector that changes and its limits.
// If two sides change, the vector is their difference. It is empty for any other condition.
func (c *compilation) sidesOf(t *tracer, formula *term) (name string, path value, limits []value) {
	if formula == nil {
		return "", value{}, nil
	}
	body := formula
	if formula.op == generatorForm {
		body = formula.args[0]
	}
	var changing []value
	for _, side := range operandsOf(body) {
		whole := side
		if body != formula {
			generator := *formula
			generator.args = append([]*term{side}, formula.args[1:]...)
			whole = &generator
		}
		v := c.evalSide(t, whole)
		switch {
		case v.ids == nil:
			return "", value{}, nil
		case c.changes(v):
			changing = append(changing, v)
			name = nameOfSide(side)
		default:
			limits = append(limits, v)
		}
	}
	if len(changing) == 2 && limits == nil {
		return "left side less right side", c.apply(formula.at, vec.Sub, changing...), []value{scalar(c.Number(0))}
	}
	if len(changing) != 1 || len(changing[0].ids) < 2 {
		return "", value{}, nil
	}
	return name, changing[0], limits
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

func operandsOf(n *term) (sides []*term) {
	switch n.op {
	case "<", "<=", ">", ">=":
		return n.args
	case chainForm:
		sides = []*term{n.args[0].args[0]}
		for _, link := range n.args {
			sides = append(sides, link.args[1])
		}
	}
	return sides
}

func nameOfSide(n *term) string {
	switch n.op {
	case nameForm:
		return n.name
	case indexForm:
		return nameOfSide(n.args[0])
	}
	return "the random side"
}

func (c *compilation) offerShown(m *Model) {
	m.values = c.shown.values
	if m.values != nil {
		m.valuesProgram = c.compile(c.shown.ids, nil)
	}
	own := c.shown.request
	// A chart is not worth compiling a large problem again.
	hasCharts := c.vectorConditions != nil && c.Len() <= smallGraph
	m.showing = tracing.NewOffer(func(r tracing.Request) (solver.Model, error) {
		isSame := own != nil && own.Conditions == r.Conditions && slices.Equal(own.Names, r.Names)
		if isSame || r.Conditions > 0 && !hasCharts {
			return nil, nil
		}
		next, err := m.again(func(o *Options) { o.shown = &r })
		if err != nil {
			return nil, err
		}
		return next, nil
	}, c.shown.conditions)
}

// Values implements solver.Traceable. It is empty until study.Trace has compiled the problem for some names.
func (m *Model) Values() []solver.Column { return m.values }

// Trace implements solver.Traceable.
func (m *Model) Trace(x []float64, b solver.Block, values [][]float64) {
	run := func(x []float64, first, rows int) {
		job := m.job(x, b.Slice(first, first+rows))
		job.Store = func(from, count int, outputs []float64) {
			for k, column := range m.values {
				width := column.Width()
				for j := range width {
					for i, v := range outputs[:count] {
						values[k][(first+from+i)*width+j] = v
					}
					outputs = outputs[vec.Lanes:]
				}
			}
		}
		m.valuesProgram.Run(job)
	}
	switch p := recourse.Of(m); {
	case m.values == nil:
	case p == nil:
		run(x, 0, b.Len)
	default:
		p.Reactions(x, b, func(i int, y []float64) { run(slices.Concat(x, y), i, 1) })
	}
}
