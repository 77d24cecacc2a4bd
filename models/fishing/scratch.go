package fishing

import (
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
	prices [3][]float64
	shocks []float64
}

func newScratch(steps int) *scratch {
	s := &scratch{state: vec.Aligned(stateRows * group), path: vec.Aligned(steps * group), sums: vec.Aligned(8 * steps), shocks: vec.Aligned(3 * tileSteps * group)}
	s.stride = vec.RoundUp(steps, 8) | 8 // an odd number of cache lines spreads over the cache's sets
	s.direct, s.rows = vec.Aligned(steps), vec.Aligned(s.stride*group)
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
// prices into columns, so that it reads the prices in order.
func (s *scratch) profits(b solver.Block, from int, f, u []float64, dt float64) {
	n, whole, weights := len(u), len(u)&^7, s.row(rowWeight)
	for t := 0; t < n; t += tileSteps {
		tile := u[t:min(t+tileSteps, n)]
		growPath(s.state, s.path[t*group:], tile, dt)
		vec.Transpose(s.rows[t:], s.path[t*group:], s.stride, group, len(tile), len(f))
	}
	for i := range f {
		at, stock := (from+i)*n, s.rows[i*s.stride:][:n]
		p, d, c := b.Columns[columnP][at:][:n], b.Columns[columnD][at:][:n], b.Columns[columnC][at:][:n]
		profit := harvest(stock[:whole], u, p, d, c, s.direct, weights[i])
		if whole < n {
			profit += harvestGo(stock[whole:], u[whole:], p[whole:], d[whole:], c[whole:], s.direct[whole:], weights[i])
		}
		f[i] = dt * profit
	}
}

// sweepBack follows profits, and sums what each step's catch does to later ones.
func (s *scratch) sweepBack(count int, u []float64, dt float64) {
	source := s.prices[0]
	clear(source)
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
