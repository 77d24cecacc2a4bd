package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/quasi"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/importance"
)

// A rareSolver alternates between solving on weighted scenarios and finding where the answer fails.
type rareSolver struct {
	*failureSearch
	options  Options
	proposal *importance.Proposal
	last     *solver.Result
	rounds   uint64
}

const (
	// pilotRows make the small solves that lead up to the risks.
	pilotRows  = 8192
	mostRounds = 8
	// firstRisk is one that a pilot's plain scenarios can show.
	firstRisk = 0.02
)

// newRareSolver returns nil if so many rows are to be drawn as they are, and then perhaps a warning.
func newRareSolver(o Options, model solver.Model, rows int) (_ *rareSolver, warning string, err error) {
	chance, err := o.Solver.Chance(model.Spec())
	if err == nil {
		o, err = o.forRecourse(model)
	}
	if err != nil {
		return nil, "", err
	}
	asked := o.Sampling == pipeline.Importance
	if asked && hasGroups(model.Spec()) {
		return nil, "", errRareGroups
	}
	plainByDefault := model.Spec().Weights != "" || hasGroups(model.Spec()) || o.Solver.Method == solver.SGD || o.Solver.Method == solver.Batch
	if !asked && (o.Sampling != "" || plainByDefault) {
		return nil, "", nil
	}
	least := math.Inf(1)
	for _, c := range newWithEvents(model).after(chance) {
		least = min(least, c.Risk)
	}
	if asked && math.IsInf(least, 1) {
		return nil, "", remedy.Unsupported("importance sampling draws where chance constraints fail, and the problem has none")
	}
	if asked && model.Spec().Weights != "" {
		return nil, "", remedy.Unsupported("importance sampling gives the scenarios weights, and the problem has weights of its own: leave out one of the two")
	}
	chosen := func(risk float64) bool { return isRare(risk, rows) || asked && risk <= max(least, commonRisk) }
	search, err := newFailureSearch(model, chance, chosen, o.Solver.Threads)
	if errors.Is(err, pipeline.ErrUnshiftable) && !asked {
		return nil, err.Error(), nil
	}
	if search == nil {
		return nil, "", err
	}
	search.moving = true
	return &rareSolver{failureSearch: search, options: o}, "", nil
}

// lead finds a proposal at which the risks are about met.
func (r *rareSolver) lead(ctx context.Context) error {
	const (
		near    = 1.6  // a factor between a rate and its risk
		settled = 0.02 // a share of the objective
	)
	settings := r.options.Solver
	settings.Progress = func(solver.Step) {}
	settings.Gap = 0
	settings.TimeLimit = 0
	if err := r.start(ctx, settings); err != nil {
		return err
	}
	before := math.NaN()
	for round := 0; ; round++ {
		r.options.reporter("finding the failures")(round, 0)
		exceeds, err := r.refit(ctx, near)
		if err != nil {
			return err
		}
		unmoved := math.Abs(r.last.Objective-before) <= settled*math.Abs(before)
		arrived := round > 0 && !exceeds && (unmoved || r.allWithin(near))
		if arrived || round == mostRounds {
			return nil
		}
		before = r.last.Objective
		sampler, err := r.sampler()
		if err != nil {
			return err
		}
		if err := r.pilot(ctx, sampler, pipeline.Importance, settings); err != nil {
			return err
		}
	}
}

// start takes the warm result, or else solves on plain scenarios at risks that those can show.
func (r *rareSolver) start(ctx context.Context, settings solver.Settings) error {
	r.last = settings.Warm
	if r.last != nil {
		return nil
	}
	risks := map[string]float64{}
	maps.Copy(risks, settings.Risks)
	for i, c := range r.rare {
		if isEvent := c >= len(r.chance)-len(r.model.events); !isEvent {
			risks[r.chance[c].Name] = max(r.risks[i], firstRisk)
		}
	}
	settings.Risks = risks
	return r.pilot(ctx, r.model.Model.(pipeline.Sampler), "", settings)
}

func (r *rareSolver) allWithin(factor float64) bool {
	for i, rate := range r.proposal.Rates {
		if rate < r.risks[i]/factor {
			return false
		}
	}
	return true
}

// refit reports whether a rate of the last result exceeds its risk by more than a factor.
func (r *rareSolver) refit(ctx context.Context, factor float64) (exceeds bool, err error) {
	r.rounds++
	var earlier *importance.Proposal
	if r.proposal != nil {
		earlier = r.proposal.Aimed(r.risks)
	}
	r.proposal, err = r.fit(ctx, r.last.X(), earlier, quasi.Key(r.options.Seed, r.rounds))
	if err != nil {
		return false, err
	}
	for i, rate := range r.proposal.Rates {
		exceeds = exceeds || rate > factor*r.risks[i]
	}
	return exceeds && r.last.Status != solver.Infeasible, nil
}

func (r *rareSolver) sampler() (pipeline.Sampler, error) {
	return r.shifter.Sampler(r.proposal.Aimed(r.risks).Mixture())
}

func (r *rareSolver) pilot(ctx context.Context, sampler pipeline.Sampler, sampling pipeline.Sampling, settings solver.Settings) error {
	const rowsPerComponent = 256
	plan := pipeline.Plan{Rows: pilotRows, Seed: quasi.Key(r.options.Seed, r.rounds), Sampling: sampling}
	if sampling != "" {
		plan.Rows = max(pilotRows, rowsPerComponent*len(r.proposal.Mixture().Components))
	}
	data, err := pipeline.Draw(ctx, sampler, plan, pipeline.Options{Threads: r.threads})
	if err == nil {
		r.last, err = solver.Solve(ctx, r.model.Model, data, r.warm(settings))
	}
	return cmp.Or(err, ctx.Err())
}

func (r *rareSolver) warm(settings solver.Settings) solver.Settings {
	if r.last != nil && r.last.Status == solver.Solved {
		settings.Warm = nil
		settings.Start = r.last.X()
	}
	return settings
}

// solveRare draws the plan by importance sampling, and solves on it.
// It does so again if the answer has found a way of failing that the scenarios lack.
func (t *trial) solveRare(ctx context.Context, r *rareSolver, plan pipeline.Plan) (*Solution, error) {
	const (
		attempts  = 3
		tolerated = 1.15 // a factor by which a rough rate may exceed its risk
	)
	if err := r.lead(ctx); err != nil {
		return nil, err
	}
	plan.Sampling = pipeline.Importance
	t.clock.expect(1) // a second attempt
	for attempt := 1; ; attempt++ {
		sampler, err := r.sampler()
		if err != nil {
			return nil, err
		}
		if err := t.draw(ctx, sampler, plan); err != nil {
			return nil, err
		}
		solution, err := t.solveOn(ctx, t.test.Model, t.train, r.warm(t.Solver))
		if err != nil {
			return nil, err
		}
		note := fmt.Sprintf("The scenarios were drawn by importance sampling, as plain ones would show about %s failures; %s.",
			table.Digits(slices.Min(r.risks)*float64(plan.Rows), 2), remedy.PlainSampling)
		solution.Notes = append(solution.Notes, note)
		r.last = &solution.Result
		if solution.Status != solver.Solved || attempt == attempts || t.clock.spent() {
			return solution, nil
		}
		if exceeds, _ := r.refit(ctx, tolerated); !exceeds { // its error can only be an interrupt
			return solution, nil
		}
	}
}

// Sampler returns what draws a model's training scenarios as options.Sampling says. For importance sampling it solves the
// problem on small samples, to find where the best decisions fail; the same options give the same sampler.
func Sampler(ctx context.Context, model solver.Model, options Options) (pipeline.Sampler, error) {
	if options.Sampling != pipeline.Importance {
		return pipeline.SamplerOf(model)
	}
	r, _, err := newRareSolver(options, model, options.trainingPlan().Rows)
	if err != nil {
		return nil, err
	}
	if err := r.lead(ctx); err != nil {
		return nil, err
	}
	return r.sampler()
}
