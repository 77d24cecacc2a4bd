// Package probe is the last check of a method's answer. It needs no structure, only the exact counts: it tries points along
// the objective's descent before an answer is called converged, and far points of the bounds before it is called infeasible.
package probe

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/smooth"
)

// A prober has an incumbent of its own, so that a probe that gains next to nothing leaves the answer as it is.
type prober struct {
	e       *eval.Evaluator
	p       *problem.Problem
	own     *incumbent.Incumbent
	sampled *scenario.Rows
}

// A pass over more than manyScenarios is worth sparing, with one over sampledRows.
const manyScenarios, sampledRows = 20_000, 2000

// leastGain is the share of the objective by which a probe must do better to count.
const leastGain = 1e-3

// Check reports whether it has given the incumbent a clearly better point.
func Check(e *eval.Evaluator, best *incumbent.Incumbent, ending incumbent.Ending) (improved bool, err error) {
	if ending.Unbounded != "" {
		return false, nil
	}
	r := &prober{e: e, p: e.Problem, own: incumbent.New(e)}
	r.own.Best = best.Best
	switch {
	case best.Best == nil || !best.Best.Feasible():
		err = r.seekFeasible(ending.Conflict != nil)
		improved = r.own.Best != nil && r.own.Best.Feasible() && r.own.Best.Finite()
	case !ending.Exact && !r.isBlocked(ending):
		err = r.descend(!ending.Converged || !r.usesRisks(ending) || r.isRough())
		improved = r.gains(r.own.Best, best.Best, leastGain/2)
	}
	if improved {
		best.Reconsider(*r.own.Best)
	}
	return improved, err
}

// Method has no search but the probes, from the problem's start.
type Method struct{}

// Accepts takes every problem.
func (Method) Accepts(*problem.Problem) error { return nil }

// Search leaves its answer with the incumbent.
func (Method) Search(e *eval.Evaluator, best *incumbent.Incumbent) (ending incumbent.Ending, err error) {
	if _, err = best.Consider(e.Problem.Start); err == nil {
		_, err = Check(e, best, ending)
	}
	return ending, err
}

// isBlocked reports whether the counts at hand already show that the descent is barred. Passes over many scenarios are then spared.
func (r *prober) isBlocked(ending incumbent.Ending) bool {
	return r.e.All.Len() > manyScenarios && r.usesRisks(ending) && (ending.Converged || len(r.p.Start) > fewDecisions)
}

// isRough reports whether several decisions rest on so few failures of several conditions that other local optima lie near.
func (r *prober) isRough() bool {
	const fewFailures = 100
	return len(r.p.Start) > 2 && slices.ContainsFunc(r.p.Chance, func(c problem.Chance) bool {
		return c.Width() > 1 && c.Allowed(r.e.All.Len()) <= fewFailures
	})
}

// usesRisks reports whether some risk that has a price is spent, as at an optimum one is, or there are no risks.
func (r *prober) usesRisks(ending incumbent.Ending) bool {
	const spent = 0.98
	for c, price := range ending.Prices {
		allowed := float64(r.p.Chance[c].Allowed(r.e.All.Len()))
		if price != 0 && float64(r.own.Best.Failures[c]) >= spent*allowed {
			return true
		}
	}
	return len(r.p.Chance) == 0
}

// gains reports whether a point is feasible, and better than another by a share of the objective.
func (r *prober) gains(point, other *incumbent.Point, share float64) bool {
	return point != nil && point.Feasible() && r.p.Sign*(other.Objective-point.Objective) > share*math.Abs(other.Objective)
}

// try counts the nearest point to x that meets the deterministic constraints. It returns nil if it finds none.
func (r *prober) try(x []float64) (*incumbent.Point, error) {
	const mostRepaired = 100 // decisions, beyond which the repair would cost more than the solve
	x = r.admissible(x)
	if slices.ContainsFunc(x, func(v float64) bool { return v-v != 0 }) {
		return nil, nil
	}
	if r.p.Broken(x, r.e.Typical) == nil {
		return r.count(x)
	}
	costly := slices.ContainsFunc(r.p.Constraints, func(c problem.Constraint) bool { return c.Undefined != nil })
	if len(x) > mostRepaired || costly {
		return nil, nil
	}
	x, err := smooth.MeetDeterministic(r.e, x)
	if err != nil {
		return nil, err
	}
	if x = r.admissible(x); r.p.Broken(x, r.e.Typical) != nil {
		return nil, nil
	}
	return r.count(x)
}

// count returns nil, and spares the pass over many scenarios, if a sample of them leaves no hope for the point.
func (r *prober) count(x []float64) (*incumbent.Point, error) {
	const hopeless = 5 // sampling errors
	if r.e.All.Len() <= manyScenarios || r.e.Weights != nil || r.p.HasPools() {
		return r.own.Consider(x)
	}
	q := eval.Query{X: x, Max: r.e.Maxima(nil), Tallies: make([]eval.Tally, len(r.p.Chance))}
	if err := r.e.Evaluate(r.sample(), q); err != nil {
		return nil, err
	}
	for c, tally := range q.Tallies {
		allowed := r.p.Chance[c].Risk * sampledRows
		if float64(tally.Failures) > allowed+hopeless*math.Sqrt(allowed+1) {
			return nil, nil
		}
	}
	return r.own.Consider(x)
}

func (r *prober) sample() *scenario.Rows {
	if r.sampled == nil {
		r.sampled = r.e.Spread(r.e.All, sampledRows)
	}
	return r.sampled
}

func (r *prober) admissible(x []float64) []float64 {
	x = slices.Clone(x)
	for _, j := range r.p.Whole {
		x[j] = math.Round(x[j]) + 0
	}
	r.p.Clamp(x)
	return x
}

// along returns x + step·direction.
func along(x, direction []float64, step float64) []float64 {
	moved := slices.Clone(x)
	for j, d := range direction {
		moved[j] += step * d
	}
	return moved
}
