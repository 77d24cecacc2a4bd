package reduce

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// A Mean is a solver.MeanConstraint.
type Mean struct {
	Name          string
	Equal, Linear bool
	Function
	Levels []Level

	shift float64 // tightens it
}

// A Level is a variable that the constraint sets by itself, to the measure of a function.
type Level struct {
	Variable int
	Function
}

// The means step makes each constraint on a mean a deterministic one, which takes a pass over the rows.
type meansStep struct{ task *Task }

func acceptMeans(t *Task) (step, error) {
	if t.Means == nil {
		return nil, nil
	}
	return meansStep{t}, nil
}

func (s meansStep) apply() *Task {
	inner := s.task.clone()
	inner.Means = nil
	for _, mean := range s.task.Means {
		inner.Problem.Constraints = append(inner.Problem.Constraints, mean.on(s.task))
	}
	return inner
}

func (meansStep) refine(*Answer) bool  { return false }
func (meansStep) invert(*Answer) error { return nil }

// A meanOn is a constraint's value and gradient on some rows, at the point last asked for.
type meanOn struct {
	Mean
	task   *Task
	shares []float64 // of the weight, for each row

	sync.Mutex
	at, gradient, values []float64
	value                float64
}

func (c Mean) on(t *Task) problem.Constraint {
	n := t.Len()
	m := &meanOn{Mean: c, task: t, values: make([]float64, n), shares: slices.Repeat([]float64{1 / float64(n)}, n)}
	if t.Weights != nil {
		vec.Affine(m.shares, t.Weights, 1/weighted.Total(t.Weights), 0)
	}
	return problem.Constraint{Name: c.Name, Equal: c.Equal, Linear: c.Linear, Value: m.valueAt, Gradient: m.addGradient, Undefined: m.describe}
}

func (m *meanOn) valueAt(x []float64) float64 {
	m.Lock()
	defer m.Unlock()
	m.move(x)
	return m.value
}

func (m *meanOn) addGradient(x, grad []float64) {
	m.Lock()
	defer m.Unlock()
	m.move(x)
	vec.Axpy(grad, m.gradient, 1)
}

func (m *meanOn) describe(x []float64) string {
	name := fmt.Sprintf("the constraint %q", m.Name)
	found := ""
	for _, level := range m.Levels {
		found = cmp.Or(found, level.undefined(name, x, m.task))
	}
	return cmp.Or(found, m.undefined(name, x, m.task), name+" is not finite")
}

// move sets the levels by itself, since the kinks along those would stall the smooth method.
func (m *meanOn) move(x []float64) {
	if m.at != nil && slices.Equal(m.at, x) {
		return
	}
	m.at = slices.Clone(x)
	m.gradient = make([]float64, len(x))
	x = slices.Clone(x)
	realising := make([]int, len(m.Levels))
	for k, level := range m.Levels {
		if vec.FirstNonFinite(level.fill(m.values, x, m.task.Rows)) >= 0 {
			m.value = math.NaN()
			return
		}
		x[level.Variable], realising[k] = m.measureLevel(level)
	}
	eachPiece(m.task.Rows, func(first int, b scenario.Block) {
		m.Gradients.ObjectiveGradient(x, b, m.shares[first:][:b.Len], m.values[first:][:b.Len], m.gradient)
	})
	m.value = m.excess()
	for k, level := range m.Levels {
		slope := []float64{m.gradient[level.Variable]}
		m.gradient[level.Variable] = 0
		if row := realising[k]; row >= 0 { // a quantile moves with its scenario
			b := scenario.NewRows(m.task.Rows).Pieces(row, row+1)[0]
			level.Gradients.ObjectiveGradient(x, b, slope, m.values[:1], m.gradient)
		}
	}
}

// measureLevel measures the values. For a quantile it also returns the row that realises it, and otherwise -1.
func (m *meanOn) measureLevel(level Level) (value float64, row int) {
	if level.Measure == problem.Quantile && m.task.Weights == nil {
		quantile := new(order.Selector).At(m.values, order.QuantileRank(level.Level, len(m.values)))
		return quantile.Value, quantile.Index
	}
	if level.Measure == problem.Quantile {
		value = eval.Measure(m.values, m.task.Weights, level.Measure, level.Level)
		return value, slices.Index(m.values, value)
	}
	mean := vec.Dot(m.values, m.shares)
	if level.Measure == problem.Mean {
		return mean, -1
	}
	variance := 0.0
	for i, v := range m.values {
		variance += m.shares[i] * (v - mean) * (v - mean)
	}
	return math.Sqrt(variance), -1
}

// excess is the mean of the values, or 0 if that is as near the limit as a search can come.
func (m *meanOn) excess() float64 {
	const (
		rounding = 1e-9 // of the size of the values, by which the constraint may be missed
		band     = 1e-4 // within the limit, which counts as at it: among kinks the search aims for its middle, and cannot hit a point
	)
	var sum, size, total float64
	for i, v := range m.values {
		weight := 1.0
		if m.task.Weights != nil {
			weight = m.task.Weights[i]
		}
		sum += weight * v
		size += weight * math.Abs(v)
		total += weight
	}
	margin := band / 2 * size / total
	if m.Equal || m.Linear {
		margin = 0
	}
	excess := sum/total + m.shift + margin
	if math.Abs(excess) <= margin+rounding*size/total {
		return 0
	}
	return excess
}
