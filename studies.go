package chancery

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/study"
)

// A Study is the outcome of many solves or validations.
type Study struct {
	result  *study.Table
	from    *sources
	request *job.Request
}

// Replications sets how often a study is repeated, each time on scenarios of its own.
func (p Model) Replications(n int) Model {
	p.request.Design.Replications = n
	return p
}

// In saves a study in a folder as it goes, so that it resumes there after an interrupt.
func (p Model) In(folder string) Model {
	p.folder = folder
	return p
}

func (p Model) study(calls string, design study.Design) Study {
	design.Replications = p.request.Design.Replications
	p.request.Design = design
	p.request.Options.By = ""
	p.request.Output = job.Output{Kind: job.Study, Folder: p.folder}
	return Study{must(p.bind().Study(running())), p.sources().madeBy(calls), &p.request}
}

// Sweep solves again for each value of a constant, from the answer before. On a table it holds rows out, as Run does.
func (p Model) Sweep(name string, values ...float64) Study {
	return p.study(p.calls()+call("Sweep", append([]any{name}, each(values)...)...), study.Design{Kind: study.Sweep, Over: name, Values: values})
}

// Frontier solves for each risk: by default twenty, from half the problem's to twice it.
func (p Model) Frontier(risks ...float64) Study {
	return p.study(p.calls()+call("Frontier", each(risks)...), study.Design{Kind: study.Frontier, Risks: risks})
}

// Sizes sets the training level against the out-of-sample one for each number of training scenarios.
func (p Model) Sizes(sizes ...int) Study {
	calls := p.calls() + call("Sizes", each(sizes)...)
	p.request.Options.Scenarios = 0
	design := study.Design{Kind: study.Size, Sizes: sizes, Calibrate: p.request.Options.Calibrate}
	p.request.Options.Calibrate = false
	return p.study(calls, design)
}

// Minibatches compares sgd, for each minibatch and number of epochs, with batch and auto. nil means the paper's grid.
func (p Model) Minibatches(minibatches, epochs []int) Study {
	return p.study(p.calls()+call("Minibatches", minibatches, epochs), study.Design{Kind: study.Minibatch, Minibatches: minibatches, Epochs: epochs})
}

// Backtest solves on so many rows of the table, tests on the next ones, and moves on by as many, to the last row.
func (p Model) Backtest(train, every int) Study {
	calls := p.calls() + call("Backtest", train, every)
	design := study.Design{Kind: study.Backtest, Train: train, Every: every, Expanding: p.request.Design.Expanding}
	design.Calibrate = p.request.Options.Calibrate
	p.request.Options.Calibrate = false
	return p.study(calls, design)
}

// Expanding makes each period of a Backtest train on all earlier rows, and not only the latest.
func (p Model) Expanding() Model {
	p.request.Design.Expanding = true
	return p
}

// Value says what the stochastic model and perfect information are worth, for a problem with recourse.
func (p Model) Value() Study { return p.study(p.calls()+".Value()", study.Design{Kind: study.Value}) }

// Gap encloses the true optimum, with the model's Confidence or else with 95%.
func (p Model) Gap() Study {
	calls := p.calls() + ".Gap()"
	design := study.Design{Kind: study.Gap, Confidence: p.request.Options.Confidence}
	p.request.Options.Confidence = 0
	return p.study(calls, design)
}

// Stress keeps the decisions, validates them for each value of a constant, and says where the risk first crosses its limit.
func (s Solution) Stress(name string, values ...float64) Study {
	p := s.unseen(s.observed())
	p.request.Options.Solution = s.solved()
	calls := string(s.from.spelt()) + call("Stress", append([]any{name}, each(values)...)...)
	return p.study(calls, study.Design{Kind: study.Stress, Over: name, Values: values})
}

// StressOn keeps the decisions, and validates them on each table in turn.
func (s Solution) StressOn(first Table, more ...Table) Study {
	p := s.unseen(first.data())
	p.request.Options.Solution = s.solved()
	design := study.Design{Kind: study.Stress}
	tables := append([]Table{first}, more...)
	design.Files = namesOf(tables)
	var spelt []any
	for _, t := range tables {
		p.request.Cases = append(p.request.Cases, t.data())
		spelt = append(spelt, t.from.spelt())
		p.rows = joined("", p.rows, t.from)
	}
	calls := string(s.from.spelt()) + call("StressOn", spelt...)
	return p.study(calls, design)
}

// namesOf goes by the first of these that tells the tables apart: their files, their conditions, their first and last labels, or their places.
func namesOf(tables []Table) (names []string) {
	for _, name := range []func(int) string{
		func(i int) string { return tables[i].fileName() },
		func(i int) string { return tables[i].condition() },
		func(i int) string { return tables[i].span() },
		func(i int) string { return fmt.Sprint("table ", i+1) },
	} {
		names = nil
		for i := range tables {
			names = append(names, name(i))
		}
		if distinct := slices.Compact(slices.Sorted(slices.Values(names))); len(distinct) == len(tables) && distinct[0] != "" {
			break
		}
	}
	return names
}

func (t Table) fileName() string {
	if paths := t.from.list(); len(paths) == 1 {
		return filepath.Base(paths[0])
	}
	return ""
}

// condition is that of the last Where, or "".
func (t Table) condition() (last string) {
	if m := t.Rows().Manifest(); m != nil && m.Recipe != nil {
		for _, step := range m.Recipe.Steps {
			last = cmp.Or(step.Where, last)
		}
	}
	return last
}

func (t Table) span() string {
	if !t.Rows().Labelled() || t.Len() == 0 {
		return ""
	}
	return strings.Join(Table{rows: must(t.Rows().Pick([]int{0, t.Len() - 1}))}.Labels(), " to ")
}

// Result returns the study as package study has it.
func (s Study) Result() *study.Table { return made(s.result) }

func (s Study) String() string { return spoken(s.Result().String()) }

// HTML shows the verdict and a short table.
func (s Study) HTML() string { return spoken(s.Result().HTML()) }

// Table has a row for each solve and chance constraint.
func (s Study) Table() Table { return resultTable(s.Result().Table(), s.from) }

// Decisions has a row for each solve: what the study varies, the objective, and a column for each decision.
func (s Study) Decisions() Table { return resultTable(s.Result().Decisions(), s.from) }

// Bounds returns those of a Gap on the true optimum.
func (s Study) Bounds() (lower, upper float64) {
	e := s.Result().Enclosure
	if e == nil {
		check(errors.New("only the study that Gap returns has bounds"))
	}
	if e.Lower == nil || e.Upper == nil {
		check(errors.New(s.result.Verdict()))
	}
	return *e.Lower, *e.Upper
}

// Report is the page that the command writes. Its Save writes it to a file.
func (s Study) Report() report.Page {
	page := report.Study(s.Result())
	page.Summary = summary{s, job.Study, s.from}
	return signed(page, *s.request, s.from, s.result.Solutions...)
}

// Plot draws the charts of the report.
func (s Study) Plot() report.Page { return charts(report.Study(s.Result())) }
