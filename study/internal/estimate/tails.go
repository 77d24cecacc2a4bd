package estimate

import (
	"maps"
	"math"
	"slices"
	"sort"

	"github.com/chancery-opt/chancery/internal/order"
)

// droppedBits leave a bin nine bits of a float's mantissa.
const droppedBits = 52 - 9

func binOf(offset float64) int32 {
	bin := int32((math.Float64bits(math.Abs(offset)) + 1<<(droppedBits-1)) >> droppedBits)
	if offset < 0 {
		return -bin
	}
	return bin
}

func offsetOf(bin int32) float64 {
	return math.Copysign(math.Float64frombits(uint64(max(bin, -bin))<<droppedBits), float64(bin))
}

// A histogram has the values of f, as offsets from the centre.
type histogram struct {
	bins   []int32 // in order
	counts map[int32]int
	rows   int
}

func newHistogram(t *Tally) histogram {
	return histogram{bins: slices.Sorted(maps.Keys(t.Bins)), counts: t.Bins, rows: t.Rows}
}

// at returns the offset of a rank, or of the nearest that there is.
func (h histogram) at(rank int) float64 {
	for _, bin := range h.bins {
		rank -= h.counts[bin]
		if rank < 0 {
			return offsetOf(bin)
		}
	}
	return offsetOf(h.bins[len(h.bins)-1])
}

// quantile has the interval between two order statistics, which holds for any law.
func (e Estimator) quantile(t *Tally, block float64) Value {
	level := e.objective.Level
	var v Value
	var at func(share float64) float64
	worth := t.Effective()
	if e.sample == nil {
		h := newHistogram(t)
		at = func(share float64) float64 { return e.centre + h.at(int(share*float64(h.rows))) }
		rank := order.QuantileRank(level, h.rows)
		deviation := int(math.Ceil(math.Sqrt(float64(h.rows) * level * (1 - level))))
		v = Value{Value: e.centre + h.at(rank), Error: (h.at(rank+2*deviation) - h.at(rank-2*deviation)) / 4}
	} else {
		at = func(share float64) float64 {
			quantile, _ := e.sample.Quantile(share)
			return quantile
		}
		v.Value, v.Error = e.sample.Quantile(level)
		if _, spread := e.sample.AtMost(e.centre); spread > 0 { // heavy rows in a tail make it worth fewer
			worth = min(worth, level*(1-level)/(spread*spread))
		}
	}
	v.Error *= math.Sqrt(block)
	tail := (1 - Confidence) / 2
	rows := max(int(math.Round(worth/block)), 1)
	// So many rows, at the least and at the most, lie below the true quantile.
	least := sort.Search(rows, func(k int) bool { return AtMost(k, rows, level) > tail })
	most := sort.Search(rows, func(k int) bool { return AtMost(k, rows, level) >= 1-tail })
	v.Below = max(v.Value-at((float64(least)-0.5)/float64(rows)), 0)
	v.Above = max(at((float64(most)+0.5)/float64(rows))-v.Value, 0)
	if least == 0 {
		v.Below = math.Inf(1)
		v.Growth = float64(RowsToCertify(level, 1-tail)) / float64(rows)
	}
	if most == rows {
		v.Above = math.Inf(1)
		v.Growth = max(v.Growth, float64(RowsToCertify(1-level, 1-tail))/float64(rows))
	}
	return v
}

// cvar is the quantile, and the mean excess over it in the tail.
func (e Estimator) cvar(t *Tally, block float64) Value {
	// The excesses of so many rows give an end, unless their law has a heavy tail.
	const usualTailRows = 40
	level := e.objective.Level
	quantile, excess := e.quantile(t, block), t.meanTerm(block)
	if e.sample == nil { // from the excess over the centre to that over the quantile
		h := newHistogram(t)
		shift := h.at(order.QuantileRank(level, h.rows))
		for _, bin := range h.bins {
			change := max(offsetOf(bin)-shift, 0) - max(offsetOf(bin), 0)
			excess.Value += float64(h.counts[bin]) / float64(h.rows) * change
		}
	}
	v := excess.times(1 / (1 - level))
	v.Value += quantile.Value
	v.rows = 0 // each fold's is biased by its own few rows
	tailRows := (1 - level) * t.Effective() / block
	if unseen := excess.Error == 0 && tailRows < usualTailRows; unseen || math.IsInf(v.Above, 1) {
		v.Above = math.Inf(1)
		v.Growth = max(v.Growth, usualTailRows/tailRows)
		v.Below = max(v.Below, min(quantile.Below, math.MaxFloat64)) // a CVaR is at least its quantile
	}
	return v
}
