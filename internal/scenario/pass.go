package scenario

import (
	"context"
	"math"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A Pass cuts rows into chunks, which threads share, and those into blocks, which
// fit a cache. Sums that are kept by chunk do not depend on the threads.
type Pass struct {
	Rows, Block, Chunk int
	// First, Step and End choose the chunks First, First+Step, … below End. By default it takes all.
	First, Step, End int
}

// Chunks is the number that the pass visits.
func (p Pass) Chunks() int {
	if p.Step == 0 {
		return (p.Rows + p.Chunk - 1) / p.Chunk
	}
	return (p.End - p.First + p.Step - 1) / p.Step
}

// Run visits the blocks of each chunk in order, as rows from to to-1.
func (p Pass) Run(ctx context.Context, threads int, visit func(thread, chunk, from, to int) error) error {
	return parallel.For(ctx, p.Chunks(), threads, func(thread, i int) error {
		chunk := p.First + i*max(p.Step, 1)
		for from, end := chunk*p.Chunk, min((chunk+1)*p.Chunk, p.Rows); from < end; from += p.Block {
			if err := visit(thread, chunk, from, min(from+p.Block, end)); err != nil {
				return err
			}
		}
		return nil
	})
}

// A SoftMax turns the parts of a chance constraint into one value: the largest of
// the scaled parts, with its corners rounded over a width of Smoothing.
type SoftMax struct {
	Scales    []float64
	Smoothing float64
}

// Soft reports whether it differs from the hard maximum.
func (m SoftMax) Soft() bool { return m.Smoothing > 0 && len(m.Scales) > 1 }

// A Workspace is where one thread evaluates a model on a block.
type Workspace struct {
	View
	F, Z []float64 // a value for each row

	slab   []float64 // the parts, a stride apart
	stride int
	parts  [][]float64
}

// NewWorkspace has room for blocks of so many rows, and so many parts of chance constraints.
func NewWorkspace(rows, parts int) *Workspace {
	const padding = 8 // parts a power of two apart would share cache sets
	w := &Workspace{stride: rows + padding, parts: make([][]float64, parts)}
	w.F, w.Z, w.slab = vec.Aligned(w.stride), vec.Aligned(w.stride), vec.Aligned(parts*w.stride)
	return w
}

// Parts returns the rows that a model's Constraints fills for n scenarios.
func (w *Workspace) Parts(n int) [][]float64 {
	for k := 0; k < len(w.parts) && len(w.parts[k]) != n; k++ {
		w.parts[k] = w.slab[k*w.stride:][:n]
	}
	return w.parts
}

// Combine writes the value of the chance constraint whose parts start at first: +Inf where one is not finite.
func (w *Workspace) Combine(dst []float64, first int, m SoftMax) {
	parts := w.slab[first*w.stride:]
	if vec.Worst(dst, parts, m.Scales, w.stride); !m.Soft() {
		return
	}
	vec.Soften(dst, parts, m.Scales, w.stride, m.Smoothing)
	if vec.FirstNonFinite(dst) >= 0 {
		for i, z := range dst {
			if z != z {
				dst[i] = math.Inf(1)
			}
		}
	}
}
