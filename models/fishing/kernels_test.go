package fishing

import (
	"math"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

func drawn(steps, scenarios int) (*Model, solver.Block, []float64) {
	m := testkit.Must(New(Config{Steps: steps, Target: 1.5}))
	b, u := solver.NewBlock(m.Spec().Columns, scenarios), make([]float64, steps)
	_ = pipeline.Fill(m, m.Spec().Columns, pipeline.Plan{}, 0, b, new(pipeline.Draws))
	for t := range u {
		u[t] = 0.1 + 0.05*float64(t%5)
	}
	return m, b, u
}

func TestAgainstTheFormulas(t *testing.T) {
	for _, n := range []int{7, 40, 100} {
		m, b, u := drawn(n, 37)
		f, g, dt := make([]float64, b.Len), make([]float64, b.Len), 10/float64(n)
		m.Objective(u, b, f)
		m.Constraints(u, b, [][]float64{g})
		for i := range b.Len {
			r, k, x, profit := b.Columns[columnR][i], b.Columns[columnK][i], b.Columns[columnX0][i], 0.0
			for step, u := range u {
				p, d, c := b.Columns[columnP][i*n+step], b.Columns[columnD][i*n+step], b.Columns[columnC][i*n+step]
				profit, x = profit+dt*(p*u*x-d*u*u*x*x-c*u), x+dt*(r*x-r*x*x/k-u*x)
			}
			testkit.Near(t, "the profit", f[i], profit, 1e-11)
			testkit.Near(t, "the shortfall", g[i], 1.5-x, 1e-11)
			testkit.Near(t, "the path's end", m.Stock(u, b, i)[n], x, 1e-11)
		}
	}
}

func TestKernelsEqualTheirTwinsAndKeepScenariosApart(t *testing.T) {
	for n := 1; n < 42; n++ {
		m, b, u := drawn(n, 35)
		testkit.SameAtAllLevels(t, func() []float64 {
			f, grad := make([]float64, b.Len), make([]float64, n)
			m.ObjectiveGradient(u, b, b.Columns[columnR], f, grad)
			return append(f, grad...)
		})
		f := make([]float64, b.Len)
		b.Columns[columnP][5*n] = math.NaN()
		if m.Objective(u, b, f); vec.FirstNonFinite(f) != 5 || vec.FirstNonFinite(f[6:]) >= 0 {
			t.Fatal(n, f)
		}
	}
}

func BenchmarkKernels(b *testing.B) {
	m, block, u := drawn(96, group)
	s, f := newScratch(len(u)), vec.Aligned(8)
	testkit.AtAllLevels(b, "fishing-grow", func() { s.load(block, 0, nil, m.dt); growPath(s.state, s.path, u, m.dt, s.path) })
	testkit.AtAllLevels(b, "fishing-adjoint", func() { profitAdjoint(s.state, s.path, u, s.sums, m.dt, s.path) })
	testkit.AtAllLevels(b, "fishing-harvest", func() {
		harvestMargins(f, s.rows, u, s.inside[:], block.Columns[columnP], block.Columns[columnD], block.Columns[columnC], s.path, len(u), s.stride, s.direct, s.row(rowWeight))
	})
	testkit.AtAllLevels(b, "fishing-walk", func() { walk(s.state, s.shocks, u, s.prices[0], s.prices[1], s.prices[2]) })
}
