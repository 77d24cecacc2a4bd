package reduce

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// Measures is a solver.Composition.
type Measures struct {
	Statistics    []Statistic
	Equivalent    *problem.Problem
	Means         []Mean
	Counting      *Measures
	Widths, Risks map[int]Function
}

// A Statistic is a solver.Statistic.
type Statistic struct {
	Name string
	Function
	Factor  float64
	Divisor bool
	Event   bool
}

// The measures step solves the equivalent of a model that has measures in sums and constraints, and then measures exactly.
type measuresStep struct {
	task     *Task
	measures *Measures
	chance   []problem.Chance // of the equivalent
}

func acceptMeasures(t *Task) (step, error) {
	if t.Measures == nil {
		return nil, nil
	}
	return newMeasuresStep(t, t.Measures)
}

// acceptPools offers the engine the equivalent in which sums of probabilities are counted, and not smoothed.
func acceptPools(t *Task) (step, error) {
	if t.Measures == nil || t.Measures.Counting == nil {
		return nil, nil
	}
	return newMeasuresStep(t, t.Measures.Counting)
}

func newMeasuresStep(t *Task, m *Measures) (step, error) {
	s := measuresStep{t, m, slices.Clone(m.Equivalent.Chance)}
	for c := copy(s.chance, t.Problem.Chance); c < len(s.chance); c++ {
		s.chance[c].Restated = true
	}
	for _, c := range slices.Sorted(maps.Keys(m.Risks)) {
		if err := t.setRisk(&s.chance[c], m.Risks[c]); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// setRisk measures a risk on the rows.
func (t *Task) setRisk(c *problem.Chance, risk Function) error {
	const rounding = 2e-13 // which must not cost the last failure that is allowed
	x := t.Problem.Start   // which a risk does not depend on
	c.Risk = risk.measure(x, t) * (1 + rounding)
	if found := risk.undefined(fmt.Sprintf("the constraint %q", c.Name), x, t); found != "" {
		return errors.New(found)
	}
	if c.Risk >= 1 {
		for _, s := range t.Measures.Statistics {
			if s.Divisor && s.measure(x, t) == 0 {
				return dividesByNothing(s.Name)
			}
			if s.Event && s.measure(x, t) == 0 {
				return fmt.Errorf("%s, and %q limits nothing: check that condition against the data", neverOccurs(s.Name), c.Name)
			}
		}
		return fmt.Errorf("on these scenarios %q holds whatever is decided, so it limits nothing", c.Name)
	}
	if !(c.Risk >= 0) {
		return fmt.Errorf("on these scenarios no decisions can meet %q: it asks for a probability outside 0 to 1", c.Name)
	}
	least := 0.5 / float64(t.Len()*c.Width()) // allows no failure, and is still a risk
	if t.Weights != nil {
		least *= rounding
	}
	c.Vacuous = c.Risk == 0 && slices.ContainsFunc(t.Measures.Statistics, func(s Statistic) bool { return s.Event && s.measure(x, t) == 0 })
	c.Risk = max(c.Risk, least)
	return nil
}

func (s measuresStep) apply() *Task {
	own, m := s.task.Problem, s.measures
	inner := s.task.clone()
	inner.Problem = m.Equivalent.Clone()
	inner.Problem.StartAt(own.Start)
	inner.Problem.Chance = s.chance
	inner.Measures, inner.Memory = nil, nil
	inner.ForEngine = m != s.task.Measures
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
		if s.Divisor && value < leastDivisor {
			return dividesByNothing(s.Name)
		}
		if s.Event && value == 0 {
			a.Warnings = append(a.Warnings, neverOccurs(s.Name)+", and the decisions take no account of that case")
		}
		a.Measures = append(a.Measures, value)
		a.Objective += s.Factor * value
	}
	a.CheckBound(p.Sign)
	return nil
}

func neverOccurs(name string) string {
	return fmt.Sprintf("no scenario meets the condition of %s, so that is 0", name)
}

func dividesByNothing(name string) error {
	return fmt.Errorf("a limit divides by %s, which is 0 on these scenarios, so the ratio is undefined: "+
		"check that formula against the data, or if the decisions move it, add a constraint that keeps it above 0", name)
}

// leastDivisor is what a solve leaves of a measure that it drives to 0.
const leastDivisor = 1e-9

func (t *Task) notFinite(name string, f Function, x []float64, value float64) error {
	found := cmp.Or(f.undefined(name, x, t), fmt.Sprintf("%s is %v", name, value))
	return fmt.Errorf("%s, at the best point found", found)
}
