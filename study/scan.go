package study

import (
	"context"
	"errors"
	"sort"
	"sync"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// cellRows is the unit of work and of rounding. Cells are added exactly, so
// neither threads nor shards can change a sum.
const cellRows = 4096

// A scan evaluates a model on stored or fresh scenarios, in constant memory.
type scan struct {
	model    solver.Model
	spec     solver.Spec
	data     solver.Source // nil to draw the plan
	plan     pipeline.Plan
	threads  int
	progress func(done, total int)
}

func newScan(model solver.Model, data solver.Source, plan pipeline.Plan, threads int) (*scan, error) {
	if model == nil {
		return nil, errors.New("the model is nil")
	}
	s := &scan{model: model, spec: model.Spec(), data: data, plan: plan, threads: parallel.Threads(threads)}
	if err := s.spec.Check(); err != nil {
		return nil, err
	}
	if data == nil {
		if _, err := pipeline.SamplerOf(model); err != nil {
			return nil, err
		}
		return s, plan.Check()
	}
	if data.Len() == 0 {
		return nil, errors.New("there are no scenarios")
	}
	return s, nil
}

func (s *scan) len() int {
	if s.data != nil {
		return s.data.Len()
	}
	return s.plan.Rows
}

func (s *scan) cells() int { return (s.len() + cellRows - 1) / cellRows }

// A bench is where one worker evaluates a block.
type bench struct {
	spec    solver.Spec
	rows    int
	f, z    []float64
	slab    []float64
	g       [][]float64
	ones    []float64
	scratch solver.Block
	draws   pipeline.Draws
}

func newBench(spec solver.Spec) *bench {
	parts, width := 0, 1
	for _, c := range spec.Chance {
		parts += c.Width()
	}
	for _, c := range spec.Columns {
		width += c.Width()
	}
	w := &bench{spec: spec, rows: 512, g: make([][]float64, parts)}
	for w.rows > 64 && w.rows*(width+parts) > 32<<10 {
		w.rows /= 2
	}
	w.f, w.z, w.slab = vec.Aligned(w.rows), vec.Aligned(w.rows), vec.Aligned(parts*w.stride())
	for range parts {
		w.ones = append(w.ones, 1)
	}
	return w
}

func (w *bench) stride() int { return w.rows + 8 }

func (w *bench) objective(model solver.Model, x []float64, b solver.Block) []float64 {
	model.Objective(x, b, w.f[:b.Len])
	return w.f[:b.Len]
}

// constraints gives each chance constraint's parts, and their largest, which is +Inf where one is not finite.
func (w *bench) constraints(model solver.Model, x []float64, b solver.Block, use func(c int, z []float64, parts [][]float64)) {
	if len(w.g) == 0 {
		return
	}
	for k := range w.g {
		w.g[k] = w.slab[k*w.stride():][:b.Len]
	}
	model.Constraints(x, b, w.g)
	first := 0
	for c, chance := range w.spec.Chance {
		vec.Worst(w.z[:b.Len], w.slab[first*w.stride():], w.ones[:chance.Width()], w.stride())
		use(c, w.z[:b.Len], w.g[first:][:chance.Width()])
		first += chance.Width()
	}
}

// A visitor gets the blocks of a cell in order, with the number of each one's first row.
type visitor func(worker int, w *bench, row int, b solver.Block) error

// walk visits the cells from, from+step, … below to.
func (s *scan) walk(ctx context.Context, from, to, step int, visit visitor) error {
	run := func(read func(w *bench, row, n int) (solver.Block, error)) error {
		var mu sync.Mutex
		benches, count, done := make([]*bench, s.threads), (to-from+step-1)/step, 0
		return parallel.For(ctx, count, s.threads, func(worker, i int) error {
			if benches[worker] == nil {
				benches[worker] = newBench(s.spec)
			}
			w, first := benches[worker], (from+i*step)*cellRows
			for row, end := first, min(first+cellRows, s.len()); row < end; row += w.rows {
				b, err := read(w, row, min(w.rows, end-row))
				if err == nil {
					err = visit(worker, w, row, b)
				}
				if err != nil {
					return err
				}
			}
			if s.progress != nil {
				mu.Lock()
				defer mu.Unlock()
				done++
				s.progress(min(done*cellRows, s.len()), min(count*cellRows, s.len()))
			}
			return nil
		})
	}
	if s.data == nil {
		return run(func(w *bench, row, n int) (solver.Block, error) {
			b := w.spare(n)
			return b, pipeline.Fill(s.model.(pipeline.Sampler), s.spec.Columns, s.plan, row, b, &w.draws)
		})
	}
	return s.data.View(s.spec.Columns, func(blocks []solver.Block) error {
		stored := newShelf(blocks)
		return run(func(w *bench, row, n int) (solver.Block, error) {
			b := stored.read(w, row, n)
			return b, b.Check(s.spec.Columns, row)
		})
	})
}

func (w *bench) spare(n int) solver.Block {
	if w.scratch.Len == 0 {
		w.scratch = solver.NewBlock(w.spec.Columns, w.rows)
	}
	return w.scratch.Slice(0, n)
}

// A shelf finds rows among blocks.
type shelf struct {
	blocks []solver.Block
	starts []int
}

func newShelf(blocks []solver.Block) shelf {
	s := shelf{blocks, []int{0}}
	for i, b := range blocks {
		s.starts = append(s.starts, s.starts[i]+b.Len)
	}
	return s
}

// pieces returns rows from to to-1 in place.
func (s shelf) pieces(from, to int) (pieces []solver.Block) {
	for at := sort.SearchInts(s.starts, from+1) - 1; from < to; at++ {
		end := min(to, s.starts[at+1])
		pieces, from = append(pieces, s.blocks[at].Slice(from-s.starts[at], end-s.starts[at])), end
	}
	return pieces
}

// read copies only rows that straddle blocks.
func (s shelf) read(w *bench, row, n int) solver.Block {
	pieces := s.pieces(row, row+n)
	if len(pieces) == 1 {
		return pieces[0]
	}
	b := w.spare(n)
	for c := range b.Columns {
		b.Columns[c] = b.Columns[c][:0]
		for _, piece := range pieces {
			b.Columns[c] = append(b.Columns[c], piece.Columns[c]...)
		}
	}
	return b
}
