// Package scenario has views of stored scenarios, and the pass over them that the
// solver and the studies share.
package scenario

import (
	"math/rand/v2"
	"slices"
	"sort"

	"github.com/chancery-opt/chancery/internal/vec"
)

// A Block converts to and from a solver.Block.
type Block struct {
	Len     int
	Columns [][]float64
}

// Slice returns scenarios from to to-1, without copying them.
func (b Block) Slice(from, to int) Block {
	part := Block{Columns: make([][]float64, len(b.Columns))}
	b.sliceInto(&part, from, to)
	return part
}

func (b Block) sliceInto(part *Block, from, to int) {
	part.Len = to - from
	for c, values := range b.Columns {
		width := len(values) / max(b.Len, 1)
		part.Columns[c] = values[from*width : to*width]
	}
}

// Widths has the number of values that a row has in each column, or 0 for a column that is not read.
type Widths []int

// Total is the number of values that are read of a row.
func (w Widths) Total() (total int) {
	for _, width := range w {
		total += width
	}
	return total
}

// Rows is a list of scenarios: all of some blocks, or those that an index picks.
type Rows struct {
	// Checked is the number of values of each row that are known to be finite.
	Checked int

	blocks []Block
	starts []int // of each block, then the total
	index  []int
	origin []int // the scenario behind each row of a copy
}

// NewRows lists all rows of the blocks.
func NewRows[B ~struct {
	Len     int
	Columns [][]float64
}](blocks []B) *Rows {
	r := &Rows{starts: []int{0}}
	for i, b := range blocks {
		r.blocks, r.starts = append(r.blocks, Block(b)), append(r.starts, r.starts[i]+Block(b).Len)
	}
	return r
}

// Len is the number of rows.
func (r *Rows) Len() int {
	if r.index != nil {
		return len(r.index)
	}
	return r.starts[len(r.blocks)]
}

// InOrder reports whether the rows are all those of some blocks, and not picked.
func (r *Rows) InOrder() bool { return r.index == nil }

// Stored is the place that row i has among the rows that these were picked from.
func (r *Rows) Stored(i int) int {
	if r.index != nil {
		return r.index[i]
	}
	return i
}

// Scenario is the number that row i has in the source.
func (r *Rows) Scenario(i int) int {
	if r.origin != nil {
		return r.origin[r.Stored(i)]
	}
	return r.Stored(i)
}

// Pick returns the rows at the given positions. It keeps and overwrites them.
func (r *Rows) Pick(positions []int) *Rows {
	for i, p := range positions {
		positions[i] = r.Stored(p)
	}
	picked := *r
	picked.index = positions
	return &picked
}

// Copied returns the same rows, to be read from a block into which they have been gathered.
func (r *Rows) Copied(b Block) *Rows {
	copied := NewRows([]Block{b})
	copied.Checked, copied.origin = r.Checked, make([]int, b.Len)
	for i := range copied.origin {
		copied.origin[i] = r.Scenario(i)
	}
	return copied
}

// StandingFor gives the rows the numbers of the scenarios that they are copies of. With nil they keep their own.
func (r *Rows) StandingFor(origin []int) *Rows {
	r.origin = origin
	return r
}

func (r *Rows) blockOf(stored int) int { return sort.SearchInts(r.starts, stored+1) - 1 }

// Pieces returns the stored rows from to to-1, in place.
func (r *Rows) Pieces(from, to int) (pieces []Block) {
	for at := r.blockOf(from); from < to; at++ {
		end := min(to, r.starts[at+1])
		pieces, from = append(pieces, r.blocks[at].Slice(from-r.starts[at], end-r.starts[at])), end
	}
	return pieces
}

// A View is room to read rows into. Its zero value is ready.
type View struct {
	block Block
	spare [][]float64
}

// Read returns rows from to to-1: in place when they lie together, and otherwise gathered into the view.
func (r *Rows) Read(view *View, widths Widths, from, to int) Block {
	if view.spare == nil {
		view.block.Columns, view.spare = make([][]float64, len(widths)), make([][]float64, len(widths))
	}
	b, first := &view.block, r.Stored(from)
	at := r.blockOf(first)
	together := first+to-from <= r.starts[at+1]
	for i := from; together && r.index != nil && i < to; i++ {
		together = r.index[i] == first+i-from
	}
	if together {
		r.blocks[at].sliceInto(b, first-r.starts[at], first-r.starts[at]+to-from)
	}
	b.Len = to - from
	for c, width := range widths {
		if size := b.Len * width; width == 0 {
			b.Columns[c] = nil
		} else if !together {
			view.spare[c] = slices.Grow(view.spare[c][:0], size)[:size]
			b.Columns[c] = view.spare[c]
		}
	}
	if !together {
		r.Gather(*b, from, to)
	}
	return *b
}

// Gather copies rows from to to-1 into the columns that dst has.
func (r *Rows) Gather(dst Block, from, to int) {
	var buffer [256]int
	for next := from; next < to; {
		at := r.blockOf(r.Stored(next))
		block, start, local := r.blocks[at], r.starts[at], buffer[:0]
		for i := next; i < to && len(local) < len(buffer) && uint(r.Stored(i)-start) < uint(block.Len); i++ {
			local = append(local, r.Stored(i)-start)
		}
		for c, out := range dst.Columns {
			if width := len(out) / dst.Len; width > 0 {
				copyRows(out[(next-from)*width:], block.Columns[c], local, width)
			}
		}
		next += len(local)
	}
}

func copyRows(dst, src []float64, rows []int, width int) {
	if width == 1 {
		dst = dst[:len(rows)]
		for i, row := range rows {
			dst[i] = src[row]
		}
	}
	// Enough is fetched ahead to keep the memory busy. The processor follows a longer row by itself.
	const aheadValues, mostOfRow = 512, 128
	ahead := max(aheadValues/width, 2)
	for i := -ahead; width > 1 && i < len(rows); i++ {
		if i+ahead < len(rows) {
			vec.Prefetch(src[rows[i+ahead]*width:][:min(width, mostOfRow)])
		}
		if i >= 0 {
			copy(dst[i*width:], src[rows[i]*width:][:width])
		}
	}
}

// Stratified picks about size of n positions, as runs that each fall at random
// in their own stretch. That represents ordered and periodic data alike.
func Stratified(n, size, run int, random *rand.Rand) []int {
	runs := max(size/run, 1)
	positions := make([]int, 0, runs*run)
	for i := range runs {
		from, to := i*n/runs, (i+1)*n/runs
		first := from + random.IntN(max(to-from-run, 0)+1)
		for p := first; p < min(first+run, to); p++ {
			positions = append(positions, p)
		}
	}
	return positions
}
