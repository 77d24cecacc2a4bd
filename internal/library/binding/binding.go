// Package binding sets library.Linked.
package binding

import (
	"context"
	"errors"

	"github.com/chancery-opt/chancery/data"
	"github.com/chancery-opt/chancery/fit"
	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/job/work"
	"github.com/chancery-opt/chancery/internal/library"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

func init() { library.Linked = linked{} }

type linked struct{}

func (linked) ReadProblem(name string) (job.Problem, error)      { return work.ReadProblem(name) }
func (linked) Inputs(r job.Request) []string                     { return work.Inputs(r) }
func (linked) Write(r job.Request, write func() error) error     { return work.Write(r, write) }
func (linked) ReadSolution(path string) (*study.Solution, error) { return work.ReadSolution(path) }
func (linked) Example(name string) (string, error)               { return data.Path(name) }

func (linked) CopyExample(name, folder string) (string, error) { return data.Copy(name, folder) }
func (linked) ProblemOf(origin pipeline.Origin) job.Problem    { return work.ProblemOf(origin) }

func (linked) Provenance(r job.Request, model solver.Model, solutions ...*study.Solution) report.Provenance {
	return work.Provenance(r, model, solutions...)
}

func (linked) WriteSolution(path string, solution *study.Solution, spec solver.Spec) error {
	return work.WriteSolution(path, solution, spec)
}

func (linked) Compile(r job.Request) (solver.Model, error) {
	model, err := work.Compile(r)
	return model, forNotebook(r, err)
}

func (linked) Bind(ctx context.Context, r job.Request) (library.Job, error) {
	j, err := work.Bind(ctx, r)
	if err != nil {
		return nil, forNotebook(r, err)
	}
	return j, nil
}

func forNotebook(r job.Request, err error) error {
	switch {
	case !errors.Is(err, formula.ErrNeedsData):
		return err
	case r.Data.Given():
		return lacking{err}
	}
	return library.ErrNeedsData
}

// lacking is the error for a variable that the table lacks, and that a later call may still draw.
type lacking struct{ error }

func (l lacking) Unwrap() error        { return l.error }
func (l lacking) Is(target error) bool { return target == library.ErrNeedsData }

func (linked) Regenerate(ctx context.Context, r job.Request, from string, changes pipeline.Changes) ([]string, error) {
	_, warnings, err := work.Regenerate(ctx, r, from, changes)
	return warnings, err
}

func (linked) ReadTable(ctx context.Context, r job.Request) (*pipeline.Table, error) {
	return pipeline.ReadTable(ctx, r.Data.Paths, r.Reading)
}

func (linked) Fit(ctx context.Context, table *pipeline.Table) (library.Laws, error) {
	return fit.Laws(ctx, table, 0)
}
