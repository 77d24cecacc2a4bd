package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// Run samples scenarios, solves on them, and validates on fresh ones. With
// options.Data it solves on some rows and validates on the rest.
//
// With options.Dir the scenarios go to scenarios.arrow there and are read by
// memory map, and the solution goes to solution.json and decisions.csv. Once the solve has begun,
// the end of ctx returns the best point so far, with the status Stopped.
func Run(ctx context.Context, model solver.Model, options Options) (_ *Solution, err error) {
	if err := options.check(); err != nil {
		return nil, err
	}
	test, err := options.newScan(model, options.Data, pipeline.Validation)
	if err != nil {
		return nil, err
	}
	if err := options.Solver.Check(test.spec); err != nil {
		return nil, err
	}
	if options.Confidence > 0 && len(test.spec.Chance) == 0 {
		return nil, errors.New("a confidence is set, but the problem has no chance constraint to guarantee")
	}
	if options.Confidence > 0 && test.spec.Weights != "" {
		return nil, errors.New("a guarantee counts failures among equally likely, independent rows, so it cannot honour weights: leave out the confidence, or the weights")
	}
	if err := checkCertifiable(options.Data); err != nil && options.Confidence > 0 {
		return nil, err
	}
	test.progress = options.reporter("validating")
	r := &runner{Options: options, test: test}
	var solution *Solution
	switch {
	case options.Data == nil:
		var data *pipeline.Dataset
		solution, data, err = sampleAndSolve(ctx, options, model, options.trainingPlan(), trainingFile)
		defer func() { err = cmp.Or(err, data.Close()) }()
		r.train = data
	case recipeOf(options.Data).Resampled > 0 && options.Split == (Split{}):
		if solution, err = Solve(ctx, model, options.Data, options.Solver); err != nil {
			return nil, err
		}
		solution.Warnings = append(solution.Warnings, fmt.Sprintf("the decisions have not been validated: %v. Validate them on rows that the bootstrap did not draw from", errResampled))
		return solution, r.save(solution)
	case options.Confidence > 0 && isObserved(options.Data):
		solution, err = r.separate(ctx)
	default:
		r.rows = wholeOf(options.Data)
		solution, err = r.solveSplit(ctx)
	}
	if err != nil {
		return nil, err
	}
	kept := *solution // whatever follows
	if options.Confidence > 0 && kept.Status == solver.Solved {
		kept.Status, kept.Message = solver.Stopped, "The run ended before a guarantee was found: these decisions have none."
	}
	saved := r.beginSaving(&kept)
	err = r.examine(ctx, solution)
	if err := <-saved; err != nil {
		return nil, err
	}
	if err != nil && ctx.Err() == nil {
		return nil, err
	} else if err != nil && solution.Status != solver.Stopped {
		solution.Status, solution.Message = solver.Stopped, "Interrupted after the solve: these decisions have not been validated."
	}
	return solution, r.save(solution)
}

// trainingFile reaches the disk while a run goes on. Other datasets are scratch, and lose their names at once.
const trainingFile = "scenarios.arrow"

// sample draws into a file of the folder, or into memory if there is none.
func (o Options) sample(ctx context.Context, model solver.Model, plan pipeline.Plan, name string) (*pipeline.Dataset, error) {
	sampler, err := pipeline.SamplerOf(model)
	if err != nil {
		return nil, err
	}
	return o.store(ctx, sampler, model.Spec().Columns, plan, name)
}

func (o Options) store(ctx context.Context, sampler pipeline.Sampler, columns []solver.Column, plan pipeline.Plan, name string) (*pipeline.Dataset, error) {
	writing := pipeline.Options{Threads: o.Solver.Threads, Progress: o.reporter("sampling")}
	if o.Dir == "" {
		return pipeline.Draw(ctx, sampler, plan, writing)
	}
	path := filepath.Join(o.Dir, name)
	if name == trainingFile {
		return pipeline.SampleAndOpen(ctx, sampler, plan, path, writing)
	}
	if _, err := pipeline.Sample(ctx, sampler, plan, path, writing); err != nil {
		return nil, err
	}
	return pipeline.Open(ctx, path, columns, writing)
}

type runner struct {
	Options
	train solver.Source
	test  *scan
	rows  subset // of the data, those to split
	folds []fold
	block float64 // for a guarantee: see Guarantee.Block
}

// solveSplit holds rows out, and solves on the rest.
func (r *runner) solveSplit(ctx context.Context) (*Solution, error) {
	folds, heldOut, err := r.Options.folds(r.rows)
	if err != nil {
		return nil, err
	} else if r.folds, r.train = folds, r.Data; r.Split.Folds == 0 {
		r.train, r.test.data = folds[0].train, folds[0].test
	}
	solution, err := Solve(ctx, r.test.model, r.train, r.Solver)
	if err == nil {
		solution.HeldOut = heldOut
	}
	return solution, err
}

func (r *runner) save(solution *Solution) error { return <-r.beginSaving(solution) }

// beginSaving stores the solution as it is now. It does not wait for the disk, which may be busy with the scenarios.
func (r *runner) beginSaving(solution *Solution) <-chan error {
	done := make(chan error, 1)
	if r.Dir == "" {
		done <- nil
		return done
	}
	path, decisions := filepath.Join(r.Dir, "solution.json"), solution.DecisionTable(r.test.spec)
	text, err := encodeJSON(path, solution)
	go func() {
		if err == nil {
			err = atomicfile.WriteBytes(path, text)
		}
		done <- errors.Join(err, decisions.Save(context.Background(), filepath.Join(r.Dir, "decisions.csv")))
	}()
	return done
}

// examine adds the guarantee and the validation.
func (r *runner) examine(ctx context.Context, solution *Solution) (err error) {
	if ctx.Err() != nil || solution.Status == solver.Unbounded {
		return ctx.Err()
	}
	guarantee := r.guarantee
	if chance, _ := r.Solver.Chance(r.test.spec); isWeighted(r.train) {
		guarantee = r.guaranteeRare
		r.test.spare(chance)
	}
	if r.Confidence > 0 && solution.Status != solver.Infeasible {
		if err := guarantee(ctx, solution); err != nil {
			return err
		}
	}
	if r.Split.Folds > 0 {
		err = r.crossValidate(ctx, solution)
	} else {
		err = r.test.validate(ctx, solution)
	}
	if err != nil || !isObserved(r.Data) {
		return err
	} else if solution.Validation.label(r.Data); gapOf(r.Data) > 0 { // whose dependence is known
		return nil
	}
	if err := r.findClusters(ctx, solution); err != nil {
		return err
	}
	return r.warnOfDependence(ctx, solution)
}

// warnOfDependence also withdraws a certificate whose own failures cluster, if the rows were taken to be independent.
func (r *runner) warnOfDependence(ctx context.Context, solution *Solution) error {
	v, g := solution.Validation, solution.Guarantee
	switch {
	case r.Confidence == 0:
		warnings, err := r.test.dependenceWarnings(ctx, solution.X(), r.Data)
		v.Warnings = append(v.Warnings, warnings...)
		return err
	case r.block > 1:
		v.Warnings = append(v.Warnings, dependenceWarning(r.block))
	case g != nil && g.Certified && slices.ContainsFunc(v.Chance, func(c Level) bool { return c.Clustered }):
		g.Certified, solution.Status = false, solver.Stopped
		solution.Message = "No decisions could be certified: their failures lie together in the order of the rows, so the rows are not independent."
	}
	return nil
}

func (r *runner) crossValidate(ctx context.Context, solution *Solution) error {
	settings, test := r.Solver, *r.test
	settings.Progress, test.progress = nil, nil
	var warnings []string
	for i, fold := range r.folds {
		r.reporter("folds")(i, len(r.folds))
		own, err := Solve(ctx, test.model, fold.train, settings)
		if test.data = fold.test; err == nil {
			err = test.validate(ctx, own)
		}
		if err != nil {
			return err
		}
		if own.Status != solver.Solved {
			warnings = append(warnings, "a fold ended "+string(own.Status)+", and its decisions are counted all the same")
		}
		solution.Folds, warnings = append(solution.Folds, own.Validation), append(warnings, own.Validation.Warnings...)
	}
	solution.Validation = pool(solution.Folds)
	if block := solution.Folds[0].block; block > 0 { // the folds' errors have been widened already
		solution.Validation.StandardError /= math.Sqrt(block)
		solution.Validation.widen(block)
	}
	solution.Validation.Warnings = slices.Compact(slices.Sorted(slices.Values(warnings)))
	return nil
}

// findClusters looks at all rows, as a random part of them hides runs of failures.
func (r *runner) findClusters(ctx context.Context, solution *Solution) error {
	all, copied := *r.test, *solution
	all.data, all.progress = r.rows, nil
	if err := all.validate(ctx, &copied); err != nil {
		return err
	}
	v := solution.Validation
	for c, whole := range copied.Validation.Chance {
		warning := clusterWarning(whole.Name)
		if whole.Clustered && !slices.Contains(v.Warnings, warning) {
			v.Warnings = append(v.Warnings, warning)
		}
		v.Chance[c].Stretches, v.Chance[c].Clustered = whole.Stretches, slices.Contains(v.Warnings, warning)
	}
	return nil
}
