package study

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/streamed"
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

	sampling pipeline.Sampling // as the user asked
	asked    int               // the fresh scenarios, before any are spared
	given    int               // the same, if the user chose it

	stream func(w *worker, b solver.Block) bool // see streaming
}

func newScan(model solver.Model, data solver.Source, plan pipeline.Plan, threads int) (*scan, error) {
	if model == nil {
		return nil, errors.New("the model is nil")
	}
	s := &scan{model: model, spec: model.Spec(), data: data, plan: plan, asked: plan.Rows, threads: parallel.Threads(threads)}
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

// A worker is where one thread evaluates a block.
type worker struct {
	spec  solver.Spec
	space *scenario.Workspace
	ones  []float64
	drawn solver.Block
	draws pipeline.Draws
	// streamed says that space holds the values of the block in hand, of which only the scalars were stored.
	streamed bool
}

func (w *worker) objective(model solver.Model, x []float64, b solver.Block) []float64 {
	if !w.streamed {
		model.Objective(x, b, w.space.F[:b.Len])
	}
	return w.space.F[:b.Len]
}

// constraints gives each chance constraint's parts, and their largest, which is +Inf where one is not finite.
func (w *worker) constraints(model solver.Model, x []float64, b solver.Block, use func(c int, z []float64, parts [][]float64)) {
	if len(w.spec.Chance) == 0 {
		return
	}
	g, z, first := w.space.Parts(b.Len), w.space.Z[:b.Len], 0
	if !w.streamed {
		model.Constraints(x, b, g)
	}
	for c, chance := range w.spec.Chance {
		w.space.Combine(z, first, scenario.SoftMax{Scales: w.ones[:chance.Width()]})
		use(c, z, g[first:][:chance.Width()])
		first += chance.Width()
	}
}

// widthsOf gives the columns that a model reads.
func widthsOf(spec solver.Spec) scenario.Widths {
	widths := make(scenario.Widths, len(spec.Columns))
	for c, column := range spec.Columns {
		if column.Use != solver.Nowhere {
			widths[c] = column.Width()
		}
	}
	return widths
}

// streaming returns the scan for a visitor that evaluates the model at x alone, and reads no vector of a scenario.
// Where it can, that scan evaluates fresh scenarios as it draws them.
func (s scan) streaming(x []float64) *scan {
	const leastRows = 20_000 // fewer would not pay for compiling
	if s.data != nil || cmp.Or(s.plan.Sampling, pipeline.Plain) != pipeline.Plain || s.len() < leastRows {
		return &s
	}
	if evaluate := streamed.Of(s.model); evaluate != nil {
		s.stream = func(w *worker, b solver.Block) bool {
			return evaluate(&w.draws, x, b, w.space.F[:b.Len], w.space.Parts(b.Len))
		}
	}
	return &s
}

// A visitor gets the blocks of a cell in order, with the number of each one's first row.
type visitor func(thread int, w *worker, row int, b solver.Block) error

// walk visits the cells from, from+step, … below to.
func (s *scan) walk(ctx context.Context, from, to, step int, visit visitor) error {
	const blockValues = 32 << 10 // to stay in a core's own cache
	parts, widths := 0, widthsOf(s.spec)
	for _, c := range s.spec.Chance {
		parts += c.Width()
	}
	pass := scenario.Pass{Rows: s.len(), Block: 512, Chunk: cellRows, First: from, Step: step, End: to}
	for pass.Block > vec.Lanes && pass.Block*(widths.Total()+parts+1) > blockValues {
		pass.Block /= 2
	}
	run := func(read func(w *worker, from, to int) (solver.Block, error)) error {
		var mu sync.Mutex
		workers, done := make([]*worker, s.threads), 0
		return pass.Run(ctx, s.threads, func(thread, _, from, to int) error {
			if workers[thread] == nil {
				workers[thread] = &worker{spec: s.spec, space: scenario.NewWorkspace(pass.Block, parts), ones: slices.Repeat([]float64{1}, parts)}
			}
			b, err := read(workers[thread], from, to)
			if err == nil {
				err = visit(thread, workers[thread], from, b)
			}
			if s.progress != nil && err == nil && (to%cellRows == 0 || to == pass.Rows) {
				mu.Lock()
				defer mu.Unlock()
				done++
				s.progress(min(done*cellRows, pass.Rows), min(pass.Chunks()*cellRows, pass.Rows))
			}
			return cmp.Or(err, ctx.Err())
		})
	}
	if s.data == nil {
		return run(func(w *worker, from, to int) (solver.Block, error) {
			if w.drawn.Len == 0 {
				w.drawn = solver.NewBlock(s.spec.Columns, pass.Block)
			}
			b := w.drawn.Slice(0, to-from)
			if s.stream != nil {
				w.draws.Reset(s.plan, from, b.Len)
				if w.streamed = s.stream(w, b); w.streamed {
					return b, nil
				}
			}
			return b, pipeline.Fill(s.model.(pipeline.Sampler), s.spec.Columns, s.plan, from, b, &w.draws)
		})
	}
	return s.data.View(s.spec.Columns, func(blocks []solver.Block) error {
		rows := scenario.NewRows(blocks)
		return run(func(w *worker, from, to int) (solver.Block, error) {
			b := solver.Block(rows.Read(&w.space.View, widths, from, to))
			return b, b.Check(s.spec.Columns, from)
		})
	})
}
