package fishing_test

import (
	"fmt"

	"github.com/chancery-opt/chancery/models/fishing"
	"github.com/chancery-opt/chancery/solver"
)

func Example() {
	// With no fishing, a stock that starts at 1 nears the capacity of 2.
	model, _ := fishing.New(fishing.Default())
	r, capacity, start := []float64{1}, []float64{2}, []float64{1}
	stock := model.Stock(make([]float64, 100), solver.Block{Len: 1, Columns: [][]float64{r, capacity, start}}, 0)
	fmt.Printf("%.3f\n", stock[100])
	// Output: 2.000
}
