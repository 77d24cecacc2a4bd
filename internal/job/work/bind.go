// Package work carries out requests: it binds a model to its data, guards the files, and calls package study.
package work

import (
	"context"
	"fmt"
	"os"
	"strconv"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tracing"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// A Job is a request whose model is compiled, whose data is open, and whose Options are complete.
type Job struct {
	job.Request
	Model solver.Model

	opened []*pipeline.Dataset
}

// Bind makes a job, which the caller closes. It refuses outputs that would destroy an input, before it reads the data.
func Bind(ctx context.Context, r job.Request) (*Job, error) {
	var err error
	if r.Previous != "" {
		r.Problem.Previous, err = ReadSolution(r.Previous)
	}
	if err != nil {
		return nil, err
	}
	model, err := Compile(r)
	if err == nil && r.Trace != nil { // before the data is opened, as that may need more columns
		model, err = tracing.For(model, *r.Trace)
	}
	if err != nil {
		return nil, err
	}
	if r.Previous != "" && model.Spec().Previous == nil {
		return nil, fmt.Errorf("%s is given as the previous solution, and no formula of the problem calls previous", r.Previous)
	}
	j := &Job{Request: r, Model: model}
	j.Options.Vary = j.vary
	if err := j.files().check(); err != nil {
		return nil, err
	}
	if err := j.readStart(); err != nil {
		return nil, err
	}
	err = j.openData(ctx)
	if err == nil && (r.Data.Given() || canSample(model)) {
		j.Model, err = j.onRows(ctx, model)
	}
	if err != nil {
		j.Close()
		return nil, err
	}
	return j, nil
}

func canSample(model solver.Model) bool {
	_, err := pipeline.SamplerOf(model)
	return err == nil
}

// onRows gives a problem file's model the groups that its rows have.
func (j *Job) onRows(ctx context.Context, model solver.Model) (solver.Model, error) {
	compiled, ok := model.(*formula.Model)
	if !ok {
		return model, nil
	}
	sources := j.Options.Cases
	if sources == nil && j.Options.Data != nil {
		sources = []solver.Source{j.Options.Data}
	}
	compiled, err := compiled.On(ctx, sources...)
	if err != nil {
		return nil, err
	}
	return compiled, nil
}

// Close closes the data.
func (j *Job) Close() {
	for _, data := range j.opened {
		data.Close()
	}
}

func (j *Job) readStart() error {
	if j.Start == "" {
		return nil
	}
	start, err := ReadSolution(j.Start)
	if err != nil {
		return err
	}
	j.Options.Solver.Start, err = start.For(j.Model.Spec())
	return err
}

func (j *Job) openData(ctx context.Context) error {
	if !j.Data.Given() && j.Draw != nil {
		return errNothingToDrawBeside
	}
	if !j.Data.Given() {
		return nil
	}
	data, err := j.open(ctx, j.Data)
	if err != nil {
		return err
	}
	j.Options.Data = data
	if j.Draw != nil {
		j.Options.Rebind = func(model solver.Model) (solver.Source, error) { return redraw(ctx, data, model) }
	}
	for i, source := range j.Cases {
		own := data
		if i > 0 {
			own, err = j.open(ctx, source)
		}
		if err != nil {
			return err
		}
		j.Options.Cases = append(j.Options.Cases, own)
	}
	return nil
}

// Only a notebook can ask for this, as the command checks its flags and has no Go models.
var errNothingToDrawBeside = remedy.Errorf("%s needs a model with laws, and data to draw beside: call On", remedy.Draw.Mention())

func (j *Job) open(ctx context.Context, source job.Data) (*pipeline.Dataset, error) {
	data, err := j.read(ctx, source)
	if err != nil {
		return nil, err
	}
	j.opened = append(j.opened, data)
	return data, nil
}

func (j *Job) read(ctx context.Context, source job.Data) (*pipeline.Dataset, error) {
	if j.Draw == nil && source.Table != nil {
		return source.Table.Dataset(j.Model.Spec().Columns)
	}
	if j.Draw == nil {
		return pipeline.OpenAll(ctx, source.Paths, j.Model.Spec().Columns, j.Reading)
	}
	sampler, ok := j.Model.(pipeline.Sampler)
	if !ok {
		return nil, errNothingToDrawBeside
	}
	// A command's --seed sets one of these two.
	plan := pipeline.Plan{Seed: j.Options.Seed + j.Options.Solver.Seed, Stream: j.Stream}
	if source.Table != nil {
		return source.Table.DatasetBeside(ctx, sampler, j.Draw, plan)
	}
	return pipeline.OpenBeside(ctx, source.Paths, sampler, j.Draw, plan, j.Reading)
}

// redraw needs no closing: the rows stay those of data, and the drawn columns are in memory.
func redraw(ctx context.Context, data *pipeline.Dataset, model solver.Model) (solver.Source, error) {
	sampler, ok := model.(pipeline.Sampler)
	if !ok {
		return nil, errNothingToDrawBeside
	}
	redrawn, err := data.Redraw(ctx, sampler)
	if err != nil {
		return nil, err
	}
	return redrawn, nil
}

// vary makes the model for another value of a constant.
func (j *Job) vary(name string, value float64) (solver.Model, error) {
	options := modelOptions(j.Request)
	if options.Data != "" && !CanReadAgain(options.Data) {
		options.Data = ""
		options.Header = columnsRead(j.opened[0])
	}
	model, err := compile(j.Problem.With(name, strconv.FormatFloat(value, 'g', -1, 64)), options)
	if err != nil {
		return nil, err
	}
	return j.onRows(context.Background(), model)
}

// CanReadAgain is false for a pipe and for standard input.
func CanReadAgain(path string) bool {
	info, err := os.Stat(path)
	return err == nil && (info.Mode().IsRegular() || info.IsDir())
}

// columnsRead lists them by their names in the file.
func columnsRead(data *pipeline.Dataset) (names []string) {
	sources := data.Sources()
	for _, column := range data.Columns() {
		names = append(names, sources[column.Name]...)
	}
	return names
}
