package work

import (
	"errors"
	"maps"
	"slices"
	"strconv"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// Compile makes the request's model. Of the data it reads at most the header.
func Compile(r job.Request) (solver.Model, error) { return compile(r.Problem, modelOptions(r)) }

func modelOptions(r job.Request) models.Options {
	options := models.Options{Reading: r.Reading, Draw: r.Draw}
	if r.Data.Table != nil {
		options.Fields = r.Data.Table.Fields()
	} else if r.Data.Given() {
		options.Data = r.Data.Paths[0]
	}
	return options
}

func compile(p job.Problem, options models.Options) (solver.Model, error) {
	model, err := compileFirstPeriod(p, options)
	if err != nil || p.Previous == nil {
		return model, err
	}
	if columns := reordered(model.Spec(), p.Previous.Columns); p.Columns == nil && len(columns) > 0 {
		p.Columns = columns
		model, err = compileFirstPeriod(p, options)
	}
	if err != nil {
		return nil, err
	}
	return p.Previous.Next(model)
}

// reordered returns the earlier columns of each pattern that now matches them in another order. Decisions may belong to their places.
func reordered(spec solver.Spec, earlier map[string][]string) map[string][]string {
	columns := map[string][]string{}
	for _, c := range spec.Columns {
		then := earlier[c.Name]
		same := slices.Equal(slices.Sorted(slices.Values(then)), slices.Sorted(slices.Values(c.From)))
		if c.Pattern != "" && same && !slices.Equal(then, c.From) {
			columns[c.Name] = then
		}
	}
	return columns
}

func compileFirstPeriod(p job.Problem, options models.Options) (solver.Model, error) {
	options.Set = p.Set
	options.Columns = p.Columns
	if p.Model != nil {
		return withFields(p.Model, p.Set)
	}
	if p.Text == "" {
		return models.Load(p.Name, options)
	}
	return models.Parse(p.Name, p.Text, options)
}

// withFields replaces the constants of a Go model, which are its fields.
func withFields(model solver.Model, set map[string]string) (solver.Model, error) {
	for _, name := range slices.Sorted(maps.Keys(set)) {
		value, err := strconv.ParseFloat(set[name], 64)
		if err != nil {
			return nil, err
		}
		model, err = models.WithField(model, name, value)
		if err != nil {
			return nil, err
		}
	}
	return model, model.Spec().Check()
}

// ReadProblem takes a path or the name of a built-in model. What it returns stays as it is if the problem file changes.
func ReadProblem(name string) (job.Problem, error) {
	p := job.Problem{Name: name}
	model, err := compile(p, models.Options{})
	if errors.Is(err, formula.ErrNeedsData) {
		p.Files = absolute(name)
		p.Text, err = tabular.ReadText(name)
		return p, err
	}
	if err != nil || models.IsBuiltIn(name) {
		return p, err
	}
	p.Files = absolute(filesOf(p, model)...)
	p.Text = model.Spec().Definition // with its tables
	return p, nil
}

// ProblemOf returns the problem that a result has recorded. It is empty for a Go model.
func ProblemOf(origin pipeline.Origin) job.Problem {
	p := job.Problem{Name: origin.Model, Text: origin.Definition, Set: origin.Constants}
	model, err := models.FromOrigin(origin)
	_, isFile := model.(*formula.Model)
	switch {
	case err != nil && p.Text == "":
		return job.Problem{}
	case err == nil && p.Text != "" && !isFile: // as a gas network is
		return job.Problem{Model: model}
	}
	return p
}

// filesOf lists the files that a problem's model is made from. model may be nil.
func filesOf(p job.Problem, model solver.Model) []string {
	files := slices.Clone(p.Files)
	if p.Text == "" && models.IsBuiltIn(p.Name) {
		return slices.AppendSeq(files, maps.Values(p.Set)) // such a constant may name a file
	}
	if p.Text == "" {
		files = append(files, p.Name)
	}
	if compiled, ok := model.(interface{ Files() []string }); ok {
		files = append(files, compiled.Files()...)
	}
	return files
}
