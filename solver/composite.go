package solver

import (
	"maps"
	"slices"

	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/reduce"
)

// Composite is what a Model adds if measures over the scenarios stand in sums or in constraints.
type Composite interface {
	// Composition returns nil if this instance of the model has none.
	Composition() *Composition
}

// A Composition says which measures a model has, and how to solve with them.
type Composition struct {
	Statistics []Statistic
	// Equivalent has the same optimum, under Means too. Its decisions and its chance constraints begin with the
	// model's. Its linear form, if it has one, has a constraint for each of Means after its own.
	Equivalent Model
	Means      []MeanConstraint
	// Widths has, by their place in x, the variables by which Equivalent smooths probabilities. The
	// solver sets each from the spread of a model's objective, which is the margin of the condition.
	Widths map[int]Model
	// Risks has, by their place in Equivalent, the chance constraints whose risk the scenarios set: it is the mean of a model's objective.
	Risks map[int]Model
	// Counting, unless it is nil, is a composition with the same optimum and a linear Equivalent, in which nothing is smoothed.
	// The chance constraints that Pooled lists count each part in each scenario as a scenario of its own.
	Counting *Composition
	Pooled   []int
	// Limits are the constraints on measures as they were written, for a validation to check.
	Limits []MeasureLimit
}

// A MeasureLimit says that the mean of Rest's objective, plus some statistics, is at most 0, or is 0 if Equal.
type MeasureLimit struct {
	Name  string
	Equal bool
	Rest  Model
	// Factors has the factor of each statistic that it uses, by its place in Statistics.
	Factors map[int]float64
}

// A Statistic is the objective of a model with the same decisions and columns. Factor times it adds to the objective.
type Statistic struct {
	Name   string
	Model  Model
	Factor float64
	// Divisor says that a limit on a ratio has been multiplied by it. An answer at which it is 0 is refused.
	Divisor bool
	// Event marks the probability of a condition that no decision moves, such as one that another is conditional on.
	Event bool
}

// A MeanConstraint says that the mean of a model's objective is at most 0, or is 0 if Equal.
type MeanConstraint struct {
	Name          string
	Equal, Linear bool
	Model         Differentiable
	// Levels has, by their place in x, the variables that only this constraint uses. The solver sets each to
	// the measure of a model's objective: a quantile, or else a value at which the constraint has no slope along it.
	Levels map[int]Differentiable
}

// A Differentiable is a model with gradients.
type Differentiable interface {
	Model
	Gradients
}

// A Measured is the value of a Statistic on the scenarios.
type Measured struct {
	Name  string  `json:"name"`
	Value float64 `json:"value"`
}

func compositionOf(model Model) *Composition {
	if composite, ok := model.(Composite); ok {
		return composite.Composition()
	}
	return nil
}

// measuresOf gives a composition the form that the rewrites take, or returns nil.
func measuresOf(c *Composition) (*reduce.Measures, error) {
	if c == nil {
		return nil, nil
	}
	equivalent, err := newProblem(c.Equivalent, Settings{}, len(c.Means))
	if err != nil {
		return nil, err
	}
	m := &reduce.Measures{Equivalent: equivalent, Widths: functionsOf(c.Widths), Risks: functionsOf(c.Risks)}
	if m.Counting, err = measuresOf(c.Counting); err != nil {
		return nil, err
	}
	for _, pooled := range c.Pooled {
		equivalent.Chance[pooled].Pooled = true
	}
	for _, s := range c.Statistics {
		m.Statistics = append(m.Statistics, reduce.Statistic{Name: s.Name, Function: functionOf(s.Model), Factor: s.Factor, Divisor: s.Divisor, Event: s.Event})
	}
	for _, mean := range c.Means {
		own := reduce.Mean{Name: mean.Name, Equal: mean.Equal, Linear: mean.Linear, Function: functionOf(mean.Model)}
		for _, j := range slices.Sorted(maps.Keys(mean.Levels)) {
			own.Levels = append(own.Levels, reduce.Level{Variable: j, Function: functionOf(mean.Levels[j])})
		}
		m.Means = append(m.Means, own)
	}
	return m, nil
}

func functionsOf(models map[int]Model) map[int]reduce.Function {
	functions := map[int]reduce.Function{}
	for place, model := range models {
		functions[place] = functionOf(model)
	}
	return functions
}

// functionOf is a model's objective alone.
func functionOf(model Model) reduce.Function {
	spec := model.Spec()
	o := spec.Objective
	f := reduce.Function{Model: modelOnBlocks{model, spec.Columns}, Measure: problem.Measure(o.Measure), Level: o.Level, Fixed: o.Fixed}
	if gradients, ok := model.(Gradients); ok {
		f.Gradients = gradientsOnBlocks{gradients}
	}
	return f
}
