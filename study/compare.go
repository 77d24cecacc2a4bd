package study

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// A Comparison is how several solutions fare on the same scenarios.
type Comparison struct {
	Names       []string      `json:"names"`
	Maximize    bool          `json:"maximize"`
	Validations []*Validation `json:"validations"`
	// Differences has, for each solution after the first, its results less the first one's.
	Differences []Difference `json:"differences"`
	Warnings    []string     `json:"warnings,omitempty"`
}

// A Difference has paired 95% intervals, which are narrower than those of the two validations suggest.
type Difference struct {
	Name      string     `json:"name"`
	Objective Estimate   `json:"objective"`
	Chance    []Estimate `json:"chance"` // of the rates
}

// Compare validates solutions on options.Data, or else on the same fresh scenarios. names may be nil.
func Compare(ctx context.Context, model solver.Model, solutions []*Solution, names []string, options Options) (*Comparison, error) {
	if len(solutions) < 2 || names != nil && len(names) != len(solutions) {
		return nil, errors.New("a comparison takes two or more solutions, and a name for each or for none")
	}
	c := &Comparison{Names: slices.Clone(names)}
	sides := make([]compared, len(solutions))
	for i, solution := range solutions {
		if names == nil {
			c.Names = append(c.Names, fmt.Sprint("solution ", i+1))
		}
		var err error
		sides[i].prepared, err = prepare(ctx, model, solution, options)
		if err == nil {
			sides[i].result, err = sides[i].whole(ctx)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", c.Names[i], err)
		}
		c.Validations = append(c.Validations, sides[i].result)
	}
	c.Maximize = model.Spec().Objective.Maximize
	c.gatherWarnings()
	for i := 1; i < len(solutions); i++ {
		difference, err := differ(ctx, sides[0], sides[i])
		if err != nil {
			return nil, err
		}
		difference.Name = c.Names[i]
		c.Differences = append(c.Differences, difference)
	}
	return c, nil
}

// gatherWarnings names the solution, unless a warning is for all.
func (c *Comparison) gatherWarnings() {
	for i, v := range c.Validations {
		for _, warning := range v.Warnings {
			if slices.ContainsFunc(c.Validations, func(other *Validation) bool { return !slices.Contains(other.Warnings, warning) }) {
				warning = c.Names[i] + ": " + warning
			}
			if !slices.Contains(c.Warnings, warning) {
				c.Warnings = append(c.Warnings, warning)
			}
		}
	}
}

// compared is a solution's validation, with what it was made from.
type compared struct {
	*prepared
	result *Validation
}

func (c compared) side(estimator estimate.Estimator) estimate.Side {
	return estimate.Side{Estimator: estimator, Orders: c.Orders}
}

// differ takes the second less the first.
func differ(ctx context.Context, first, second compared) (Difference, error) {
	s := first.Scan
	if second.Len() > s.Len() { // the other's plain pass was spared
		s = second.Scan
	}
	objective, chance, err := estimate.Pair(ctx, s, [2]estimate.Side{first.side(first.estimator), second.side(second.estimator)})
	if err != nil {
		return Difference{}, err
	}
	standardError, err := pairedError(ctx, s, objective, [2]compared{first, second})
	if err != nil {
		return Difference{}, err
	}
	change := estimate.Value{Value: second.result.Objective - first.result.Objective, Error: standardError}
	d := Difference{Objective: normalEstimate("objective", change), Chance: []Estimate{}}
	block := max(first.result.Block, second.result.Block, 1)
	for c, level := range first.result.Chance {
		d.Chance = append(d.Chance, normalEstimate(level.Name, chance[c].Rates(block)))
	}
	return d, d.seek(ctx, first, second)
}

// pairedError is that of the objectives' difference. The measures of a sum get their own errors, which add up at worst.
func pairedError(ctx context.Context, s scan.Scan, objective estimate.Pairs, both [2]compared) (float64, error) {
	rests := [2]float64{both[0].result.StandardError, both[1].result.StandardError}
	measures := 0.0
	for m, statistic := range compositionOf(s.Model).Statistics {
		if statistic.Factor == 0 {
			continue
		}
		var sides [2]estimate.Side
		var errors [2]float64
		for k, own := range both {
			estimator, err := estimate.NewEstimator(ctx, own.Of(statistic.Model), own.estimator.X)
			if err != nil {
				return 0, err
			}
			sides[k] = own.side(estimator)
			errors[k] = own.result.Measures[m].StandardError
			rests[k] -= math.Abs(statistic.Factor) * errors[k]
		}
		pairs, _, err := estimate.Pair(ctx, s.Of(statistic.Model), sides)
		if err != nil {
			return 0, err
		}
		measures += math.Abs(statistic.Factor) * pairs.Error(errors[0], errors[1])
	}
	return objective.Error(max(rests[0], 0), max(rests[1], 0)) + measures, nil
}

// seek replaces the differences of rare failure levels with those on scenarios that are drawn where either solution fails.
func (d *Difference) seek(ctx context.Context, first, second compared) error {
	v := first.validator
	v.Spec.Chance = slices.Clone(v.Spec.Chance)
	for c, other := range second.Spec.Chance {
		v.Spec.Chance[c].Risk = min(v.Spec.Chance[c].Risk, other.Risk)
	}
	shifted, _, err := v.toward(ctx, first.estimator.X, second.estimator.X)
	if shifted == nil || err != nil {
		return err
	}
	_, chance, err := estimate.Pair(ctx, shifted.Scan, [2]estimate.Side{first.side(first.estimator), second.side(second.estimator)})
	if err != nil {
		return err
	}
	for _, c := range shifted.rare {
		if c < len(d.Chance) {
			d.Chance[c] = normalEstimate(d.Chance[c].Name, chance[c].Rates(1))
		}
	}
	return nil
}
