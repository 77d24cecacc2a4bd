package study

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/chancery-opt/chancery/internal/rowwise"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/tracing"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// tracedScenarios are drawn unless a number is asked for. They are enough for a chart.
const tracedScenarios = 1000

// A Trace is what happens in each scenario under a solution's decisions. Its rows are computed when they are asked for.
type Trace struct {
	Scenarios int      `json:"scenarios"`
	Columns   []string `json:"columns"`
	Warnings  []string `json:"warnings,omitempty"`
	Notes     []string `json:"notes,omitempty"`

	scan    scan.Scan
	x       []float64
	labels  pipeline.Series
	columns []tracedColumn
}

// NewTrace takes options.Data, or else options.Fresh scenarios: those that a plain validation with that seed draws.
// The names are of random variables, decisions, a problem file's steps, or the Values of a solver.Traceable.
// With none, it takes the steps, the rules and the recourse, or else all of those Values.
func NewTrace(ctx context.Context, model solver.Model, solution *Solution, names []string, options Options) (*Trace, error) {
	if err := options.check(); err != nil {
		return nil, err
	}
	model, err := tracing.For(model, tracing.Request{Names: names})
	if err != nil {
		return nil, err
	}
	options.Fresh = cmp.Or(options.Fresh, tracedScenarios)
	t := new(Trace)
	t.scan, err = scan.New(model, rows.Of(options.Data), options.freshPlan(pipeline.Validation), options.Solver.Threads)
	if err != nil {
		return nil, err
	}
	t.x, t.Warnings, err = solution.bind(&t.scan, options.Solver)
	if err != nil {
		return nil, err
	}
	t.Warnings = append(t.Warnings, solution.misuses(t.scan, t.x)...)
	t.Scenarios = t.scan.Len()
	t.scan.Progress = options.reporter("tracing")
	if data, ok := options.Data.(*pipeline.Dataset); ok {
		if t.labels, err = data.LabelColumn(ctx); err != nil {
			return nil, err
		}
	}
	if err := t.chooseColumns(names); err != nil {
		return nil, err
	}
	return t, t.readTexts(ctx, options.Data)
}

// readTexts gives the columns of text their cells, for which the model has only codes.
func (t *Trace) readTexts(ctx context.Context, source solver.Source) error {
	data, ok := source.(*pipeline.Dataset)
	for i, c := range t.columns {
		if !ok || c.Part != rowwise.Text {
			continue
		}
		cells, err := data.Evaluate(ctx, c.From[0])
		if err != nil {
			return err
		}
		t.columns[i].texts = cells.Texts
	}
	return nil
}

func (t *Trace) String() string {
	summary := fmt.Sprintf("Traced %s: %s.", table.CountOf(t.Scenarios, "scenario"), table.ListSome(t.Columns))
	return strings.TrimSpace(table.Tables{{Title: summary}, remarks(t.Warnings, t.Notes)}.String())
}

// Rows returns what computes them, in order and in constant memory but for their labels and other text.
func (t *Trace) Rows(ctx context.Context) pipeline.Batches {
	return func(add func([]pipeline.Series) error) error {
		var (
			mu      sync.Mutex
			waiting = map[int][]pipeline.Series{} // by their first row
			lengths = map[int]int{}
			next    int
		)
		visit := func(b *scan.Batch) error {
			columns := t.evaluate(b)
			mu.Lock()
			defer mu.Unlock()
			waiting[b.First], lengths[b.First] = columns, b.Len
			for waiting[next] != nil {
				first := next
				if err := add(waiting[first]); err != nil {
					return err
				}
				next += lengths[first]
				delete(waiting, first)
				delete(lengths, first)
			}
			return nil
		}
		s := t.scan
		s.Threads = t.threads()
		s.Progress = nil
		for from := 0; from < s.Cells(); from += s.Threads {
			if err := s.Walk(ctx, scan.Cells{From: from, To: min(from+s.Threads, s.Cells()), Step: 1}, visit); err != nil {
				return err
			}
			t.scan.Progress(next, t.Scenarios)
		}
		return nil
	}
}

// threads is limited by memory, since all but one keep a cell of rows until its turn comes.
func (t *Trace) threads() int {
	const mostWaitingValues = 1 << 23
	width := 0
	for _, c := range t.columns {
		width += c.Width()
	}
	return min(t.scan.Threads, 1+mostWaitingValues/(width*scan.CellRows))
}

func (t *Trace) evaluate(b *scan.Batch) (all []pipeline.Series) {
	if t.labels.Texts != nil {
		all = append(all, pipeline.Series{Name: t.labels.Name, Texts: t.labels.Texts[b.First:][:b.Len]})
	}
	e := newTracedBatch(t.scan.Model, t.x, b)
	for _, c := range t.columns {
		if c.texts != nil {
			all = append(all, pipeline.Series{Name: c.Name, Texts: c.texts[b.First:][:b.Len]})
		} else {
			all = append(all, pipeline.Series{Name: c.Name, Size: c.Size, Numbers: slices.Clone(c.values(e))})
		}
	}
	return all
}
