// Package binding sets the functions of package library.
package binding

import (
	"context"
	"errors"

	"github.com/chancery-opt/chancery/data"
	"github.com/chancery-opt/chancery/fit"
	"github.com/chancery-opt/chancery/internal/library"
	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

func init() {
	library.Compile, library.IsBuiltIn, library.WithField, library.Vary, library.Example = compile, models.IsBuiltIn, models.WithField, models.Vary, data.Path
	library.ReadTable = pipeline.ReadTable
	library.Fit = func(ctx context.Context, t *pipeline.Table) (library.Laws, error) { return fit.Laws(ctx, t, 0) }
	library.Sampler, library.Solve, library.Run, library.ReadSolution = study.Sampler, study.Solve, study.Run, study.ReadSolution
	library.Validate, library.Failures, library.Explain, library.Compare = study.Validate, study.Failures, study.Explain, study.Compare
	library.Study, library.Report, library.Charts = runStudy, report.Run, report.RunCharts
}

func compile(p library.Problem) (model solver.Model, err error) {
	options := models.Options{Set: p.Set, Header: p.Header, Draw: p.Draw, Columns: p.Columns}
	if p.Text == "" {
		model, err = models.Load(p.Name, options)
	} else {
		model, err = formula.Parse(p.Name, p.Text, options)
	}
	if errors.Is(err, formula.ErrNeedsData) {
		return nil, library.ErrNeedsData
	}
	return model, err
}

func runStudy(ctx context.Context, model solver.Model, design study.Design, options study.Options, dir string) (*study.Table, error) {
	s, err := study.New(model, design, options)
	if err != nil {
		return nil, err
	}
	return s.Run(ctx, dir)
}
