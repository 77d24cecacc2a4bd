package solver_test

import (
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
)

// vans minimises the whole vans, of a capacity each, that carry a load. Its form claims a capacity of its own.
type vans struct{ capacity, claimed float64 }

func (vans) Spec() solver.Spec {
	return solver.Spec{
		Decisions: []solver.Decision{{Name: "vans", Min: []float64{0}, Integer: true}},
		Columns:   []solver.Column{{Name: "load"}},
		Chance:    []solver.Chance{{Name: "carried", Risk: 0.1}},
	}
}

func (vans) Objective(x []float64, _ solver.Block, f []float64) {
	for i := range f {
		f[i] = x[0]
	}
}

func (v vans) Constraints(x []float64, b solver.Block, g [][]float64) {
	for i, load := range b.Columns[0] {
		g[0][i] = load - v.capacity*x[0]
	}
}

func (v vans) LinearForm() *solver.LinearForm {
	return &solver.LinearForm{
		Factors:   1,
		Objective: solver.Sum{Terms: []solver.Term{{Coefficient: 1, Variable: 0}}},
		Parts:     []solver.Sum{{Terms: []solver.Term{{Coefficient: 1, Variable: solver.NoVariable, Factor: 1}, {Coefficient: -v.claimed, Variable: 0}}}},
	}
}

func (vans) Factors(b solver.Block, factors [][]float64) { copy(factors[0], b.Columns[0]) }

func TestAGoModelMayOfferALinearForm(t *testing.T) {
	testkit.Engine(t)
	columns := vans{}.Spec().Columns
	loads := solver.NewBlock(columns, 100)
	for i := range loads.Len {
		loads.Columns[0][i] = float64(i + 1)
	}
	data := solver.Table{Columns: columns, Blocks: []solver.Block{loads}}
	if r := testkit.Must(solver.Solve(t.Context(), vans{7, 7}, data, solver.Settings{})); r.Objective != 13 || *r.Bound != 13 {
		t.Fatal(r, r.Message)
	}
	// In floats 0.7·3·30 is below 63, so the LP's tolerance would pass a point that fails.
	if r := testkit.Must(solver.Solve(t.Context(), vans{0.7 * 3, 0.7 * 3}, data, solver.Settings{Risk: 0.37})); r.Status != solver.Solved || r.Objective > 31 {
		t.Fatal(r, r.Message)
	}
	if r := testkit.Must(solver.Solve(t.Context(), vans{7, 9}, data, solver.Settings{})); r.Objective != 13 || r.Bound != nil || !strings.Contains(strings.Join(r.Warnings, ""), "the linear form gives") {
		t.Fatal(r, r.Warnings)
	}
	_, err := solver.Solve(t.Context(), vans{7, 9}, data, solver.Settings{Method: solver.Linear})
	testkit.Refused(t, err, "the linear form gives", `"carried"`)
}
