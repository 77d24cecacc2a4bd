// Package library stands between package chancery and the functions that bring in the compiler of formulas,
// the solver and the fits. This way a notebook's worker links those once, and not every cell again.
package library

import (
	"context"
	"errors"

	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// A Problem is the text of a problem file or, with none, the path of one or the name of a built-in model.
type Problem struct {
	Name, Text   string
	Set          map[string]string
	Header, Draw []string
	Columns      map[string][]string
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

// These are set by package binding, each to the function of its name.
var (
	Compile   func(Problem) (solver.Model, error)
	IsBuiltIn func(string) bool
	WithField func(solver.Model, string, float64) (solver.Model, error)
	Vary      func(context.Context, string, string, pipeline.Changes, pipeline.Options) (*pipeline.Manifest, []string, error)
	Example   func(string) (string, error)

	ReadTable func(context.Context, []string, pipeline.Options, ...pipeline.Step) (*pipeline.Table, error)
	Fit       func(context.Context, *pipeline.Table) (Laws, error)

	Sampler      func(context.Context, solver.Model, study.Options) (pipeline.Sampler, error)
	Solve        func(context.Context, solver.Model, solver.Source, solver.Settings) (*study.Solution, error)
	Run          func(context.Context, solver.Model, study.Options) (*study.Solution, error)
	ReadSolution func(string) (*study.Solution, error)
	Validate     func(context.Context, solver.Model, *study.Solution, study.Options) (*study.Validation, error)
	Failures     func(context.Context, solver.Model, *study.Solution, solver.Source) ([]int, error)
	Explain      func(context.Context, solver.Model, *study.Solution, solver.Source) (*study.Explanation, error)
	Compare      func(context.Context, solver.Model, []*study.Solution, []string, study.Options) (*study.Comparison, error)
	Study        func(context.Context, solver.Model, study.Design, study.Options, string) (*study.Table, error)
	Charts       func(context.Context, solver.Model, *study.Solution, solver.Source) (report.Page, error)
	Report       func(context.Context, solver.Model, *study.Solution, solver.Source) (report.Page, error)
)
