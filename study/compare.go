package study

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// A Comparison is how several solutions fare on the same scenarios.
type Comparison struct {
	Names       []string      `json:"names"`
	Maximize    bool          `json:"maximize"`
	Validations []*Validation `json:"validations"`
	// Differences has, for each solution after the first, its results less the first one's.
	Differences []Difference `json:"differences"`
	// OutOfSample is the comparison on the rows that no solution was trained on, if some were seen and some were not.
	OutOfSample *Comparison `json:"out_of_sample,omitempty"`
	Warnings    []string    `json:"warnings,omitempty"`
}

// A Difference has paired 95% intervals, which are narrower than those of the two validations suggest.
type Difference struct {
	Name      string     `json:"name"`
	Objective Estimate   `json:"objective"`
	Chance    []Estimate `json:"chance"` // of the rates
	Decisions []Move     `json:"decisions,omitempty"`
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
		x, err := solutions[i].For(sides[0].Spec)
		if err != nil {
			return nil, err
		}
		difference.Decisions = moves(sides[0].Spec, sides[0].estimator.X, x)
		c.Differences = append(c.Differences, difference)
	}
	unseen := unseenByAll(sides)
	if unseen == nil {
		return c, nil
	}
	var forgetful []*Solution
	for _, solution := range solutions {
		forgetful = append(forgetful, new(*solution))
		forgetful[len(forgetful)-1].Training = nil
	}
	options.Data = unseen
	var err error
	c.OutOfSample, err = Compare(ctx, model, forgetful, c.Names, options)
	return c, err
}

// unseenByAll is nil if all rows were seen, or none, or if it is not known which.
func unseenByAll(sides []compared) (unseen *rows.Set) {
	for _, side := range sides {
		switch others := side.seen.Others; {
		case side.seen.Count == 0:
		case others == nil:
			return nil
		case unseen == nil:
			unseen = others
		default:
			unseen = unseen.Within(others)
		}
	}
	if unseen == nil || unseen.Len() == 0 {
		return nil
	}
	return unseen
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
	block := max(first.result.Block, second.result.Block, 1)
	change, err := differInObjective(ctx, s, objective, [2]compared{first, second}, block)
	if err != nil {
		return Difference{}, err
	}
	change.Value = second.result.Objective - first.result.Objective
	d := Difference{Objective: newEstimate("objective", change), Chance: []Estimate{}}
	for c, level := range first.result.Chance {
		var rates estimate.Value
		if share := first.shares[c]; share == 1 {
			rates = chance[c].Rates(block)
		} else if share > 0 { // of a group
			rates.Add(1/share, chance[c].Rates(block))
		}
		d.Chance = append(d.Chance, newEstimate(level.Name, rates))
	}
	return d, d.seek(ctx, first, second)
}

// differInObjective takes the measures of a sum one by one. Their errors add up, at worst.
func differInObjective(ctx context.Context, s scan.Scan, objective estimate.Pairs, both [2]compared, block float64) (estimate.Value, error) {
	change := objective.Difference(both[0].own, both[1].own, block)
	for m, statistic := range compositionOf(s.Model).Statistics {
		if statistic.Factor == 0 {
			continue
		}
		var sides [2]estimate.Side
		for k, side := range both {
			estimator, err := estimate.NewEstimator(ctx, side.Of(statistic.Model), side.estimator.X)
			if err != nil {
				return change, err
			}
			sides[k] = side.side(estimator)
		}
		pairs, _, err := estimate.Pair(ctx, s.Of(statistic.Model), sides)
		if err != nil {
			return change, err
		}
		change.Add(statistic.Factor, pairs.Difference(both[0].result.Measures[m].value(), both[1].result.Measures[m].value(), block))
	}
	return change, nil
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
			d.Chance[c] = newEstimate(d.Chance[c].Name, chance[c].Rates(1))
		}
	}
	return nil
}
