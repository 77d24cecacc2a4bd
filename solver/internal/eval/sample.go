package eval

import (
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// Compact copies picked rows that will be read many times, if they are a small part of
// the source. It reuses store, which may be nil, as fresh memory costs more than the copy.
func (e *Evaluator) Compact(r *scenario.Rows, what problem.Reading, store *[]float64) (*scenario.Rows, error) {
	const rowsPerThread = 2048
	n, widths := r.Len(), e.Problem.Widths[what]
	if n > e.Room(what) {
		return r, nil
	} else if store == nil {
		store = new([]float64)
	}
	copied, padded := scenario.Block{Len: n, Columns: make([][]float64, len(widths))}, vec.RoundUp(n, 8)
	if size := padded * widths.Total(); len(*store) < size {
		*store = vec.Large(size + size/16)
	}
	slab := *store
	for c, width := range widths {
		if width > 0 {
			copied.Columns[c], slab = slab[:n*width:n*width], slab[padded*width:]
		}
	}
	pass := e.Cut(n, what)
	pass.Block = pass.Chunk
	return r.Copied(copied), pass.Run(e.Account.Context, min(e.spareThreads(), 1+n/rowsPerThread), func(_, _, from, to int) error {
		r.Gather(copied.Slice(from, to), from, to)
		return nil
	})
}

// costlyCopy is the values in a row from which copying it takes longer than all that is done with it.
const costlyCopy = 32

// ReadsBeforeCopy is how often picked rows can be read where they lie, for the price of a copy in fresh memory.
func (e *Evaluator) ReadsBeforeCopy(what problem.Reading) int {
	const reads, cachedBytes = 12, 256 << 20 // a larger source may have to come from the disk each time
	if e.Problem.Widths[what].Total() < costlyCopy || 8*e.Problem.Widths[problem.ForEverything].Total()*e.All.Len() > cachedBytes {
		return 0
	}
	return reads
}

// Room is how many rows may be copied: a few bytes for each scenario. Rows that are not
// are read again and again from all over the source, which is slow if that is larger than memory.
func (e *Evaluator) Room(what problem.Reading) int {
	bytes := max(16<<20, 5*e.All.Len())
	if what == problem.ForConstraints {
		bytes = max(bytes, min(16*e.All.Len(), 256<<20))
	}
	return bytes / max(8*e.Problem.Widths[what].Total(), 8)
}

// Subsample returns about size rows that stand for all of them.
func (e *Evaluator) Subsample(size int) (*scenario.Rows, error) {
	const (
		leastRuns  = 32 // of neighbouring rows, for a sample to stand for ordered data
		mostShrunk = 3  // a sample up to this many times too large to copy is cut to fit
	)
	n, run := e.All.Len(), 1
	if size >= n {
		return e.All, nil
	}
	block, room := e.Cut(size, problem.ForEverything).Block, e.Room(problem.ForEverything)
	switch long := size >= leastRuns*block; {
	case long && size > mostShrunk*room: // long runs are read in place
		run = size / leastRuns / block * block
	case long && e.Problem.Widths[problem.ForEverything].Total() >= costlyCopy:
		return e.All.Pick(scenario.Stratified(n, size, block, e.Random)), nil
	case size <= mostShrunk*room:
		size = min(size, room)
	}
	return e.Compact(e.All.Pick(scenario.Stratified(n, size, run, e.Random)), problem.ForEverything, nil)
}

// Spread picks at most size rows from all over r.
func (e *Evaluator) Spread(r *scenario.Rows, size int) *scenario.Rows {
	return r.Pick(scenario.Stratified(r.Len(), min(size, r.Len()), 1, e.Random))
}
