package models_test

import (
	"reflect"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// On so many scenarios the first start's optimum goes ahead to larger samples, while the other starts are still running.
func TestABetterOptimumFromAnotherStartCallsTheSearchBack(t *testing.T) {
	const wells = `minimize = "(x^2 - 1)^2 + tilt*x*w"
[constants]
tilt = 0.3
[decisions]
x = { min = -2, max = 2, start = 1.2 }
[random]
w = "normal(1, 1)"
[[chance]]
risk = 0.1
hold = ["abs(x)*w <= 2"]`
	// The limit binds in both wells, at 2 over the 90% quantile of w.
	const edge = 2 / (1 + 1.2815516)
	for tilt, want := range map[string]float64{"0.3": -edge, "-0.3": edge, "0.02": -edge, "-0.02": edge} {
		model := testkit.Must(formula.Parse("wells", wells, formula.Options{Set: map[string]string{"tilt": tilt}}))
		data := testkit.Must(pipeline.Draw(t.Context(), model, pipeline.Plan{Rows: 100_000}, pipeline.Options{}))
		var alone *solver.Result
		for _, threads := range []int{1, 2, 8} {
			result := testkit.Must(solver.Solve(t.Context(), model, data, solver.Settings{Threads: threads}))
			if testkit.Near(t, "x with a tilt of "+tilt, result.X()[0], want, 0.01); threads == 1 {
				alone = result
			}
			if result.Status != solver.Solved || result.Epochs != alone.Epochs || !reflect.DeepEqual(result.X(), alone.X()) {
				t.Errorf("%d threads: %v at %v in %v epochs, and one: %v in %v", threads, result.Status, result.X(), result.Epochs, alone.X(), alone.Epochs)
			}
		}
	}
}
