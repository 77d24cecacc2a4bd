// Package library is the one seam between package chancery and the code that brings in the compiler of formulas, the
// readers, the solver and the fits. Through it a notebook's worker links those once, and not every cell again.
package library

import (
	"context"
	"errors"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// Linked is set by package binding. Its methods are the functions of those names in package work, or else as noted.
var Linked interface {
	ReadProblem(name string) (job.Problem, error)
	Compile(job.Request) (solver.Model, error)
	Bind(context.Context, job.Request) (Job, error)
	Inputs(job.Request) []string
	Provenance(job.Request, solver.Model, ...*study.Solution) report.Provenance
	ProblemOf(pipeline.Origin) job.Problem
	Write(r job.Request, write func() error) error
	ReadSolution(path string) (*study.Solution, error)
	WriteSolution(path string, solution *study.Solution, spec solver.Spec) error
	Regenerate(ctx context.Context, r job.Request, from string, changes pipeline.Changes) (warnings []string, err error)

	ReadTable(context.Context, job.Request) (*pipeline.Table, error)       // of package pipeline
	Fit(ctx context.Context, table *pipeline.Table) (laws Laws, err error) // of package fit
	CopyExample(name, folder string) (path string, err error)              // data.Copy
	Example(name string) (path string, err error)                          // of package data
}

// A Job is a *work.Job. One that reads a table in memory needs no closing.
type Job interface {
	Sampler(context.Context) (pipeline.Sampler, error)
	Solve(context.Context) (*study.Solution, error)
	Run(context.Context) (*study.Solution, error)
	Study(context.Context) (*study.Table, error)
	Validate(context.Context, *study.Solution) (*study.Validation, error)
	Failures(context.Context, *study.Solution) ([]int, error)
	TraceTable(context.Context, *study.Solution) (*pipeline.Table, error)
	Explain(context.Context, *study.Solution) (*study.Explanation, error)
	Compare(ctx context.Context, solutions []*study.Solution, names []string) (*study.Comparison, error)
	Review(ctx context.Context, earlier *study.Solution) (*study.Revision, error)
	Export(context.Context) (*solver.Program, error)
	Report(context.Context, *study.Solution) (report.Page, error)
	Charts(context.Context, *study.Solution) (report.Page, error)
}

// Laws is a *fit.Result.
type Laws interface {
	String() string
	HTML() string
	TOML() string
	Table() *pipeline.Table
	Figures() []picture.Figure
}

// ErrNeedsData stands for that of package formula.
var ErrNeedsData = errors.New("the problem takes its scenarios from data: call On(table)")
