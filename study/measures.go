package study

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// compositionOf is empty for a model without measures in sums or constraints.
func compositionOf(model solver.Model) solver.Composition {
	if composite, ok := model.(solver.Composite); ok && composite.Composition() != nil {
		return *composite.Composition()
	}
	return solver.Composition{}
}

// measured has estimates for a composition's statistics, and for the rest of each of its limits.
type measured struct{ statistics, rests []estimate.Value }

// measure estimates the model's statistics, each in a pass of its own, and adds them to the objective.
func (v validator) measure(ctx context.Context, e *evidence) error {
	composition := compositionOf(v.Model)
	for _, statistic := range composition.Statistics {
		value, err := estimate.Objective(ctx, v.Of(statistic.Model), e.x, e.block)
		if err != nil {
			return err
		}
		e.measures.statistics = append(e.measures.statistics, value)
		e.objective.Add(statistic.Factor, value)
	}
	for _, limit := range composition.Limits {
		value, err := estimate.Objective(ctx, v.Of(limit.Rest), e.x, e.block)
		if err != nil {
			return err
		}
		e.measures.rests = append(e.measures.rests, value)
	}
	return nil
}

func (v *Validation) addMeasures(model solver.Model, e *evidence) {
	statistics := compositionOf(model).Statistics
	for i, value := range e.measures.statistics {
		v.Measures = append(v.Measures, v.estimate(statistics[i].Name, value))
	}
	if statistics != nil && e.objective.Above > 0 { // whose measures have their own warnings
		v.Range = new(newEstimate("objective", e.objective))
	} else if e.objective.Above > 0 {
		v.Range = new(v.estimate("the objective", e.objective))
		v.Range.Name = "objective"
	}
}

// checkConstraints finds what is broken beside the chance constraints.
func (v *Validation) checkConstraints(s scan.Scan, e *evidence) {
	const rounding = 1e-6 // of the size of a constraint's terms, by which a solve may miss it
	if e.x != nil {
		if broken := s.Spec.Broken(e.x); broken != "" {
			v.Broken = append(v.Broken, broken)
		}
	}
	for i, limit := range compositionOf(s.Model).Limits {
		missed := e.measures.rests[i]
		size := math.Abs(missed.Value)
		for _, place := range slices.Sorted(maps.Keys(limit.Factors)) {
			missed.Add(limit.Factors[place], v.Measures[place].value())
			size += math.Abs(limit.Factors[place] * v.Measures[place].Value)
		}
		v.Constraints = append(v.Constraints, newEstimate(limit.Name, missed))
		if missed.Lower() > rounding*size || limit.Equal && missed.Upper() < -rounding*size {
			v.Broken = append(v.Broken, constraintNamed(limit.Name))
		}
	}
}

func constraintNamed(name string) string { return fmt.Sprintf("the constraint %q", name) }
