package chancery

import (
	"errors"
	"fmt"
	"slices"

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
}

// Result returns the solution as package study has it, whatever its status.
func (s Solution) Result() *study.Solution { return made(s.result) }

func (s Solution) String() string { return spoken(s.Result().String()) }

// HTML shows the verdict, the decisions and the failure levels.
func (s Solution) HTML() string { return spoken(s.Result().HTML()) }

// Solved reports whether the decisions meet all constraints. If not, Objective and the decisions are refused.
func (s Solution) Solved() bool { return s.Result().Status == solver.Solved }

func (s Solution) solved() *study.Solution {
	if r := s.Result(); r.Status != solver.Solved && r.Status != "" {
		check(fmt.Errorf("there is no answer, as the solve ended %s: %s Result() has the point that it reached", r.Status, r.Message))
	}
	return s.result
}

// problem reads the columns that the solution was made on.
func (s Solution) problem() Model {
	s.model.columns = s.Result().Columns
	return s.model
}

// Objective is its value on the training scenarios.
func (s Solution) Objective() float64 { return s.solved().Objective }

// Decisions has a row for each element of each decision, by name.
func (s Solution) Decisions() Table {
	return resultTable(s.solved().DecisionTable(s.problem().Compiled().Spec()))
}

// Decision returns the elements of one decision.
func (s Solution) Decision(name string) []float64 {
	var names []string
	for _, choice := range s.solved().Decisions {
		if names = append(names, choice.Name); choice.Name == name {
			return slices.Clone(choice.Values)
		}
	}
	check(fmt.Errorf("there is no decision %q%s", name, suggest.OrList(name, names)))
	return nil
}

// Failures returns the rows of the table, or the training scenarios, in which a chance constraint fails.
func (s Solution) Failures() Table {
	p := s.problem()
	if t := s.Result().Training; p.data == nil && t != nil && t.Plan != nil {
		p = p.On(p.Sampling(string(t.Plan.Sampling)).Sample(t.Plan.Rows, t.Plan.Seed))
	}
	return s.failuresOn(p, pipeline.Training)
}

func (s Solution) failuresOn(p Model, stream pipeline.Stream) Table {
	if p.data == nil {
		check(errors.New("these scenarios were not kept: ValidateOn a table from Sample keeps them"))
	}
	model, options := p.bind(stream)
	return newTable(p.data.Pick(must(library.Failures(running(), model, s.Result(), options.Data))))
}

// Levels has a row for each chance constraint, with its rate in training and out of sample.
func (s Solution) Levels() Table { return resultTable(s.Result().Levels()) }

// Explain says which random variables drive the failures, and how far the decisions move between samples.
func (s Solution) Explain() *study.Explanation {
	model, options := s.problem().bind(pipeline.Training)
	return must(library.Explain(running(), model, s.solved(), options.Data))
}

// Report is the page that the command run writes. Its Save writes it to a file.
func (s Solution) Report() report.Page {
	model, options := s.problem().bind(pipeline.Training)
	page := must(library.Report(running(), model, s.Result(), options.Data))
	page.Summary = s
	return page
}

// Plot draws the charts of the report.
func (s Solution) Plot() report.Page {
	model, options := s.problem().bind(pipeline.Training)
	return charts(must(library.Charts(running(), model, s.Result(), options.Data)))
}

// Save writes the solution as JSON.
func (s Solution) Save(path string) {
	running()
	check(s.Result().Save(path))
}

// A Validation is how a solution fares on other scenarios.
type Validation struct {
	solution Solution // with that validation alone
	on       Model
}

// unseen returns the problem on some rows, or on fresh scenarios, with none of the settings of a solve.
func (s Solution) unseen(data *pipeline.Table) Model {
	p := s.problem()
	p.data, p.options = data, study.Options{Seed: p.options.Seed}
	if s.model.options.Sampling == pipeline.Plain && data == nil {
		p.options.Sampling = pipeline.Plain
	}
	return p
}

// Validate counts the failures on n fresh scenarios, and shows them beside those in training.
func (s Solution) Validate(n int) Validation {
	p := s.unseen(nil)
	if p.options.Fresh, p.draw = n, nil; n < 1 {
		check(fmt.Errorf("the number of scenarios is %d: it must be positive", n))
	} else if model, err := p.compile(); err != nil && s.model.data != nil || !canSample(must(model, err)) {
		check(errors.New("the problem has no laws to draw fresh scenarios from: ValidateOn takes other rows, and Run holds some out"))
	}
	return s.validate(p)
}

// observed returns the solution's table, or nil if fresh scenarios can take its place.
func (s Solution) observed() *pipeline.Table {
	if data := s.model.data; data != nil && data.Manifest().Sampled() && canSample(s.problem().Compiled()) {
		return nil
	}
	return s.model.data
}

func canSample(model solver.Model) bool {
	_, err := pipeline.SamplerOf(model)
	return err == nil
}

// ValidateOn counts the failures in the rows of a table.
func (s Solution) ValidateOn(scenarios Table) Validation {
	return s.validate(s.unseen(scenarios.Rows()))
}

func (s Solution) validate(p Model) Validation {
	model, options := p.bind(pipeline.Validation)
	validated := *s.Result()
	validated.Validation, validated.HeldOut, validated.Folds, validated.Guarantee = must(library.Validate(running(), model, s.result, options)), nil, nil, nil
	return Validation{Solution{s.model, &validated}, p}
}

// Result returns the validation as package study has it.
func (v Validation) Result() *study.Validation { return v.solution.Result().Validation }

func (v Validation) String() string { return spoken(v.solution.Result().Against().String()) }

// HTML shows the training level beside the out-of-sample one, and the worst scenarios.
func (v Validation) HTML() string { return spoken(v.solution.Result().Against().HTML()) }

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
func (v Validation) Levels() Table { return v.solution.Levels() }

// Failures returns the rows in which a chance constraint fails.
func (v Validation) Failures() Table { return v.solution.failuresOn(v.on, pipeline.Validation) }

// Plot draws the training level against the out-of-sample one.
func (v Validation) Plot() report.Page { return report.Levels(v.solution.Result()) }

// A Comparison is how several solutions fare on the same scenarios.
type Comparison struct{ result *study.Comparison }

// Compare sets solutions against the first, under its problem, with paired intervals for the
// differences. It uses the first one's table if that was observed, and otherwise fresh scenarios.
func Compare(first, second Solution, more ...Solution) Comparison {
	return compare(first.observed(), append([]Solution{first, second}, more...))
}

// CompareOn is Compare on the rows of a table.
func CompareOn(scenarios Table, first, second Solution, more ...Solution) Comparison {
	return compare(scenarios.Rows(), append([]Solution{first, second}, more...))
}

func compare(data *pipeline.Table, solutions []Solution) Comparison {
	var (
		results []*study.Solution
		names   []string
	)
	for _, s := range solutions {
		results, names = append(results, s.solved()), append(names, s.model.title())
	}
	if len(slices.Compact(slices.Sorted(slices.Values(names)))) < len(names) {
		names = nil
	}
	model, options := solutions[0].unseen(data).bind(pipeline.Validation)
	return Comparison{must(library.Compare(running(), model, results, names, options))}
}

// Result returns the comparison as package study has it.
func (c Comparison) Result() *study.Comparison { return made(c.result) }

func (c Comparison) String() string { return spoken(c.Result().String()) }

// HTML shows each solution's results, less those of the first.
func (c Comparison) HTML() string { return spoken(c.Result().HTML()) }

// Table has a row for each solution and chance constraint.
func (c Comparison) Table() Table { return resultTable(c.Result().Table()) }

// Plot draws the objectives and the failure levels.
func (c Comparison) Plot() report.Page { return charts(report.Comparison(c.Result())) }
