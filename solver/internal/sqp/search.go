// Package sqp minimises a noisy, nearly smooth function under bounds and
// constraints by sequential quadratic programming: damped limited-memory BFGS,
// elastic constraints, and a line search on an exact penalty, with second-order
// corrections. Nocedal and Wright (2006), chapters 7 and 18, describe each.
package sqp

import (
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// A Point holds a problem's functions at X. A constraint holds when C ≤ 0, or
// C = 0 if it is an equality.
type Point struct {
	X []float64
	F float64
	C []float64

	// Sampling errors: progress that is small beside them is not worth making.
	// A constraint that has one should be scaled to a spread near 1.
	NoiseF float64
	NoiseC []float64

	Gradient []float64
	Jacobian []vec.Row
}

// Finite reports whether all values and gradients are.
func (p *Point) Finite() bool {
	finite := func(values []float64) bool { return vec.FirstNonFinite(values) < 0 }
	return p.F-p.F == 0 && finite(p.C) && finite(p.Gradient) && !slices.ContainsFunc(p.Jacobian, func(r vec.Row) bool { return !finite(r.Values) })
}

// A Problem supplies the functions.
type Problem interface {
	// Equalities says of each constraint whether it is one.
	Equalities() []bool
	// Values sets F, C and the noises.
	Values(p *Point) error
	// Gradients adds to the zeros in Gradient and sets the rows of Jacobian, at the point last given to Values.
	Gradients(p *Point) error
}

// An Outcome says why Minimise ended.
type Outcome int

// The outcomes.
const (
	Unfinished Outcome = iota // out of iterations
	Converged
	Stalled // no step helps, though the model promises a gain
	Unbounded
	NotFinite // at the start
)

// A Search is a position with the curvature learnt on the way there. It can be
// carried from one problem to a similar one.
type Search struct {
	Point
	Multipliers []float64

	lower, upper, scale []float64
	horizon             []float64 // beyond it, a variable is running away
	unit                float64   // of the objective
	radius              float64
	curvature           hessian
	restoration         hessian // used while the linearised constraints cannot be met

	qp       qp
	rowScale []float64
	weights  []float64 // of the violations in the merit function
}

const (
	firstRadius = 0.25  // of the trust region, in scaled variables
	penalty     = 1e4   // caps the multipliers, which are near 1 in a problem that is scaled well
	leastSlope  = 1e-6  // of a function, as a share of its value, where its gradient vanishes
	horizon     = 1e12  // scales, beyond which a step of one scale is nearly lost in rounding
	resolution  = 1e-13 // of a scaled variable
)

// New starts a search at x. scale is the size of a large change in each variable.
// The end of ctx cuts a quadratic programme short, and Minimise then returns its error.
func New(ctx context.Context, x, lower, upper, scale []float64) *Search {
	s := &Search{lower: lower, upper: upper, scale: scale, radius: firstRadius, qp: qp{ctx: ctx}}
	s.X = slices.Clone(x)
	for j := range x {
		s.horizon = append(s.horizon, horizon*max(scale[j], 1))
	}
	return s
}

// Resume starts an independent search at x, with the curvature that s has learnt.
func (s *Search) Resume(ctx context.Context, x, lower, upper []float64) *Search {
	next := New(ctx, x, lower, upper, s.scale)
	next.unit, next.curvature, next.qp.variables = s.unit, s.curvature.clone(), slices.Clone(s.qp.variables)
	return next
}

// Clone returns a search that goes on as s would.
func (s *Search) Clone() *Search {
	next := *s
	next.curvature, next.restoration = s.curvature.clone(), s.restoration.clone()
	next.qp = qp{ctx: s.qp.ctx, equal: s.qp.equal, variables: slices.Clone(s.qp.variables), constraints: slices.Clone(s.qp.constraints)}
	return &next
}

// Noise is the sampling error of the optimal value.
func (s *Search) Noise() float64 {
	variance := s.NoiseF * s.NoiseF
	for i, multiplier := range s.Multipliers {
		variance += math.Pow(multiplier*s.NoiseC[i], 2)
	}
	return math.Sqrt(variance)
}

// Violation is how far, in scaled variables, the constraints are from holding,
// beyond the given number of sampling errors.
func (s *Search) Violation(errors float64) float64 {
	sum := 0.0
	for i, c := range s.C {
		if excess := s.qp.violation(i, c) - errors*s.NoiseC[i]; excess > 0 {
			sum += excess * s.rowScale[i]
		}
	}
	return sum
}

// Evaluate returns the problem's values at x.
func Evaluate(problem Problem, x []float64) (Point, error) {
	m := len(problem.Equalities())
	p := Point{X: x, C: make([]float64, m), NoiseC: make([]float64, m)}
	err := problem.Values(&p)
	return p, err
}

func differentiate(problem Problem, p *Point) error {
	p.Gradient, p.Jacobian = make([]float64, len(p.X)), make([]vec.Row, len(p.C))
	return problem.Gradients(p)
}

func (s *Search) scaled(gradient []float64, factor float64) []float64 {
	out := make([]float64, len(gradient))
	for j, g := range gradient {
		out[j] = g * s.scale[j] * factor
	}
	return out
}

// begin evaluates a new problem and fixes the scales of its functions.
func (s *Search) begin(problem Problem) (finite bool, err error) {
	p, err := Evaluate(problem, s.X)
	if err != nil || !p.Finite() {
		return false, err
	}
	if err := differentiate(problem, &p); err != nil || !p.Finite() {
		return false, err
	}
	s.Point = p
	size := func(gradient vec.Row, value float64) float64 {
		if length := max(norm(gradient.Times(s.scale, 1).Values), leastSlope*math.Abs(value)); length > 1e-150 {
			return length
		}
		return 1
	}
	if s.unit == 0 {
		s.unit = size(vec.Row{Values: p.Gradient}, p.F)
		s.curvature = hessian{sigma: 1 / firstRadius}
	}
	s.rowScale, s.weights = make([]float64, len(p.C)), make([]float64, len(p.C))
	for i, row := range p.Jacobian {
		s.rowScale[i] = 1 / size(row, p.C[i])
	}
	s.qp.equal, s.Multipliers, s.restoration = problem.Equalities(), make([]float64, len(p.C)), hessian{}
	return true, nil
}

// linearise sets up the quadratic programme at the current point.
func (s *Search) linearise() {
	q, n := &s.qp, len(s.X)
	q.gradient, q.rows = s.scaled(s.Gradient, 1/s.unit), q.rows[:0]
	for i, row := range s.Jacobian {
		q.rows = append(q.rows, row.Times(s.scale, s.rowScale[i]))
	}
	q.lower, q.upper = resized(q.lower, n), resized(q.upper, n)
	for j, x := range s.X {
		q.lower[j] = max((s.lower[j]-x)/s.scale[j], -s.radius)
		q.upper[j] = min((s.upper[j]-x)/s.scale[j], s.radius)
	}
	q.hessian, q.penalty = &s.curvature, penalty*max(1, norm(q.gradient))
}

// aim solves the programme as if the constraints had the given values here.
func (s *Search) aim(c []float64) []float64 {
	s.qp.values = resized(s.qp.values, len(c))
	for i := range c {
		s.qp.values[i] = c[i] * s.rowScale[i]
	}
	s.qp.solve()
	return slices.Clone(s.qp.step)
}

func (s *Search) move(step []float64, length float64) []float64 {
	x := make([]float64, len(step))
	for j, d := range step {
		x[j] = s.X[j] + length*d*s.scale[j]
		if snap := resolution * s.scale[j]; x[j] < s.lower[j]+snap {
			x[j] = s.lower[j]
		} else if x[j] > s.upper[j]-snap {
			x[j] = s.upper[j]
		}
	}
	return x
}

// Correct returns the next step's end, given that the constraints turned out to
// have the values c at the nearby point x. It evaluates nothing.
func (s *Search) Correct(x, c []float64) []float64 {
	s.linearise()
	return s.move(s.aim(s.pulledBack(x, c)), 1)
}

// Predict moves to x, which is thought to be an optimum, and evaluates nothing.
// From there Correct steps only as far as the constraints demand.
func (s *Search) Predict(x []float64) {
	s.linearise()
	pull := make([]float64, len(x))
	s.curvature.times(pull, s.aim(s.C))
	for j := range pull {
		pull[j] = s.Gradient[j] + pull[j]*s.unit/s.scale[j]
	}
	s.X, s.Gradient = x, pull
}

// Restore is Correct with the shortest step that meets the constraints. It takes no
// variable off its bound, unless it must, so at an optimum it costs what the multipliers say.
func (s *Search) Restore(x, c []float64) (next []float64) {
	for _, pinned := range []bool{true, false} {
		s.linearise()
		clear(s.qp.gradient)
		for j := range s.X {
			if pinned && (s.qp.lower[j] == 0 || s.qp.upper[j] == 0) {
				s.qp.lower[j], s.qp.upper[j] = 0, 0
			}
		}
		s.qp.hessian = &hessian{sigma: 1}
		if next = s.move(s.aim(s.pulledBack(x, c)), 1); largest(s.qp.multipliers) < reached*s.qp.penalty {
			break
		}
	}
	return next
}

func (s *Search) pulledBack(x, c []float64) []float64 {
	offset, here := slices.Clone(x), slices.Clone(c)
	vec.Axpy(offset, s.X, -1)
	for i, row := range s.Jacobian {
		here[i] -= row.Dot(offset)
	}
	return here
}
