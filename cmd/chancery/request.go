package main

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/job/work"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// complete reads the flags that are text into the request, and checks those that depend on others.
func (a *app) complete() error {
	r := &a.request
	if err := cmp.Or(a.parseConstants(), a.parseRisks()); err != nil {
		return err
	}
	r.Data.Paths = slices.DeleteFunc(r.Data.Paths, func(path string) bool { return path == "" })
	if !r.Data.Given() && r.Options.Split != (study.Split{}) {
		return usagef("--holdout, --split and --folds need %s", remedy.Data)
	}
	if !r.Data.Given() && r.Draw != nil {
		return usagef("--draw needs %s: without that, all is drawn", remedy.Data)
	}
	r.Options.Progress = a.progress.stage
	r.Options.Solver.Progress = a.progress.step
	r.Reading = a.pipeline("reading")
	r.Say = a.say
	return nil
}

func (f *flags) parseConstants() error {
	set := map[string]string{}
	for _, pair := range f.set {
		name, value, ok := strings.Cut(pair, "=")
		if !ok || name == "" {
			return usagef("--set takes NAME=VALUE, and %q is not that", pair)
		}
		set[strings.TrimSpace(name)] = value
	}
	f.request.Problem.Set = set
	return nil
}

func (f *flags) parseRisks() error {
	settings := &f.request.Options.Solver
	for _, text := range f.risks {
		var risk share
		at := strings.LastIndexByte(text, '=')
		if err := risk.Set(text[at+1:]); err != nil {
			return usagef("the risk is %s: %w", text[at+1:], err)
		}
		if at < 0 {
			settings.Risk = float64(risk)
			continue
		}
		if settings.Risks == nil {
			settings.Risks = map[string]float64{}
		}
		settings.Risks[text[:at]] = float64(risk)
	}
	return nil
}

// pipeline returns the options for reading or writing a dataset, with a name for its progress.
func (a *app) pipeline(stage string) pipeline.Options {
	options := a.request.Reading
	options.Threads = a.request.Options.Solver.Threads
	options.Progress = func(done, total int) { a.progress.stage(stage, done, total) }
	return options
}

// writesFiles declares those of the paths that are given.
func (f *flags) writesFiles(kind job.Kind, paths ...string) {
	f.request.Output = job.Output{Kind: kind, Files: slices.DeleteFunc(paths, func(path string) bool { return path == "" })}
}

// writesFolder declares --out as the folder of a kind of result.
func (f *flags) writesFolder(kind job.Kind) {
	f.request.Output = job.Output{Kind: kind, Folder: f.path}
}

// readSolutions reads those to be validated, so that the data is read as the first one's was.
func (f *flags) readSolutions(paths ...string) ([]*study.Solution, error) {
	var solutions []*study.Solution
	for _, path := range paths {
		solution, err := work.ReadSolution(path)
		if err != nil {
			return nil, err
		}
		solutions = append(solutions, solution)
	}
	f.request.Reads = append(f.request.Reads, paths...)
	f.request.Problem.Columns = solutions[0].Columns
	f.request.Problem.Previous = solutions[0].Before()
	f.request.Stream = pipeline.Validation
	return solutions, nil
}

// bind makes the job for a problem, which the caller closes.
func (a *app) bind(ctx context.Context, problem string) (*work.Job, error) {
	a.request.Problem.Name = problem
	if strings.Contains(problem, "\n") { // which no path has
		a.request.Problem.Name, a.request.Problem.Text = "problem", problem
	}
	return promptly(ctx, func() (*work.Job, error) { return work.Bind(ctx, a.request) })
}

// folderName is the default folder of a command's results.
func folderName(model solver.Model, detail string) string {
	name := strings.NewReplacer("/", "-", `\`, "-", " ", "-").Replace(cmp.Or(model.Spec().Name, "problem"))
	return strings.TrimSuffix("chancery-"+name+"-"+detail, "-")
}
