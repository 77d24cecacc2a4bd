package sqp

import (
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/vec"
)

func normals(random *rand.Rand, n int, size float64) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = size * random.NormFloat64()
	}
	return values
}

// learnt returns a Hessian that has seen steps on a random convex quadratic, with the last step and its change of gradient.
func learnt(random *rand.Rand, n, steps int) (h *hessian, step, change []float64) {
	h = &hessian{sigma: 1}
	diagonal, direction := normals(random, n, 1), normals(random, n, 0.3)
	for range steps {
		step, change = normals(random, n, 1), make([]float64, n)
		for j, d := range step {
			change[j] = (1+min(diagonal[j]*diagonal[j], 2))*d + direction[j]*vec.Dot(direction, step)/float64(n)
		}
		h.update(append([]float64(nil), step...), append([]float64(nil), change...))
	}
	return h, step, change
}

func TestTheHessianMeetsTheSecantEquation(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, n := range []int{1, 3, 40, 600} {
		h, step, change := learnt(random, n, 50)
		product := make([]float64, n)
		h.times(product, step)
		for j := range product {
			testkit.Near(t, "an element of the product", product[j], change[j], 1e-8)
		}
		h.update(normals(random, n, 1), normals(random, n, 100)) // with negative curvature, half of the time
		x := normals(random, n, 1)
		if h.times(product, x); !(vec.Dot(x, product) > 0) {
			t.Fatal("the Hessian is not positive definite")
		}
	}
}

// randomQP has rows that repeat, or that contradict one another, if it is asked to.
func randomQP(random *rand.Rand, n, m int, kind string) *qp {
	h, _, _ := learnt(random, n, random.IntN(8))
	q := &qp{ctx: context.Background(), hessian: h, gradient: normals(random, n, 1), penalty: 1e4}
	inside := make([]float64, n)
	for j := range n {
		q.lower, q.upper = append(q.lower, -random.Float64()), append(q.upper, random.Float64())
		if random.IntN(10) == 0 {
			q.upper[j] = q.lower[j]
		}
		inside[j] = (q.lower[j] + q.upper[j]) / 2
	}
	var rows [][]float64
	for i := range m {
		row, equal, room := normals(random, n, 1/math.Sqrt(float64(n))), i < n/4 && random.IntN(3) == 0, 0.2*random.Float64()
		for j := 0; i%3 == 0 && j < n-2; j++ { // a sparse row
			row[j] *= float64(random.IntN(10) / 9)
		}
		switch {
		case kind == "degenerate" && i%2 == 1:
			row, room = rows[i-1], 0
		case kind == "infeasible" && i == m-1:
			row, room = normals(random, n, 0), -1
			vec.Axpy(row, rows[0], -1)
		case equal || kind == "degenerate":
			room = 0
		}
		rows, q.equal, q.values = append(rows, row), append(q.equal, equal), append(q.values, -vec.Dot(row, inside)-room)
		q.rows = append(q.rows, vec.NewRow(row))
	}
	return q
}

// The programme is convex, so these conditions are enough for its optimum.
func checkOptimality(t *testing.T, q *qp) {
	t.Helper()
	tolerance, slope := 1e-6*(1+largest(q.multipliers)), make([]float64, len(q.step))
	q.slope(slope, q.step, q.multipliers)
	for j, d := range q.step {
		if d < q.lower[j]-1e-9 || d > q.upper[j]+1e-9 || slope[j] > tolerance && d > q.lower[j]+1e-6 || slope[j] < -tolerance && d < q.upper[j]-1e-6 {
			t.Fatalf("variable %d is %v in [%v, %v], with the slope %v", j, d, q.lower[j], q.upper[j], slope[j])
		}
	}
	for i, multiplier := range q.multipliers {
		least, residual := 0.0, q.residual(i, q.step)
		if q.equal[i] {
			least = -q.penalty
		}
		if multiplier < least-tolerance || multiplier > q.penalty+tolerance || residual > 1e-6 && multiplier < q.penalty-tolerance || residual < -1e-6 && multiplier > least+tolerance {
			t.Fatalf("row %d has the residual %v and the multiplier %v", i, residual, multiplier)
		}
	}
}

func TestRandomQPsMeetTheirOptimalityConditions(t *testing.T) {
	for _, kind := range []string{"plain", "degenerate", "infeasible"} {
		t.Run(kind, func(t *testing.T) {
			random := rand.New(rand.NewPCG(2, 2))
			for i := range 150 {
				n, m := 1+random.IntN(30), 2+random.IntN(40)
				if i%50 == 0 {
					n, m = 120, 400
				}
				q := randomQP(random, n, m, kind)
				for range 2 { // the second time from the active set of the first
					q.solve()
					checkOptimality(t, q)
					vec.Axpy(q.gradient, normals(random, n, 0.05), 1)
				}
				if kind == "infeasible" && largest(q.multipliers) < 0.999*q.penalty || kind == "plain" && largest(q.multipliers) > 0.9*q.penalty {
					t.Fatal("the multipliers do not show whether the rows can be met:", largest(q.multipliers))
				}
			}
		})
	}
}

// A context that ends after it has been asked so many times.
type ending struct {
	context.Context
	left *int
}

func (e ending) Err() error {
	if *e.left--; *e.left < 0 {
		return context.Canceled
	}
	return nil
}

func TestAnInterruptEndsAQP(t *testing.T) {
	asked := func(limit int) int {
		q, left := randomQP(rand.New(rand.NewPCG(3, 3)), 120, 400, "plain"), limit
		q.ctx = ending{t.Context(), &left}
		q.solve()
		return limit - left
	}
	if whole, cut := asked(math.MaxInt32), asked(300); whole < 3000 || cut > 320 {
		t.Fatalf("a whole solve asks %d times, and one that is ended after 300 asks %d times", whole, cut)
	}
}
