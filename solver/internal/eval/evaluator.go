// Package eval runs a model over scenarios on all cores, and counts the epochs and the time.
//
// How rows are cut into blocks and chunks depends on their number alone, and
// sums are added in the order of the chunks, so neither the thread count nor the
// layout of the source can change a result.
package eval

import (
	"context"
	"errors"
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// An Evaluator serves one goroutine. Parallel and Begin make some for others.
type Evaluator struct {
	Problem  *problem.Problem
	All      *scenario.Rows
	Weights  []float64 // of the rows of All, none of them 0; nil if they count alike
	Account  *Account
	Typical  []float64 // the size of each variable, for finite differences
	Random   *rand.Rand
	Selector order.Selector
	Values   *Buffers // for passes over all scenarios

	gradients problem.Gradients
	workers   []*Worker
	lent      *atomic.Int32 // threads that are doing what Begin was given
	blockRows [2]int        // for each reading
	rowCost   [2]float64    // nanoseconds, as last seen
}

// An Account is what one solve may spend, and has spent.
type Account struct {
	Context     context.Context
	MaxEpochs   float64 // 0 for no limit
	Progress    func(Step)
	Began       time.Time
	Earlier     float64 // epochs of the stages before this one, which had rows of their own
	Evaluations int
	Timing      Timing
	History     []Step
}

// Timing is a solver.Timing.
type Timing struct{ Objective, Constraints, Quantile, Other float64 }

// A Step is a solver.Step.
type Step struct {
	Epoch, Seconds          float64
	Scenarios               int
	Objective               float64
	Rates, Quantiles, Exact []float64
}

// A Worker is one thread's room.
type Worker struct {
	*scenario.Workspace
	Number              int // from 0, and below Threads
	weights, weightRoom []float64
	partWeights         [][]float64
	inF, inG            time.Duration
	finite              []int // columns of the block in hand, as its results have shown
	doubtful            [][]float64
}

const (
	blockBytes                = 128 << 10 // of a block with its results, to stay in a core's own cache
	leastBlock, greatestBlock = 64, 1024  // rows
	mostChunks                = 256       // enough to keep many cores busy, and few enough to add up quickly
	leastShared               = 30e3      // nanoseconds of work; less is done before a thread could wake
	wideRow                   = 64        // values, which are checked after the model has drawn them into the cache
)

// ErrEpochs ends a search at the limit on epochs.
var ErrEpochs = errors.New("the limit on epochs was reached")

// New returns an evaluator, which needs an Account before it is used.
func New(p *problem.Problem, all *scenario.Rows, threads int, seed uint64) *Evaluator {
	e := &Evaluator{Problem: p, All: all, Values: new(Buffers), lent: new(atomic.Int32), gradients: p.Gradients, workers: make([]*Worker, parallel.Threads(threads))}
	e.Random = rand.New(rand.NewPCG(seed, 0x6368616e63657279))
	for what, widths := range p.Widths {
		fit := blockBytes / (8 * (widths.Total() + p.Parts() + 1))
		e.blockRows[what] = min(max(1<<bits.Len(uint(fit))/2, leastBlock), greatestBlock)
	}
	for j := range p.Start {
		e.Typical = append(e.Typical, min(1, p.Upper[j]-p.Lower[j]))
	}
	if e.gradients == nil {
		e.gradients = differences{e}
	}
	return e
}

func (e *Evaluator) worker(i int) *Worker {
	if e.workers[i] == nil {
		rows, parts := e.blockRows[problem.ForConstraints], e.Problem.Parts()
		e.workers[i] = &Worker{Number: i, Workspace: scenario.NewWorkspace(rows, parts), weights: vec.Aligned(rows + 8), partWeights: make([][]float64, parts)}
	}
	return e.workers[i]
}

// Threads is the most workers that a pass has.
func (e *Evaluator) Threads() int { return len(e.workers) }

// Cut returns the pass over n rows. A short one has four blocks, for threads to share.
func (e *Evaluator) Cut(n int, what problem.Reading) scenario.Pass {
	block := min(e.blockRows[what], vec.RoundUp(max(n/4, 2*leastBlock), leastBlock))
	return scenario.Pass{Rows: n, Block: block, Chunk: vec.RoundUp((n+mostChunks-1)/mostChunks, max(block, e.longBlock(n, what)))}
}

// longBlock is the block of many wide rows that are read in place, or 0. What a model does
// once for each block, such as adding up a gradient, would be a tenth of a short one's work.
func (e *Evaluator) longBlock(n int, what problem.Reading) int {
	const rows, leastBlocks, mostValues = 256, 64, 1 << 17
	if e.blockRows[what] >= rows || e.blockRows[problem.ForConstraints] < rows || n < leastBlocks*rows || rows*e.Problem.Widths[what].Total() > mostValues {
		return 0
	}
	return rows
}

// Pass spends an evaluation on each row, and calls visit for each block, which starts at position from.
func (e *Evaluator) Pass(r *scenario.Rows, what problem.Reading, visit func(w *Worker, chunk, from int, b scenario.Block)) error {
	if err := e.Spend(r.Len()); err != nil {
		return err
	}
	return e.pass(r, what, visit)
}

// Spend counts evaluations, unless the limit on epochs is reached.
func (e *Evaluator) Spend(rows int) error {
	if limit := e.Account.MaxEpochs; limit > 0 && e.Epochs() >= limit {
		return ErrEpochs
	}
	e.Account.Evaluations += rows
	return nil
}

func (e *Evaluator) pass(r *scenario.Rows, what problem.Reading, visit func(w *Worker, chunk, from int, b scenario.Block)) error {
	pass, widths, began := e.Cut(r.Len(), what), e.Problem.Widths[what], time.Now()
	threads, width := min(e.spareThreads(), pass.Chunks()), widths.Total()
	checkAfter := width >= wideRow || e.Problem.Exposure.ByObjective != nil || e.Problem.Exposure.ByParts != nil
	if r.InOrder() {
		pass.Block = max(pass.Block, e.longBlock(r.Len(), what))
	}
	if cost := e.rowCost[what]; cost > 0 && cost*float64(r.Len()) < leastShared {
		threads = 1
	}
	err := pass.Run(e.Account.Context, threads, func(thread, chunk, from, to int) error {
		w := e.worker(thread)
		b := r.Read(&w.View, widths, from, to)
		if w.finite = w.finite[:0]; checkAfter {
			visit(w, chunk, from, b)
		}
		if r.Checked < width {
			if err := e.Problem.Model.Check(w.inDoubt(b), func(i int) int { return r.Scenario(from + i) }); err != nil {
				return err
			}
		}
		if !checkAfter {
			visit(w, chunk, from, b)
		}
		return nil
	})
	if err == nil {
		r.Checked = max(r.Checked, width)
	}
	e.splitTime(time.Since(began), what, r.Len())
	return err
}

// inDoubt returns the block without the columns that are known to be finite.
func (w *Worker) inDoubt(b scenario.Block) scenario.Block {
	w.doubtful = append(w.doubtful[:0], b.Columns...)
	for _, c := range w.finite {
		w.doubtful[c] = nil
	}
	return scenario.Block{Len: b.Len, Columns: w.doubtful}
}

// splitTime splits the elapsed time as the workers' time was split.
func (e *Evaluator) splitTime(elapsed time.Duration, what problem.Reading, n int) {
	var inF, inG time.Duration
	for _, w := range e.workers {
		if w != nil {
			inF, inG, w.inF, w.inG = inF+w.inF, inG+w.inG, 0, 0
		}
	}
	if busy := float64(inF + inG); busy > 0 {
		e.Account.Timing.Objective += elapsed.Seconds() * float64(inF) / busy
		e.Account.Timing.Constraints += elapsed.Seconds() * float64(inG) / busy
		e.rowCost[what] = busy / float64(n)
	}
}

// Epochs is the number of evaluations over the number of scenarios.
func (e *Evaluator) Epochs() float64 {
	return e.Account.Earlier + float64(e.Account.Evaluations)/float64(e.All.Len())
}

// TimeQuantile is deferred with the time at which the work began.
func (e *Evaluator) TimeQuantile(began time.Time) {
	e.Account.Timing.Quantile += time.Since(began).Seconds()
}

// Record adds a step to the history, unless JSON could not hold it.
func (e *Evaluator) Record(step Step) {
	step.Epoch, step.Seconds = e.Epochs(), time.Since(e.Account.Began).Seconds()
	if vec.FirstNonFinite(append(append([]float64{step.Objective}, step.Quantiles...), step.Exact...)) < 0 {
		e.Account.History = append(e.Account.History, step)
		e.Account.Progress(step)
	}
}

// Buffers keeps the long vectors of a solve, one for each term, so that passes share them.
type Buffers struct{ values map[int][]float64 }

// Of returns the vector of a chance constraint, or of Objective.
func (b *Buffers) Of(term, n int) []float64 {
	if len(b.values[term]) < n {
		if b.values == nil {
			b.values = map[int][]float64{}
		}
		b.values[term] = vec.Large(n)
	}
	return b.values[term][:n]
}
