package chancery

import (
	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/study"
)

// A Revision is what newer rows say of a solution, with the solution that takes its place.
type Revision struct {
	model  Model // of the new solution
	result *study.Revision
	from   *sources
}

// Review takes a newer table, which may overlap the one that was solved on. It finds the rows that are new, validates the decisions
// on those that they have not seen, looks for changes in the data, and solves again on all rows.
func (s Solution) Review(newer Table) Revision {
	p := s.problem()
	p.request.Data = newer.data()
	p.request.Options = study.Options{Solver: p.request.Options.Solver, Seed: p.request.Options.Seed, By: p.request.Options.By}
	result := must(p.bind().Review(running(), s.solved()))
	p.request.Problem.Previous = s.result
	p.rows = newer.from
	return Revision{p, result, p.sources().madeBy(string(s.from.spelt()) + call("Review", newer.from.spelt()))}
}

// Result returns the review as package study has it.
func (r Revision) Result() *study.Revision { return made(r.result) }

func (r Revision) String() string { return spoken(r.Result().String()) }

// HTML shows the new rows, how the earlier decisions did, and the new ones.
func (r Revision) HTML() string { return spoken(r.Result().HTML()) }

// Solution is the new one.
func (r Revision) Solution() Solution {
	return Solution{model: r.model, result: r.Result().Solution}.recorded(r.from.calls + ".Solution()")
}

// Report is the page that the command writes. Its Save writes it to a file.
func (r Revision) Report() report.Page {
	page := report.Review(r.Result())
	page.Summary = summary{r, job.Run, r.from}
	return signed(page, r.model.request, r.from, r.result.Solution)
}

// Plot draws the charts of the report.
func (r Revision) Plot() report.Page { return charts(report.Review(r.Result())) }
