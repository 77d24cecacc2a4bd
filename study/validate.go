package study

import (
	"context"
	"slices"
	"strconv"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// Validate evaluates a solution on options.Data, or else on fresh scenarios,
// which are streamed and not stored. It needs only the solution's Decisions; if
// the rest is there, it warns of training scenarios and of another problem.
func Validate(ctx context.Context, model solver.Model, solution *Solution, options Options) (*Validation, error) {
	p, err := prepare(ctx, model, solution, options)
	if err != nil {
		return nil, err
	}
	return p.whole(ctx)
}

// A prepared validation is of a given solution, and is ready to be counted, whole or in shards.
type prepared struct {
	validator
	solution  *Solution
	estimator estimate.Estimator
	seen      rows.Seen
	shares    []float64      // of the weight that each chance constraint counts, once it has been counted
	own       estimate.Value // the model's objective without its measures, once it has been counted
	warnings  []string
}

func prepare(ctx context.Context, model solver.Model, solution *Solution, options Options) (*prepared, error) {
	if err := options.check(); err != nil {
		return nil, err
	}
	v, err := options.newValidator(model, rows.Of(options.Data), pipeline.Validation)
	if err != nil {
		return nil, err
	}
	x, unbound, err := solution.bind(&v.Scan, options.Solver)
	if err != nil {
		return nil, err
	}
	v.by, err = valuesBy(ctx, v.Scan, options.By)
	if err != nil {
		return nil, err
	}
	v.spare()
	p := &prepared{validator: v, solution: solution}
	p.seen, err = solution.findSeen(ctx, v.Scan)
	if err != nil {
		return nil, err
	}
	p.found, err = findDependence(ctx, v.Scan, x)
	if err != nil {
		return nil, err
	}
	p.warnings = slices.Concat(solution.misuses(v.Scan, x), unbound, []string{seenWarning(p.seen.Count, v.Len())})
	p.Progress = options.reporter("validating")
	p.estimator, err = p.newEstimator(ctx, x)
	return p, err
}

func (p *prepared) whole(ctx context.Context) (*Validation, error) {
	tallies, err := estimate.Count(ctx, p.Scan, p.All(), p.estimator)
	if err != nil {
		return nil, err
	}
	return p.finish(ctx, tallies[0])
}

// finish takes the tally of all scenarios.
func (p *prepared) finish(ctx context.Context, tally *estimate.Tally) (*Validation, error) {
	e, err := p.complete(ctx, p.estimator, tally)
	if err != nil {
		return nil, err
	}
	p.own = p.estimator.Estimate(tally, e.block)
	for c := range tally.Chance {
		p.shares = append(p.shares, tally.Share(c))
	}
	result := p.conclude(e)
	own := result.Warnings
	result.Warnings = nil
	result.warn(slices.Concat(p.warnings, own)...)
	result.warn(fitCaution(result.Fitted))
	result.warn(p.solution.untrainedGroups(p.Spec, result))
	result.label(p.Rows)
	if err := p.addGroups(ctx, result, p.estimator.X); err != nil {
		return nil, err
	}
	return result, p.addUnseen(ctx, result)
}

// untrainedGroups names those of a validation's groups that the solution had no training row of, or is "".
func (s *Solution) untrainedGroups(spec solver.Spec, v *Validation) string {
	trained, families := map[string]bool{}, map[string]bool{}
	for _, count := range s.Chance {
		trained[count.Name] = count.Scenarios > 0
		families[count.Group] = true
	}
	var names []string
	for c, level := range v.Chance {
		if spec.Chance[c].Split && families[level.Group] && level.Scenarios > 0 && !trained[level.Name] {
			names = append(names, strconv.Quote(level.Name))
		}
	}
	if names == nil {
		return ""
	}
	return "the training never saw the scenarios of " + table.ListSome(names) + ", so the decisions take no account of the risk there"
}

// misuses warns of what makes a scan unfit to judge the solution by.
func (s *Solution) misuses(on scan.Scan, x []float64) (warnings []string) {
	spec := on.Spec
	if s.Problem != nil {
		if difference := s.Problem.Difference(pipeline.OriginOf(spec)); difference != "" {
			warnings = append(warnings, "the solution was made for "+difference)
		}
	}
	sampled := s.Training != nil && s.Training.Plan != nil
	if s.Version == 1 && spec.Redrawn != "" && sampled {
		warnings = append(warnings, "the solution was made on scenarios of format version 1, in which "+spec.Redrawn+": solve again")
	}
	if on.Rows != nil {
		warnings = append(warnings, dataWarnings(spec, on.Rows)...)
	}
	if broken := spec.Broken(x); broken != "" {
		warnings = append(warnings, "the decisions break "+broken)
	}
	return warnings
}

// Margins returns, for each chance constraint, the value of g in every scenario:
// the largest of its parts, or +Inf if one is not finite. A scenario fails above 0.
func Margins(ctx context.Context, model solver.Model, decisions solver.Decisions, data solver.Source) ([][]float64, error) {
	s, err := scan.New(model, rows.Of(data), pipeline.Plan{}, 0)
	if err != nil {
		return nil, err
	}
	x, err := s.Spec.Flatten(decisions)
	if err != nil {
		return nil, err
	}
	return s.Margins(ctx, x)
}

// Failures returns the rows, from 0, in which any chance constraint fails.
func Failures(ctx context.Context, model solver.Model, solution *Solution, data solver.Source) ([]int, error) {
	s, err := scan.New(model, rows.Of(data), pipeline.Plan{}, 0)
	if err != nil {
		return nil, err
	}
	x, _, err := solution.bind(&s, solver.Settings{})
	if err != nil {
		return nil, err
	}
	byCell := make([][]int, s.Cells())
	err = s.Walk(ctx, s.All(), func(b *scan.Batch) error {
		b.Constraints(model, x, func(_ int, margins []float64, _ [][]float64) {
			for i, margin := range margins {
				if margin > 0 {
					byCell[b.Cell()] = append(byCell[b.Cell()], b.First+i)
				}
			}
		})
		return nil
	})
	return distinct(slices.Concat(byCell...)), err
}
