package chancery_test

import (
	"fmt"

	"github.com/chancery-opt/chancery"
)

// The least stock that meets the demand on eight days of ten is the third highest demand.
func Example() {
	days := chancery.NewTable("demand", []int{31, 45, 28, 52, 39, 47, 33, 61, 36, 42})
	plan := chancery.Problem(`
		minimize = "stock"
		decisions.stock = { min = 0 }
		random.demand = { column = "demand" }

		[[chance]]
		risk = 0.2
		hold = ["stock >= demand"]
	`).On(days).Solve()
	fmt.Printf("%.2f, short on the days with %v\n", plan.Objective(), plan.Failures().Column("demand"))
	// Output: 47.00, short on the days with [52 61]
}
