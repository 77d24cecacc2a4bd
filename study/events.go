package study

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
)

// An event is a limit on one probability or quantile, seen as the chance constraint that it is.
type event struct {
	solver.Chance
	statistic int // its place in the composition
	measure   solver.Measure
	factor    float64
	of, rest  solver.Model
}

// withEvents is a model whose chance constraints are followed by its events, so that rare failures are sought for both.
type withEvents struct {
	solver.Model
	events []event
}

func newWithEvents(model solver.Model) withEvents {
	m := withEvents{Model: model}
	composition := compositionOf(model)
	for _, limit := range composition.Limits {
		if len(limit.Factors) != 1 || limit.Equal {
			continue
		}
		for place, factor := range limit.Factors {
			of := composition.Statistics[place].Model
			e := event{statistic: place, measure: of.Spec().Objective.Measure, factor: factor, of: of, rest: limit.Rest}
			e.Name = limit.Name
			e.Risk = e.riskIn(composition.Equivalent.Spec())
			if e.Risk > 0 {
				m.events = append(m.events, e)
			}
		}
	}
	return m
}

// riskIn is 0 if the limit is no chance constraint.
func (e event) riskIn(equivalent solver.Spec) float64 {
	level := e.of.Spec().Objective.Level
	at := slices.IndexFunc(equivalent.Chance, func(c solver.Chance) bool { return c.Name == e.Name })
	switch {
	case e.measure == solver.Quantile && e.factor > 0:
		return 1 - level
	case e.measure == solver.Quantile:
		return level
	case e.measure == solver.Probability && at >= 0:
		return equivalent.Chance[at].Risk
	}
	return 0
}

// after returns the model's chance constraints, at any risks, followed by the events.
func (m withEvents) after(chance []solver.Chance) []solver.Chance {
	chance = slices.Clone(chance)
	for _, e := range m.events {
		chance = append(chance, e.Chance)
	}
	return chance
}

func (m withEvents) Spec() solver.Spec {
	spec := m.Model.Spec()
	spec.Chance = m.after(spec.Chance)
	return spec
}

func (m withEvents) Constraints(x []float64, b solver.Block, g [][]float64) {
	own := len(g) - len(m.events)
	if own > 0 {
		m.Model.Constraints(x, b, g[:own])
	}
	for k, e := range m.events {
		e.margins(x, b, g[own+k][:b.Len])
	}
}

func (e event) margins(x []float64, b solver.Block, g []float64) {
	e.of.Objective(x, b, g)
	switch {
	case e.measure == solver.Quantile:
		rest := make([]float64, b.Len)
		e.rest.Objective(x, b, rest)
		for i := range g {
			g[i] = e.factor*g[i] + rest[i]
		}
	case e.factor > 0: // the condition's holding is the failure, and it holds at 0 too
		for i := range g {
			g[i] = math.Nextafter(-g[i], math.Inf(1))
		}
	}
}

// probability turns the event's failure level into its statistic.
func (e event) probability(name string, level Level) Estimate {
	p := Estimate{Name: name, Value: level.Rate, Lower: level.Lower, Upper: level.Upper}
	p.StandardError = (level.Upper - level.Lower) / (2 * estimate.Normal95)
	if e.factor < 0 {
		p.Value = 1 - level.Rate
		p.Lower = 1 - level.Upper
		p.Upper = 1 - level.Lower
	}
	return p
}
