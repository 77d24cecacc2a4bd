package sqp

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

const (
	fewRows, nearRow   = 16, 1e-6     // all of so few rows are taken in, and otherwise those so near to binding
	mostIterations     = 80           // four times the usual
	closedGap, lostGap = 1e-15, 1e-22 // the mean gap at the optimum, and where rounding has taken over
	leastCentring      = 1e-4
	toBoundary         = 0.99 // the share of the way that a step goes
)

// interiorOnNearRows leaves out the rows that are slack, until a step crosses them.
func (q *qp) interiorOnNearRows() (step, multipliers []float64) {
	included := make([]bool, len(q.rows))
	q.working = q.working[:0]
	for i, value := range q.values {
		if included[i] = len(q.rows) <= fewRows || q.equal[i] || value > -nearRow; included[i] {
			q.working = append(q.working, i)
		}
	}
	for {
		step, multipliers = q.interior()
		var crossed []int
		for i := range q.rows {
			if !included[i] && q.residual(i, step) > tolerance {
				crossed = append(crossed, i)
			}
		}
		if crossed == nil {
			return step, multipliers
		}
		slices.SortStableFunc(crossed, func(a, b int) int { return cmp.Compare(q.residual(b, step), q.residual(a, step)) })
		for _, i := range crossed[:min(len(crossed), len(step)+fewRows)] { // no more can bind
			included[i], q.working = true, append(q.working, i)
		}
	}
}

// A barrier is the state of Mehrotra's predictor-corrector method (1992). Its
// complementary pairs come in twos: a variable's distances to its two bounds,
// then a row's room and excess.
type barrier struct {
	qp                   *qp
	movable              []int
	d, lambda            []float64
	slack, dual          []float64
	dSlack, dDual        []float64
	dStep, dLambda, want []float64
	stationarity         []float64
}

func (q *qp) interior() (step, multipliers []float64) {
	b := newBarrier(q)
	diagonal, softness := make([]float64, len(b.d)), make([]float64, len(q.working))
	for j := range diagonal {
		diagonal[j] = math.Inf(1)
	}
	pairs := float64(len(b.slack))
	for remaining, iteration := 1.0, 0; iteration < mostIterations && pairs > 0 && q.ctx.Err() == nil; iteration++ {
		gap := vec.Dot(b.slack, b.dual) / pairs
		if gap < closedGap && remaining < resolution || gap < lostGap {
			break
		}
		for a, j := range b.movable {
			diagonal[j] = b.dual[2*a]/b.slack[2*a] + b.dual[2*a+1]/b.slack[2*a+1]
		}
		for a := range q.working {
			k := b.rowPair(a)
			softness[a] = b.slack[k]/b.dual[k] + b.slack[k+1]/b.dual[k+1]
		}
		q.factor(diagonal, softness)
		q.slope(b.stationarity, b.d, b.lambda)

		clear(b.want)
		reach, predicted := min(b.direction(), 1), 0.0
		for k := range b.want {
			predicted += (b.slack[k] + reach*b.dSlack[k]) * (b.dual[k] + reach*b.dDual[k]) / pairs
		}
		centre := gap * max(math.Pow(predicted/gap, 3), leastCentring)
		for k := range b.want {
			b.want[k] = centre - reach*b.dSlack[k]*b.dDual[k]
		}
		length := min(toBoundary*b.direction(), 1)
		if vec.FirstNonFinite(b.dStep) >= 0 || !(length > 1e-12) {
			break
		}
		vec.Axpy(b.d, b.dStep, length)
		vec.Axpy(b.slack, b.dSlack, length)
		vec.Axpy(b.dual, b.dDual, length)
		for a, i := range q.working {
			b.lambda[i] += length * b.dLambda[a]
		}
		remaining *= 1 - length
	}
	b.recordActiveSet()
	return b.d, b.lambda
}

func newBarrier(q *qp) *barrier {
	n := len(q.gradient)
	b := &barrier{qp: q, d: make([]float64, n), lambda: make([]float64, len(q.rows))}
	for j := range n {
		half := (q.upper[j] - q.lower[j]) / 2
		b.d[j] = q.lower[j] + half
		if half > 0 {
			b.movable = append(b.movable, j)
			b.slack, b.dual = append(b.slack, half, half), append(b.dual, 1/half, 1/half)
		}
	}
	for _, i := range q.working {
		floor, residual := -q.penalty, q.residual(i, b.d)
		if !q.equal[i] {
			floor, b.lambda[i] = 0, 1
		}
		below, above := b.lambda[i]-floor, q.penalty-b.lambda[i]
		b.slack = append(b.slack, max(-residual, 1), max(residual/1e3, 1/above))
		b.dual = append(b.dual, below, above)
	}
	pairs := len(b.slack)
	b.dSlack, b.dDual, b.want = make([]float64, pairs), make([]float64, pairs), make([]float64, pairs)
	b.dStep, b.stationarity, b.dLambda = make([]float64, n), make([]float64, n), make([]float64, len(q.working))
	return b
}

func (b *barrier) rowPair(a int) int { return 2 * (len(b.movable) + a) }

// direction aims every product slack·dual at want, and returns how far it can be followed.
func (b *barrier) direction() float64 {
	for a, j := range b.movable {
		b.dStep[j] = -b.stationarity[j] + b.want[2*a]/b.slack[2*a] - b.want[2*a+1]/b.slack[2*a+1]
	}
	for a, i := range b.qp.working {
		k := b.rowPair(a)
		b.dLambda[a] = -b.qp.residual(i, b.d) - b.want[k]/b.dual[k] + b.want[k+1]/b.dual[k+1]
	}
	b.qp.solveKKT(b.dStep, b.dLambda)
	for a, j := range b.movable {
		b.dSlack[2*a], b.dSlack[2*a+1] = b.dStep[j], -b.dStep[j]
	}
	for a, change := range b.dLambda {
		b.dDual[b.rowPair(a)], b.dDual[b.rowPair(a)+1] = change, -change
	}
	steepest := 0.0
	for k, slack := range b.slack {
		dual := b.dual[k]
		if k < b.rowPair(0) {
			b.dDual[k] = (b.want[k]-dual*b.dSlack[k])/slack - dual
		} else {
			b.dSlack[k] = (b.want[k]-slack*b.dDual[k])/dual - slack
		}
		steepest = max(steepest, -b.dSlack[k]/slack, -b.dDual[k]/dual)
	}
	return 1 / steepest
}

func (b *barrier) recordActiveSet() {
	binds := func(k int) bool { return b.slack[k] < b.dual[k] }
	for a, j := range b.movable {
		switch {
		case binds(2*a) && b.slack[2*a] < b.slack[2*a+1]:
			b.qp.variables[j] = atLow
		case binds(2*a + 1):
			b.qp.variables[j] = atHigh
		default:
			b.qp.variables[j] = loose
		}
	}
	clear(b.qp.constraints)
	for a, i := range b.qp.working {
		switch k := b.rowPair(a); {
		case !binds(k + 1):
			b.qp.constraints[i] = atHigh
		case binds(k):
			b.qp.constraints[i] = tight
		case b.qp.equal[i]:
			b.qp.constraints[i] = atLow
		default:
			b.lambda[i] = 0
		}
	}
}
