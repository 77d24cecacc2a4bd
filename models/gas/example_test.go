package gas_test

import (
	"fmt"

	"github.com/chancery-opt/chancery/models/gas"
	"github.com/chancery-opt/chancery/solver"
)

func Example() {
	model, _ := gas.New(gas.Config{Network: []gas.Node{{Name: "entry", PMin: 1}, {Name: "town", Parent: "entry", Phi: 2, PMin: 3, Loaded: true}}})
	g := [][]float64{{0}, {0}}
	model.Constraints([]float64{4, 3}, solver.Block{Len: 1, Columns: [][]float64{{2}}}, g)
	fmt.Println("a load of 2 leaves the entry short by", g[0][0])
	// Output: a load of 2 leaves the entry short by 1
}
