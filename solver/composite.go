package solver

import (
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// Composite is what a Model adds if measures over the scenarios stand in sums or in constraints.
type Composite interface {
	// Composition returns nil if this instance of the model has none.
	Composition() *Composition
}

// A Composition says which measures a model has, and how to solve with them.
type Composition struct {
	Statistics []Statistic
	// Equivalent has the same optimum, under Means too. Its decisions and its chance constraints begin with the
	// model's. Its linear form, if it has one, has a constraint for each of Means after its own.
	Equivalent Model
	Means      []MeanConstraint
	// Widths has, by their place in x, the variables by which Equivalent smooths probabilities. The
	// solver sets each from the spread of a model's objective, which is the margin of the condition.
	Widths map[int]Model
	// Limits are the constraints on measures as they were written, for a validation to check.
	Limits []MeasureLimit
}

// A MeasureLimit says that the mean of Rest's objective, plus some statistics, is at most 0, or is 0 if Equal.
type MeasureLimit struct {
	Name  string
	Equal bool
	Rest  Model
	// Factors has the factor of each statistic that it uses, by its place in Statistics.
	Factors map[int]float64
}

// A Statistic is the objective of a model with the same decisions and columns. Factor times it adds to the objective.
type Statistic struct {
	Name   string
	Model  Model
	Factor float64
}

// A MeanConstraint says that the mean of a model's objective is at most 0, or is 0 if Equal.
type MeanConstraint struct {
	Name          string
	Equal, Linear bool
	Model         Differentiable
	// Levels has, by their place in x, the variables that only this constraint uses, and
	// at which it is least when each is the quantile that is the objective of a model.
	Levels map[int]Differentiable
}

// A Differentiable is a model with gradients.
type Differentiable interface {
	Model
	Gradients
}

// A Measured is the value of a Statistic on the scenarios.
type Measured struct {
	Name  string  `json:"name"`
	Value float64 `json:"value"`
}

func compositionOf(model Model) *Composition {
	if composite, ok := model.(Composite); ok {
		return composite.Composition()
	}
	return nil
}

// pieceRows stay in a core's own cache.
const pieceRows = 512

func eachPiece(blocks []Block, visit func(first int, b Block)) {
	first := 0
	for _, b := range blocks {
		for from := 0; from < b.Len; from += pieceRows {
			visit(first+from, b.Slice(from, min(from+pieceRows, b.Len)))
		}
		first += b.Len
	}
}

// A meanOn is a constraint's value and gradient on some scenarios, at the point last asked for.
type meanOn struct {
	MeanConstraint
	rows   *scenario.Rows
	blocks []Block
	shift  float64 // tightens it

	sync.Mutex
	at, gradient, values []float64
	mean                 float64
}

// on makes the constraint a deterministic one, which takes a pass over these scenarios. It sets the levels
// by itself, since the kinks along those would stall the smooth method.
func (c MeanConstraint) on(blocks []Block, shift float64) problem.Constraint {
	m := &meanOn{MeanConstraint: c, rows: scenario.NewRows(blocks), blocks: blocks, shift: shift}
	m.values = make([]float64, m.rows.Len())
	return problem.Constraint{Name: c.Name, Equal: c.Equal, Linear: c.Linear,
		Value: func(x []float64) float64 {
			m.Lock()
			defer m.Unlock()
			m.move(x)
			return m.mean
		},
		Gradient: func(x, grad []float64) {
			m.Lock()
			defer m.Unlock()
			m.move(x)
			vec.Axpy(grad, m.gradient, 1)
		},
	}
}

func (m *meanOn) move(x []float64) {
	const (
		rounding = 1e-9 // of the size of the values, by which the constraint may be missed
		band     = 1e-4 // within the limit, which counts as at it: among kinks the search aims for its middle, and cannot hit a point
	)
	if m.at != nil && slices.Equal(m.at, x) {
		return
	}
	m.at, m.gradient, m.mean, x = slices.Clone(x), make([]float64, len(x)), 0, slices.Clone(x)
	n, levels, realising := len(m.values), slices.Sorted(maps.Keys(m.Levels)), map[int]int{}
	for _, j := range levels {
		eachPiece(m.blocks, func(first int, b Block) { m.Levels[j].Objective(x, b, m.values[first:][:b.Len]) })
		if vec.FirstNonFinite(m.values) >= 0 {
			m.mean = math.NaN()
			return
		}
		quantile := new(order.Selector).At(m.values, order.QuantileRank(m.Levels[j].Spec().Objective.Level, n))
		x[j], realising[j] = quantile.Value, quantile.Index
	}
	weights, size := slices.Repeat([]float64{1 / float64(n)}, pieceRows), 0.0
	eachPiece(m.blocks, func(first int, b Block) {
		m.Model.ObjectiveGradient(x, b, weights[:b.Len], m.values[first:][:b.Len], m.gradient)
	})
	for _, v := range m.values {
		m.mean, size = m.mean+v, size+math.Abs(v)
	}
	margin := band / 2 * size / float64(n)
	if m.Equal || m.Linear {
		margin = 0
	}
	if m.mean = m.mean/float64(n) + m.shift + margin; math.Abs(m.mean) <= margin+rounding*size/float64(n) {
		m.mean = 0
	}
	for _, j := range levels { // a level moves with its scenario
		weights[0], m.gradient[j] = m.gradient[j], 0
		m.Levels[j].ObjectiveGradient(x, Block(m.rows.Pieces(realising[j], realising[j]+1)[0]), weights[:1], m.values[:1], m.gradient)
	}
}
