package study

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"os"
	"path/filepath"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

// A trial is the one "solve, then validate". It chooses or draws rows, solves on some,
// tightens the answer if a policy asks for that, and validates it on others.
type trial struct {
	Options
	data *rows.Set // nil if the scenarios are drawn
	test validator

	// A study may set these before the trial begins.
	size      int        // of the training sample
	file      string     // of Options.Dir, for drawn scenarios
	risks     []float64  // to solve at in turn
	plainRows bool       // however rare the risks are
	given     *rows.Fold // in place of a split

	division
	train  *rows.Set
	drawn  *pipeline.Dataset
	policy policy // nil to keep the plain answer
	clock  clock
}

// A policy says what more than the best decisions for the training rows is asked of a trial.
type policy interface {
	// solveFirst chooses the rows of the data, and finds the plain answer.
	solveFirst(ctx context.Context, t *trial) (*Solution, error)
	// tighten replaces the plain answer.
	tighten(ctx context.Context, t *trial, plain Solution) (*Solution, error)
	// review sees the validated answer.
	review(t *trial, solution *Solution)
}

func newTrial(model solver.Model, o Options) (*trial, error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	o, err := o.forRecourse(model)
	if err != nil {
		return nil, err
	}
	t := &trial{Options: o, data: rows.Of(o.Data), file: trainingFile}
	t.test, err = o.newValidator(model, t.data, pipeline.Validation)
	if err != nil {
		return nil, err
	}
	if err := o.Solver.Check(t.test.Spec); err != nil {
		return nil, err
	}
	t.test.Spec.Chance, _ = o.Solver.Chance(t.test.Spec) // which Check has tried
	t.test.Progress = o.reporter("validating")
	t.clock.limit = o.Solver.TimeLimit
	t.clock.expect(1 + o.Split.Folds)
	if o.Calibrate {
		t.policy, err = newCalibrator(t)
	} else if o.Confidence > 0 {
		t.policy, err = newCertification(t)
	}
	return t, err
}

// run is the whole trial, for a study. It fails if ctx ends, as a study keeps only whole answers.
func (t *trial) run(ctx context.Context) ([]*Solution, error) {
	defer t.close()
	solutions, err := t.solve(ctx)
	if err == nil {
		err = cmp.Or(ctx.Err(), t.finish(ctx, solutions...))
	}
	if err != nil {
		return nil, err
	}
	for _, solution := range solutions {
		solution.History = nil
		solution.Problem = nil
	}
	return solutions, nil
}

func (t *trial) close() error { return t.drawn.Close() }

// solve returns the plain answer, or one for each of t.risks.
func (t *trial) solve(ctx context.Context) ([]*Solution, error) {
	if t.data == nil {
		return t.solveOnDraws(ctx)
	}
	if t.policy == nil {
		return t.solveOnPartOf(ctx, t.data)
	}
	solution, err := t.policy.solveFirst(ctx, t)
	return []*Solution{solution}, err
}

// solveOnPartOf divides rows, and solves on those to train on.
func (t *trial) solveOnPartOf(ctx context.Context, data *rows.Set) (solutions []*Solution, err error) {
	unsplit := data.Resampled > 0 && t.Split == (Split{})
	switch {
	case t.given != nil:
		t.division = division{Fold: *t.given}
	case unsplit, t.Split.None:
		t.division = division{Fold: rows.Fold{Train: data}}
	default:
		t.division, err = t.divide(data)
		if err != nil {
			return nil, err
		}
	}
	if t.size > 0 {
		t.shrink(t.size, t.Seed+1)
	}
	t.train = t.Train
	t.test.Rows = cmp.Or(t.Test, data)
	solutions, err = t.solveOnTraining(ctx)
	for _, solution := range solutions {
		solution.HeldOut = t.heldOut
		if unsplit {
			warning := fmt.Sprintf("the decisions have not been validated: %v. Validate them on rows that the bootstrap did not draw from", errResampled)
			solution.Warnings = append(solution.Warnings, warning)
		}
	}
	return solutions, err
}

// solveOnIndependent is for a policy that must be able to trust held-out rows. It leaves out copies, and holds out the
// last rows if they resemble their neighbours. It also returns the number of rows that count as one.
func (t *trial) solveOnIndependent(ctx context.Context, policy string) (_ *Solution, block float64, err error) {
	copies := rows.Copies{Distinct: t.data}
	if t.data.Observed() {
		copies, err = t.data.FindCopies(ctx, t.test.Spec.Columns)
		if err != nil {
			return nil, 0, err
		}
	}
	t.data = copies.Distinct
	warning := copiesWarning(copies, fmt.Sprintf("%s uses only the %s distinct rows", policy, table.Count(t.data.Len())))
	solutions, err := t.solveOnPartOf(ctx, t.data)
	if err != nil && warning != "" {
		return nil, 0, fmt.Errorf("%w; %s", err, warning)
	}
	if err != nil {
		return nil, 0, err
	}
	if t.data.Observed() {
		examined := t.data
		if t.Calibrate && t.ordered { // whose later rows must have no part in it
			examined = t.train
		}
		block, err = estimate.BlockLength(ctx, t.test.On(examined), solutions[0].X())
		if err != nil && ctx.Err() == nil {
			return nil, 0, err
		}
	}
	if t.data.Gap() == 0 {
		t.test.found.neighbours = block
	}
	block = max(block, float64(t.data.Overlap), 1)
	if block > 1 && !t.ordered && t.Test != nil && t.size == 0 {
		t.Split.Ordered = true
		solutions, err = t.solveOnPartOf(ctx, t.data)
		if err != nil {
			return nil, 0, err
		}
	}
	if warning != "" {
		solutions[0].Warnings = append(solutions[0].Warnings, warning)
	}
	return solutions[0], block, nil
}

func (t *trial) solveOnDraws(ctx context.Context) ([]*Solution, error) {
	plan := t.trainingPlan()
	plan.Rows = cmp.Or(t.size, plan.Rows)
	rare, warning, err := t.rareSolver(plan.Rows)
	if err != nil {
		return nil, err
	}
	if rare != nil {
		solution, err := t.solveRare(ctx, rare, plan)
		t.test.spare()
		return []*Solution{solution}, err
	}
	if err := t.draw(ctx, t.test.Model.(pipeline.Sampler), plan); err != nil {
		return nil, err
	}
	solutions, err := t.solveOnTraining(ctx)
	if err == nil && warning != "" {
		solutions[0].Warnings = append(solutions[0].Warnings, warning)
	}
	return solutions, err
}

func (t *trial) rareSolver(rows int) (_ *rareSolver, warning string, err error) {
	if t.plainRows {
		return nil, "", nil
	}
	return newRareSolver(t.Options, t.test.Model, rows)
}

// trainingFile reaches the disk while a run goes on. Other datasets are scratch, and lose their names at once.
const trainingFile = "scenarios.arrow"

// draw replaces the training rows. They go to a file of the folder, or into memory if there is none.
func (t *trial) draw(ctx context.Context, sampler pipeline.Sampler, plan pipeline.Plan) error {
	if err := t.close(); err != nil {
		return err
	}
	var err error
	writing := pipeline.Options{Threads: t.Solver.Threads, Progress: t.reporter("sampling")}
	path := filepath.Join(t.Dir, t.file)
	switch {
	case t.Dir == "":
		t.drawn, err = pipeline.Draw(ctx, sampler, plan, writing)
	case t.file == trainingFile:
		t.drawn, err = pipeline.SampleAndOpen(ctx, sampler, plan, path, writing)
	default:
		defer os.Remove(path) // the mapping outlives the name, and a kill leaves nothing
		_, err = pipeline.Sample(ctx, sampler, plan, path, writing)
		if err == nil {
			t.drawn, err = pipeline.Open(ctx, path, t.test.Spec.Columns, writing)
		}
	}
	if err == nil {
		t.train = rows.Of(t.drawn)
	}
	return err
}

func (t *trial) solveOnTraining(ctx context.Context) ([]*Solution, error) {
	if t.risks == nil {
		solution, err := t.solveOn(ctx, t.test.Model, t.train, t.Solver)
		if err != nil {
			return nil, err
		}
		return []*Solution{solution}, nil
	}
	results, err := solver.Frontier(ctx, t.test.Model, t.train, t.risks, t.Solver)
	if err != nil {
		return nil, err
	}
	solutions := make([]*Solution, len(results))
	for i, result := range results {
		solutions[i], err = newSolution(t.test.Spec, t.train, result)
		if err != nil {
			return nil, err
		}
	}
	return solutions, nil
}

// solveOn is one solve, with its share of the time limit.
func (t *trial) solveOn(ctx context.Context, model solver.Model, train *rows.Set, settings solver.Settings) (*Solution, error) {
	settings.TimeLimit = t.clock.share()
	solution, err := solveRecorded(ctx, model, train, settings)
	if err != nil {
		return nil, err
	}
	t.clock.charge(&solution.Result, t.wasCut(solution))
	return solution, nil
}

// wasCut reports whether a limit of the user's ended a solve, unless its answer is proved to be near the best.
func (t *trial) wasCut(s *Solution) bool {
	const near = 0.01
	limited := t.Solver.TimeLimit > 0 || t.Solver.MaxEpochs > 0
	proved := s.Status == solver.Solved && s.Bound != nil && math.Abs(s.Objective-*s.Bound) <= near*math.Abs(s.Objective)
	return limited && s.Termination == solver.Limit && !proved
}

// allowForLimits keeps a policy from blaming the problem for what a limit did, and from passing off an unfinished answer as the best.
func (t *trial) allowForLimits(s *Solution) {
	cut := t.clock.cutShort()
	switch {
	case cut == "":
	case s.Status == solver.Solved:
		s.caution(cut + ", so far better decisions may exist, and " + unknownCost)
	default:
		s.Message = "No decisions were found that hold on new rows: " + cut + ". Raise that limit, or leave it out."
		if broken := t.test.Spec.Broken(s.X()); broken != "" {
			s.Message += " These decisions break " + broken + "."
		}
		if s.Guarantee != nil {
			s.Guarantee.RowsNeeded = 0
		}
	}
}

// A step is a solve that a policy asks for.
type step struct {
	model    solver.Model
	settings solver.Settings
}

// A steering is told the last answer, at first the plain one. It returns the next step, or nil for the end.
type steering func(ctx context.Context, last *Solution) (*step, error)

// steer is the one tightening loop.
func (t *trial) steer(ctx context.Context, last *Solution, next steering) error {
	for {
		step, err := next(ctx, last)
		if step == nil || err != nil {
			return err
		}
		last, err = t.solveOn(ctx, step.model, t.train, step.settings)
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
	}
}

// cost is how much worse a solution's objective is than the plain answer's.
func (t *trial) cost(plain, solution *Solution) float64 {
	if t.test.Spec.Objective.Maximize {
		return plain.Objective - solution.Objective
	}
	return solution.Objective - plain.Objective
}

// finish applies the policy to the plain answers, and validates them.
func (t *trial) finish(ctx context.Context, solutions ...*Solution) error {
	first := solutions[0]
	hasAnswer := first.Status != solver.Infeasible && first.Status != solver.Unbounded
	if t.policy != nil && hasAnswer {
		tightened, err := t.policy.tighten(ctx, t, *first)
		if err != nil {
			return err
		}
		if tooFew := tightened.Calibration != nil && tightened.Calibration.RowsNeeded > 0; !tooFew {
			t.allowForLimits(tightened)
		}
		*first = *tightened
		t.clock.stamp(&first.Result)
	}
	if err := t.validate(ctx, solutions); err != nil {
		return err
	}
	if t.policy != nil {
		t.policy.review(t, first)
	}
	return nil
}

func (t *trial) validate(ctx context.Context, solutions []*Solution) error {
	if t.data != nil && t.Test == nil && t.folds == nil {
		return nil
	}
	whole, err := t.examine(ctx, solutions)
	if err != nil {
		return err
	}
	if t.folds != nil {
		err = t.crossValidate(ctx, solutions[0])
	} else {
		err = t.test.validate(ctx, solutions...)
	}
	for i := 0; i < len(whole) && err == nil; i++ {
		solutions[i].Validation.describeOrder(t.data, whole[i])
	}
	return err
}

func (t *trial) crossValidate(ctx context.Context, solution *Solution) error {
	settings := t.Solver
	settings.Progress = nil
	var found []*evidence
	var warnings []string
	var parts []tested
	for i, fold := range t.folds {
		t.reporter("folds")(i, len(t.folds))
		own, err := t.solveOn(ctx, t.test.Model, fold.Train, settings)
		if err != nil {
			return err
		}
		if own.Status != solver.Solved {
			warnings = append(warnings, "a fold ended "+string(own.Status)+", and its decisions are counted all the same")
		}
		test := t.test
		test.Scan = test.On(fold.Test)
		evidence, err := test.gather(ctx, own)
		if err != nil {
			return err
		}
		found = append(found, evidence[0])
		parts = append(parts, tested{test.Scan, own.X()})
		solution.Folds = append(solution.Folds, test.conclude(evidence[0]))
		solution.Folds[i].Fold = t.describeFold(fold, own)
	}
	solution.Validation = t.test.conclude(t.test.pool(found))
	solution.Validation.warn(warnings...)
	all := t.test
	all.Scan = all.On(rows.Tested(t.folds))
	return all.addGroups(ctx, solution.Validation, solution.X(), parts...)
}

func (t *trial) describeFold(fold rows.Fold, own *Solution) *Fold {
	f := &Fold{Rows: runsOf(fold.Test), TrainingRows: fold.Train.Len(), Status: own.Status, Decisions: own.Decisions}
	if t.ordered {
		f.From, f.To = firstAndLast(fold.Test)
	}
	return f
}

// examine looks for dependence in all observed rows, as a random part of them hides runs of failures. It returns their tallies.
func (t *trial) examine(ctx context.Context, solutions []*Solution) ([]*estimate.Tally, error) {
	if !mayDepend(t.data) {
		return nil, nil
	}
	all := t.test.On(t.data.InTimeOrder())
	found, err := findDependence(ctx, all, solutions[0].X())
	if err != nil {
		return nil, err
	}
	var estimators []estimate.Estimator
	for _, solution := range solutions {
		estimators = append(estimators, estimate.FailuresOnly(solution.X()))
	}
	tallies, err := estimate.Count(ctx, all, all.All(), estimators...)
	found.include(t.test.found.neighbours, all.Len())
	for _, tally := range tallies {
		for c := 0; c < len(tally.Chance) && t.data.Gap() == 0; c++ {
			found.include(tally.Clustering(c), all.Len())
		}
	}
	if scattered := t.Test != nil && !t.ordered; scattered && found.neighbours > 1 { // which have fewer of their neighbours among them
		found.neighbours = 1 + (found.neighbours-1)*float64(t.Test.Len())/float64(all.Len())
	}
	t.test.found = found
	return tallies, err
}
