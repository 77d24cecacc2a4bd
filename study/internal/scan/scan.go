// Package scan evaluates a model on stored or fresh scenarios, on all cores and in constant memory.
package scan

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/recourse"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/streamed"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

// CellRows is the unit of work and of rounding. Cells are added exactly, so
// neither threads nor shards can change a sum.
const CellRows = 4096

// A Scan is a model with the scenarios to evaluate it on. It is copied to be varied.
type Scan struct {
	Model solver.Model
	Spec  solver.Spec
	// Rows is nil if the Plan is to be drawn.
	Rows *rows.Set
	Plan pipeline.Plan
	// Shifted draws the plan by importance sampling, with the weights as a last column. If it is nil, the model draws.
	Shifted pipeline.Sampler
	// Orders has, for a column whose elements the model is to see in another order, the stored place of each.
	Orders   map[int][]int
	Threads  int
	Progress func(done, total int)

	stream func(b *Batch) bool // see Streaming
}

// New checks that the model can be evaluated on the rows or, without any, on the plan.
func New(model solver.Model, stored *rows.Set, plan pipeline.Plan, threads int) (Scan, error) {
	if model == nil {
		return Scan{}, errors.New("the model is nil")
	}
	s := Scan{Model: model, Spec: model.Spec(), Rows: stored, Plan: plan, Threads: parallel.Threads(threads)}
	if err := s.Spec.Check(); err != nil {
		return s, err
	}
	if stored == nil {
		_, err := pipeline.SamplerOf(model)
		return s, cmp.Or(err, plan.Check())
	}
	if stored.Len() == 0 {
		return s, errors.New("there are no scenarios")
	}
	return s, nil
}

// Of returns the scan for another model with the same columns and laws.
func (s Scan) Of(model solver.Model) Scan {
	s.Model = model
	s.Spec = model.Spec()
	return s
}

// On returns the scan for other rows, without reports of progress.
func (s Scan) On(stored *rows.Set) Scan {
	s.Rows = stored
	s.Progress = nil
	return s
}

// Len is the number of scenarios.
func (s Scan) Len() int {
	if s.Rows != nil {
		return s.Rows.Len()
	}
	return s.Plan.Rows
}

// Cells is the number of cells.
func (s Scan) Cells() int { return (s.Len() + CellRows - 1) / CellRows }

// RowOf is the row that a user knows the scenario at a position by, counted from 0.
func (s Scan) RowOf(position int) int {
	if s.Rows == nil {
		return position
	}
	return s.Rows.RowOf(position)
}

// RowNumbers is RowOf for every position.
func (s Scan) RowNumbers() []int {
	spans := []rows.Span{{To: s.Len()}}
	if s.Rows != nil {
		spans = s.Rows.Spans()
	}
	numbers := make([]int, 0, s.Len())
	for _, span := range spans {
		for row := span.From; row < span.To; row++ {
			numbers = append(numbers, row)
		}
	}
	return numbers
}

// A Weighting says why scenarios do not all count alike.
type Weighting int

// The weightings.
const (
	Equal      Weighting = iota
	Given                // by a column of the problem
	Importance           // by the way in which they were drawn
)

// Weighting is that of the scenarios.
func (s Scan) Weighting() Weighting {
	switch {
	case s.Spec.Weights != "":
		return Given
	case s.Shifted != nil, s.Rows != nil && s.Rows.Importance != "":
		return Importance
	}
	return Equal
}

// columns are those to read or to draw, with the place of the weights among them, or -1.
func (s Scan) columns() (columns []solver.Column, weights int) {
	columns = s.Spec.Columns
	switch s.Weighting() {
	case Given:
		return columns, slices.IndexFunc(columns, func(c solver.Column) bool { return c.Name == s.Spec.Weights })
	case Importance:
		name := pipeline.WeightColumn
		if s.Rows != nil {
			name = s.Rows.Importance
		}
		return append(slices.Clip(columns), solver.Column{Name: name}), len(columns)
	}
	return columns, -1
}

// Streaming returns the scan for a visitor that evaluates the model at x alone, and reads no vector of a scenario.
// Where it can, that scan evaluates fresh scenarios as it draws them.
func (s Scan) Streaming(x []float64) Scan {
	const leastRows = 20_000 // fewer would not pay for compiling
	plain := cmp.Or(s.Plan.Sampling, pipeline.Plain) == pipeline.Plain
	if s.Rows != nil || !plain || s.Len() < leastRows {
		return s
	}
	if evaluate := streamed.Of(s.Model); evaluate != nil {
		s.stream = func(b *Batch) bool {
			return evaluate(&b.draws, x, b.Block, b.space.F[:b.Len], b.space.Parts(b.Len))
		}
	}
	return s
}

// Cells is the cells From, From+Step, … below To.
type Cells struct{ From, To, Step int }

// All is every cell.
func (s Scan) All() Cells { return Cells{To: s.Cells(), Step: 1} }

// Walk visits the batches of each cell in order, and the cells on several threads.
func (s Scan) Walk(ctx context.Context, cells Cells, visit func(*Batch) error) error {
	w := newWalk(s, cells)
	if s.Rows == nil {
		return w.run(ctx, w.draw, visit)
	}
	return s.Rows.View(w.columns, func(blocks []solver.Block) error {
		stored := scenario.NewRows(blocks)
		read := func(b *Batch, from, to int) error {
			b.Block = solver.Block(stored.Read(&b.space.View, w.widths, from, to))
			return b.Check(w.columns, from)
		}
		return w.run(ctx, read, visit)
	})
}

type walk struct {
	Scan
	pass    scenario.Pass
	columns []solver.Column
	widths  scenario.Widths
	weights int
	parts   int

	counting sync.Mutex
	done     int
}

func newWalk(s Scan, cells Cells) *walk {
	const (
		batchRows   = 512
		batchValues = 32 << 10 // to stay in a core's own cache
	)
	w := &walk{Scan: s}
	w.columns, w.weights = s.columns()
	w.widths = make(scenario.Widths, len(w.columns))
	for c, column := range w.columns {
		if column.Use != solver.Nowhere {
			w.widths[c] = column.Width()
		}
	}
	for _, c := range s.Spec.Chance {
		w.parts += c.Width()
	}
	w.pass = scenario.Pass{Rows: s.Len(), Block: batchRows, Chunk: CellRows, First: cells.From, Step: cells.Step, End: cells.To}
	for w.pass.Block > vec.Lanes && w.pass.Block*(w.widths.Total()+w.parts+1) > batchValues {
		w.pass.Block /= 2
	}
	if p := recourse.Of(s.Model); p != nil {
		w.pass.Block = p.BatchRows()
	}
	return w
}

func (w *walk) run(ctx context.Context, fill func(b *Batch, from, to int) error, visit func(*Batch) error) error {
	batches := make([]*Batch, w.Threads)
	return w.pass.Run(ctx, w.Threads, func(thread, _, from, to int) error {
		if batches[thread] == nil {
			batches[thread] = newBatch(thread, w.Spec.Chance, w.pass.Block, w.parts)
		}
		b := batches[thread]
		b.First = from
		b.EndsCell = to%CellRows == 0 || to == w.pass.Rows
		if err := fill(b, from, to); err != nil {
			return err
		}
		if w.weights >= 0 {
			b.Weights = b.Columns[w.weights]
		}
		b.Columns = b.Columns[:len(w.Spec.Columns)]
		b.Block = Reorder(b.Block, w.Orders)
		if err := visit(b); err != nil {
			return err
		}
		if b.EndsCell && w.Progress != nil {
			w.report()
		}
		return ctx.Err()
	})
}

func (w *walk) draw(b *Batch, from, to int) error {
	if b.drawn.Len == 0 {
		b.drawn = solver.NewBlock(w.columns, w.pass.Block)
	}
	b.Block = b.drawn.Slice(0, to-from)
	if w.stream != nil {
		b.draws.Reset(w.Plan, from, b.Len)
		b.streamed = w.stream(b)
		if b.streamed {
			return nil
		}
	}
	sampler := w.Shifted
	if sampler == nil {
		sampler = w.Model.(pipeline.Sampler)
	}
	return pipeline.Fill(sampler, w.columns, w.Plan, from, b.Block, &b.draws)
}

func (w *walk) report() {
	w.counting.Lock()
	defer w.counting.Unlock()
	w.done++
	w.Progress(min(w.done*CellRows, w.pass.Rows), min(w.pass.Chunks()*CellRows, w.pass.Rows))
}
