package chancery

import (
	"errors"
	"fmt"

	"github.com/chancery-opt/chancery/internal/library"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// A Study is the outcome of many solves or validations.
type Study struct{ result *study.Table }

// Replications sets how often a study is repeated, each time on scenarios of its own.
func (p Model) Replications(n int) Model {
	p.replications = n
	return p
}

// In saves a study in a folder as it goes, so that it resumes there after an interrupt.
func (p Model) In(folder string) Model {
	p.folder = folder
	return p
}

func (p Model) study(design study.Design, model solver.Model, options study.Options) Study {
	design.Replications = p.replications
	options.Vary = func(name string, value float64) (solver.Model, error) { return p.with(name, value).compile() }
	return Study{must(library.Study(running(), model, design, options, p.folder))}
}

func (p Model) solveStudy(design study.Design) Study {
	model, options := p.bind(pipeline.Training)
	return p.study(design, model, options)
}

// Sweep solves again for each value of a constant, from the answer before. On a table it holds rows out, as Run does.
func (p Model) Sweep(name string, values ...float64) Study {
	return p.solveStudy(study.Design{Kind: study.Sweep, Over: name, Values: values})
}

// Frontier solves for each risk: by default twenty, from half the problem's to twice it.
func (p Model) Frontier(risks ...float64) Study {
	return p.solveStudy(study.Design{Kind: study.Frontier, Risks: risks})
}

// Sizes sets the training level against the out-of-sample one for each number of training scenarios.
func (p Model) Sizes(sizes ...int) Study {
	p.options.Scenarios = 0
	return p.solveStudy(study.Design{Kind: study.Size, Sizes: sizes})
}

// Minibatches compares sgd, for each minibatch and number of epochs, with batch and auto. nil means the paper's grid.
func (p Model) Minibatches(minibatches, epochs []int) Study {
	return p.solveStudy(study.Design{Kind: study.Minibatch, Minibatches: minibatches, Epochs: epochs})
}

// Gap encloses the true optimum, with the model's Confidence or else with 95%.
func (p Model) Gap() Study {
	design := study.Design{Kind: study.Gap, Confidence: p.options.Confidence}
	p.options.Confidence = 0
	return p.solveStudy(design)
}

// Stress keeps the decisions, validates them for each value of a constant, and says where the risk first crosses its limit.
func (s Solution) Stress(name string, values ...float64) Study {
	p := s.unseen(s.observed())
	model, options := p.bind(pipeline.Validation)
	options.Solution = s.solved()
	return p.study(study.Design{Kind: study.Stress, Over: name, Values: values}, model, options)
}

// StressOn keeps the decisions, and validates them on each table in turn.
func (s Solution) StressOn(first Table, more ...Table) Study {
	p, design := s.unseen(first.Rows()), study.Design{Kind: study.Stress}
	model, options := p.bind(pipeline.Validation)
	for i, t := range append([]Table{first}, more...) {
		_, own := s.unseen(t.Rows()).bind(pipeline.Validation)
		design.Files, options.Cases = append(design.Files, fmt.Sprint("table ", i+1)), append(options.Cases, own.Data)
	}
	options.Solution = s.solved()
	return p.study(design, model, options)
}

// Result returns the study as package study has it.
func (s Study) Result() *study.Table { return made(s.result) }

func (s Study) String() string { return spoken(s.Result().String()) }

// HTML shows the verdict and a short table.
func (s Study) HTML() string { return spoken(s.Result().HTML()) }

// Table has a row for each solve and chance constraint.
func (s Study) Table() Table { return resultTable(s.Result().Table()) }

// Bounds returns those of a Gap on the true optimum.
func (s Study) Bounds() (lower, upper float64) {
	e := s.Result().Enclosure
	if e == nil {
		check(errors.New("only the study that Gap returns has bounds"))
	} else if e.Lower == nil || e.Upper == nil {
		check(errors.New(s.result.Verdict()))
	}
	return *e.Lower, *e.Upper
}

// Report is the page that the command writes. Its Save writes it to a file.
func (s Study) Report() report.Page {
	page := report.Study(s.Result())
	page.Summary = s
	return page
}

// Plot draws the charts of the report.
func (s Study) Plot() report.Page { return charts(s.Report()) }
