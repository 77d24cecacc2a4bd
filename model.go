package chancery

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/library"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// A Model is a problem with its data and settings.
type Model struct {
	request job.Request
	folder  string // for a study

	// These record where it came from.
	given          any // to Problem
	rows           *sources
	stamps         []stamp // of the problem's files
	start, earlier spelt
}

// Problem takes the text of a problem file, its path, the name of a built-in model, or a Go value that is a solver.Model.
func Problem(problem any) Model {
	var p Model
	switch own := problem.(type) {
	case solver.Model:
		p.request.Problem.Model = own
		p.given = spelt(fmt.Sprintf("<a Go model of type %T>", own))
	case string:
		p.given = own
		if isProblemText(own) {
			p.request.Problem = job.Problem{Name: "problem", Text: own}
		} else if own != "" {
			p.request.Problem = must(library.Linked.ReadProblem(own))
		}
	default:
		check(fmt.Errorf("Problem takes a string or a solver.Model, and this is a %T: a model needs the methods Spec, Objective and Constraints", problem))
	}
	p.stamps = stamped(nil, p.request.Problem.Files)
	return p.checked()
}

func isProblemText(text string) bool {
	return strings.Contains(text, "\n") || strings.Contains(text, "=") && !strings.HasSuffix(text, ".toml")
}

func (p Model) isEmpty() bool { return p.request.Problem.Model == nil && p.request.Problem.Name == "" }

// stated fails for the zero value.
func (p Model) stated() job.Request {
	if p.isEmpty() {
		check(errors.New("this problem is empty: Problem makes one"))
	}
	return p.request
}

func (p Model) compile() (solver.Model, error) { return library.Linked.Compile(p.stated()) }

// checked fails at once for a mistake, unless that takes data to tell.
func (p Model) checked() Model {
	if model, err := p.compile(); !errors.Is(err, library.ErrNeedsData) {
		check(p.request.Options.Solver.Check(must(model, err).Spec()))
	}
	return p
}

// Compiled returns the model as the packages solver and study take it.
func (p Model) Compiled() solver.Model { return must(p.compile()) }

func (p Model) bind() library.Job { return must(library.Linked.Bind(running(), p.stated())) }

// table is nil if the scenarios are drawn.
func (p Model) table() *pipeline.Table { return p.request.Data.Table }

func (p Model) description() report.Table {
	model, err := p.compile()
	if errors.Is(err, library.ErrNeedsData) && p.table() == nil {
		return report.Table{Title: "The problem takes its scenarios from data: call On(table)."}
	}
	spec := must(model, err).Spec()
	spec.Chance = must(p.request.Options.Solver.Chance(spec))
	t := report.Problem(spec)
	if p.table() != nil {
		t.Notes = append(t.Notes, fmt.Sprintf("Its scenarios are the %s of a table.", table.CountOf(p.table().Len(), "row")))
	}
	return t
}

func (p Model) String() string { return spoken(p.description().String()) }

// HTML shows the decisions, the random variables and the constraints.
func (p Model) HTML() string { return spoken(p.description().HTML()) }

// On takes the scenarios from the rows of a table.
func (p Model) On(scenarios Table) Model {
	p.request.Data = scenarios.data()
	p.rows = scenarios.from
	p.request.Options.Scenarios = 0
	p.request.Options.Sampling = ""
	return p.checked()
}

// Draw samples these variables from their laws, beside the rows of the table.
func (p Model) Draw(names ...string) Model {
	p.request.Draw = slices.Concat(p.request.Draw, names)
	return p.checked()
}

// Set replaces a constant with a number, a []float64 or a formula. In a Go model it replaces the field of that name.
func (p Model) Set(name string, value any) Model {
	formula := fmt.Sprint(value)
	if _, isText := value.(string); !isText {
		formula = strings.ReplaceAll(formula, " ", ", ")
	}
	p.request.Problem = p.request.Problem.With(name, formula)
	return p.checked()
}

// Risk sets the share of scenarios in which every chance constraint, or each of those named, may fail.
func (p Model) Risk(risk float64, names ...string) Model {
	if !(risk > 0 && risk < 1) {
		check(fmt.Errorf("the risk is %v: it must lie strictly between 0 and 1", risk))
	}
	settings := &p.request.Options.Solver
	if names == nil {
		settings.Risk, settings.Risks = risk, nil
		return p.checked()
	}
	risks := map[string]float64{}
	maps.Copy(risks, settings.Risks)
	for _, name := range names {
		risks[name] = risk
	}
	settings.Risks = risks
	return p.checked()
}

// Scenarios sets the number to sample for training, 100,000 by default.
func (p Model) Scenarios(n int) Model {
	p.request.Options.Scenarios = n
	return p
}

// Seed sets that of the scenarios, or of the rows that are held out.
func (p Model) Seed(seed uint64) Model {
	p.request.Options.Seed = seed
	return p
}

// Sampling draws the training scenarios in another way: "plain", "latin", "sobol" or "importance".
func (p Model) Sampling(way string) Model {
	p.request.Options.Sampling = pipeline.Sampling(way)
	check(pipeline.Plan{Rows: 1, Sampling: p.request.Options.Sampling}.Check())
	return p
}

// Method chooses "auto", "smooth", "linear", "sgd" or "batch".
func (p Model) Method(method string) Model {
	p.request.Options.Solver.Method = solver.Method(method)
	return p.checked()
}

// Descent sets the parameters of the methods sgd and batch.
func (p Model) Descent(descent solver.Descent) Model {
	p.request.Options.Solver.Descent = descent
	return p.checked()
}

// Within makes a linear problem go on until its bound is within this share of the objective.
func (p Model) Within(gap float64) Model {
	p.request.Options.Solver.Gap = gap
	return p.checked()
}

// TimeLimit lets a linear problem go on for at most so many seconds.
func (p Model) TimeLimit(seconds float64) Model {
	p.request.Options.Solver.TimeLimit = time.Duration(seconds * float64(time.Second))
	return p.checked()
}

// From starts the search at a solution's decisions.
func (p Model) From(start Solution) Model {
	p.request.Options.Solver.Start = must(start.Result().For(p.Compiled().Spec()))
	p.start = start.from.spelt()
	return p
}

// Confidence asks for decisions whose true risk is within the limit with this confidence. It is also that of Gap.
func (p Model) Confidence(confidence float64) Model {
	p.request.Options.Confidence = confidence
	return p
}

// HoldOut sets the share of the rows that Run and the studies validate on, a fifth by default.
func (p Model) HoldOut(share float64) Model {
	p.request.Options.Split.Holdout = share
	return p
}

// Calibrate trains on every row, and tightens the chance constraints until their expected failure levels on new rows are
// the risks. With a Confidence, they are within the risks with about that confidence. Sizes then shows both kinds of answer.
func (p Model) Calibrate() Model {
	p.request.Options.Calibrate = true
	return p
}

// AllScenarios says that the rows are all the scenarios that there are. Run then trains on all of them, and validates nothing.
func (p Model) AllScenarios() Model {
	p.request.Options.Split.None = true
	return p
}

// InOrder holds out the last rows, and not random ones.
func (p Model) InOrder() Model {
	p.request.Options.Split.Ordered = true
	return p
}

// Folds makes Run hold out each of so many parts of the rows in turn.
func (p Model) Folds(folds int) Model {
	p.request.Options.Split.Folds = folds
	return p
}

// By makes Run give the failure levels for each value of a column, or of a formula such as "month(time)".
func (p Model) By(column string) Model {
	p.request.Options.By = column
	return p
}

// After makes previous(w), in the problem's formulas, stand for the decisions of an earlier solution.
func (p Model) After(earlier Solution) Model {
	p.request.Problem.Previous = earlier.solved()
	p.earlier = earlier.from.spelt()
	if model, err := p.compile(); !errors.Is(err, library.ErrNeedsData) && must(model, err).Spec().Previous == nil {
		check(errors.New("no formula of the problem calls previous, so an earlier solution would change nothing"))
	}
	return p
}

// Sample draws n scenarios into a table.
func (p Model) Sample(n int, seed uint64) Table {
	calls := p.calls() + call("Sample", n, seed)
	p.request.Data = job.Data{}
	p.request.Draw = nil
	p.request.Options.Scenarios = n
	p.request.Options.Seed = seed
	sampler := must(p.bind().Sampler(running()))
	plan := pipeline.Plan{Rows: n, Seed: seed, Sampling: p.request.Options.Sampling}
	return Table{must(pipeline.Draw(running(), sampler, plan, Options{})).Table(), dataRows, sourcesOf(p.request).madeBy(calls)}
}

// Solve finds the best decisions on all rows of the table. With no table, or with a confidence, calibration, By or rows to hold out, it is Run.
func (p Model) Solve() Solution {
	options := p.request.Options
	if p.table() == nil || options.Confidence != 0 || options.Calibrate || options.By != "" || options.Split != (study.Split{}) {
		return p.Run()
	}
	return Solution{model: p, result: must(p.bind().Solve(running()))}.recorded(p.calls() + ".Solve()")
}

// Run solves and validates, so that it sets the training level against the out-of-sample one. It holds out rows of the table, or draws fresh scenarios.
func (p Model) Run() Solution {
	return Solution{model: p, result: must(p.bind().Run(running()))}.recorded(p.calls() + ".Run()")
}

// Export writes a linear problem on its table as one programme, for another solver. The path ends in .mps or .lp.
func (p Model) Export(path string) solver.Program {
	if p.table() == nil {
		check(errors.New("an export needs the scenarios: call On(table), perhaps with a table from Sample"))
	}
	p.request.Output = job.Output{Kind: job.Program, Files: []string{path}}
	return *must(p.bind().Export(running()))
}

// Load reads a solution of this problem that Save has written.
func (p Model) Load(path string) Solution {
	s := Solution{model: p, result: must(library.Linked.ReadSolution(path))}
	must(s.result.For(s.spec()))
	return s.recorded(p.calls() + call("Load", path))
}

// Load reads a solution that Save or the command has written, with the problem that it records. That takes no data.
// To use it with a Go model, or with a problem that has been edited, call the Load of that problem.
func Load(path string) Solution {
	s := Solution{result: must(library.Linked.ReadSolution(path))}
	if origin := s.result.Problem; origin != nil {
		s.model.request.Problem = library.Linked.ProblemOf(*origin)
		s.model.given = cmp.Or(origin.Definition, origin.Model)
	}
	s.from = s.from.madeBy("chancery" + call("Load", path))
	return s
}

// title says what has been changed in the problem.
func (p Model) title() string {
	var changes []string
	if risk := p.request.Options.Solver.Risk; risk != 0 {
		changes = append(changes, fmt.Sprint("risk ", risk))
	}
	for _, name := range slices.Sorted(maps.Keys(p.request.Problem.Set)) {
		changes = append(changes, name+" "+p.request.Problem.Set[name])
	}
	return cmp.Or(strings.Join(changes, ", "), "the original")
}
