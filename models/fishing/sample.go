package fishing

import (
	"math"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// firstPrices are p, d and c at the start.
var firstPrices = [...]float64{2, 0.1, 1.5}

func sampleStock(d *pipeline.Draws, b solver.Block) {
	r, capacity, x0 := b.Columns[columnR], b.Columns[columnK], b.Columns[columnX0]
	d.Normal(r, 1, 0.1)
	d.Normal(capacity, 2, 0.5)
	d.Uniform(x0, 0.25, 1)
	for i := range b.Len {
		r[i], capacity[i] = max(r[i], 0.01), max(capacity[i], 1)
		x0[i] *= capacity[i]
	}
}

// Sample implements pipeline.Sampler.
func (m *Model) Sample(d *pipeline.Draws, b solver.Block) {
	sampleStock(d, b)
	s := m.scratch.Get().(*scratch)
	defer m.scratch.Put(s)
	n, factor := m.config.Steps, priceFactor(m.config.Steps)
	for from := 0; from < b.Len; from += group {
		part, level := d.Part(from, group), s.state[:3*group]
		for i := range level {
			level[i] = firstPrices[i/group]
		}
		for t := 0; t < n; t += tileSteps {
			steps := min(tileSteps, n-t)
			part.Normals(s.shocks[:3*steps*group])
			walk(level, s.shocks, factor[:], s.prices[0][:steps*group], s.prices[1], s.prices[2])
			for k, tile := range s.prices {
				vec.Transpose(b.Columns[columnP+k][from*n+t:], tile, n, group, steps, min(group, b.Len-from))
			}
		}
	}
}

// priceFactor is the Cholesky factor, row by row, of a step's covariance
// (0.01/n)·[[1, .025, .5], [.025, .05, .025], [.5, .025, 1]].
func priceFactor(steps int) [6]float64 {
	const dd, cd = 0.05 - 0.025*0.025, 0.025 - 0.5*0.025
	factor := [6]float64{1, 0.025, math.Sqrt(dd), 0.5, cd / math.Sqrt(dd), math.Sqrt(0.75 - cd*cd/dd)}
	for i := range factor {
		factor[i] *= math.Sqrt(0.01 / float64(steps))
	}
	return factor
}
