package formula_test

import (
	"fmt"

	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/solver"
)

func Example() {
	model, err := formula.Parse("miss", `
minimize = "(x - w)^2"
decisions.x = {}
random.w = "normal(0, 1)"`, formula.Options{})
	if err != nil {
		panic(err)
	}
	f, gradient := []float64{0}, []float64{0}
	model.ObjectiveGradient([]float64{5}, solver.Block{Len: 1, Columns: [][]float64{{2}}}, []float64{1}, f, gradient)
	fmt.Println(f, gradient)
	// Output: [9] [6]
}
