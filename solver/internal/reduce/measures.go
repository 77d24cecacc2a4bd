package reduce

import (
	"cmp"
	"fmt"

	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// Measures is a solver.Composition.
type Measures struct {
	Statistics []Statistic
	Equivalent *problem.Problem
	Means      []Mean
	Widths     map[int]Function
}

// A Statistic is a solver.Statistic.
type Statistic struct {
	Name string
	Function
	Factor float64
}

// The measures step solves the equivalent of a model that has measures in sums and constraints, and then measures exactly.
type measuresStep struct{ task *Task }

func acceptMeasures(_ *Loop, t *Task) step {
	if t.Measures == nil {
		return nil
	}
	return measuresStep{t}
}

func (s measuresStep) apply() *Task {
	own, m := s.task.Problem, s.task.Measures
	inner := s.task.clone()
	inner.Problem = m.Equivalent.Clone()
	inner.Problem.StartAt(own.Start)
	copy(inner.Problem.Chance, own.Chance)
	inner.Measures, inner.Memory = nil, nil
	inner.Means, inner.Widths = m.Means, m.Widths
	return inner
}

func (measuresStep) refine(*Answer) bool { return false }

func (s measuresStep) invert(a *Answer) error {
	p := s.task.Problem
	a.X = a.X[:len(p.Start)]
	a.Counts = a.Counts[:len(p.Chance)]
	return s.task.remeasure(a, s.task.Measures.Statistics)
}

// remeasure gives the answer its exact objective on the task's own rows, with the statistics that add to it.
func (t *Task) remeasure(a *Answer, statistics []Statistic) error {
	p := t.Problem
	objective := Function{Model: p.Model, Measure: p.Measure, Level: p.Level, Fixed: p.Fixed}
	a.Objective = objective.measure(a.X, t)
	if a.Objective-a.Objective != 0 {
		return t.notFinite("the objective", objective, a.X, a.Objective)
	}
	for _, s := range statistics {
		value := s.measure(a.X, t)
		if value-value != 0 {
			return t.notFinite(s.Name, s.Function, a.X, value)
		}
		a.Measures = append(a.Measures, value)
		a.Objective += s.Factor * value
	}
	a.CheckBound(p.Sign)
	return nil
}

func (t *Task) notFinite(name string, f Function, x []float64, value float64) error {
	found := cmp.Or(f.undefined(name, x, t), fmt.Sprintf("%s is %v", name, value))
	return fmt.Errorf("%s, at the best point found", found)
}
