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
	numbers    []expr.ID // those that are no codes of text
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
	if text := c.asText(v.ids[0]); text != nil && column.Size == 0 {
		column.Part = text.part
		column.From = text.from
	} else {
		c.shown.numbers = append(c.shown.numbers, v.ids...)
	}
	for i := 0; i < column.Size && v.labelled(); i++ {
		column.Labels = append(column.Labels, v.label(i))
	}
	c.shown.values = append(c.shown.values, column)
	c.shown.ids = append(c.shown.ids, v.ids...)
	return len(c.shown.values) - 1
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
