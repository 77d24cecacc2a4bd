package study_test

import (
	"context"
	"fmt"

	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/study"
)

func Example() {
	model, _ := models.Load("gas", models.Options{})
	solution, err := study.Run(context.Background(), model, study.Options{Scenarios: 2000, Confidence: 0.95})
	if err != nil {
		panic(err)
	}
	fmt.Println(solution.Status, solution.Guarantee.Certified, solution.Validation.Chance[0].Rate < 0.15)
	// Output: solved true true
}

func ExampleInterval() {
	lower, upper := study.Interval(200_530, 1_000_000, 0.95)
	fmt.Printf("%.5f to %.5f\n", lower, upper)
	// Output: 0.19975 to 0.20132
}
