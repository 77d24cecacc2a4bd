package study

import (
	"context"
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// A validator turns passes over scenarios into validations. It is copied to be varied.
type validator struct {
	scan.Scan
	sampling pipeline.Sampling // as the user asked
	asked    int               // the fresh scenarios, before any are spared
	given    int               // the same, if the user chose it
	found    dependence        // by an examination of the rows
	by       *pipeline.Series  // the values of Options.By, or nil
	// failuresOnly spares the objective and the measures, and keeps the risks of the scan's Spec.
	failuresOnly bool
}

// newValidator reads data or, if that is nil, draws a stream of fresh scenarios.
func (o Options) newValidator(model solver.Model, data *rows.Set, stream pipeline.Stream) (validator, error) {
	o, err := o.forRecourse(model)
	if err != nil {
		return validator{}, err
	}
	plan := o.freshPlan(stream)
	s, err := scan.New(model, data, plan, o.Solver.Threads)
	if err == nil {
		err = o.checkGroups(s.Spec)
	}
	return validator{Scan: s, sampling: o.Sampling, asked: plan.Rows, given: o.Fresh}, err
}

// checkGroups refuses what cannot be done with a risk within groups.
func (o Options) checkGroups(spec solver.Spec) error {
	for _, c := range spec.Chance {
		if c.By != "" && !c.Split {
			return fmt.Errorf("%q holds by %s, and has not been given its groups: call the model's On with the rows", c.Name, c.By)
		}
	}
	if o.Sampling == pipeline.Importance && hasGroups(spec) {
		return errRareGroups
	}
	return nil
}

var errRareGroups = remedy.Unsupported("importance sampling cannot seek the failures of a risk within groups: draw more plain scenarios")

func hasGroups(spec solver.Spec) bool {
	return slices.ContainsFunc(spec.Chance, func(c solver.Chance) bool { return c.Split })
}

// at returns the validator for the risks that a solution was made for.
func (v validator) at(solution *Solution) validator {
	if v.failuresOnly {
		return v
	}
	v.Spec.Chance = slices.Clone(v.Spec.Chance)
	for c, count := range solution.Chance {
		v.Spec.Chance[c].Risk = count.Risk
	}
	return v
}

// evidence is what passes over scenarios have found at some decisions.
type evidence struct {
	x         []float64 // nil if it is pooled from several
	tally     *estimate.Tally
	block     float64 // the rows that count as one
	objective estimate.Value
	measures  measured
	rare      *rareEvidence // nil if no failures were sought
	warnings  []string
}

// validate sets the Validation of each solution.
func (v validator) validate(ctx context.Context, solutions ...*Solution) error {
	found, err := v.gather(ctx, solutions...)
	for i, e := range found {
		solutions[i].Validation = v.at(solutions[i]).conclude(e)
		if err == nil && !v.failuresOnly {
			err = v.at(solutions[i]).addGroups(ctx, solutions[i].Validation, e.x)
		}
	}
	return err
}

// gather counts for all solutions in one pass.
func (v validator) gather(ctx context.Context, solutions ...*Solution) ([]*evidence, error) {
	var estimators []estimate.Estimator
	for _, solution := range solutions {
		estimator, err := v.newEstimator(ctx, solution.X())
		if err != nil {
			return nil, err
		}
		estimators = append(estimators, estimator)
	}
	tallies, err := estimate.Count(ctx, v.Scan, v.All(), estimators...)
	if err != nil {
		return nil, err
	}
	found := make([]*evidence, len(solutions))
	for i, solution := range solutions {
		found[i], err = v.at(solution).complete(ctx, estimators[i], tallies[i])
		if err != nil {
			return nil, err
		}
	}
	return found, nil
}

func (v validator) newEstimator(ctx context.Context, x []float64) (estimate.Estimator, error) {
	if v.failuresOnly {
		return estimate.FailuresOnly(x), nil
	}
	return estimate.NewEstimator(ctx, v.Scan, x)
}

// complete adds to the tally of all scenarios what takes passes of its own: rare failures, and measures.
func (v validator) complete(ctx context.Context, estimator estimate.Estimator, tally *estimate.Tally) (*evidence, error) {
	if err := tally.Check(); err != nil {
		return nil, err
	}
	e := &evidence{x: estimator.X, tally: tally, block: v.blockOf(tally)}
	e.objective = estimator.Estimate(tally, e.block)
	if err := v.seek(ctx, e); err != nil {
		return nil, err
	}
	if v.failuresOnly {
		return e, nil
	}
	return e, v.measure(ctx, e)
}

// pool joins the evidence of folds. Each estimate is the mean of theirs.
func (v validator) pool(folds []*evidence) *evidence {
	all := &evidence{tally: estimate.NewTally(v.Scan)}
	for _, fold := range folds {
		all.tally.Merge(fold.tally)
		all.block = max(all.block, fold.block)
	}
	var shares []float64
	for _, fold := range folds {
		shares = append(shares, fold.tally.Weight()/all.tally.Weight())
	}
	pooled := func(of func(*evidence) estimate.Value) estimate.Value {
		var values []estimate.Value
		for _, fold := range folds {
			values = append(values, of(fold))
		}
		return estimate.Pool(values, shares)
	}
	all.objective = pooled(func(e *evidence) estimate.Value { return e.objective })
	for i := range folds[0].measures.statistics {
		all.measures.statistics = append(all.measures.statistics, pooled(func(e *evidence) estimate.Value { return e.measures.statistics[i] }))
	}
	for i := range folds[0].measures.rests {
		all.measures.rests = append(all.measures.rests, pooled(func(e *evidence) estimate.Value { return e.measures.rests[i] }))
	}
	return all
}

// conclude is the one way from evidence to a validation.
func (v validator) conclude(e *evidence) *Validation {
	block := e.block
	result := &Validation{Objective: e.objective.Value, StandardError: e.objective.Error, Scenarios: e.tally.Scenarios(), Chance: []Level{}}
	result.Fitted = fittedRows(v.Spec, v.Rows)
	if block > 1 {
		result.Block = block
	}
	for c := range v.Spec.Chance {
		result.addLevel(v.Scan, e.tally, c, block)
	}
	if v.inObservedOrder() {
		note := "The intervals assume that rows are independent, and that the future is like them."
		if block > 1 {
			note = "The intervals assume that the future is like the rows."
		}
		result.Notes = append(result.Notes, note)
		if e.x != nil {
			result.describeOrder(v.Rows, e.tally)
		}
	}
	switch v.Weighting() {
	case scan.Given:
		result.Notes = append(result.Notes, "Rates are shares of the weight. The intervals take the rows for a sample, and are wider where the weights are uneven.")
	case scan.Importance:
		result.Notes = append(result.Notes, "The scenarios were drawn by importance sampling, so the intervals are approximate, "+
			"and hold only for decisions that fail where those were drawn.")
	}
	result.warn(e.warnings...)
	result.addMeasures(v.Model, e)
	v.addRare(result, e.rare)
	result.warn(v.dependenceWarnings(e)...)
	if !v.failuresOnly {
		result.checkConstraints(v.Scan, e)
		result.addStranded(v.Model, e.tally.Stranded)
	}
	return result
}

// inObservedOrder reports whether the order of the rows may mean something.
func (v validator) inObservedOrder() bool {
	return v.Rows != nil && v.Rows.Observed() && v.Rows.Resampled == 0
}

func (v *Validation) addLevel(s scan.Scan, tally *estimate.Tally, c int, block float64) {
	level, warning := newLevel(s, tally, c, block)
	for _, scenario := range tally.Chance[c].Worst {
		level.Worst = append(level.Worst, Scenario(scenario))
	}
	if len(level.Worst) > 0 && level.Worst[0].Undefined {
		row := level.Worst[0].Row
		v.warn(fmt.Sprintf("constraint %q is not finite in scenario %d (row %d); every such scenario counts as a failure", level.Name, row-1, row))
	}
	v.warn(warning)
	v.Chance = append(v.Chance, level)
}

func newLevel(s scan.Scan, tally *estimate.Tally, c int, block float64) (_ Level, warning string) {
	chance, failures := s.Spec.Chance[c], &tally.Chance[c]
	found := tally.Level(s, c, block)
	level := Level{Lower: found.Lower, Upper: found.Upper}
	level.Count = solver.Count{
		Name: chance.Name, Group: chance.Group, Risk: chance.Risk,
		Scenarios: found.Scenarios, Failures: failures.Failures, Rate: found.Rate,
	}
	for k, name := range chance.Parts {
		level.Parts = append(level.Parts, Part{Name: name, Failures: failures.Parts[k], Rate: found.Parts[k]})
	}
	if s.Weighting() == scan.Importance {
		level.Weighting, warning = newWeighting(chance.Name, failures.Failures, found)
	}
	return level, warning
}
