package sqp

import (
	"context"
	"math"
	"slices"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

// A textbook problem gives f, then its equalities, then its inequalities c ≤ 0.
type textbook struct {
	functions           func(x []float64) []float64
	equalities          int
	start, lower, upper []float64
	optimum             float64
}

func (p textbook) Equalities() []bool {
	equal := make([]bool, len(p.functions(p.start))-1)
	for i := range p.equalities {
		equal[i] = true
	}
	return equal
}

func (p textbook) Values(point *Point) error {
	values := p.functions(point.X)
	point.F = values[0]
	copy(point.C, values[1:])
	return nil
}

func (p textbook) Gradients(point *Point) error {
	for j := range point.X {
		low, high, step := slices.Clone(point.X), slices.Clone(point.X), 1e-6*max(math.Abs(point.X[j]), 1)
		low[j], high[j] = low[j]-step, high[j]+step
		below, above := p.functions(low), p.functions(high)
		point.Gradient[j] = (above[0] - below[0]) / (2 * step)
		for i := range point.C {
			point.Jacobian[i].Values = append(point.Jacobian[i].Values, (above[i+1]-below[i+1])/(2*step))
		}
	}
	return nil
}

func (p textbook) solve() (*Search, Outcome) {
	bounds := func(given []float64, none float64) []float64 {
		return append(slices.Clone(given), slices.Repeat([]float64{none}, len(p.start)-len(given))...)
	}
	scale := make([]float64, len(p.start))
	for j, x := range p.start {
		scale[j] = max(math.Abs(x), 1)
	}
	s := New(context.Background(), p.start, bounds(p.lower, math.Inf(-1)), bounds(p.upper, math.Inf(1)), scale)
	return s, testkit.Must(s.Minimise(p, Limits{Iterations: 400}))
}

type v = []float64

func square(x float64) float64 { return x * x }

// The problems and optima are those of Hock and Schittkowski (1981), by number.
var hockSchittkowski = map[int]textbook{
	1:  {functions: func(x v) v { return v{100*square(x[1]-x[0]*x[0]) + square(1-x[0])} }, start: v{-2, 1}, lower: v{math.Inf(-1), -1.5}},
	6:  {functions: func(x v) v { return v{square(1 - x[0]), 10 * (x[1] - x[0]*x[0])} }, equalities: 1, start: v{-1.2, 1}},
	7:  {functions: func(x v) v { return v{math.Log(1+x[0]*x[0]) - x[1], square(1+x[0]*x[0]) + x[1]*x[1] - 4} }, equalities: 1, start: v{2, 2}, optimum: -math.Sqrt(3)},
	10: {functions: func(x v) v { return v{x[0] - x[1], 3*x[0]*x[0] - 2*x[0]*x[1] + x[1]*x[1] - 1} }, start: v{-10, 10}, optimum: -1},
	14: {functions: func(x v) v {
		return v{square(x[0]-2) + square(x[1]-1), x[0] - 2*x[1] + 1, x[0]*x[0]/4 + x[1]*x[1] - 1}
	}, equalities: 1, start: v{2, 2}, optimum: 9 - 2.875*math.Sqrt(7)},
	35: {functions: func(x v) v {
		return v{9 - 8*x[0] - 6*x[1] - 4*x[2] + 2*x[0]*x[0] + 2*x[1]*x[1] + x[2]*x[2] + 2*x[0]*x[1] + 2*x[0]*x[2], x[0] + x[1] + 2*x[2] - 3}
	}, start: v{0.5, 0.5, 0.5}, lower: v{0, 0, 0}, optimum: 1.0 / 9},
	39: {functions: func(x v) v { return v{-x[0], x[1] - x[0]*x[0]*x[0] - x[2]*x[2], x[0]*x[0] - x[1] - x[3]*x[3]} }, equalities: 2, start: v{2, 2, 2, 2}, optimum: -1},
	43: {functions: func(x v) v {
		a, b, c, d := x[0], x[1], x[2], x[3]
		return v{a*a + b*b + 2*c*c + d*d - 5*a - 5*b - 21*c + 7*d, a*a + b*b + c*c + d*d + a - b + c - d - 8, a*a + 2*b*b + c*c + 2*d*d - a - d - 10, 2*a*a + b*b + c*c + 2*a - b - d - 5}
	}, start: v{0, 0, 0, 0}, optimum: -44},
	71: {functions: func(x v) v {
		return v{x[0]*x[3]*(x[0]+x[1]+x[2]) + x[2], x[0]*x[0] + x[1]*x[1] + x[2]*x[2] + x[3]*x[3] - 40, 25 - x[0]*x[1]*x[2]*x[3]}
	}, equalities: 1, start: v{1, 5, 5, 1}, lower: v{1, 1, 1, 1}, upper: v{5, 5, 5, 5}, optimum: 17.0140173},
	100: {functions: func(x v) v {
		a, b, c, d, e, f, g := x[0], x[1], x[2], x[3], x[4], x[5], x[6]
		return v{square(a-10) + 5*square(b-12) + math.Pow(c, 4) + 3*square(d-11) + 10*math.Pow(e, 6) + 7*f*f + math.Pow(g, 4) - 4*f*g - 10*f - 8*g,
			2*a*a + 3*math.Pow(b, 4) + c + 4*d*d + 5*e - 127, 7*a + 3*b + 10*c*c + d - e - 282, 23*a + b*b + 6*f*f - 8*g - 196, 4*a*a + b*b - 3*a*b + 2*c*c + 5*f - 11*g}
	}, start: v{1, 2, 0, 4, 0, 1, 1}, optimum: 680.6300573},
}

func TestHockSchittkowski(t *testing.T) {
	for number, p := range hockSchittkowski {
		s, outcome := p.solve()
		if outcome != Converged && outcome != Stalled || math.Abs(s.F-p.optimum) > 1e-6*max(math.Abs(p.optimum), 1) || s.Violation(0) > 1e-8 {
			t.Errorf("problem %d ends %v at %v, with the violation %v; want %v", number, outcome, s.F, s.Violation(0), p.optimum)
		}
	}
}

// The tangents of the unit circle, each twice, make a polygon with a side that faces the gradient.
func TestHundredsOfDegenerateConstraints(t *testing.T) {
	s, outcome := textbook{start: v{3, -4}, functions: func(x v) v {
		values := v{square(x[0]-3) + square(x[1])}
		for i := range 720 {
			sin, cos := math.Sincos(float64(i/2) * math.Pi / 180)
			values = append(values, cos*x[0]+sin*x[1]-1)
		}
		return values
	}}.solve()
	if testkit.Near(t, "the optimum", s.F, 4, 1e-8); outcome != Converged {
		t.Fatal(outcome)
	}
	testkit.Near(t, "the multiplier", s.Multipliers[0]+s.Multipliers[1], 4, 1e-4)
}

func TestProblemsWithoutAnOptimum(t *testing.T) {
	s, _ := textbook{start: v{5, 5}, functions: func(x v) v { return v{x[0], x[0]*x[0] + x[1]*x[1] - 1, 3 - x[0]} }}.solve()
	if s.Violation(0) < 0.1 || s.X[0] < 1-1e-6 || s.X[0] > 3+1e-6 || math.Abs(s.X[1]) > 0.05 {
		t.Error("an infeasible problem ends at", s.X)
	}
	if _, outcome := (textbook{start: v{0, 0}, functions: func(x v) v { return v{-x[0], x[1] - x[0]} }}).solve(); outcome != Unbounded {
		t.Error("an unbounded problem ends", outcome)
	}
	if _, outcome := (textbook{start: v{-1}, functions: func(x v) v { return v{math.Log(x[0])} }}).solve(); outcome != NotFinite {
		t.Error("a start that is not finite ends", outcome)
	}
}
