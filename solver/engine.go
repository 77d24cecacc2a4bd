package solver

import (
	"context"
	"errors"
	"math/bits"
	"math/rand/v2"
	"time"

	"github.com/chancery-opt/chancery/internal/live"
	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/vec"
)

// An engine runs a model over rows on all cores, and keeps the accounts.
//
// How rows are cut into blocks and chunks depends on their number alone, and
// sums are added in the order of the chunks, so neither the thread count nor the
// layout of the source can change a result.
type engine struct {
	*problem
	settings  Settings
	ctx       context.Context
	all       *rows
	gradients Gradients
	typical   []float64 // the size of each variable, for finite differences
	random    *rand.Rand
	selector  order.Selector

	workers   []*worker
	blockRows [2]int     // for each reading
	rowCost   [2]float64 // nanoseconds, as last seen

	began       time.Time
	evaluations int
	timing      Timing
	history     []Step
}

type worker struct {
	view          Block
	spare         [][]float64
	f, weights    []float64
	slab          []float64 // the parts, a stride apart
	g, partWeight [][]float64
	inF, inG      time.Duration
}

const (
	maxChunks = 256
	wideRow   = 32 // values
)

var errEpochs = errors.New("the limit on epochs was reached")

func newEngine(ctx context.Context, p *problem, blocks []Block, settings Settings) *engine {
	e := &engine{problem: p, settings: settings, ctx: ctx, all: newRows(blocks), began: time.Now()}
	e.random = rand.New(rand.NewPCG(settings.Seed, 0x6368616e63657279))
	e.workers = make([]*worker, parallel.Threads(settings.Threads))
	for what := range e.blockRows {
		fit := (128 << 10) / (8 * (reading(what).width(p.Columns) + p.parts() + 1))
		e.blockRows[what] = min(max(1<<bits.Len(uint(fit))/2, 64), 1024)
	}
	for j := range p.start {
		e.typical = append(e.typical, min(1, p.upper[j]-p.lower[j]))
	}
	var exact bool
	if e.gradients, exact = p.model.(Gradients); !exact {
		e.gradients = differences{e}
	}
	return e
}

// fork returns an engine that can run beside others of the same problem.
func (e *engine) fork(threads int) *engine {
	fork, all := *e, *e.all
	fork.all, fork.workers, fork.selector, fork.timing, fork.history = &all, make([]*worker, max(threads, 1)), order.Selector{}, Timing{}, nil
	fork.random = rand.New(rand.NewPCG(e.random.Uint64(), 0))
	return &fork
}

// absorb adds the accounts of forks that were made when so many evaluations had been spent.
func (e *engine) absorb(forks []*run, spent int, elapsed time.Duration) {
	var sum Timing
	for _, fork := range forks {
		e.evaluations += fork.evaluations - spent
		sum = Timing{Objective: sum.Objective + fork.timing.Objective, Constraints: sum.Constraints + fork.timing.Constraints, Quantile: sum.Quantile + fork.timing.Quantile}
	}
	share := min(1/float64(min(len(forks), len(e.workers))), elapsed.Seconds()/(sum.Objective+sum.Constraints+sum.Quantile))
	e.timing.Objective += share * sum.Objective
	e.timing.Constraints += share * sum.Constraints
	e.timing.Quantile += share * sum.Quantile
}

// stride is padded, as parts a power of two apart would share cache sets.
func (e *engine) stride() int { return e.blockRows[forConstraints] + 8 }

func (e *engine) worker(i int) *worker {
	if e.workers[i] == nil {
		w := &worker{view: Block{Columns: make([][]float64, len(e.Columns))}, spare: make([][]float64, len(e.Columns))}
		w.f, w.weights, w.slab = vec.Aligned(e.stride()), vec.Aligned(e.stride()), vec.Aligned(e.parts()*e.stride())
		weights := vec.Aligned(len(w.slab))
		for k := range e.parts() {
			w.g, w.partWeight = append(w.g, w.slab[k*e.stride():][:0]), append(w.partWeight, weights[k*e.stride():][:0])
		}
		e.workers[i] = w
	}
	return e.workers[i]
}

func resize(parts [][]float64, n int) [][]float64 {
	for k := range parts {
		parts[k] = parts[k][:n]
	}
	return parts
}

// cut returns the rows in a block, the rows in a chunk, and the number of chunks.
func (e *engine) cut(n int, what reading) (block, chunk, chunks int) {
	block = min(e.blockRows[what], vec.RoundUp(max(n/4, 128), 64))
	chunk = vec.RoundUp((n+maxChunks-1)/maxChunks, block)
	return block, chunk, (n + chunk - 1) / chunk
}

// pass calls visit for each block of r, which starts at position from.
func (e *engine) pass(r *rows, what reading, visit func(w *worker, chunk, from int, b Block)) error {
	n, began := r.len(), time.Now()
	block, chunk, chunks := e.cut(n, what)
	threads := min(len(e.workers), chunks)
	if cost := e.rowCost[what]; cost > 0 && cost*float64(n) < 30e3 { // sharing would take longer
		threads = 1
	}
	// Wide rows are checked after the model has drawn them into the cache.
	checkFirst := what.width(e.Columns) < 64
	err := parallel.For(e.ctx, chunks, threads, func(thread, c int) error {
		w := e.worker(thread)
		for from, end := c*chunk, min((c+1)*chunk, n); from < end; from += block {
			r.read(&w.view, w.spare, e.Columns, what, from, min(from+block, end))
			if !checkFirst {
				visit(w, c, from, w.view)
			}
			if !r.checked[what] {
				if err := w.view.check(e.Columns, func(i int) int { return r.scenario(from + i) }); err != nil {
					return err
				}
			}
			if checkFirst {
				visit(w, c, from, w.view)
			}
		}
		return nil
	})
	if err == nil {
		r.checked[what], r.checked[forConstraints] = true, true
	}
	e.account(time.Since(began), what, n)
	return err
}

// account splits the elapsed time as the workers' time was split.
func (e *engine) account(elapsed time.Duration, what reading, n int) {
	var inF, inG time.Duration
	for _, w := range e.workers {
		if w != nil {
			inF, inG, w.inF, w.inG = inF+w.inF, inG+w.inG, 0, 0
		}
	}
	if busy := float64(inF + inG); busy > 0 {
		e.timing.Objective += elapsed.Seconds() * float64(inF) / busy
		e.timing.Constraints += elapsed.Seconds() * float64(inG) / busy
		e.rowCost[what] = busy / float64(n)
	}
}

func (e *engine) epochs() float64 { return float64(e.evaluations) / float64(e.all.len()) }

func (e *engine) spend(evaluations int) error {
	if limit := e.settings.MaxEpochs; limit > 0 && e.epochs() >= limit {
		return errEpochs
	}
	e.evaluations += evaluations
	return nil
}

// timeQuantile is deferred with the time at which the work began.
func (e *engine) timeQuantile(began time.Time) { e.timing.Quantile += time.Since(began).Seconds() }

func (e *engine) record(step Step) {
	step.Epoch, step.Seconds = e.epochs(), time.Since(e.began).Seconds()
	if vec.FirstNonFinite(append(append([]float64{step.Objective}, step.Quantiles...), step.Exact...)) >= 0 {
		return
	}
	e.history = append(e.history, step)
	if e.settings.Progress != nil {
		e.settings.Progress(step)
	} else {
		live.Show(step.String)
	}
}

// compact copies picked rows that will be read many times, if they are a small
// part of the source.
func (e *engine) compact(r *rows, what reading) (*rows, error) {
	return e.compactInto(new([]float64), r, what)
}

// compactInto reuses store if it can, as fresh memory costs more than the copy.
func (e *engine) compactInto(store *[]float64, r *rows, what reading) (*rows, error) {
	n := r.len()
	if n > e.room(what) {
		return r, nil
	}
	copied := Block{n, make([][]float64, len(e.Columns))}
	padded := vec.RoundUp(n, 8)
	if size := padded * what.width(e.Columns); len(*store) < size {
		*store = vec.Large(size + size/16)
	}
	slab := *store
	for c, column := range e.Columns {
		if size := n * column.Width(); what.needs(column) {
			copied.Columns[c], slab = slab[:size:size], slab[padded*column.Width():]
		}
	}
	_, chunk, chunks := e.cut(n, what)
	err := parallel.For(e.ctx, chunks, min(len(e.workers), 1+n/2048), func(_, c int) error {
		from, to := c*chunk, min((c+1)*chunk, n)
		part := copied.Slice(from, to)
		r.gather(&part, from, to)
		return nil
	})
	result := newRows([]Block{copied})
	result.checked, result.origin = r.checked, make([]int, n)
	for i := range n {
		result.origin[i] = r.scenario(i)
	}
	return result, err
}

// room is how many rows may be copied. Rows that are not are read again and
// again from all over the source, which is slow if that is larger than memory.
func (e *engine) room(what reading) int {
	bytes := max(16<<20, 5*e.all.len())
	if what == forConstraints {
		bytes = max(bytes, min(16*e.all.len(), 256<<20))
	}
	return bytes / max(8*what.width(e.Columns), 8)
}

// subsample returns about size rows that stand for all of them.
func (e *engine) subsample(size int) (*rows, error) {
	n, run := e.all.len(), 1
	if size >= n {
		return e.all, nil
	}
	block, _, _ := e.cut(size, forEverything)
	room, long := e.room(forEverything), size >= 32*block
	switch {
	case long && size > 3*room: // long runs are read in place
		run = size / 32 / block * block
	case long && forEverything.width(e.Columns) >= wideRow: // to copy wide rows would take longer than all that is done with them
		return e.all.pick(stratified(n, size, block, e.random)), nil
	case size <= 3*room:
		size = min(size, room)
	}
	return e.compact(e.all.pick(stratified(n, size, run, e.random)), forEverything)
}
