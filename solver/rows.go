package solver

import (
	"math/rand/v2"
	"slices"
	"sort"

	"github.com/chancery-opt/chancery/internal/vec"
)

// rows is a list of scenarios: all of some blocks, or those that index picks.
type rows struct {
	blocks []Block
	starts []int // of each block, then the total
	index  []int
	origin []int // the scenario behind each row of a copy
	// checked says that the columns of a reading are known to be finite.
	checked [2]bool
}

// A reading is the set of columns that a pass needs.
type reading int

const (
	forConstraints reading = iota
	forEverything
)

func (r reading) needs(c Column) bool {
	return c.Use == Everywhere || c.Use == ObjectiveOnly && r == forEverything
}

func (r reading) width(columns []Column) int {
	width := 0
	for _, c := range columns {
		if r.needs(c) {
			width += c.Width()
		}
	}
	return width
}

func newRows(blocks []Block) *rows {
	r := &rows{blocks: blocks, starts: []int{0}}
	for i, b := range blocks {
		r.starts = append(r.starts, r.starts[i]+b.Len)
	}
	return r
}

func (r *rows) len() int {
	if r.index != nil {
		return len(r.index)
	}
	return r.starts[len(r.blocks)]
}

func (r *rows) stored(i int) int {
	if r.index != nil {
		return r.index[i]
	}
	return i
}

// scenario is the number that row i has in the source.
func (r *rows) scenario(i int) int {
	if r.origin != nil {
		return r.origin[r.stored(i)]
	}
	return r.stored(i)
}

// pick returns the rows at the given positions. It keeps and overwrites them.
func (r *rows) pick(positions []int) *rows {
	for i, p := range positions {
		positions[i] = r.stored(p)
	}
	picked := *r
	picked.index = positions
	return &picked
}

func (r *rows) blockOf(stored int) int { return sort.SearchInts(r.starts, stored+1) - 1 }

// read points view at rows from to to-1: in place when they lie together, and
// otherwise gathered into spare.
func (r *rows) read(view *Block, spare [][]float64, columns []Column, what reading, from, to int) {
	first := r.stored(from)
	at := r.blockOf(first)
	together := first+to-from <= r.starts[at+1]
	for i := from; together && r.index != nil && i < to; i++ {
		together = r.index[i] == first+i-from
	}
	if together {
		r.blocks[at].sliceInto(view, first-r.starts[at], first-r.starts[at]+to-from)
	}
	view.Len = to - from
	for c, column := range columns {
		if size := view.Len * column.Width(); !what.needs(column) {
			view.Columns[c] = nil
		} else if !together {
			spare[c] = slices.Grow(spare[c][:0], size)[:size]
			view.Columns[c] = spare[c]
		}
	}
	if !together {
		r.gather(view, from, to)
	}
}

func (r *rows) gather(dst *Block, from, to int) {
	var buffer [256]int
	for next := from; next < to; {
		at := r.blockOf(r.stored(next))
		block, start, local := r.blocks[at], r.starts[at], buffer[:0]
		for i := next; i < to && len(local) < len(buffer) && uint(r.stored(i)-start) < uint(block.Len); i++ {
			local = append(local, r.stored(i)-start)
		}
		for c, out := range dst.Columns {
			width := len(out) / dst.Len
			copyRows(out[(next-from)*width:], block.Columns[c], local, width)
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
	for i := 0; width > 1 && i < len(rows); i++ {
		if i+2 < len(rows) {
			vec.Prefetch(src[rows[i+2]*width:][:min(width, 128)])
		}
		copy(dst[i*width:], src[rows[i]*width:][:width])
	}
}

// stratified picks about size of n positions, as runs that each fall at random
// in their own stretch. That represents ordered and periodic data alike.
func stratified(n, size, run int, random *rand.Rand) []int {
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
