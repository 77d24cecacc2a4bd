package sqp

import (
	"context"
	"math"

	"github.com/chancery-opt/chancery/internal/vec"
)

// qp is the quadratic programme of one step:
//
//	minimise gradient·d + ½ d·hessian·d + penalty·Σ violation(values[i] + rows[i]·d)
//	over lower ≤ d ≤ upper, which are finite.
//
// The penalty makes it always feasible, and caps each multiplier.
type qp struct {
	ctx          context.Context
	hessian      *hessian
	gradient     []float64
	rows         []vec.Row // of length near 1
	values       []float64
	equal        []bool
	lower, upper []float64
	penalty      float64

	step, multipliers []float64

	// The active set, kept as the guess for the next solve.
	variables, constraints []activity

	system             shifted
	working            []int // the rows in the Schur complement
	scratch, projected []float64
	schur              ldl
}

// tolerance is what a bound, a row or a sign may be missed by, in scaled units.
const tolerance = 1e-12

type activity int8

const (
	loose  activity = iota // a free variable, or a row with no multiplier
	tight                  // a row that holds with equality
	atLow                  // a variable at its lower bound, or a multiplier at -penalty
	atHigh                 // a variable at its upper bound, or a multiplier at +penalty
)

// solve guesses the active set, which is cheap and mostly right. The interior
// point method is slower, and never fails.
func (q *qp) solve() {
	n, m := len(q.gradient), len(q.rows)
	q.step, q.multipliers = resized(q.step, n), resized(q.multipliers, m)
	if len(q.variables) != n {
		q.variables = make([]activity, n)
	}
	if len(q.constraints) != m {
		q.constraints = make([]activity, m)
	}
	const firstRounds, laterRounds = 10, 3 // a guess that needs more is cycling
	if q.guess(firstRounds) {
		return
	}
	step, multipliers := q.interiorOnNearRows()
	if !q.guess(laterRounds) {
		q.step, q.multipliers = step, multipliers
	}
}

func (q *qp) residual(i int, step []float64) float64 { return q.values[i] + q.rows[i].Dot(step) }

func (q *qp) violation(i int, value float64) float64 {
	if q.equal[i] {
		return math.Abs(value)
	}
	return max(value, 0)
}

// factor prepares solveKKT for the working rows. Woodbury's identity splits their Schur
// complement into a diagonal part, which keeps sparse rows cheap, and one of low rank.
func (q *qp) factor(diagonal, softness []float64) {
	s, m := &q.system, len(q.working)
	s.factor(q.hessian, diagonal)
	rank := len(s.products)
	q.scratch, q.projected = resized(q.scratch, len(diagonal)), resized(q.projected, m*rank)
	q.schur.resize(m)
	for a := 0; a < m && q.ctx.Err() == nil; a++ {
		row, entries := q.rows[q.working[a]], q.schur.row(a)
		if s.dense {
			clear(q.scratch)
			row.AddTo(q.scratch, 1)
			s.solve(q.scratch, q.scratch)
		} else {
			s.project(q.projected[a*rank:][:rank], q.scratch, row)
		}
		for b := range entries {
			entries[b] = q.rows[q.working[b]].Dot(q.scratch) - vec.Dot(s.products, q.projected[b*rank:])
		}
		for j := range row.All {
			q.scratch[j] = 0
		}
		if softness != nil {
			entries[a] += softness[a]
		}
	}
	q.schur.factor(m)
}

// solveKKT overwrites x and y with the solution of
// (hessian + diagonal)·d + rowsᵀ·λ = x, rows·d − softness·λ = y.
func (q *qp) solveKKT(x, y []float64) {
	q.system.solve(q.scratch, x)
	for a, i := range q.working {
		y[a] = q.rows[i].Dot(q.scratch) - y[a]
	}
	q.schur.solve(y)
	for a, i := range q.working {
		q.rows[i].AddTo(x, -y[a])
	}
	q.system.solve(x, x)
}

// slope is the gradient of the Lagrangian.
func (q *qp) slope(dst, step, multipliers []float64) {
	q.hessian.times(dst, step)
	vec.Axpy(dst, q.gradient, 1)
	for i, multiplier := range multipliers {
		if multiplier != 0 {
			q.rows[i].AddTo(dst, multiplier)
		}
	}
}

// guess is the primal-dual active set method (Hintermüller, Ito and Kunisch 2002). It reports whether it found the optimum.
func (q *qp) guess(rounds int) bool {
	n := len(q.step)
	diagonal, work := make([]float64, n), make([]float64, n)
	for range rounds {
		free := 0
		for j, state := range q.variables {
			switch {
			case state == atLow || q.lower[j] == q.upper[j]:
				q.step[j], diagonal[j] = q.lower[j], math.Inf(1)
			case state == atHigh:
				q.step[j], diagonal[j] = q.upper[j], math.Inf(1)
			default:
				q.step[j], diagonal[j] = 0, 0
				free++
			}
		}
		q.working = q.working[:0]
		for i, state := range q.constraints {
			q.multipliers[i] = [...]float64{atLow: -q.penalty, atHigh: q.penalty}[state]
			if state == tight {
				q.working = append(q.working, i)
			}
		}
		if len(q.working) > free || q.ctx.Err() != nil {
			return false
		}
		q.factor(diagonal, nil)
		targets := make([]float64, len(q.working))
		for range 2 { // the second round removes rounding errors
			q.slope(work, q.step, q.multipliers)
			vec.Affine(work, work, -1, 0)
			for a, i := range q.working {
				targets[a] = -q.residual(i, q.step)
			}
			q.solveKKT(work, targets)
			vec.Axpy(q.step, work, 1)
			for a, i := range q.working {
				q.multipliers[i] += targets[a]
			}
		}
		if vec.FirstNonFinite(q.step) >= 0 {
			return false
		}
		q.slope(work, q.step, q.multipliers)
		if q.revise(work) {
			return true
		}
	}
	return false
}

// revise mends the active set, and reports whether it was right already.
func (q *qp) revise(slope []float64) bool {
	right := true
	set := func(state *activity, to activity) { *state, right = to, false }
	for j, d := range q.step {
		switch state := &q.variables[j]; {
		case q.lower[j] == q.upper[j]:
		case d < q.lower[j]-tolerance:
			set(state, atLow)
		case d > q.upper[j]+tolerance:
			set(state, atHigh)
		case *state == atLow && slope[j] < -tolerance, *state == atHigh && slope[j] > tolerance:
			set(state, loose)
		case *state == loose && math.Abs(slope[j]) > 1e-6*(1+largest(q.multipliers)):
			right = false // the factors were too inexact
		}
	}
	for i, multiplier := range q.multipliers {
		residual := q.residual(i, q.step)
		switch state := &q.constraints[i]; {
		case *state == loose && q.violation(i, residual) > tolerance,
			*state == atHigh && residual < -tolerance, *state == atLow && residual > tolerance:
			set(state, tight)
		case *state != tight:
		case multiplier > q.penalty:
			set(state, atHigh)
		case multiplier < -tolerance && !q.equal[i]:
			set(state, loose)
		case multiplier < -q.penalty:
			set(state, atLow)
		case math.Abs(residual) > 1e3*tolerance:
			right = false
		}
	}
	return right
}
