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
		value, err := estimateObjective(ctx, v.Of(statistic.Model), e.x)
		if err != nil {
			return err
		}
		e.measures.statistics = append(e.measures.statistics, value)
		e.objective.Value += statistic.Factor * value.Value
		// However the measures depend on one another, the error of their sum is at most the sum of theirs.
		e.objective.Error += math.Abs(statistic.Factor) * value.Error
	}
	for _, limit := range composition.Limits {
		value, err := estimateObjective(ctx, v.Of(limit.Rest), e.x)
		if err != nil {
			return err
		}
		e.measures.rests = append(e.measures.rests, value)
	}
	return nil
}

func estimateObjective(ctx context.Context, s scan.Scan, x []float64) (estimate.Value, error) {
	estimator, err := estimate.NewEstimator(ctx, s, x)
	if err != nil {
		return estimate.Value{}, err
	}
	if estimator.Settled() {
		return estimator.Estimate(nil), nil
	}
	tallies, err := estimate.Count(ctx, s, s.All(), estimator)
	if err != nil {
		return estimate.Value{}, err
	}
	return estimator.Estimate(tallies[0]), nil
}

func (v *Validation) addMeasures(model solver.Model, e *evidence, block float64) {
	statistics := compositionOf(model).Statistics
	for i, value := range e.measures.statistics {
		own := normalEstimate(statistics[i].Name, value.InBlocks(block))
		if statistics[i].Model.Spec().Objective.Measure == solver.Probability {
			own.Lower, own.Upper = estimate.ShareInterval(own.Value, e.tally.Effective(), block)
		}
		v.Measures = append(v.Measures, own)
	}
}

// checkConstraints finds what is broken beside the chance constraints.
func (v *Validation) checkConstraints(s scan.Scan, e *evidence, block float64) {
	const rounding = 1e-6 // of the size of a constraint's terms, by which a solve may miss it
	if e.x != nil {
		if broken := s.Spec.Broken(e.x); broken != "" {
			v.Broken = append(v.Broken, broken)
		}
	}
	for i, limit := range compositionOf(s.Model).Limits {
		missed := normalEstimate(limit.Name, e.measures.rests[i].InBlocks(block))
		size := math.Abs(missed.Value)
		for _, place := range slices.Sorted(maps.Keys(limit.Factors)) {
			missed.add(limit.Factors[place], v.Measures[place])
			size += math.Abs(limit.Factors[place] * v.Measures[place].Value)
		}
		v.Constraints = append(v.Constraints, missed)
		if missed.Lower > rounding*size || limit.Equal && missed.Upper < -rounding*size {
			v.Broken = append(v.Broken, constraintNamed(limit.Name))
		}
	}
}

func constraintNamed(name string) string { return fmt.Sprintf("the constraint %q", name) }

// add adds a multiple of another estimate, however the two depend on one another.
func (e *Estimate) add(factor float64, other Estimate) {
	if factor == 0 {
		return
	}
	e.Value += factor * other.Value
	e.StandardError += math.Abs(factor) * other.StandardError
	e.Lower += min(factor*other.Lower, factor*other.Upper)
	e.Upper += max(factor*other.Lower, factor*other.Upper)
}
