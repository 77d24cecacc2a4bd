package solver_test

import (
	"context"
	"fmt"

	"github.com/chancery-opt/chancery/solver"
)

// stock is the least order that meets demand nine times in ten.
type stock struct{}

func (stock) Spec() solver.Spec {
	return solver.Spec{
		Decisions: []solver.Decision{{Name: "order", Min: []float64{0}}},
		Columns:   []solver.Column{{Name: "demand"}},
		Chance:    []solver.Chance{{Name: "served", Risk: 0.1}},
	}
}

func (stock) Objective(x []float64, _ solver.Block, f []float64) {
	for i := range f {
		f[i] = x[0]
	}
}

func (stock) Constraints(x []float64, b solver.Block, g [][]float64) {
	for i, demand := range b.Columns[0] {
		g[0][i] = demand - x[0]
	}
}

func demands(n int) solver.Table {
	columns := stock{}.Spec().Columns
	b := solver.NewBlock(columns, n)
	for i := range n {
		b.Columns[0][i] = float64(i + 1)
	}
	return solver.Table{Columns: columns, Blocks: []solver.Block{b}}
}

// A model needs no gradients: finite differences stand in for them.
func Example() {
	result, err := solver.Solve(context.Background(), stock{}, demands(100), solver.Settings{})
	if err != nil {
		panic(err)
	}
	fmt.Printf("%s: order %.1f, %d failures\n", result.Status, result.Decisions.Get("order")[0], result.Chance[0].Failures)
	// Output: solved: order 90.0, 10 failures
}
