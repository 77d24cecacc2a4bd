package fishing

import (
	"math"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver"
)

// group is the number of scenarios that the kernels take at once.
const group = 32

// The rows of the state, in the order of internal/asmgen.
const (
	rowStock    = iota
	rowGrowth   // 1 + dt·r
	rowCrowding // dt·r/K
	rowAdjoint
	rowWeight
	stateRows
)

// tileSteps keeps a few tiles of a group in the first-level cache.
const tileSteps = 32

type scratch struct {
	state  []float64
	path   []float64 // the stock before each step, a group at a time
	sums   []float64 // eight lanes of each step's derivative
	direct []float64 // each step's derivative at a fixed stock
	rows   []float64 // stocks, then marginal profits, a scenario at a time
	stride int
	rates  []float64  // u, with zeros up to a multiple of 8
	inside [8]float64 // all bits set where the last 8 rates are of u
	prices [3][]float64
	shocks []float64
}

func newScratch(steps int) *scratch {
	s := &scratch{state: vec.Aligned(stateRows * group), path: vec.Aligned(steps * group), sums: vec.Aligned(8 * steps), shocks: vec.Aligned(3 * tileSteps * group)}
	s.stride = vec.RoundUp(steps, 8) | 8 // an odd number of cache lines spreads over the cache's sets
	s.direct, s.rates, s.rows = vec.Aligned(s.stride), vec.Aligned(vec.RoundUp(steps, 8)), vec.Aligned(s.stride*group)
	for i := range (steps-1)%8 + 1 {
		s.inside[i] = math.Float64frombits(math.MaxUint64)
	}
	for k := range s.prices {
		s.prices[k] = vec.Aligned(tileSteps * group)
	}
	return s
}

func (s *scratch) row(r int) []float64 { return s.state[r*group:][:group] }

// load starts a group, and returns its size. Spare lanes are zeros, which stay zeros.
func (s *scratch) load(b solver.Block, from int, w []float64, dt float64) int {
	count := min(group, b.Len-from)
	clear(s.state)
	copy(s.row(rowStock), b.Columns[columnX0][from:])
	if w != nil {
		copy(s.row(rowWeight), w[from:b.Len])
	}
	growth, crowding, capacity := s.row(rowGrowth), s.row(rowCrowding), b.Columns[columnK][from:][:count]
	for i, r := range b.Columns[columnR][from:][:count] {
		rate := float64(dt * r)
		growth[i], crowding[i] = 1+rate, rate/capacity[i]
	}
	return count
}

// profits sets those of the group. It turns the stocks into rows, and not the
// prices into columns, so that it reads the prices in order. Each of its three
// parts meanwhile fetches one price of the next group, which keeps the memory busy.
func (s *scratch) profits(b solver.Block, from int, f, u []float64, dt float64, margins bool) {
	n := len(u)
	p, d, c := b.Columns[columnP][from*n:], b.Columns[columnD][from*n:], b.Columns[columnC][from*n:]
	next := func(prices []float64, t int) []float64 { return prices[min((n+t)*group, len(prices)):] }
	for t := 0; t < n; t += tileSteps {
		tile := u[t:min(t+tileSteps, n)]
		growPath(s.state, s.path[t*group:], tile, dt, next(p, t))
		vec.TransposeFetching(s.rows[t:], s.path[t*group:], s.stride, group, len(tile), len(f), next(d, t))
	}
	// The last scenarios of a block have nothing after them to read.
	safe := min(len(f), max(min(len(p), len(d), len(c))-(len(s.rates)-n), 0)/n)
	direct, weights, at := s.direct, s.row(rowWeight), safe*n
	if margins {
		harvestMargins(f[:safe], s.rows, s.rates, s.inside[:], p, d, c, next(c, 0), n, s.stride, direct, weights)
	} else {
		direct = nil
		harvest(f[:safe], s.rows, s.rates, s.inside[:], p, d, c, next(c, 0), n, s.stride)
	}
	harvestMarginsGo(f[safe:], s.rows[safe*s.stride:], u, nil, p[at:], d[at:], c[at:], nil, n, s.stride, direct, weights[safe:])
	vec.Affine(f, f, dt, 0)
}

// sweepBack follows profits, and sums what each step's catch does to later ones.
func (s *scratch) sweepBack(count int, u []float64, dt float64) {
	source := s.prices[0]
	if count < group {
		clear(source)
	}
	for end := len(u); end > 0; end -= tileSteps {
		start := max(end-tileSteps, 0)
		vec.Transpose(source, s.rows[start:], group, s.stride, count, end-start)
		profitAdjoint(s.state, s.path[start*group:end*group], u[start:end], s.sums[8*start:8*end], dt, source)
	}
}

func (s *scratch) flush(grad []float64, dt float64) {
	for t := range grad {
		grad[t] += float64(dt * (s.direct[t] - vec.Sum8(s.sums[8*t:])))
	}
	clear(s.sums[:8*len(grad)])
	clear(s.direct)
}
