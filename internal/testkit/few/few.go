// Package few has problems with few observed rows and a known law, for the tests and benchmarks of calibration.
package few

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// A Problem is a problem file at a risk of 5%, whose laws are the truth that its rows are drawn from.
type Problem struct {
	Name string
	Rows int
	Text string
	// Memory, if set, is the autocorrelation of the rows. All their laws must then be standard normal.
	Memory float64
	// Weighted draws the rows with their first column a deviation too high, and weighs them for that. Its law must be standard normal.
	Weighted bool
	// Opaque hides the gradients and the linear form, as a plain Go model has none.
	Opaque bool
}

const chance = "\n[[chance]]\nrisk = 0.05\n"

// Problems are unlike one another in their laws, their sizes and the way in which they are written.
var Problems = []Problem{
	{Name: "blend", Rows: 120, Text: `minimize = "dot([3, 4, 5, 6, 7, 8, 6.5, 4.5], x)"
		constraints = ["sum(x) <= 4"]
		decisions.x = { size = 8, min = 0 }
		random.protein = { size = 8, draw = "gamma(6 + 3*i, (10 + 2*i)/(6 + 3*i))" }
		random.fat = { size = 8, draw = "uniform(1 + i/2, 9 - i/4)" }` +
		chance + `hold = ["dot(protein, x) >= 20", "dot(fat, x) >= 7"]`},
	{Name: "beam", Rows: 80, Text: `minimize = "w*h"
		decisions.w = { min = 1, max = 6 }
		decisions.h = { min = 1, max = 6 }
		random.across = "normal(500, 100)"
		random.down = "lognormal(6.9, 0.15)"
		random.strength = "normal(40000, 2000)"` +
		chance + `hold = ["600*down/(w*h^2) + 600*across/(w^2*h) <= strength", "sqrt((down/h^2)^2 + (across/w^2)^2) <= 16*w*h"]`},
	{Name: "wards", Rows: 200, Text: `minimize = "sum(beds^1.5) + 3*sum(max(need - beds, 0))"
		decisions.beds = { size = 4, min = 0 }
		random.need = { size = 4, draw = "gamma(2 + i, 10)" }` +
		chance + "each = true\n" + `hold = ["beds >= need"]`},
	{Name: "knapsack", Rows: 80, Text: `maximize = "dot([52, 61, 38, 77, 45, 83, 29, 66, 58, 71], take)"
		decisions.take = { size = 10, binary = true }
		random.weight = { size = 10, draw = "[23, 31, 17, 38, 22, 41, 13, 32, 28, 36][i]*lognormal(0, 0.3)" }` +
		chance + `hold = ["dot(weight, take) <= 180"]`},
	{Name: "spares", Rows: 100, Text: `minimize = "dot([1, 2, 3, 4, 5, 6, 7, 8], stock)"
		decisions.stock = { size = 8, min = 0, integer = true }
		random.season = "lognormal(0, 0.2)"
		random.used = { size = 8, draw = "poisson(season*(60 - 5*i))" }` +
		chance + `hold = ["stock >= used"]`},
	{Name: "reserve", Rows: 400, Memory: 0.8, Text: `minimize = "sum(reserve)"
		decisions.reserve = { size = 6, min = 0 }
		random.z = { size = 6, draw = "normal(0, 1)" }` +
		chance + `hold = ["reserve >= exp(0.3*z + 0.2*z[0])"]`},
	{Name: "weights", Rows: 200, Weighted: true, Text: `minimize = "sum(x)"
		decisions.x = { size = 5 }
		random.z = { size = 5, draw = "normal(0, 1)" }` +
		chance + `hold = ["x >= 10 + z + z[0]"]`},
	{Name: "opaque", Rows: 60, Opaque: true, Text: `maximize = "10 + sum(log(x))"
		decisions.x = { size = 4, min = 0.01, max = 10 }
		random.use = { size = 4, draw = "exponential(1)" }` +
		chance + `hold = ["dot(use, x) <= 10", "x[0] <= 0.9"]`},
	{Name: "winter", Rows: 300, Text: `minimize = "sum(x)"
		decisions.x = { size = 6, min = 0, max = 1000 }
		random.winter = "uniform(0, 1)"
		random.short = { size = 6, draw = "gamma(4, 10 + i)" }` +
		chance + `hold = ["winter < 0.5 || x[j] >= short[j] for j in range(6)"]`},
	{Name: "release", Rows: 100, Text: `minimize = "sum(x)"
		decisions.x = { size = 6, min = 0, max = 1000 }
		random.wanted = { size = 6, draw = "lognormal(3, 0.3)" }` +
		chance + `hold = ["min(x, wanted) >= wanted"]`},
}

// Law is the model whose fresh scenarios tell the truth.
func (p Problem) Law() *formula.Model {
	return testkit.Must(formula.Parse(p.Name, p.Text, formula.Options{}))
}

// Model is the one to solve on the rows.
func (p Problem) Model() solver.Model {
	if p.Opaque {
		return struct{ solver.Model }{p.Law()}
	}
	if p.Weighted {
		return testkit.Must(formula.Parse(p.Name, "weights = 'w'\n"+p.Text, formula.Options{}))
	}
	return p.Law()
}

// Sample draws the rows, as a table that says nothing of where they came from.
func (p Problem) Sample(seed uint64) solver.Table {
	law := p.Law()
	table := solver.Table{Columns: law.Spec().Columns}
	b := solver.NewBlock(table.Columns, p.Rows)
	if err := pipeline.Fill(law, table.Columns, pipeline.Plan{Rows: p.Rows, Seed: seed}, 0, b, new(pipeline.Draws)); err != nil {
		panic(err)
	}
	first, width := b.Columns[0], table.Columns[0].Width()
	for i := width; i < len(first); i++ {
		first[i] = p.Memory*first[i-width] + math.Sqrt(1-p.Memory*p.Memory)*first[i]
	}
	if p.Weighted {
		weights := make([]float64, p.Rows)
		for i := range weights {
			first[i*width]++
			weights[i] = math.Exp(0.5 - first[i*width])
		}
		table.Columns = append(slices.Clip(table.Columns), solver.Column{Name: weighted.Column})
		b.Columns = append(b.Columns, weights)
	}
	table.Blocks = []solver.Block{b}
	return table
}
