package chancery

import (
	"github.com/chancery-opt/chancery/internal/tracing"
	"github.com/chancery-opt/chancery/report"
)

// Trace has a row for each row of the solution's table, or else for each of 1,000 fresh scenarios. Its columns are the named variables of steps,
// random variables or decisions, then the objective and each chance constraint's worst margin. With no names it takes the steps, rules and recourse.
func (s Solution) Trace(names ...string) Table { return s.trace(s.unseen(s.model.request.Data), names) }

// TraceOn is Trace on the rows of another table.
func (s Solution) TraceOn(scenarios Table, names ...string) Table {
	return s.trace(s.unseen(scenarios.data()), names)
}

func (s Solution) trace(p Model, names []string) Table {
	p.request.Trace = &tracing.Request{Names: names}
	rows := must(p.bind().TraceTable(running(), s.Result()))
	return Table{rows.WithWarnings(s.edits()), dataRows, sourcesOf(s.problem().request, p.request)}
}

// Fan draws a vector column element by element: its median, the bands that hold half and nine tenths of the rows, and any limits.
func (t Table) Fan(name string, limits ...float64) report.Chart {
	return must(report.Fan(t.Rows(), name, limits...))
}
