package estimate

import (
	"context"
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// A Value is an estimate with its standard error on independent rows.
type Value struct{ Value, Error float64 }

// An Estimator estimates the objective at the decisions X in one pass and constant memory.
//
// It measures f from a centre that a pilot sample gives: any value for a mean, and otherwise the pilot's quantile.
// A histogram whose bins narrow towards the centre then moves it to the whole quantile, to a thousandth of the distance.
type Estimator struct {
	X         []float64
	objective solver.Objective
	centre    float64
	// settled is the estimate, if the pilot has found it and the pass need not look at the objective.
	settled *Value
}

// Pilots of these sizes or less take every row, and so are exact.
const (
	freshPilotCells  = 16
	storedPilotCells = 1024
)

// FailuresOnly is the estimator for a pass that ignores the objective.
func FailuresOnly(x []float64) Estimator { return Estimator{X: x, settled: new(Value)} }

// NewEstimator runs the pilot.
func NewEstimator(ctx context.Context, s scan.Scan, x []float64) (Estimator, error) {
	e := Estimator{X: x, objective: s.Spec.Objective}
	s.Progress = nil
	fixed := e.objective.Fixed && e.objective.Measure != solver.Probability
	var err error
	switch {
	case fixed || !e.ranked():
		e.centre, err = firstValue(ctx, s, x)
		if finite := !math.IsNaN(e.centre) && !math.IsInf(e.centre, 0); fixed && finite {
			e.settled = &Value{Value: e.centre}
		}
	case s.Weighting() != scan.Equal:
		err = e.settleWeighted(ctx, s)
	default:
		e.centre, err = pilotQuantile(ctx, s, x)
	}
	return e, err
}

// Settled reports whether the estimate needs no pass.
func (e Estimator) Settled() bool { return e.settled != nil }

func (e Estimator) ranked() bool {
	return !e.Settled() && (e.objective.Measure == solver.Quantile || e.objective.Measure == solver.CVaR)
}

func firstValue(ctx context.Context, s scan.Scan, x []float64) (first float64, err error) {
	if s.Rows == nil {
		s.Plan.Rows = 1
	}
	err = s.Walk(ctx, scan.Cells{To: 1, Step: 1}, func(b *scan.Batch) error {
		if b.First == 0 {
			first = b.Objective(s.Model, x)[0]
		}
		return nil
	})
	return first, err
}

func pilotQuantile(ctx context.Context, s scan.Scan, x []float64) (float64, error) {
	most := freshPilotCells
	if s.Rows != nil {
		most = storedPilotCells
	}
	cells := s.All()
	cells.Step = (s.Cells() + most - 1) / most
	byThread := make([][]float64, s.Threads)
	err := s.Walk(ctx, cells, func(b *scan.Batch) error {
		byThread[b.Thread] = append(byThread[b.Thread], b.Objective(s.Model, x)...)
		return nil
	})
	if err != nil {
		return 0, err
	}
	// The pass will name a value that is not finite.
	pilot := slices.DeleteFunc(slices.Concat(byThread...), func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) })
	rank := order.QuantileRank(s.Spec.Objective.Level, len(pilot))
	return new(order.Selector).At(append(pilot, math.MaxFloat64), rank).Value, nil
}

// settleWeighted keeps two numbers for each row, since a histogram of weights would not merge exactly.
func (e *Estimator) settleWeighted(ctx context.Context, s scan.Scan) error {
	values := make([]float64, s.Len())
	weights := make([]float64, s.Len())
	err := s.Walk(ctx, s.All(), func(b *scan.Batch) error {
		f := b.Objective(s.Model, e.X)
		copy(values[b.First:], f)
		copy(weights[b.First:], b.Weights)
		return checkObjective(&s, b, f)
	})
	if err != nil {
		return err
	}
	if err := weighted.Check(weights); err != nil {
		return err
	}
	sample := weighted.New(values, weights)
	e.centre, _ = sample.Quantile(e.objective.Level)
	e.settled = new(Value)
	e.settled.Value, e.settled.Error = sample.Measure(int(e.objective.Measure), e.objective.Level)
	return nil
}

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

// add turns the values of f into their terms, and adds those to the tally.
func (e Estimator) add(t *Tally, f, weights []float64) {
	centre := e.centre
	if e.ranked() {
		for i, v := range f {
			t.Bins[binOf(v-centre)]++
			f[i] = max(v-centre, 0)
		}
		centre = 0
	} else if e.objective.Measure == solver.Probability {
		for i, v := range f {
			f[i] = e.Influence(v)
		}
		centre = 0
	}
	total, squares := t.Sum.cell, t.Squares.cell
	for i, v := range f {
		term := v - centre
		if weights != nil {
			term = float64(term * weights[i])
			t.Weights.Cross.cell += float64(term * weights[i])
		}
		total += term
		squares += float64(term * term)
	}
	t.Sum.cell, t.Squares.cell = total, squares
}

// Influence is the part of a value of f that moves the estimate.
func (e Estimator) Influence(f float64) float64 {
	switch measure := e.objective.Measure; {
	case measure == solver.Mean:
		return f - e.centre
	case measure == solver.CVaR:
		return max(f-e.centre, 0)
	case measure == solver.Quantile && f > e.centre, measure == solver.Probability && f <= 0:
		return 1
	}
	return 0
}

// Estimate reads the tally of all rows, which may be nil if the estimate is settled.
func (e Estimator) Estimate(t *Tally) Value {
	if e.Settled() {
		return *e.settled
	}
	term := t.meanTerm()
	switch e.objective.Measure {
	case solver.Probability:
		return term
	case solver.Quantile:
		return e.quantile(newHistogram(t))
	case solver.CVaR:
		return e.cvar(newHistogram(t), term)
	}
	term.Value += e.centre
	return term
}

func (t *Tally) meanTerm() Value {
	total := t.Weight()
	mean := t.Sum.value() / total
	if t.Weights == nil {
		variance := max(t.Squares.value()/total-mean*mean, 0)
		return Value{Value: mean, Error: math.Sqrt(variance / max(total-1, 1))}
	}
	squares := t.Squares.value() - 2*mean*t.Weights.Cross.value() + mean*mean*t.Weights.Squares.value()
	return Value{Value: mean, Error: math.Sqrt(max(squares, 0)) / total}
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

func (e Estimator) quantile(h histogram) Value {
	level := e.objective.Level
	rank := order.QuantileRank(level, h.rows)
	deviation := int(math.Ceil(math.Sqrt(float64(h.rows) * level * (1 - level))))
	return Value{Value: e.centre + h.at(rank), Error: (h.at(rank+2*deviation) - h.at(rank-2*deviation)) / 4}
}

// cvar moves from the mean excess over the centre to that over the quantile.
func (e Estimator) cvar(h histogram, excess Value) Value {
	level := e.objective.Level
	shift := h.at(order.QuantileRank(level, h.rows))
	for _, bin := range h.bins {
		change := max(offsetOf(bin)-shift, 0) - max(offsetOf(bin), 0)
		excess.Value += float64(h.counts[bin]) / float64(h.rows) * change
	}
	return Value{Value: e.centre + shift + excess.Value/(1-level), Error: excess.Error / (1 - level)}
}

// Add adds a multiple of an estimate from other rows.
func (v *Value) Add(share float64, other Value) {
	v.Value += share * other.Value
	v.Error = math.Hypot(v.Error, share*other.Error)
}

// InBlocks returns the estimate for rows of which a block counts as one.
func (v Value) InBlocks(block float64) Value {
	v.Error *= math.Sqrt(block)
	return v
}
