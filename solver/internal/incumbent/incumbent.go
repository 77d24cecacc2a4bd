// Package incumbent counts the failures of points on all scenarios, with no
// tolerance, and keeps the best. A method's answer is whatever it leaves here.
package incumbent

import (
	"math"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// A Point is the exact standing of decisions on all scenarios.
type Point struct {
	X         []float64
	Objective float64
	Failures  []int
	Rates     []float64 // the failing shares of the weight; nil if the scenarios have none
	Excess    int       // failures beyond those allowed, summed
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
	// Exact marks the end of a search by the LP engine, which no probe of a feasible point would better.
	Exact bool
	// Doubt says why a bound or a proof is missing, or is "".
	Doubt string
	// Conflict names constraints that are proved not to hold together, or is nil.
	Conflict []string
	// Prices has the change in the objective for each unit of each risk. It is nil if they are not known.
	Prices []float64
	// Gains has the fall in the objective, as a minimum, for each unit by which each deterministic constraint could be missed. It may be nil.
	Gains []float64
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
	if e.Weights != nil || p.HasPools() {
		return in.considerByWeight(point)
	}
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
	for c := range point.Failures {
		point.Excess += in.ExcessOf(&point, c)
	}
	if in.Better(&point, in.Best) {
		in.Best = &point
	}
	return &point
}

// ExcessOf is the number of a point's failures of one chance constraint beyond those allowed. A weight counts as the scenarios of mean weight that it equals.
func (in *Incumbent) ExcessOf(point *Point, c int) int {
	chance, n := in.e.Problem.Chance[c], in.e.All.Len()
	if point.Rates == nil {
		return max(point.Failures[c]-chance.Allowed(n), 0)
	}
	return int(math.Ceil(max(point.Rates[c]-chance.Risk*(1+weighted.Rounding), 0) * float64(n*chance.Trials())))
}

// considerByWeight is for scenarios that have weights, or that count once for each part.
func (in *Incumbent) considerByWeight(point *Point) (*Point, error) {
	e, p, n := in.e, in.e.Problem, in.e.All.Len()
	q := eval.Query{X: point.X, Max: e.Maxima(nil), F: e.Values.Of(eval.Objective, n), Z: e.Margins(e.Values, n)}
	if err := e.Evaluate(e.All, q); err != nil {
		return nil, err
	}
	point.Objective = q.F[0]
	if !p.Fixed || p.Measure == problem.Probability {
		point.Objective = eval.Measure(q.F, e.Weights, p.Measure, p.Level)
	}
	point.Undefined = slices.ContainsFunc(q.Z, func(z []float64) bool { return vec.FirstNonFinite(z) >= 0 })
	if err := in.countPools(point.X, q.Z); err != nil {
		return nil, err
	}
	weights := e.Weights
	if weights == nil {
		weights = slices.Repeat([]float64{1}, n)
	}
	point.Scaled, point.Rates = false, make([]float64, len(q.Z))
	for c, z := range q.Z {
		var failing []float64
		for i, v := range z {
			if v > 0 && p.Chance[c].Pooled {
				failing = append(failing, slices.Repeat(weights[i:i+1], int(v))...)
			} else if v > 0 {
				failing = append(failing, weights[i])
			}
		}
		point.Failures = append(point.Failures, len(failing))
		point.Rates[c] = weighted.Total(failing) / weighted.Total(weights) / float64(p.Chance[c].Trials())
	}
	return in.Reconsider(*point), nil
}

// countPools replaces the margins of each pooled constraint with the number of its parts that fail.
func (in *Incumbent) countPools(x []float64, z [][]float64) error {
	p := in.e.Problem
	if !p.HasPools() {
		return nil
	}
	return in.e.Parts(x, in.e.All, func(_, from int, g [][]float64) {
		for c, chance := range p.Chance {
			if !chance.Pooled {
				continue
			}
			counts := z[c][from:][:len(g[0])]
			clear(counts)
			for _, part := range g[p.FirstPart[c]:p.FirstPart[c+1]] {
				for i, v := range part {
					if !(v <= 0) {
						counts[i]++
					}
				}
			}
		}
	})
}

// Rate is the share of the scenarios, or of their weight, that fails a chance constraint.
func (in *Incumbent) Rate(point *Point, c int) float64 {
	if point.Rates != nil {
		return point.Rates[c]
	}
	return float64(point.Failures[c]) / float64(in.e.All.Len())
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
