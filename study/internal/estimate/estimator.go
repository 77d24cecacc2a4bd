package estimate

import (
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/recourse"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// An Estimator estimates the objective at the decisions X in one pass and constant memory.
//
// It measures f from a centre that a pilot sample gives: any value for a mean, and otherwise the pilot's quantile.
// A histogram whose bins narrow towards the centre then moves it to the whole quantile, to a thousandth of the distance.
type Estimator struct {
	X         []float64
	objective solver.Objective
	centre    float64
	settled   bool // the centre is the estimate, and the pass need not look at the objective
	// sample has all values of a quantile or a CVaR on weighted rows, since a histogram of weights would not merge exactly.
	sample *weighted.Sample
}

// Pilots of these sizes or less take every row, and so are exact.
const (
	freshPilotCells  = 16
	storedPilotCells = 1024
)

// FailuresOnly is the estimator for a pass that ignores the objective.
func FailuresOnly(x []float64) Estimator { return Estimator{X: x, settled: true} }

// NewEstimator runs the pilot.
func NewEstimator(ctx context.Context, s scan.Scan, x []float64) (Estimator, error) {
	e := Estimator{X: x, objective: s.Spec.Objective}
	s.Progress = nil
	fixed := e.objective.Fixed && e.objective.Measure != solver.Probability
	var err error
	switch {
	case fixed:
		e.centre, err = firstValue(ctx, s, x)
		maySettle := recourse.Of(s.Model) == nil // with recourse, the objective finds the stranded scenarios
		e.settled = maySettle && !math.IsNaN(e.centre) && !math.IsInf(e.centre, 0)
	case e.ranked() && s.Weighting() != scan.Equal:
		err = e.keepSample(ctx, s)
	case e.ranked():
		e.centre, err = pilotQuantile(ctx, s, x)
	case e.squared():
		var mean Value
		s.Spec.Objective = solver.Objective{}
		mean, err = Objective(ctx, s, x, 1)
		e.centre = mean.Value
	default:
		e.centre, err = firstValue(ctx, s, x)
	}
	return e, err
}

// Objective estimates that of a scan's model in passes of its own, on rows of which a block counts as one.
func Objective(ctx context.Context, s scan.Scan, x []float64, block float64) (Value, error) {
	e, err := NewEstimator(ctx, s, x)
	if err != nil {
		return Value{}, err
	}
	if e.settled {
		return e.Estimate(nil, block), nil
	}
	tallies, err := Count(ctx, s, s.All(), e)
	if err != nil {
		return Value{}, err
	}
	return e.Estimate(tallies[0], block), nil
}

func (e Estimator) ranked() bool {
	return !e.settled && (e.objective.Measure == solver.Quantile || e.objective.Measure == solver.CVaR)
}

func (e Estimator) squared() bool {
	return e.objective.Measure == solver.Variance || e.objective.Measure == solver.Deviation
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

func (e *Estimator) keepSample(ctx context.Context, s scan.Scan) error {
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
	e.sample = new(weighted.New(values, weights))
	e.centre, _ = e.sample.Quantile(e.objective.Level)
	return nil
}

// add turns the values of f into their terms, and adds those to the tally.
func (e Estimator) add(t *Tally, f, weights []float64) {
	if e.ranked() && e.sample == nil {
		for _, v := range f {
			t.Bins[binOf(v-e.centre)]++
		}
	}
	centre := e.centre
	if e.objective.Measure != solver.Mean {
		for i, v := range f {
			f[i] = e.Influence(v)
		}
		centre = 0
	}
	total, squares, cubes := t.Sum.cell, t.Squares.cell, t.Cubes.cell
	for i, v := range f {
		term := v - centre
		if weights != nil {
			term = float64(term * weights[i])
			t.Weights.addTerm(term, weights[i])
		}
		square := float64(term * term)
		total += term
		squares += square
		cubes += float64(square * term)
	}
	t.Sum.cell, t.Squares.cell, t.Cubes.cell = total, squares, cubes
}

// Influence is the part of a value of f that moves the estimate.
func (e Estimator) Influence(f float64) float64 {
	switch measure := e.objective.Measure; {
	case measure == solver.Mean:
		return f - e.centre
	case e.squared():
		return (f - e.centre) * (f - e.centre)
	case measure == solver.CVaR:
		return max(f-e.centre, 0)
	case measure == solver.Quantile && f > e.centre, measure == solver.Probability && f <= 0:
		return 1
	}
	return 0
}

// Estimate reads the tally of all rows, of which a block counts as one.
func (e Estimator) Estimate(t *Tally, block float64) Value {
	switch {
	case e.settled, e.objective.Fixed && e.objective.Measure == solver.Mean:
		return Value{Value: e.centre}
	case e.objective.Measure == solver.Quantile:
		return e.quantile(t, block)
	case e.objective.Measure == solver.CVaR:
		return e.cvar(t, block)
	}
	v := t.meanTerm(block)
	switch e.objective.Measure {
	case solver.Probability:
		// The square of a term is its weight's, if it counts at all.
		lower, upper := t.shareInterval(v.Value, t.Squares.value(), block)
		return Value{Value: v.Value, Error: v.Error, Below: v.Value - lower, Above: upper - v.Value}
	case solver.Deviation:
		return squareRoot(v)
	case solver.Mean:
		v.Value += e.centre
	}
	if rows := t.Effective() / block; v.Error == 0 && rows < manyRows { // a rarer row may differ by any amount
		v.Below, v.Above = math.Inf(1), math.Inf(1)
		v.Growth = manyRows / rows
	}
	return v
}

func squareRoot(v Value) Value {
	root := Value{Value: math.Sqrt(v.Value), Growth: v.Growth}
	if root.Value > 0 {
		root.Error = v.Error / (2 * root.Value)
	}
	root.Below = root.Value - math.Sqrt(max(v.Lower(), 0))
	root.Above = math.Sqrt(v.Upper()) - root.Value
	return root
}
