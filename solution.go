package chancery

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/library"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// A Solution is the decisions that a solve has found.
type Solution struct {
	model  Model
	result *study.Solution
	from   *sources
}

// Result returns the solution as package study has it, whatever its status.
func (s Solution) Result() *study.Solution { return made(s.result) }

func (s Solution) String() string { return s.text(s.Result().String()) }

// HTML shows the verdict, the decisions and the failure levels.
func (s Solution) HTML() string { return s.html(s.Result().HTML()) }

// Solved reports whether the decisions meet all constraints. If not, Objective and the decisions are refused.
func (s Solution) Solved() bool { return s.Result().Status == solver.Solved }

func (s Solution) solved() *study.Solution {
	if r := s.Result(); r.Status != solver.Solved && r.Status != "" {
		check(fmt.Errorf("there is no answer, as the solve ended %s: %s Result() has the point that it reached", r.Status, r.Message))
	}
	return s.result
}

// problem has the columns and the previous decisions that the solution was made with.
func (s Solution) problem() Model {
	s.model.request.Problem.Columns = s.Result().Columns
	s.model.request.Problem.Previous = s.result.Before()
	return s.model
}

func (s Solution) sources() *sources { return sourcesOf(s.problem().request) }

// Objective is its value on the training scenarios.
func (s Solution) Objective() float64 { return s.solved().Objective }

// Decisions has a row for each element of each decision, by name.
func (s Solution) Decisions() Table {
	return resultTable(s.solved().DecisionTable(s.spec()).WithWarnings(s.edits()), s.sources())
}

// spec has only the solution's own decisions if the problem is not known, or needs data that it has not been given.
func (s Solution) spec() (spec solver.Spec) {
	if p := s.problem(); !p.isEmpty() {
		if model, err := p.compile(); !errors.Is(err, library.ErrNeedsData) {
			return must(model, err).Spec()
		}
	}
	for _, choice := range s.result.Decisions {
		d := solver.Decision{Name: choice.Name, Labels: s.result.Labels[choice.Name], Columns: choice.Columns, Sees: choice.Sees}
		if len(choice.Values) > 1 || d.Labels != nil {
			d.Size = len(choice.Values)
		}
		spec.Decisions = append(spec.Decisions, d)
	}
	return spec
}

// Decision returns the elements of one decision.
func (s Solution) Decision(name string) []float64 {
	return valuesOf(s.solved().Decisions, "decision", name)
}

// Recourse returns the mean of each element of a decision that waits for the scenario.
func (s Solution) Recourse(name string) []float64 {
	return valuesOf(s.solved().Recourse, "recourse decision", name)
}

// Prices has the shadow price of each deterministic constraint that binds, by its text.
func (s Solution) Prices() map[string]float64 { return maps.Clone(s.solved().Prices) }

// Rule returns the constants and the slopes of a decision that has sees.
func (s Solution) Rule(name string) solver.Rule {
	rules := s.solved().Rules
	if _, ok := rules[name]; !ok {
		check(fmt.Errorf("there is no rule %q%s", name, suggest.OrList(name, slices.Sorted(maps.Keys(rules)))))
	}
	return rules[name]
}

func valuesOf(decisions solver.Decisions, kind, name string) []float64 {
	var names []string
	for _, choice := range decisions {
		if choice.Name == name {
			return slices.Clone(choice.Values)
		}
		names = append(names, choice.Name)
	}
	check(fmt.Errorf("there is no %s %q%s", kind, name, suggest.OrList(name, names)))
	return nil
}

// Failures returns the rows of the table, or the training scenarios, in which a chance constraint fails.
func (s Solution) Failures() Table {
	p := s.problem()
	if t := s.Result().Training; p.table() == nil && t != nil && t.Plan != nil {
		p = p.On(p.Sampling(string(t.Plan.Sampling)).Sample(t.Plan.Rows, t.Plan.Seed))
	}
	return s.failuresOn(p)
}

func (s Solution) failuresOn(p Model) Table {
	if p.table() == nil {
		check(errors.New("these scenarios were not kept: ValidateOn a table from Sample keeps them"))
	}
	rows := must(p.bind().Failures(running(), s.Result()))
	return Table{must(p.table().Pick(rows)), dataRows, sourcesOf(s.problem().request, p.request)}
}

// Levels has a row for each chance constraint, with its rate in training and out of sample.
func (s Solution) Levels() Table { return resultTable(s.Result().Levels(), s.sources()) }

// Groups has a row for each chance constraint and group: those that By has asked for, or those of a column in which Run has found too many failures.
func (s Solution) Groups() Table { return resultTable(s.Result().Groups(), s.sources()) }

// Explain says which random variables drive the failures, and how far the decisions move between samples.
func (s Solution) Explain() *study.Explanation {
	return must(s.problem().bind().Explain(running(), s.solved()))
}

// Report is the page that the command run writes. Its Save writes it to a file.
func (s Solution) Report() report.Page {
	page := must(s.problem().bind().Report(running(), s.Result()))
	page.Summary = summary{s, job.Run, s.sources()}
	return signed(page, s.problem().request, s.from, s.result)
}

// Plot draws the charts of the report.
func (s Solution) Plot() report.Page {
	return charts(must(s.problem().bind().Charts(running(), s.Result())))
}

// Save writes the solution as a spreadsheet if the path ends in .xlsx or .csv, and otherwise as JSON.
func (s Solution) Save(path string) {
	running()
	spec := s.spec()
	check(s.sources().save(job.Solution, path, func() error { return library.Linked.WriteSolution(path, s.Result(), spec) }))
}

// A Validation is how a solution fares on other scenarios.
type Validation struct {
	solution Solution // with that validation alone
	on       Model
	from     *sources
}

// unseen returns the problem on some rows, or on fresh scenarios, with none of the settings of a solve.
func (s Solution) unseen(data job.Data) Model {
	p := s.problem()
	options := study.Options{Seed: p.request.Options.Seed}
	if p.request.Options.Sampling == pipeline.Plain && !data.Given() {
		options.Sampling = pipeline.Plain
	}
	p.request.Data = data
	p.request.Options = options
	p.request.Stream = pipeline.Validation
	return p
}

// Validate counts the failures on n fresh scenarios, and shows them beside those in training.
func (s Solution) Validate(n int) Validation {
	if n < 1 {
		check(fmt.Errorf("the number of scenarios is %d: it must be positive", n))
	}
	p := s.unseen(job.Data{})
	p.request.Options.Fresh = n
	p.request.Draw = nil
	model, err := p.compile()
	neededItsData := err != nil && s.model.table() != nil
	if neededItsData || !canSample(must(model, err)) {
		check(errors.New("the problem has no laws to draw fresh scenarios from: ValidateOn takes other rows, and Run holds some out"))
	}
	return s.validate(p, joined(string(s.from.spelt())+call("Validate", n), s.from))
}

// observed returns the solution's data, or none if fresh scenarios can take its place.
func (s Solution) observed() job.Data {
	table := s.model.table()
	wasSampled := table != nil && table.Manifest().Sampled() && s.model.request.Draw == nil
	if wasSampled && canSample(s.problem().Compiled()) {
		return job.Data{}
	}
	return s.model.request.Data
}

func canSample(model solver.Model) bool {
	_, err := pipeline.SamplerOf(model)
	return err == nil
}

// ValidateOn counts the failures in the rows of a table.
func (s Solution) ValidateOn(scenarios Table) Validation {
	calls := string(s.from.spelt()) + call("ValidateOn", scenarios.from.spelt())
	return s.validate(s.unseen(scenarios.data()), joined(calls, s.from, scenarios.from))
}

func (s Solution) validate(p Model, from *sources) Validation {
	validated := *s.Result()
	validated.Validation = must(p.bind().Validate(running(), s.result))
	validated.HeldOut = nil
	validated.Folds = nil
	validated.Guarantee = nil
	validated.Calibration = nil
	validated.Breakdowns = nil
	validated.Chance = matchedCounts(validated.Chance, validated.Validation.Chance)
	return Validation{Solution{s.model, &validated, s.from}, p, from}
}

// matchedCounts has a count of the training for each level. Other rows may have other groups.
func matchedCounts(trained []solver.Count, levels []study.Level) (matched []solver.Count) {
	if len(trained) == 0 {
		return trained
	}
	for _, level := range levels {
		count := solver.Count{Name: level.Name, Group: level.Group, Risk: level.Risk}
		if at := slices.IndexFunc(trained, func(c solver.Count) bool { return c.Name == level.Name }); at >= 0 {
			count = trained[at]
		}
		matched = append(matched, count)
	}
	return matched
}

// By adds the failure levels for each value of a column, or of a formula such as "month(time)". The problem need not use the column.
func (v Validation) By(column string) Validation {
	v.on.request.Options.By = column
	return v.solution.validate(v.on, v.from.madeBy(string(v.from.spelt())+call("By", column)))
}

// Groups has a row for each chance constraint and each group of By.
func (v Validation) Groups() Table {
	if v.Result().By == "" {
		check(errors.New(`the validation has no groups: By makes them, as in By("month(time)")`))
	}
	return resultTable(v.solution.Result().Groups(), sourcesOf(v.solution.problem().request, v.on.request))
}

// Result returns the validation as package study has it.
func (v Validation) Result() *study.Validation { return v.solution.Result().Validation }

func (v Validation) String() string { return v.solution.text(v.solution.Result().Against().String()) }

// HTML shows the training level beside the out-of-sample one, and the worst scenarios.
func (v Validation) HTML() string { return v.solution.html(v.solution.Result().Against().HTML()) }

// Objective is its value on these scenarios.
func (v Validation) Objective() float64 { return v.Result().Objective }

// Rate is the share of the scenarios in which the only chance constraint fails. Levels has those of several.
func (v Validation) Rate() float64 {
	if n := len(v.Result().Chance); n != 1 {
		check(fmt.Errorf("the problem has %d chance constraints: Levels has the failure level of each", n))
	}
	return v.Result().Chance[0].Rate
}

// Levels has a row for each chance constraint, with its rate in training and here.
func (v Validation) Levels() Table {
	return resultTable(v.solution.Result().Levels(), sourcesOf(v.solution.problem().request, v.on.request))
}

// Failures returns the rows in which a chance constraint fails.
func (v Validation) Failures() Table { return v.solution.failuresOn(v.on) }

// Plot draws the training level against the out-of-sample one, and the level of each group.
func (v Validation) Plot() report.Page { return report.Levels(v.solution.Result()) }

// Report is a page of the validation and its charts. Its Save writes it to a file.
func (v Validation) Report() report.Page {
	page := v.Plot()
	page.Title = "Chancery: a validation"
	page.Summary = summary{v, job.Run, v.from}
	return signed(page, v.on.request, v.from, v.solution.result)
}

// A Comparison is how several solutions fare on the same scenarios.
type Comparison struct {
	result  *study.Comparison
	from    *sources
	request *job.Request
}

// Compare sets solutions against the first, under its problem, with paired intervals for the
// differences. It uses the first one's table if that was observed, and otherwise fresh scenarios.
func Compare(first, second Solution, more ...Solution) Comparison {
	return compare("Compare", nil, first.observed(), append([]Solution{first, second}, more...))
}

// CompareOn is Compare on the rows of a table.
func CompareOn(scenarios Table, first, second Solution, more ...Solution) Comparison {
	return compare("CompareOn", []*sources{scenarios.from}, scenarios.data(), append([]Solution{first, second}, more...))
}

// compare takes the name of the call, and the sources of its arguments before the solutions.
func compare(name string, given []*sources, data job.Data, solutions []Solution) Comparison {
	p := solutions[0].unseen(data)
	requests := []job.Request{p.request}
	var (
		results []*study.Solution
		names   []string
	)
	for _, s := range solutions {
		results = append(results, s.solved())
		names = append(names, s.model.title())
		requests = append(requests, s.problem().request)
		given = append(given, s.from)
	}
	var arguments []any
	for _, from := range given {
		arguments = append(arguments, from.spelt())
	}
	from := joined("chancery"+call(name, arguments...), append(given, sourcesOf(requests...))...)
	if len(slices.Compact(slices.Sorted(slices.Values(names)))) < len(names) {
		names = nil
	}
	return Comparison{must(p.bind().Compare(running(), results, names)), from, &p.request}
}

// Result returns the comparison as package study has it.
func (c Comparison) Result() *study.Comparison { return made(c.result) }

func (c Comparison) String() string { return spoken(c.Result().String()) }

// HTML shows each solution's results, less those of the first.
func (c Comparison) HTML() string { return spoken(c.Result().HTML()) }

// Table has a row for each solution and chance constraint.
func (c Comparison) Table() Table { return resultTable(c.Result().Table(), c.from) }

// Report is the page that the command writes. Its Save writes it to a file.
func (c Comparison) Report() report.Page {
	page := report.Comparison(c.Result())
	page.Summary = summary{c, job.Comparison, c.from}
	return signed(page, *c.request, c.from)
}

// Plot draws the objectives and the failure levels.
func (c Comparison) Plot() report.Page { return charts(report.Comparison(c.Result())) }
