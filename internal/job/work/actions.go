package work

import (
	"context"
	"strings"

	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/study"
)

// Sampler draws the training scenarios in the way that the options ask for.
func (j *Job) Sampler(ctx context.Context) (pipeline.Sampler, error) {
	return study.Sampler(ctx, j.Model, j.Options)
}

// Solve solves on all of the data.
func (j *Job) Solve(ctx context.Context) (*study.Solution, error) {
	model, o := j.enumerated()
	return study.Solve(ctx, model, o.Data, o.Solver)
}

// Run solves and validates, in memory.
func (j *Job) Run(ctx context.Context) (*study.Solution, error) {
	model, o := j.enumerated()
	return study.Run(ctx, model, o)
}

// Validate counts a solution's failures on the data, or on fresh scenarios.
func (j *Job) Validate(ctx context.Context, solution *study.Solution) (*study.Validation, error) {
	return study.Validate(ctx, j.Model, solution, j.Options)
}

// Failures lists the rows of the data in which a solution fails.
func (j *Job) Failures(ctx context.Context, solution *study.Solution) ([]int, error) {
	return study.Failures(ctx, j.Model, solution, j.Options.Data)
}

// NewTrace follows a solution through the data, through all scenarios of a model that has few, or through fresh ones.
func (j *Job) NewTrace(ctx context.Context, solution *study.Solution) (*study.Trace, error) {
	model, o := j.Model, j.Options
	if o.Fresh == 0 {
		model, o = j.enumerated()
	}
	return study.NewTrace(ctx, model, solution, j.Trace.Names, o)
}

// TraceTable gathers that trace in memory, with its warnings.
func (j *Job) TraceTable(ctx context.Context, solution *study.Solution) (*pipeline.Table, error) {
	trace, err := j.NewTrace(ctx, solution)
	if err != nil {
		return nil, err
	}
	rows, err := trace.Rows(ctx).Table()
	if err != nil {
		return nil, err
	}
	warnings := trace.Warnings
	for _, note := range trace.Notes { // a table has no other place for them
		warnings = append(warnings, strings.ToLower(note[:1])+strings.TrimSuffix(note[1:], "."))
	}
	return rows.WithWarnings(warnings), nil
}

// Explain says what drives a solution's failures.
func (j *Job) Explain(ctx context.Context, solution *study.Solution) (*study.Explanation, error) {
	return study.Explain(ctx, j.Model, solution, j.Options.Data)
}

// Compare sets solutions against the first.
func (j *Job) Compare(ctx context.Context, solutions []*study.Solution, names []string) (*study.Comparison, error) {
	return study.Compare(ctx, j.Model, solutions, names, j.Options)
}

// Report makes a solution's page.
func (j *Job) Report(ctx context.Context, solution *study.Solution) (report.Page, error) {
	return report.Run(ctx, j.Model, solution, j.Options.Data)
}

// Charts makes only the charts of that page.
func (j *Job) Charts(ctx context.Context, solution *study.Solution) (report.Page, error) {
	return report.RunCharts(ctx, j.Model, solution, j.Options.Data)
}

// NewStudy checks the design.
func (j *Job) NewStudy() (*study.Study, error) {
	if j.Design.Kind != study.Value {
		return study.New(j.Model, j.Design, j.Options)
	}
	model, o := j.enumerated()
	o.Split = j.Options.Split
	return study.New(model, j.Design, o)
}

// Study does the whole study, in the output's folder if there is one.
func (j *Job) Study(ctx context.Context) (*study.Table, error) {
	s, err := j.NewStudy()
	if err != nil {
		return nil, err
	}
	if err := j.MakeRoomForStudy(); err != nil {
		return nil, err
	}
	return s.Run(ctx, j.Output.Folder)
}
