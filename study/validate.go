package study

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// A Validation is how decisions fare on a set of scenarios.
type Validation struct {
	Objective     float64    `json:"objective"`
	StandardError float64    `json:"standard_error"`
	Scenarios     int        `json:"scenarios"`
	Chance        []Level    `json:"chance"`
	Measures      []Estimate `json:"measures,omitempty"` // those in sums and in constraints
	Warnings      []string   `json:"warnings,omitempty"`
	Notes         []string   `json:"notes,omitempty"`

	weights []float64 // of the rows, if the problem has any
	block   float64   // the rows that count as one, if the intervals have been widened
}

// A Level is how often a chance constraint fails. Lower and Upper are the
// two-sided 95% Clopper-Pearson interval, which assumes independent scenarios.
type Level struct {
	solver.Count
	Lower float64 `json:"lower"`
	Upper float64 `json:"upper"`
	// Parts of a joint constraint can fail together, so their rates may add to more.
	Parts []Part     `json:"parts,omitempty"`
	Worst []Scenario `json:"worst,omitempty"`
	// Stretches are the rates in twenty equal stretches of observed rows.
	Stretches []float64 `json:"stretches,omitempty"`
	Clustered bool      `json:"clustered,omitempty"`
	// Weighting is set if the scenarios were drawn by importance sampling. The interval then comes from the variance of their weights.
	*Weighting
}

// A Part is one condition of a joint constraint.
type Part struct {
	Name     string  `json:"name"`
	Failures int     `json:"failures"`
	Rate     float64 `json:"rate"`
}

// A Scenario is one in which a constraint fails, by Excess in its worst Part.
type Scenario struct {
	Row       int                `json:"row"`             // counted from 1
	Label     string             `json:"label,omitempty"` // of the row, such as its date
	Excess    float64            `json:"excess"`
	Undefined bool               `json:"undefined,omitempty"` // the part is not finite
	Part      string             `json:"part,omitempty"`
	Values    map[string]float64 `json:"values,omitempty"` // of the scalar columns
}

// Validate evaluates a solution on options.Data, or else on fresh scenarios,
// which are streamed and not stored. It needs only the solution's Decisions; if
// the rest is there, it warns of training scenarios and of another problem.
func Validate(ctx context.Context, model solver.Model, solution *Solution, options Options) (*Validation, error) {
	v, err := newValidator(ctx, model, solution, options)
	if err != nil {
		return nil, err
	}
	return v.whole(ctx)
}

func (v *validator) whole(ctx context.Context) (*Validation, error) {
	t, err := v.tallies(ctx, []gauge{v.gauge}, 0, v.cells())
	if err != nil {
		return nil, err
	}
	return v.conclude(ctx, t[0])
}

// A validator is a validation that is ready to be counted, whole or in shards.
type validator struct {
	*scan
	gauge    gauge
	warnings []string
}

func newValidator(ctx context.Context, model solver.Model, solution *Solution, options Options) (*validator, error) {
	if solution == nil {
		return nil, errors.New("the solution is nil")
	}
	if err := options.check(); err != nil {
		return nil, err
	}
	model, unbound, err := solution.bindColumns(model, options.Data)
	if err != nil {
		return nil, err
	}
	s, err := options.newScan(model, options.Data, pipeline.Validation)
	if err != nil {
		return nil, err
	}
	s.progress = options.reporter("validating")
	x, err := solution.For(s.spec)
	if err != nil {
		return nil, err
	}
	if s.spec.Chance, err = solution.risks(s.spec, options.Solver); err != nil {
		return nil, err
	}
	s.spare(s.spec.Chance)
	v := &validator{scan: s}
	if v.warnings, err = s.misuses(solution, x); err != nil {
		return nil, err
	}
	v.warnings = append(v.warnings, unbound...)
	if recipe := recipeOf(s.data); isObserved(s.data) && recipe.Overlap <= 1 && recipe.Resampled == 0 {
		dependent, err := s.dependenceWarnings(ctx, x, s.data)
		if v.warnings = append(v.warnings, dependent...); err != nil {
			return nil, err
		}
	}
	v.gauge, err = s.newGauge(ctx, x)
	return v, err
}

func (v *validator) conclude(ctx context.Context, t *tally) (*Validation, error) {
	validation := v.summarise(v.gauge, t)
	validation.Warnings = append(v.warnings, validation.Warnings...)
	if err := v.complete(ctx, v.gauge.x, validation); err != nil {
		return nil, err
	}
	validation.label(v.data)
	return validation, nil
}

func (s *scan) misuses(solution *Solution, x []float64) (warnings []string, err error) {
	if solution.Problem != nil {
		if difference := solution.Problem.Difference(pipeline.OriginOf(s.spec)); difference != "" {
			warnings = append(warnings, "the solution was made for "+difference)
		}
	}
	if solution.Version == 1 && s.spec.Redrawn != "" && solution.Training != nil && solution.Training.Plan != nil {
		warnings = append(warnings, "the solution was made on scenarios of format version 1, in which "+s.spec.Redrawn+": solve again")
	}
	now := &Training{Plan: &s.plan}
	if s.data != nil {
		if now, err = identify(s.spec, s.data); err != nil {
			return nil, err
		}
		warnings = append(warnings, dataWarnings(s.spec, s.data)...)
	}
	if seen := solution.Training; seen != nil {
		if now.Fingerprint != "" && seen.Fingerprint == now.Fingerprint || seen.Plan != nil && now.Plan != nil && seen.Plan.Overlaps(*now.Plan) {
			warnings = append(warnings, "these scenarios include the solution's training scenarios, so the failure level is not out-of-sample and flatters it")
		}
	}
	if broken := s.spec.Broken(x); broken != "" {
		warnings = append(warnings, "the decisions break "+broken)
	}
	return warnings, nil
}

// tallies counts cells from to to-1 for several decisions, reading or drawing each scenario once.
func (s *scan) tallies(ctx context.Context, gauges []gauge, from, to int) ([]*tally, error) {
	byThread, total := make([][]*tally, s.threads), s.len()
	for thread := range byThread {
		for range gauges {
			byThread[thread] = append(byThread[thread], newTally(s.spec))
		}
	}
	if len(gauges) == 1 {
		s = s.streaming(gauges[0].x)
	}
	err := s.walk(ctx, from, to, 1, func(thread int, w *worker, row int, b solver.Block) error {
		for i, g := range gauges {
			if err := byThread[thread][i].add(s.model, g, w, row, total, b); err != nil {
				return err
			}
		}
		return nil
	})
	for _, own := range byThread[1:] {
		for i, t := range own {
			byThread[0][i].merge(t)
		}
	}
	return byThread[0], err
}

// validate sets the Validation of each solution, in one pass.
func (s *scan) validate(ctx context.Context, solutions ...*Solution) (err error) {
	gauges := make([]gauge, len(solutions))
	for i, solution := range solutions {
		if gauges[i], err = s.newGauge(ctx, solution.X()); err != nil {
			return err
		}
	}
	tallies, err := s.tallies(ctx, gauges, 0, s.cells())
	if err != nil {
		return err
	}
	for i, solution := range solutions {
		solution.Validation = s.summarise(gauges[i], tallies[i])
		for c, count := range solution.Chance {
			solution.Validation.Chance[c].Risk = count.Risk
		}
		if err := s.complete(ctx, gauges[i].x, solution.Validation); err != nil {
			return err
		}
	}
	return nil
}

func (s *scan) summarise(g gauge, t *tally) *Validation {
	v := &Validation{Scenarios: t.Rows, Chance: []Level{}}
	v.Objective, v.StandardError = g.estimate(t)
	rowOf, whole := func(row int) int { return row }, s.data
	if part, ok := s.data.(subset); ok {
		rowOf, whole = part.rowOf, part.whole
	}
	observed := isObserved(whole) && recipeOf(whole).Resampled == 0
	for c, chance := range s.spec.Chance {
		own := &t.Chance[c]
		level := newLevel(chance.Name, chance.Group, chance.Risk, own.Failures, t.Rows)
		for k, failures := range own.Parts {
			level.Parts = append(level.Parts, Part{chance.Parts[k], failures, float64(failures) / float64(t.Rows)})
		}
		for _, scenario := range own.Worst {
			scenario.Row = rowOf(scenario.Row-1) + 1
			level.Worst = append(level.Worst, scenario)
		}
		if len(level.Worst) > 0 && level.Worst[0].Undefined {
			row := level.Worst[0].Row
			v.Warnings = append(v.Warnings, fmt.Sprintf("constraint %q is not finite in scenario %d (row %d); every such scenario counts as a failure", chance.Name, row-1, row))
		}
		if observed && t.Rows >= 2*stretches {
			for i, failures := range own.Stretches {
				level.Stretches = append(level.Stretches, float64(failures)/float64(stretchStart(i+1, t.Rows)-stretchStart(i, t.Rows)))
			}
			if level.Clustered = gapOf(whole) == 0 && own.clustered(t.Rows); level.Clustered {
				v.Warnings = append(v.Warnings, clusterWarning(chance.Name))
			}
		}
		v.Chance = append(v.Chance, level)
	}
	if observed {
		v.Notes = append(v.Notes, "The intervals assume that rows are independent, and that the future is like them.")
	}
	return v
}

func clusterWarning(name string) string {
	return fmt.Sprintf("failures of %q cluster in time (in the order of the rows): the rows are not independent, so the interval is too narrow", name)
}

func newLevel(name, group string, risk float64, failures, scenarios int) Level {
	level := Level{Count: solver.Count{Name: name, Group: group, Risk: risk, Scenarios: scenarios, Failures: failures, Rate: float64(failures) / float64(scenarios)}}
	level.Lower, level.Upper = Interval(failures, scenarios, 0.95)
	return level
}

// Margins returns, for each chance constraint, the value of g in every scenario:
// the largest of its parts, or +Inf if one is not finite. A scenario fails above 0.
func Margins(ctx context.Context, model solver.Model, decisions solver.Decisions, data solver.Source) ([][]float64, error) {
	s, err := newScan(model, data, pipeline.Plan{}, 0)
	if err != nil {
		return nil, err
	}
	x, err := s.spec.Flatten(decisions)
	if err != nil {
		return nil, err
	}
	margins := make([][]float64, len(s.spec.Chance))
	for c := range margins {
		margins[c] = make([]float64, s.len())
	}
	return margins, s.walk(ctx, 0, s.cells(), 1, func(_ int, w *worker, row int, b solver.Block) error {
		w.constraints(model, x, b, func(c int, z []float64, _ [][]float64) { copy(margins[c][row:], z) })
		return nil
	})
}

// Failures returns the rows, from 0, in which any chance constraint fails.
func Failures(ctx context.Context, model solver.Model, solution *Solution, data solver.Source) (rows []int, err error) {
	model, _, err = solution.bindColumns(model, data)
	if err != nil {
		return nil, err
	}
	s, err := newScan(model, data, pipeline.Plan{}, 0)
	if err != nil {
		return nil, err
	}
	x, err := solution.For(s.spec)
	if err != nil {
		return nil, err
	}
	byCell := make([][]int, s.cells())
	err = s.walk(ctx, 0, s.cells(), 1, func(_ int, w *worker, row int, b solver.Block) error {
		w.constraints(model, x, b, func(_ int, z []float64, _ [][]float64) {
			for i, margin := range z {
				if margin > 0 {
					byCell[row/cellRows] = append(byCell[row/cellRows], row+i)
				}
			}
		})
		return nil
	})
	return distinct(slices.Concat(byCell...)), err
}

// pool joins the validations of folds. The objective is the mean of theirs.
func pool(folds []*Validation) *Validation {
	all := &Validation{Chance: []Level{}, Notes: folds[0].Notes}
	for _, fold := range folds {
		all.Scenarios += fold.Scenarios
	}
	for _, fold := range folds {
		share := fold.share(folds)
		all.Objective, all.StandardError = all.Objective+share*fold.Objective, math.Hypot(all.StandardError, share*fold.StandardError)
	}
	for c, first := range folds[0].Chance {
		sum, parts := chanceTally{}, make([]Part, len(first.Parts))
		for _, fold := range folds {
			sum.Failures += fold.Chance[c].Failures
			sum.keep(fold.Chance[c].Worst...)
			for k, part := range fold.Chance[c].Parts {
				failures := parts[k].Failures + part.Failures
				parts[k] = Part{part.Name, failures, float64(failures) / float64(all.Scenarios)}
			}
		}
		level := newLevel(first.Name, first.Group, first.Risk, sum.Failures, all.Scenarios)
		level.Parts, level.Worst = parts, sum.Worst
		all.Chance = append(all.Chance, level)
	}
	all.poolMeasures(folds)
	return all
}
