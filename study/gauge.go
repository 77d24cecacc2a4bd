package study

import (
	"context"
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/solver"
)

// A gauge estimates the objective at x in one pass and constant memory. It
// measures f from a centre that a pilot sample gives: any value for a mean, and
// otherwise the pilot's quantile. A histogram whose bins narrow towards the
// centre then moves it to the whole quantile, to a thousandth of the distance.
type gauge struct {
	solver.Objective
	x      []float64
	centre float64
	fixed  bool
}

// Pilots of these sizes or less take every row, and so are exact.
const (
	freshPilotCells  = 16
	storedPilotCells = 1024
)

func (s *scan) newGauge(ctx context.Context, x []float64) (gauge, error) {
	g := gauge{Objective: s.spec.Objective, x: x}
	g.fixed = g.Fixed && g.Measure != solver.Probability
	quiet, cells := *s, 1
	if quiet.progress = nil; g.ranked() {
		if cells = freshPilotCells; s.data != nil {
			cells = storedPilotCells
		}
	} else if s.data == nil {
		quiet.plan.Rows = 1
	}
	step := (quiet.cells() + cells - 1) / cells
	values := make([][]float64, quiet.threads)
	err := quiet.walk(ctx, 0, quiet.cells(), step, func(thread int, w *worker, row int, b solver.Block) error {
		if g.ranked() || row == 0 {
			values[thread] = append(values[thread], w.objective(s.model, x, b)...)
		}
		return nil
	})
	if pilot := slices.Concat(values...); err == nil && g.ranked() {
		pilot = append(slices.DeleteFunc(pilot, func(v float64) bool { return v-v != 0 }), math.MaxFloat64)
		g.centre = new(order.Selector).At(pilot, order.QuantileRank(g.Level, len(pilot)-1)).Value
	} else if err == nil {
		g.centre, g.fixed = pilot[0], g.fixed && pilot[0]-pilot[0] == 0
	}
	return g, err
}

func (g gauge) ranked() bool {
	return !g.fixed && (g.Measure == solver.Quantile || g.Measure == solver.CVaR)
}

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

func (g gauge) add(t *tally, f []float64) {
	sum, squares, ranked := t.sum, t.squares, g.ranked()
	for _, v := range f {
		term := v - g.centre
		if ranked {
			t.Bins[binOf(term)]++
			term = max(term, 0)
		} else if g.Measure == solver.Probability {
			if term = 0; v <= 0 {
				term = 1
			}
		}
		sum, squares = sum+term, squares+float64(term*term)
	}
	t.sum, t.squares = sum, squares
}

func (g gauge) estimate(t *tally) (value, standardError float64) {
	n := float64(t.Rows)
	sum, _ := t.Sum.Float64()
	squares, _ := t.Squares.Float64()
	mean := sum / n
	standardError = math.Sqrt(max(squares/n-mean*mean, 0) / max(n-1, 1))
	if g.Measure == solver.Probability {
		return mean, standardError
	} else if !g.ranked() {
		return g.centre + mean, standardError
	}
	bins := slices.Sorted(maps.Keys(t.Bins))
	at := func(rank int) float64 {
		for _, bin := range bins {
			if rank -= t.Bins[bin]; rank < 0 {
				return offsetOf(bin)
			}
		}
		return offsetOf(bins[len(bins)-1])
	}
	rank := order.QuantileRank(g.Level, t.Rows)
	shift := at(rank)
	if g.Measure == solver.Quantile {
		ranks := int(math.Ceil(math.Sqrt(n * g.Level * (1 - g.Level))))
		return g.centre + shift, (at(rank+2*ranks) - at(rank-2*ranks)) / 4
	}
	for _, bin := range bins { // from the excess over the centre to that over the quantile
		mean += float64(t.Bins[bin]) / n * (max(offsetOf(bin)-shift, 0) - max(offsetOf(bin), 0))
	}
	return g.centre + shift + mean/(1-g.Level), standardError / (1 - g.Level)
}
