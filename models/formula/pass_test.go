package formula_test

import (
	"slices"
	"testing"

	"github.com/chancery-opt/chancery/data"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// BenchmarkFishing sets each kind of pass of the problem file against the built-in model's.
func BenchmarkFishing(b *testing.B) {
	const rows = 65_536 // which no cache holds
	file := testkit.Must(formula.Parse("fishing", string(testkit.Must(data.Files.ReadFile("fishing.toml"))), formula.Options{}))
	for i, model := range []solver.Model{testkit.Must(models.Load("fishing", models.Options{})), file} {
		block := solver.Block{Len: rows}
		for _, c := range model.Spec().Columns {
			block.Columns = append(block.Columns, make([]float64, rows*max(c.Size, 1)))
		}
		var draws pipeline.Draws
		sample := func() {
			draws.Reset(pipeline.Plan{}, 0, rows)
			model.(pipeline.Sampler).Sample(&draws, block)
		}
		sample()
		x, weights := slices.Repeat([]float64{0.2}, 100), slices.Repeat([]float64{1}, rows)
		values, gradient, slopes := make([]float64, rows), make([]float64, len(x)), model.(solver.Gradients)
		for _, pass := range []struct {
			name string
			run  func()
		}{
			{"f", func() { model.Objective(x, block, values) }},
			{"g", func() { model.Constraints(x, block, [][]float64{values}) }},
			{"f-gradient", func() { slopes.ObjectiveGradient(x, block, weights, values, gradient) }},
			{"g-gradient", func() { slopes.ConstraintGradient(x, block, [][]float64{weights}, gradient) }},
			{"sample", sample},
		} {
			b.Run(pass.name+"/"+[]string{"built-in", "file"}[i], func(b *testing.B) {
				for b.Loop() {
					pass.run()
				}
			})
		}
	}
}
