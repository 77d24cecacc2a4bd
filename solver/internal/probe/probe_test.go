package probe_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/solver/internal/trial"
)

// A gate only says yes or no, so no slope leads to its limit.
type gate struct {
	decision solver.Decision
	maximize bool
	holds    func(x, d float64) bool
}

func (m gate) Spec() solver.Spec {
	return solver.Spec{
		Decisions: []solver.Decision{m.decision}, Columns: []solver.Column{{Name: "d"}},
		Objective: solver.Objective{Maximize: m.maximize, Fixed: true}, Chance: []solver.Chance{{Name: "open", Risk: 0.1}},
	}
}

func (gate) Objective(x []float64, _ solver.Block, f []float64) {
	for i := range f {
		f[i] = x[0]
	}
}

func (m gate) Constraints(x []float64, b solver.Block, g [][]float64) {
	for i, d := range b.Columns[0] {
		g[0][i] = 1
		if m.holds(x[0], d) {
			g[0][i] = 0
		}
	}
}

func TestProbesFindALimitThatHasNoSlope(t *testing.T) {
	for _, n := range []int{1000, 21_000} {
		rows := trial.Rows{"d": trial.Normal(rand.New(rand.NewPCG(1, 1)), n, 5000, 300)}
		sorted := slices.Sorted(slices.Values(rows["d"]))
		above, below := func(x, d float64) bool { return x >= d }, func(x, d float64) bool { return x <= d }
		zero := []float64{0}
		for name, c := range map[string]struct {
			model gate
			want  float64
		}{
			"from a start that holds":   {gate{solver.Decision{Name: "x", Min: zero, Start: []float64{2e4}}, false, above}, sorted[n*9/10-1]},
			"from far below":            {gate{solver.Decision{Name: "x", Min: zero}, false, above}, sorted[n*9/10-1]},
			"upward":                    {gate{solver.Decision{Name: "x", Min: zero}, true, below}, sorted[n/10]},
			"from the wrong side":       {gate{solver.Decision{Name: "x", Min: zero, Max: []float64{1e4}, Start: []float64{9e3}}, true, below}, sorted[n/10]},
			"with no point that serves": {gate{solver.Decision{Name: "x", Max: []float64{5000}}, false, above}, math.Inf(1)},
		} {
			trial.Reaches(t, name, testkit.Must(solver.Solve(t.Context(), c.model, rows.Source(), solver.Settings{})), c.want, 1e-3)
		}
	}
}
