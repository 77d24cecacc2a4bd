// Package incumbent counts the failures of points on all scenarios, with no
// tolerance, and keeps the best. A method's answer is whatever it leaves here.
package incumbent

import (
	"math"
	"time"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// A Point is the exact standing of decisions on all scenarios.
type Point struct {
	X         []float64
	Objective float64
	Failures  []int
	Excess    int // failures beyond those allowed, summed
	Broken    *problem.Constraint
	Undefined bool // some part is not finite in some scenario

	// Scaled says that the evaluator's Values hold the parts under the scales that were asked for, and that Mean has its gradient.
	Scaled bool
	Mean   eval.Average
}

// Feasible reports whether every constraint holds.
func (p *Point) Feasible() bool { return p.Excess == 0 && p.Broken == nil }

// Finite reports whether the objective is.
func (p *Point) Finite() bool { return p.Objective-p.Objective == 0 }

// An Ending is what a method has to say when it returns.
type Ending struct {
	Unbounded string // the variable that grows without end, if one does
	Diverged  bool
	Converged bool // no step from the best point gains more than the method's tolerance
	Exhausted bool // it used all the steps that it may take
	Heuristic bool // it searched over whole decisions, with no means to tell how good the answer is
	// Bound is an objective that no decision beats, or nil.
	Bound *float64
	// Conflict names constraints that are proved not to hold together, or is nil.
	Conflict []string
	// Prices has the change in the objective for each unit of each risk. It is nil if they are not known.
	Prices []float64
}

// An Incumbent is the best point of a solve so far.
type Incumbent struct {
	Best *Point // nil until one is counted
	// Current is the most promising point that has not been counted, or nil. An interrupt counts it.
	Current []float64

	e *eval.Evaluator
}

// New starts with nothing counted.
func New(e *eval.Evaluator) *Incumbent { return &Incumbent{Current: e.Problem.Start, e: e} }

// Consider counts x in a fresh pass, which overwrites the evaluator's Values, and keeps it if it is the best so far.
func (in *Incumbent) Consider(x []float64) (*Point, error) { return in.ConsiderScaled(x, nil) }

// ConsiderScaled is Consider with the parts under scales, for a caller that goes on to use their values.
func (in *Incumbent) ConsiderScaled(x []float64, scales [][]float64) (*Point, error) {
	e, p, n := in.e, in.e.Problem, in.e.All.Len()
	point := &Point{X: x, Broken: p.Broken(x, e.Typical), Scaled: scales != nil}
	q := eval.Query{X: x, Max: e.Maxima(scales), Tallies: make([]eval.Tally, len(p.Chance))}
	if point.Scaled {
		q.Z = e.Margins(e.Values, n)
	}
	switch {
	case p.Measure != problem.Mean:
		q.F = e.Values.Of(eval.Objective, n)
	case p.Fixed:
		if err := e.FixedObjective(x, &point.Mean); err != nil {
			return nil, err
		}
	default:
		if q.Mean = &point.Mean; point.Scaled {
			point.Mean = eval.WithGradient(x)
		}
	}
	if err := e.Evaluate(e.All, q); err != nil {
		return nil, err
	}
	began := time.Now()
	if point.Objective = point.Mean.Value; q.F != nil {
		point.Objective = in.measure(q.F)
	}
	for c, t := range q.Tallies {
		point.Failures, point.Undefined = append(point.Failures, t.Failures), point.Undefined || math.IsInf(t.Worst, 1)
		if point.Scaled && (point.Undefined || vec.Outside(q.Z[c], 0, 0) < n) { // scaling may have overflowed, or rounded to zero
			return in.Consider(x)
		}
	}
	e.TimeQuantile(began)
	return in.Reconsider(*point), nil
}

// Reconsider holds a point that has been counted against the present risks.
func (in *Incumbent) Reconsider(point Point) *Point {
	point.Excess = 0
	for c, failures := range point.Failures {
		point.Excess += max(failures-in.e.Problem.Chance[c].Allowed(in.e.All.Len()), 0)
	}
	if in.Better(&point, in.Best) {
		in.Best = &point
	}
	return &point
}

// Better reports whether a is to be preferred to b, which may be nil.
func (in *Incumbent) Better(a, b *Point) bool {
	switch {
	case b == nil:
		return true
	case a.Finite() != b.Finite():
		return a.Finite()
	case (a.Broken == nil) != (b.Broken == nil):
		return a.Broken == nil
	case a.Excess != b.Excess:
		return a.Excess < b.Excess
	}
	return in.e.Problem.Sign*a.Objective < in.e.Problem.Sign*b.Objective
}

// measure is the exact value of an objective other than a mean.
func (in *Incumbent) measure(f []float64) float64 {
	p, n := in.e.Problem, len(f)
	if vec.FirstNonFinite(f) >= 0 {
		return math.NaN()
	} else if p.Measure == problem.Probability {
		return float64(n-eval.Failures(f)) / float64(n)
	}
	value := in.e.Selector.At(f, order.QuantileRank(p.Level, n)).Value
	if p.Measure == problem.Quantile {
		return value
	}
	excess := 0.0
	for _, v := range f {
		excess += max(v-value, 0)
	}
	return value + excess/((1-p.Level)*float64(n))
}
