package pipeline

import (
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/rowwise"
)

// A season is the conditions on the calendar alone that the rows have passed, such as month(date) >= 6. What they left out is not missing.
type season []*rowwise.Formula

// seasonOf finds them among the steps before the rows were first made periods.
func (f *flow) seasonOf(s schema) (conditions season) {
	isOther := func(input rowwise.Input) bool { return input.Part == "" || s.column(input.Field) != 0 }
	for _, step := range f.recipe.Steps {
		if step.Per != "" {
			break
		}
		if step.Where == "" {
			continue
		}
		formula, err := rowwise.Compile(step.Where, s.formulaFields())
		if err == nil && !slices.ContainsFunc(formula.Inputs, isOther) { // it fails if its columns are gone
			conditions = append(conditions, formula)
		}
	}
	return conditions
}

func (s season) has(t time.Time) bool {
	for _, condition := range s {
		var inputs [][]float64
		for _, input := range condition.Inputs {
			inputs = append(inputs, []float64{partOfDate(input.Part, t, true)})
		}
		truth := []float64{0}
		condition.Run(truth, inputs)
		if truth[0] != 1 {
			return false
		}
	}
	return true
}
