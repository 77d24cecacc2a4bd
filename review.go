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
}

// Review takes a newer table, which may overlap the one that was solved on. It finds the rows that are new, validates the decisions
// on those that they have not seen, looks for changes in the data, and solves again on all rows.
func (s Solution) Review(newer Table) Revision {
	p := s.problem()
	p.request.Data = newer.data()
	p.request.Options = study.Options{Solver: p.request.Options.Solver, Seed: p.request.Options.Seed, By: p.request.Options.By}
	result := must(p.bind().Review(running(), s.solved()))
	p.request.Problem.Previous = s.result
	return Revision{p, result}
}

// Result returns the review as package study has it.
func (r Revision) Result() *study.Revision { return made(r.result) }

func (r Revision) String() string { return spoken(r.Result().String()) }

// HTML shows the new rows, how the earlier decisions did, and the new ones.
func (r Revision) HTML() string { return spoken(r.Result().HTML()) }

// Solution is the new one.
func (r Revision) Solution() Solution { return Solution{r.model, r.Result().Solution} }

// Report is the page that the command writes. Its Save writes it to a file.
func (r Revision) Report() report.Page {
	page := report.Review(r.Result())
	page.Summary = summary{r, job.Run, sourcesOf(r.model.request)}
	return page
}

// Plot draws the charts of the report.
func (r Revision) Plot() report.Page { return charts(r.Report()) }
