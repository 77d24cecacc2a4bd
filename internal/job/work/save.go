package work

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"runtime"

	"github.com/chancery-opt/chancery/internal/job/work/sheet"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// RunAndSave is Run into the output's folder, with a report. It may return a solution together with an error in saving it.
func (j *Job) RunAndSave(ctx context.Context) (solution *study.Solution, _ Places, _ error) {
	var unreported error // which is no reason to lose the solution
	places, err := j.files().replace(ctx, func(dir string) (err error) {
		model, options := j.enumerated()
		options.Dir = dir
		solution, err = study.Run(ctx, model, options)
		if solution == nil {
			return err
		}
		unreported = j.saveReport(ctx, solution, filepath.Join(dir, reportFile))
		return cmp.Or(err, j.nameScenarios(solution, dir))
	})
	return solution, places, cmp.Or(err, unreported)
}

func (j *Job) saveReport(ctx context.Context, solution *study.Solution, path string) error {
	if threads := j.Options.Solver.Threads; threads > 0 && threads < runtime.GOMAXPROCS(0) { // a report takes all that there are
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(threads))
	}
	runtime.GC() // so that the report takes the solve's memory, and not fresh pages
	page, err := j.Report(context.WithoutCancel(ctx), solution)
	if err != nil {
		return err
	}
	return j.signed(page, solution).Save(path)
}

// nameScenarios makes a solution that was written in dir name its scenarios by the path that they are about to get.
func (j *Job) nameScenarios(solution *study.Solution, dir string) error {
	training := solution.Training
	if dir == j.Output.Folder || training == nil || training.Path != filepath.Join(dir, scenariosFile) {
		return nil
	}
	training.Path = filepath.Join(j.Output.Folder, scenariosFile)
	return solution.Save(filepath.Join(dir, solutionFile))
}

// ReadSolution takes JSON, or an answer in a spreadsheet.
func ReadSolution(path string) (*study.Solution, error) { return sheet.Read(path) }

// WriteSolution goes by the path's ending: a spreadsheet for .xlsx and .csv, and otherwise JSON.
func WriteSolution(path string, solution *study.Solution, spec solver.Spec) error {
	if sheet.Is(path) {
		return sheet.Write(path, solution, spec)
	}
	return solution.Save(path)
}

// Export writes the whole programme to the request's one file.
func (j *Job) Export(ctx context.Context) (size *solver.Program, err error) {
	model, o := j.enumerated()
	err = j.Write(func() error {
		size, err = solver.Export(ctx, model, o.Data, o.Solver, j.Output.Files[0])
		return err
	})
	return size, err
}

// SaveComparison writes a report and the tables into the output's folder.
func (j *Job) SaveComparison(ctx context.Context, comparison *study.Comparison) (Places, error) {
	return j.files().replace(ctx, func(dir string) error {
		table := comparison.Table()
		return errors.Join(
			table.Save(ctx, filepath.Join(dir, tableFile)),
			table.Save(ctx, filepath.Join(dir, parquetFile)),
			j.signed(report.Comparison(comparison)).Save(filepath.Join(dir, reportFile)),
		)
	})
}

// SaveStudy adds the report to the folder in which a study has run.
func (j *Job) SaveStudy(ctx context.Context, table *study.Table) (places Places, err error) {
	f := j.files()
	err = f.holding(ctx, func() error {
		places = f.places()
		if err := f.makeRoom(places[reportFile], f.earlier()); err != nil {
			return err
		}
		page := report.Study(table)
		if j.Decisions && page.Details == nil {
			page.Details = []report.Section{report.Decisions(table)}
		}
		return j.signed(page, table.Solutions...).Save(places[reportFile])
	})
	return places, err
}
