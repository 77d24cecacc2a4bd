package linear

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// Margins are shares of the size of a condition's terms.
const (
	firstMargin  = 1e-13 // covers the rounding of a long sum
	marginGrowth = 30
	wholeMargin  = 1e-5 // is beyond what a MILP may miss a row by
)

// settle finds a point near the best that holds by the model's own arithmetic. The LP meets rows
// only to a tolerance, and failures are counted with none, so it gives margins to conditions until they hold.
func settle(m *master, s strategy, o *outcome, best *incumbent.Incumbent) error {
	const nodes = 200
	x := o.x
	best.Current = m.decisions(x)
	for margin := 0.0; margin < marginGrowth*wholeMargin; margin = max(margin*marginGrowth, firstMargin) {
		if margin > 0 {
			if err := m.widenMargins(x, margin); err != nil {
				return err
			}
		}
		if margin > 0 || m.whole != nil {
			s.hold()
			solution, err := m.relaxAt(x)
			if err == nil && solution.X == nil && m.whole != nil && margin >= wholeMargin {
				if solution, err = m.solve(m.itself, highs.Effort{Nodes: nodes, Gap: o.gap}); solution.X != nil && err == nil {
					solution, err = m.relaxAt(solution.X)
				}
			}
			if err != nil {
				return err
			}
			x = firstOf(solution.X, x)
		}
		point, err := best.Consider(m.decisions(x))
		if err != nil || point.Feasible() {
			return err
		}
	}
	return nil
}

// widenMargins gives the first margin to all conditions, and later ones to those that x misses narrowly.
func (m *master) widenMargins(x []float64, share float64) error {
	e, p := m.sample.e, m.form.p
	sizes := make([]float64, p.Parts())
	m.moveMaxima(x)
	for c := range m.form.conditions {
		if c.size = c.move(x, m.sample.summaries); c.part != ofObjective {
			sizes[c.part] = max(sizes[c.part], c.size+c.scale)
		}
	}
	missed, decisions := make([][]bool, e.Threads()), m.decisions(x)
	if share > firstMargin && len(sizes) > 0 {
		err := e.Pass(e.All, problem.ForConstraints, func(w *eval.Worker, _, _ int, b scenario.Block) {
			if missed[w.Number] == nil {
				missed[w.Number] = make([]bool, len(sizes))
			}
			g := w.Parts(b.Len)
			p.Model.Constraints(nil, decisions, b, g)
			for part, values := range g {
				if slices.ContainsFunc(values[:b.Len], func(v float64) bool { return v > 0 && v <= wholeMargin*sizes[part]/marginGrowth }) {
					missed[w.Number][part] = true
				}
			}
		})
		if err != nil {
			return err
		}
	}
	for c := range m.form.conditions {
		switch {
		case c.part == ofObjective:
		case share == firstMargin:
			c.margin = share * c.size
		case slices.ContainsFunc(missed, func(own []bool) bool { return own != nil && own[c.part] }):
			c.margin = share * sizes[c.part]
		}
	}
	return nil
}

// gainsOf returns the duals of the deterministic constraints, with the whole decisions and the scenarios that fail held as they are.
func gainsOf(m *master, s strategy, o *outcome) []float64 {
	if len(m.form.constraints) == 0 {
		return nil
	}
	s.hold()
	solution, err := m.relaxAt(o.x)
	if err != nil || solution.Duals == nil {
		return nil
	}
	gains := make([]float64, len(m.form.constraints))
	for i := range gains {
		gains[i] = 0 - solution.Duals[i]
	}
	return gains
}
