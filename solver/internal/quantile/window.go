// Package quantile smooths a quantile over a window of ranks, and keeps the working
// set of scenarios that lie near one.
package quantile

import (
	"math"
	"math/bits"
	"slices"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// A Window is a smooth function of the order statistics of f or of a chance
// constraint: their biweight average around one rank, which is a kernel quantile
// estimator (Sheather and Marron 1990), or for CVaR the mean above that rank with
// the step rounded off. Its gradient needs the window's scenarios alone.
type Window struct {
	Term int     // a chance constraint, or eval.Objective
	Size int     // of the sample
	Rank int     // from 0
	Half int     // the half-width, in ranks
	Tail float64 // 1 − level, for CVaR; otherwise 0

	// Of the last evaluation.
	Smooth, Exact float64
	Noise         float64 // the sampling error of the quantile
	Quantile      float64
	Failing       int
	Weights       []float64
	shape         shape // of the weights
	entries       []order.Entry
	length        int // of the values that they are from

	positions     []int
	sortedWeights []float64
	marks         []marks
}

// The half-width grows as the 4/5 power of the ranks on the nearer side, which balances
// bias and variance. It stays within that side, and has a few ranks even where that has none.
const (
	widthFactor, widthPower = 1.5, 0.8
	widestShare             = 0.9
	leastHalf               = 6
)

// Centre puts the window at a rank, with a share of its usual width.
func (w *Window) Centre(rank int, share float64) {
	w.Rank = min(max(rank, 0), w.Size-1)
	w.Half = w.UsualHalf(share)
}

// Allowed is the number of values above the centre.
func (w *Window) Allowed() int { return w.Size - 1 - w.Rank }

// Side is the number of values on the nearer side of the centre.
func (w *Window) Side() int { return min(w.Rank, w.Allowed()) }

// UsualHalf is a share of the half-width that suits the rank.
func (w *Window) UsualHalf(share float64) int {
	side := float64(w.Side())
	return int(share * max(min(widestShare*side, widthFactor*math.Pow(side, widthPower)), min(leastHalf, float64(w.Size)/4)))
}

// Span returns the ranks within reach of the centre, and for CVaR all above.
func (w *Window) Span(reach int) (low, high int) {
	if w.Tail > 0 {
		return max(w.Rank-reach, 0), w.Size - 1
	}
	return max(w.Rank-reach, 0), min(w.Rank+reach, w.Size-1)
}

// Evaluate ranks the values within half ranks of the centre. So many more of the sample rank below them, and the rest above.
func (w *Window) Evaluate(selector *order.Selector, values []float64, below, half int) {
	low, high := w.Span(half)
	w.entries = append(w.entries[:0], selector.Window(values, low-below, high-below)...)
	w.length, w.Failing = len(values), eval.Failures(values)+w.Size-below-len(values)
	centre := w.withoutUncounted(w.Rank - low)
	w.Quantile = w.entries[centre].Value
	if w.Smooth, w.Exact, w.Noise = 0, w.Quantile, 0; math.IsInf(w.Exact, 0) {
		w.Smooth, w.Exact = math.Inf(1), math.Inf(1)
		return
	}
	for math.IsInf(w.entries[len(w.entries)-1].Value, 0) {
		w.entries = w.entries[:len(w.entries)-1]
	}
	w.weigh(shape{len(w.entries), centre, half, w.Tail > 0})
	for i, entry := range w.entries {
		w.Smooth += w.Weights[i] * (entry.Value - w.Quantile)
	}
	w.Smooth += w.Quantile

	// The rank of a quantile is binomial, and the window gives the value of a rank.
	from, to := max(centre-half/2-1, 0), min(centre+half/2+1, len(w.entries)-1)
	w.Noise = w.rankError() * (w.entries[to].Value - w.entries[from].Value) / float64(max(to-from, 1))
	if w.Tail > 0 {
		excess := 0.0
		for _, entry := range w.entries[centre:] {
			excess += entry.Value - w.Quantile
		}
		w.Exact += excess / (w.Tail * float64(w.Size))
	}
}

// withoutUncounted takes the rows of other groups from the entries, and returns where the centre is then.
// If the centre is such a row, the group has no more rows here than may fail, and they all get a margin that holds.
func (w *Window) withoutUncounted(centre int) int {
	uncounted := 0
	for uncounted < len(w.entries) && w.entries[uncounted].Value == eval.Uncounted {
		uncounted++
	}
	if uncounted <= centre {
		w.entries = slices.Delete(w.entries, 0, uncounted)
		return centre - uncounted
	}
	w.entries = w.entries[:centre+1]
	for i := range w.entries {
		w.entries[i].Value = problem.Outside
	}
	return centre
}

// A shape is all that the weights depend on.
type shape struct {
	length, centre, half int
	tail                 bool
}

func (w *Window) weigh(s shape) {
	if w.shape == s {
		return
	}
	w.shape, w.Weights = s, make([]float64, s.length)
	total, running := 0.0, 0.0
	for i := range w.Weights {
		distance := float64(i-s.centre) / float64(s.half+1)
		weight := max(1-distance*distance, 0)
		if weight *= weight; s.tail {
			running += weight
			weight = running
		}
		w.Weights[i], total = weight, total+weight
	}
	vec.Affine(w.Weights, w.Weights, 1/total, 0)
}

func (w *Window) rankError() float64 {
	return math.Sqrt(float64(w.Rank+1) * float64(w.Size-w.Rank) / float64(w.Size))
}

// Slope is how fast the quantile rises with its level, given its sampling error.
func (w *Window) Slope(noise float64) float64 { return noise / w.rankError() * float64(w.Size) }

// Positions returns those of the values that Weights belong to. They are the caller's until the next call.
func (w *Window) Positions() []int {
	w.positions = slices.Grow(w.positions[:0], len(w.entries))
	for _, entry := range w.entries {
		w.positions = append(w.positions, entry.Index)
	}
	return w.positions
}

// InRowOrder is Positions with their Weights, sorted, as rows are read several times quicker in the order in which they lie.
func (w *Window) InRowOrder() (positions []int, weights []float64) {
	words := (w.length + 63) / 64
	w.marks = append(w.marks[:0], make([]marks, words)...)
	for _, entry := range w.entries {
		w.marks[entry.Index/64].bits |= 1 << (entry.Index % 64)
	}
	for i := 1; i < words; i++ {
		w.marks[i].before = w.marks[i-1].before + bits.OnesCount64(w.marks[i-1].bits)
	}
	n := len(w.entries)
	w.positions, w.sortedWeights = slices.Grow(w.positions[:0], n)[:n], slices.Grow(w.sortedWeights[:0], n)[:n]
	for i, entry := range w.entries {
		word := w.marks[entry.Index/64]
		place := word.before + bits.OnesCount64(word.bits&(1<<(entry.Index%64)-1))
		w.positions[place], w.sortedWeights[place] = entry.Index, w.Weights[i]
	}
	return w.positions, w.sortedWeights
}

// marks say which of 64 positions are in a window, and how many earlier ones are.
type marks struct {
	bits   uint64
	before int
}

// Tied reports whether over a quarter of the window's values are equal to another, as under a discrete law.
func (w *Window) Tied() bool {
	equal := 0
	for i := 1; i < len(w.entries); i++ {
		if w.entries[i].Value == w.entries[i-1].Value {
			equal++
		}
	}
	return 4*equal > len(w.entries)
}
