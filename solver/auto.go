package solver

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/integer"
	"github.com/chancery-opt/chancery/solver/internal/linear"
	"github.com/chancery-opt/chancery/solver/internal/probe"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/reduce"
	"github.com/chancery-opt/chancery/solver/internal/smooth"
)

// auto chooses between the smooth and the linear method, and combines them. Smooth and Linear are auto with the choice made.
type auto struct {
	choice    Method
	forEngine bool // see reduce.Task
	// tinyRisk is set where few of the weighted rows are heavy enough to stand for a usual failure.
	tinyRisk bool
	timed    bool // there is a time limit
	smooth   smooth.Method
	linear   linear.Method

	isLinear, soughtEngine bool
	engine                 string // if it was used
	notes, warnings        []string
}

// The smooth method is quick on a problem with few decisions. It is then the better start where coefficients
// are random and the parts few, and with many scenarios it leaves the LP less than a tenth of a percent to gain.
const fewDecisions, fewParts, manyScenarios = 500, 8, 20_000

// With more random coefficients than this in a condition, every row of the LP is dense. It then takes
// minutes where the smooth method takes a second, and gains about a tenth of a percent on the sample alone.
const fewCoefficients = 200

// wideGap to the bound, which degenerate prices can leave, is worth a try of the smooth method too.
const wideGap = 2e-3

// Beyond these sizes the smooth method, whose matrices are dense, would take hours.
const mostSmoothDecisions, mostSmoothConstraints = 30_000, 5_000

func (a *auto) insists() bool {
	return a.choice == Linear || a.linear.Gap > 0 || a.timed
}

// Accepts loads the engine, if the solve cannot do without it.
func (a *auto) Accepts(p *problem.Problem) error {
	if a.choice == Smooth {
		return nil
	}
	err := a.linear.Accepts(p)
	switch a.isLinear = err == nil; {
	case a.isLinear && (p.Whole != nil || a.insists() || highs.Chosen() || tooLargeForSmooth(p)):
		return a.loadEngine(p)
	case a.isLinear || !a.insists():
		return nil
	case a.choice != Linear:
		return fmt.Errorf("a gap and a time limit are for linear problems, and %w", err)
	}
	return err
}

// loadEngine leaves a note or a warning if there is no engine, and the smooth method can take its place.
func (a *auto) loadEngine(p *problem.Problem) (err error) {
	if a.soughtEngine {
		return nil
	}
	a.soughtEngine = true
	a.linear.Library, err = highs.Find()
	switch missing := errors.Is(err, highs.ErrMissing); {
	case err == nil:
	case p.Whole != nil:
		return fmt.Errorf("the problem has whole decisions, and %w", err)
	case a.insists() || highs.Chosen() && !missing:
		return err
	case tooLargeForSmooth(p):
		return fmt.Errorf("the problem is too large for the smooth method, and %w", err)
	case missing:
		a.notes = append(a.notes, "This problem is linear: the LP engine would solve it more exactly, and often prove how near the best it is. Run: "+highs.Remedy)
	default:
		a.warnings = append(a.warnings, "the smooth method was used, since "+err.Error())
	}
	return nil
}

func tooLargeForSmooth(p *problem.Problem) bool {
	return len(p.Start) > mostSmoothDecisions || len(p.Constraints) > mostSmoothConstraints
}

// A route is how the two methods share a linear problem.
type route struct {
	quick       bool // the smooth method would be
	smoothFirst bool
	// The smooth answer stands if it has converged on many scenarios, or if the LP is dense.
	many, dense bool
}

func (a *auto) chooseRoute(p *problem.Problem, scenarios int) (r route) {
	s, smoothable := a.linear.Structure(), a.choice != Linear && p.Whole == nil && len(p.Constraints) <= fewDecisions && !tooLargeForSmooth(p)
	r.many = scenarios > manyScenarios && !a.insists()
	r.quick, r.dense = smoothable && len(p.Start) <= fewDecisions, smoothable && s.Widest > fewCoefficients && !a.insists()
	if s.Coefficients {
		r.smoothFirst = (r.quick || r.dense) && p.Parts() <= fewParts
	} else {
		r.smoothFirst = r.quick && r.many && (s.Joint || s.Recourse)
	}
	return r
}

// Search ends with probes, and goes on from any that does better.
func (a *auto) Search(e *eval.Evaluator, best *incumbent.Incumbent) (incumbent.Ending, error) {
	const mostRestarts = 3
	p := e.Problem
	defer func() { e.Problem = p }()
	ending, err := a.searchOnce(e, best)
	for restarts := 0; err == nil && !a.smooth.Followed; restarts++ {
		var improved bool
		if improved, err = probe.Check(e, best, ending); err != nil || !improved {
			break
		}
		probed := best.Best
		if ending.Conflict != nil || a.forEngine || restarts == mostRestarts {
			return incumbent.Ending{Heuristic: p.Whole != nil}, nil
		}
		e.Problem = p.Clone()
		e.Problem.StartAt(probed.X)
		a.smooth = smooth.Method{}
		ending, err = a.searchOnce(e, best)
		if best.Best == probed { // the method cannot follow the probes, so only they vouch for the point
			ending.Converged, ending.Prices, ending.Gains = len(p.Start) == 1, nil, nil
			break
		}
	}
	return ending, err
}

func (a *auto) searchOnce(e *eval.Evaluator, best *incumbent.Incumbent) (ending incumbent.Ending, err error) {
	if a.isLinear {
		if err := a.linear.Glance(e); err != nil {
			return ending, err
		}
	}
	if a.forEngine {
		return a.searchOrDecline(e, best)
	}
	if !a.isLinear {
		return a.searchSmoothly(e, best)
	}
	r := a.chooseRoute(e.Problem, e.All.Len())
	if r.smoothFirst {
		if ending, err = a.smooth.Search(e, best); err != nil {
			return ending, err
		} else if r.many && ending.Converged && usesRisks(e, ending, best.Best, usedShare) {
			return ending, nil
		} else if r.dense && usesRisks(e, ending, best.Best, usedShareIfDense) {
			a.notes = append(a.notes, "The smooth method was used, as the LP engine is slow with so many random coefficients. "+remedy.LinearMayGain.String()+".")
			return ending, nil
		}
	}
	switch err := a.loadEngine(e.Problem); {
	case err != nil || a.linear.Library == nil && r.smoothFirst:
		return ending, err
	case a.linear.Library == nil:
		return a.searchSmoothly(e, best)
	}
	return a.searchLinearly(e, best, r, ending)
}

// searchOrDecline gives weights and pools to the engine. It declines wherever the smooth method would do better on a task that stands for this.
func (a *auto) searchOrDecline(e *eval.Evaluator, best *incumbent.Incumbent) (incumbent.Ending, error) {
	const fewRows = 5000
	if !a.isLinear {
		return incumbent.Ending{}, reduce.ErrDeclined
	}
	n := e.All.Len()
	r := a.chooseRoute(e.Problem, n)
	smoothIsBetter := r.smoothFirst && (r.dense || n > fewRows) && !a.insists() && !e.Problem.HasPools()
	if smoothIsBetter || a.tinyRisk && a.linear.Structure().Coefficients {
		return incumbent.Ending{}, reduce.ErrDeclined
	}
	if err := a.loadEngine(e.Problem); err != nil || a.linear.Library == nil {
		return incumbent.Ending{}, cmp.Or(err, reduce.ErrDeclined)
	}
	ending, err := a.linear.Search(e, best)
	unsolved := err == nil && ending.Conflict == nil && ending.Unbounded == "" && (best.Best == nil || !best.Best.Feasible())
	if unsolved && e.Problem.Whole == nil || beyondEngine(err) {
		return ending, reduce.ErrDeclined
	}
	a.engine = a.linear.Library.Name()
	return ending, err
}

// beyondEngine reports whether an error leaves hope for the smooth method.
func beyondEngine(err error) bool { return engineFailed(err) || errors.As(err, new(linear.Unsuited)) }

func engineFailed(err error) bool {
	return errors.As(err, new(linear.Mismatch)) || errors.Is(err, highs.ErrFailed)
}

// searchLinearly follows the smooth method's ending, if that went first. Otherwise that may follow it.
func (a *auto) searchLinearly(e *eval.Evaluator, best *incumbent.Incumbent, r route, ending incumbent.Ending) (incumbent.Ending, error) {
	p := e.Problem
	own, err := a.linear.Search(e, best)
	found := best.Best != nil && best.Best.Feasible()
	if beyondEngine(err) && !a.insists() && !tooLargeForSmooth(p) {
		if engineFailed(err) {
			a.warnings = append(a.warnings, "the smooth method was used, since "+err.Error())
		}
		if r.smoothFirst {
			return ending, nil
		}
		return a.searchSmoothly(e, best)
	}
	a.engine = a.linear.Library.Name()
	switch {
	case err != nil || own.Conflict != nil || own.Unbounded != "":
	case ending.Unbounded != "":
		own.Unbounded = ending.Unbounded
	case r.smoothFirst || a.choice == Linear || p.Whole != nil || a.insists():
	case !found && !tooLargeForSmooth(p):
		if _, err = best.Consider(best.Current); err == nil && !isHopeless(e, best) {
			ending, err = a.smooth.Search(e, best)
			own.Converged, own.Unbounded = ending.Converged, ending.Unbounded
		}
	case r.quick && own.Bound != nil && math.Abs(best.Best.Objective-*own.Bound) > wideGap*math.Abs(best.Best.Objective):
		ending, err = a.smooth.Search(e, best)
	}
	if own.Gains == nil {
		own.Gains = ending.Gains
	}
	if ending.Prices != nil && !slices.Contains(own.Prices, 0) && (own.Prices == nil || !slices.Contains(ending.Prices, 0)) { // those of wide windows are steadier
		own.Prices = ending.Prices
	}
	return own, err
}

// isHopeless reports whether the engine has ended far from feasible, with so many conditions that the smooth method would take ten times as long to agree.
func isHopeless(e *eval.Evaluator, best *incumbent.Incumbent) bool {
	const manyParts = 64
	allowed := 0
	for _, c := range e.Problem.Chance {
		allowed = max(allowed, c.Allowed(e.All.Len()))
	}
	return e.Problem.Parts() > manyParts && float64(best.Best.Excess) > float64(allowed)/2+math.Sqrt(float64(e.All.Len()))
}

// The shares of its allowed failures that a smooth answer must have. A few are left over on a small sample.
const usedShare, usedShareIfDense = 0.99, 0.9

// usesRisks reports whether the point is feasible, and uses a share of the risks that have a price. Ties can keep the smooth method from that.
func usesRisks(e *eval.Evaluator, ending incumbent.Ending, point *incumbent.Point, used float64) bool {
	if point == nil {
		return false
	}
	for c, price := range ending.Prices {
		if price != 0 && float64(point.Failures[c]) < used*float64(e.Problem.Chance[c].Allowed(e.All.Len())) {
			return false
		}
	}
	return point.Feasible()
}

func (a *auto) searchSmoothly(e *eval.Evaluator, best *incumbent.Incumbent) (incumbent.Ending, error) {
	if e.Problem.Whole != nil {
		return integer.Search(e, best)
	}
	return a.smooth.Search(e, best)
}
