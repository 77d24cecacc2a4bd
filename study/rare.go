package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/mixture"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/quasi"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/importance"
)

const (
	// A risk is rare if its scenarios would allow fewer than fewFailures. From commonRisk up, weights gain too little.
	fewFailures = 100
	commonRisk  = 0.01
)

func isRare(risk float64, scenarios int) bool {
	return risk < commonRisk && risk*float64(scenarios) < fewFailures
}

func risksOf(chance []solver.Chance) (risks []float64) {
	for _, c := range chance {
		risks = append(risks, c.Risk)
	}
	return risks
}

// A seeker looks for the failures of some of a model's chance constraints.
type seeker struct {
	model   solver.Model
	spec    solver.Spec
	shifter *pipeline.Shifter
	rare    []int // the constraints
	risks   []float64
	threads int
	moving  bool // see importance.Problem
}

// newSeeker returns nil if no constraint is chosen. It wraps pipeline.ErrUnshiftable with the number of plain scenarios that would do.
func newSeeker(model solver.Model, risks []float64, chosen func(risk float64) bool, threads int) (_ *seeker, err error) {
	s := &seeker{model: model, spec: model.Spec(), threads: parallel.Threads(threads)}
	for c, risk := range risks {
		if chosen(risk) {
			s.rare, s.risks = append(s.rare, c), append(s.risks, risk)
		}
	}
	if s.rare == nil {
		return nil, nil
	}
	sampler, err := pipeline.SamplerOf(model)
	if err == nil {
		err = parallel.Guard(func() (err error) {
			s.shifter, err = pipeline.NewShifter(sampler)
			return err
		})
	}
	if least := slices.Min(s.risks); errors.Is(err, pipeline.ErrUnshiftable) {
		return nil, fmt.Errorf("a risk of %v calls for importance sampling, but %w: it takes %s plain scenarios to see %d failures",
			least, err, table.Count(int(math.Ceil(min(fewFailures/least, vec.MaxRows)))), fewFailures)
	} else if err != nil {
		return nil, err
	}
	return s, nil
}

// fit finds where the decisions x fail.
func (s *seeker) fit(ctx context.Context, x []float64, earlier *importance.Proposal, seed uint64) (*importance.Proposal, error) {
	type scratch struct {
		block solver.Block
		space *scenario.Workspace
		draws pipeline.Draws
	}
	problem := importance.Problem{Dimensions: s.shifter.Dimensions(), Risks: s.risks, Moving: s.moving, Threads: s.threads, Seed: seed}
	var rows []int // of g
	parts := 0
	for c, chance := range s.spec.Chance {
		for range chance.Width() {
			if at := slices.Index(s.rare, c); at >= 0 {
				problem.Chance, rows = append(problem.Chance, at), append(rows, parts)
			}
			parts++
		}
	}
	all := make([]scratch, s.threads)
	problem.Margins = func(thread int, z mixture.Points, first int) (margins [][]float64) {
		own := &all[thread]
		if own.space == nil {
			own.block, own.space = solver.NewBlock(s.spec.Columns, importance.BlockRows), scenario.NewWorkspace(importance.BlockRows, parts)
		}
		b := own.block.Slice(0, len(z[0]))
		s.shifter.At(z, first, b, &own.draws)
		g := own.space.Parts(b.Len)
		s.model.Constraints(x, b, g)
		for _, row := range rows {
			margins = append(margins, g[row][:b.Len])
		}
		for c, values := range b.Columns { // where a law is not defined, there is no scenario to fail
			for at := vec.FirstNonFinite(values); at >= 0 && at < len(values); at++ {
				for k := 0; values[at]-values[at] != 0 && k < len(margins); k++ {
					margins[k][at/s.spec.Columns[c].Width()] = 0
				}
			}
		}
		return margins
	}
	return importance.Fit(ctx, problem, earlier)
}

// A rareSolver alternates between solving on weighted scenarios and finding where the answer fails.
type rareSolver struct {
	*seeker
	Options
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

// newRareSolver returns nil if the plan is to be drawn as it is, and then perhaps a warning.
func newRareSolver(o Options, model solver.Model, rows int) (_ *rareSolver, warning string, err error) {
	chance, err := o.Solver.Chance(model.Spec())
	if err != nil || o.Sampling != "" && o.Sampling != pipeline.Importance {
		return nil, "", err
	}
	risks, asked := risksOf(chance), o.Sampling == pipeline.Importance
	if asked && risks == nil {
		return nil, "", errors.New("importance sampling draws where chance constraints fail, and the problem has none")
	} else if !asked && (model.Spec().Weights != "" || o.Solver.Method == solver.SGD || o.Solver.Method == solver.Batch) {
		return nil, "", nil
	}
	s, err := newSeeker(model, risks, func(risk float64) bool {
		return isRare(risk, rows) || asked && risk <= max(slices.Min(risks), commonRisk)
	}, o.Solver.Threads)
	if errors.Is(err, pipeline.ErrUnshiftable) && !asked {
		return nil, err.Error(), nil
	} else if s == nil {
		return nil, "", err
	}
	s.moving = true
	return &rareSolver{seeker: s, Options: o}, "", nil
}

// lead finds a proposal at which the risks are about met. It starts from the last result, if there is one.
func (r *rareSolver) lead(ctx context.Context) error {
	const (
		near    = 1.6  // a factor between a rate and its risk
		settled = 0.02 // a share of the objective
	)
	settings := r.Solver
	settings.Progress, settings.Gap, settings.TimeLimit = func(solver.Step) {}, 0, 0
	if r.last = cmp.Or(r.last, settings.Warm); r.last == nil {
		first := settings
		first.Risks = map[string]float64{}
		maps.Copy(first.Risks, settings.Risks)
		for i, c := range r.rare {
			first.Risks[r.spec.Chance[c].Name] = max(r.risks[i], firstRisk)
		}
		if err := r.pilot(ctx, r.model.(pipeline.Sampler), "", first); err != nil {
			return err
		}
	}
	for round, before := 0, math.NaN(); ; round++ {
		r.reporter("finding the failures")(round, 0)
		exceeds, err := r.refit(ctx, near)
		if err != nil || round == mostRounds || round > 0 && !exceeds && (math.Abs(r.last.Objective-before) <= settled*math.Abs(before) || r.allWithin(near)) {
			return err
		}
		before = r.last.Objective
		sampler, err := r.sampler()
		if err == nil {
			err = r.pilot(ctx, sampler, pipeline.Importance, settings)
		}
		if err != nil {
			return err
		}
	}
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
	var earlier *importance.Proposal
	if r.rounds++; r.proposal != nil {
		earlier = r.proposal.Aimed(r.risks)
	}
	if r.proposal, err = r.fit(ctx, r.last.X(), earlier, quasi.Key(r.Seed, r.rounds)); err != nil {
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
	plan := pipeline.Plan{Rows: pilotRows, Seed: quasi.Key(r.Seed, r.rounds), Sampling: sampling}
	if sampling != "" {
		plan.Rows = max(pilotRows, pilotRows/32*len(r.proposal.Mixture().Components))
	}
	data, err := pipeline.Draw(ctx, sampler, plan, pipeline.Options{Threads: r.threads})
	if err == nil {
		r.last, err = solver.Solve(ctx, r.model, data, r.warm(settings))
	}
	return cmp.Or(err, ctx.Err())
}

func (r *rareSolver) warm(settings solver.Settings) solver.Settings {
	if r.last != nil && r.last.Status == solver.Solved {
		settings.Warm, settings.Start = nil, r.last.X()
	}
	return settings
}

// solve draws the plan, and solves on it. It does so again if the answer has found a way of failing that the scenarios lack.
func (r *rareSolver) solve(ctx context.Context, plan pipeline.Plan, name string) (*Solution, *pipeline.Dataset, error) {
	const attempts, tolerated = 3, 1.15
	if err := r.lead(ctx); err != nil {
		return nil, nil, err
	}
	plan.Sampling = pipeline.Importance
	for attempt := 1; ; attempt++ {
		sampler, err := r.sampler()
		if err != nil {
			return nil, nil, err
		}
		data, err := r.store(ctx, sampler, r.spec.Columns, plan, name)
		if err != nil {
			return nil, nil, err
		}
		solution, err := Solve(ctx, r.model, data, r.warm(r.Solver))
		if err != nil {
			data.Close()
			return nil, nil, err
		}
		solution.Notes = append(solution.Notes, fmt.Sprintf("The scenarios were drawn by importance sampling, as plain ones would show about %s failures; --sampling plain turns that off.",
			table.Digits(slices.Min(r.risks)*float64(plan.Rows), 2)))
		r.last = &solution.Result
		if solution.Status != solver.Solved || attempt == attempts {
			return solution, data, nil
		} else if exceeds, err := r.refit(ctx, tolerated); err != nil || !exceeds { // which can only be an interrupt
			return solution, data, nil
		}
		data.Close()
	}
}

// Sampler returns what draws a model's training scenarios as options.Sampling says. For importance sampling it solves the
// problem on small samples, to find where the best decisions fail; the same options give the same sampler.
func Sampler(ctx context.Context, model solver.Model, options Options) (pipeline.Sampler, error) {
	if options.Sampling != pipeline.Importance {
		return pipeline.SamplerOf(model)
	}
	r, _, err := newRareSolver(options, model, options.trainingPlan().Rows)
	if err == nil {
		err = r.lead(ctx)
	}
	if err != nil {
		return nil, err
	}
	return r.sampler()
}

// sampleAndSolve leaves the dataset to the caller to close. It is no method of Options, as every cell of a notebook would then link the solver.
func sampleAndSolve(ctx context.Context, o Options, model solver.Model, plan pipeline.Plan, name string) (*Solution, *pipeline.Dataset, error) {
	r, warning, err := newRareSolver(o, model, plan.Rows)
	if err != nil {
		return nil, nil, err
	} else if r != nil {
		return r.solve(ctx, plan, name)
	}
	data, err := o.sample(ctx, model, plan, name)
	if err != nil {
		return nil, nil, err
	}
	solution, err := Solve(ctx, model, data, o.Solver)
	if err != nil {
		data.Close()
		return nil, nil, err
	} else if warning != "" {
		solution.Warnings = append(solution.Warnings, warning)
	}
	return solution, data, nil
}
