package chancery

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/library"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// A Model is a problem with its data and settings.
type Model struct {
	name, text string // of a problem file; a built-in model has no text
	own        solver.Model
	set        map[string]string
	draw       []string
	columns    map[string][]string // that a solution has read
	data       *pipeline.Table

	options      study.Options
	replications int
	folder       string
}

// Problem takes the text of a problem file, its path, the name of a built-in model, or a Go value that is a solver.Model.
func Problem(problem any) Model {
	var p Model
	switch own := problem.(type) {
	case solver.Model:
		p.own = own
	case string:
		if p.name = own; strings.ContainsAny(own, "\n") || strings.Contains(own, "=") && !strings.HasSuffix(own, ".toml") {
			p.name, p.text = "problem", own
		} else if model, err := p.compile(); errors.Is(err, library.ErrNeedsData) {
			p.text = must(tabular.ReadText(own))
		} else if check(err); !library.IsBuiltIn(own) {
			p.text = model.Spec().Definition // with its tables, so that the value stays as it is if the files change
		}
	default:
		check(fmt.Errorf("Problem takes a string or a solver.Model, and this is a %T: a model needs the methods Spec, Objective and Constraints", problem))
	}
	return p.checked()
}

func (p Model) compile() (model solver.Model, err error) {
	problem := library.Problem{Name: p.name, Text: p.text, Set: p.set, Draw: p.draw, Columns: p.columns}
	if p.data != nil {
		problem.Header = p.data.Header()
	}
	switch {
	case p.own == nil && p.name == "":
		return nil, errors.New("this problem is empty: Problem makes one")
	case p.own == nil:
		return library.Compile(problem)
	}
	model = p.own
	for _, name := range slices.Sorted(maps.Keys(p.set)) {
		value, err := strconv.ParseFloat(p.set[name], 64)
		if err == nil {
			model, err = library.WithField(model, name, value)
		}
		if err != nil {
			return nil, err
		}
	}
	return model, model.Spec().Check()
}

// checked fails at once for a mistake, unless that takes data to tell.
func (p Model) checked() Model {
	if model, err := p.compile(); !errors.Is(err, library.ErrNeedsData) {
		check(p.options.Solver.Check(must(model, err).Spec()))
	}
	return p
}

// Compiled returns the model as the packages solver and study take it.
func (p Model) Compiled() solver.Model { return must(p.compile()) }

// bind returns the model, and the options with its data.
func (p Model) bind(stream pipeline.Stream) (solver.Model, study.Options) {
	model, options := p.Compiled(), p.options
	if sampler, ok := model.(pipeline.Sampler); p.data != nil && p.draw != nil && ok {
		options.Data = must(p.data.DatasetBeside(running(), sampler, p.draw, pipeline.Plan{Seed: options.Seed, Stream: stream}))
	} else if p.draw != nil {
		check(errors.New("Draw needs a model with laws, and data to draw beside: call On"))
	} else if p.data != nil {
		options.Data = must(p.data.Dataset(model.Spec().Columns))
	}
	return model, options
}

func (p Model) description() report.Table {
	model, err := p.compile()
	if errors.Is(err, library.ErrNeedsData) {
		return report.Table{Title: "The problem takes its scenarios from data: call On(table)."}
	}
	spec := must(model, err).Spec()
	spec.Chance = must(p.options.Solver.Chance(spec))
	t := report.Problem(spec)
	if p.data != nil {
		t.Notes = append(t.Notes, fmt.Sprintf("Its scenarios are the %s of a table.", table.CountOf(p.data.Len(), "row")))
	}
	return t
}

func (p Model) String() string { return spoken(p.description().String()) }

// HTML shows the decisions, the random variables and the constraints.
func (p Model) HTML() string { return spoken(p.description().HTML()) }

// On takes the scenarios from the rows of a table.
func (p Model) On(scenarios Table) Model {
	p.data, p.options.Scenarios, p.options.Sampling = scenarios.Rows(), 0, ""
	return p.checked()
}

// Draw samples these variables from their laws, beside the rows of the table.
func (p Model) Draw(names ...string) Model {
	p.draw = slices.Concat(p.draw, names)
	return p.checked()
}

// Set replaces a constant with a number, a []float64 or a formula. In a Go model it replaces the field of that name.
func (p Model) Set(name string, value any) Model { return p.with(name, value).checked() }

func (p Model) with(name string, value any) Model {
	text := fmt.Sprint(value)
	if _, isText := value.(string); !isText {
		text = strings.ReplaceAll(text, " ", ", ")
	}
	p.set = with(p.set, name, text)
	return p
}

func with[V any](old map[string]V, name string, value V) map[string]V {
	all := map[string]V{}
	maps.Copy(all, old)
	all[name] = value
	return all
}

// Risk sets the share of scenarios in which every chance constraint, or each of those named, may fail.
func (p Model) Risk(risk float64, names ...string) Model {
	if !(risk > 0 && risk < 1) {
		check(fmt.Errorf("the risk is %v: it must lie strictly between 0 and 1", risk))
	} else if names == nil {
		p.options.Solver.Risk, p.options.Solver.Risks = risk, nil
	}
	for _, name := range names {
		p.options.Solver.Risks = with(p.options.Solver.Risks, name, risk)
	}
	return p.checked()
}

// Scenarios sets the number to sample for training, 100,000 by default.
func (p Model) Scenarios(n int) Model {
	p.options.Scenarios = n
	return p
}

// Seed sets that of the scenarios, or of the rows that are held out.
func (p Model) Seed(seed uint64) Model {
	p.options.Seed = seed
	return p
}

// Sampling draws the training scenarios in another way: "plain", "latin", "sobol" or "importance".
func (p Model) Sampling(way string) Model {
	p.options.Sampling = pipeline.Sampling(way)
	check(pipeline.Plan{Rows: 1, Sampling: p.options.Sampling}.Check())
	return p
}

// Method chooses "auto", "smooth", "linear", "sgd" or "batch".
func (p Model) Method(method string) Model {
	p.options.Solver.Method = solver.Method(method)
	return p.checked()
}

// Descent sets the parameters of the methods sgd and batch.
func (p Model) Descent(descent solver.Descent) Model {
	p.options.Solver.Descent = descent
	return p.checked()
}

// Within makes a linear problem go on until its bound is within this share of the objective.
func (p Model) Within(gap float64) Model {
	p.options.Solver.Gap = gap
	return p.checked()
}

// TimeLimit lets a linear problem go on for at most so many seconds.
func (p Model) TimeLimit(seconds float64) Model {
	p.options.Solver.TimeLimit = time.Duration(seconds * float64(time.Second))
	return p.checked()
}

// From starts the search at a solution's decisions.
func (p Model) From(start Solution) Model {
	p.options.Solver.Start = must(start.Result().For(p.Compiled().Spec()))
	return p
}

// Confidence asks for decisions whose true risk is within the limit with this confidence. It is also that of Gap.
func (p Model) Confidence(confidence float64) Model {
	p.options.Confidence = confidence
	return p
}

// HoldOut sets the share of the rows that Run and the studies validate on, a fifth by default.
func (p Model) HoldOut(share float64) Model {
	p.options.Split.Holdout = share
	return p
}

// InOrder holds out the last rows, and not random ones.
func (p Model) InOrder() Model {
	p.options.Split.Ordered = true
	return p
}

// Folds makes Run hold out each of so many parts of the rows in turn.
func (p Model) Folds(folds int) Model {
	p.options.Split.Folds = folds
	return p
}

// Sample draws n scenarios into a table.
func (p Model) Sample(n int, seed uint64) Table {
	options := p.options
	options.Scenarios, options.Seed, p.data = n, seed, nil
	sampler := must(library.Sampler(running(), p.Compiled(), options))
	return newTable(must(pipeline.Draw(running(), sampler, pipeline.Plan{Rows: n, Seed: seed, Sampling: options.Sampling}, Options{})).Table(), nil)
}

// Solve finds the best decisions on all rows of the table. With no table, or with a confidence or rows to hold out, it is Run.
func (p Model) Solve() Solution {
	if p.data == nil || p.options.Confidence != 0 || p.options.Split != (study.Split{}) {
		return p.Run()
	}
	model, options := p.bind(pipeline.Training)
	return Solution{p, must(library.Solve(running(), model, options.Data, options.Solver))}
}

// Run solves and validates, so that it sets the training level against the out-of-sample one. It holds out rows of the table, or draws fresh scenarios.
func (p Model) Run() Solution {
	model, options := p.bind(pipeline.Training)
	return Solution{p, must(library.Run(running(), model, options))}
}

// Load reads a solution of this problem that Save has written.
func (p Model) Load(path string) Solution {
	s := Solution{p, must(library.ReadSolution(path))}
	must(s.result.For(s.problem().Compiled().Spec()))
	return s
}

// title says what has been changed in the problem.
func (p Model) title() string {
	var changes []string
	if risk := p.options.Solver.Risk; risk != 0 {
		changes = append(changes, fmt.Sprint("risk ", risk))
	}
	for _, name := range slices.Sorted(maps.Keys(p.set)) {
		changes = append(changes, name+" "+p.set[name])
	}
	return cmp.Or(strings.Join(changes, ", "), "the original")
}
