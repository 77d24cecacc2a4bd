package fishing

import (
	"unsafe"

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
	rowProfit
	rowWeight
	stateRows
)

// tileSteps keeps the three tiles of prices in the first-level cache.
const tileSteps = 32

type scratch struct {
	state  []float64
	path   []float64 // the stock before each step, a group at a time
	sums   []float64 // eight lanes of each step's derivative
	prices [3][]float64
	shocks []float64
}

func newScratch(steps int) *scratch {
	s := &scratch{state: vec.Aligned(stateRows * group), path: vec.Aligned(steps * group), sums: vec.Aligned(8 * steps), shocks: vec.Aligned(3 * tileSteps * group)}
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

// sweepPrices goes back through time, so that it reads the prices only once.
func (s *scratch) sweepPrices(b solver.Block, from, count int, u []float64, dt float64, withAdjoint bool) {
	n, kernel := len(u), profit
	if withAdjoint {
		kernel = profitAdjoint
	}
	for end := n; end > 0; end -= tileSteps {
		start := max(end-tileSteps, 0)
		var ahead [3]uintptr // in the next group; a prefetch past the end is harmless
		for k, tile := range s.prices {
			rows := b.Columns[columnP+k][from*n:]
			if count < group {
				clear(tile)
			}
			vec.Transpose(tile, rows[start:], group, n, count, end-start)
			ahead[k] = uintptr(unsafe.Pointer(&rows[0])) + uintptr(8*group*(n+n-end))
		}
		kernel(s.state, s.path[start*group:end*group], u[start:end], s.sums[8*start:8*end], dt, s.prices[0], s.prices[1], s.prices[2], ahead[0], ahead[1], ahead[2])
	}
}

func (s *scratch) flush(grad []float64, dt float64) {
	for t := range grad {
		grad[t] += float64(dt * vec.Sum8(s.sums[8*t:]))
	}
	clear(s.sums[:8*len(grad)])
}
