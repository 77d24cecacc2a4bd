package separator_test

import (
	"fmt"

	"github.com/chancery-opt/chancery/models/separator"
	"github.com/chancery-opt/chancery/solver"
)

func Example() {
	model, _ := separator.New(separator.Default())
	particle := solver.Block{Len: 1, Columns: [][]float64{{1}, {6e-6}, {5.5e-11}, {0}, {0}}} // side, m, Q, sx, sy
	x, _ := model.Path([]float64{10000, -0.1, 0.1}, particle, 0)
	fmt.Printf("it lands at %.3f m\n", x[len(x)-1])
	// Output: it lands at 0.047 m
}
