package solver

import (
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/scenario"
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
	Model         interface {
		Model
		Gradients
	}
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

// eachPiece visits the scenarios in blocks that stay in a core's own cache.
func eachPiece(blocks []Block, visit func(first int, b Block)) {
	const rows = 512
	first := 0
	for _, b := range blocks {
		for from := 0; from < b.Len; from += rows {
			visit(first+from, b.Slice(from, min(from+rows, b.Len)))
		}
		first += b.Len
	}
}

// on makes the constraint a deterministic one, whose value and gradient take a pass over these scenarios.
func (c MeanConstraint) on(blocks []Block) problem.Constraint {
	const rounding = 1e-9 // of the size of the values, within which the mean counts as 0
	var (
		mu           sync.Mutex
		at, gradient []float64
		mean         float64
	)
	n := float64(scenario.NewRows(blocks).Len())
	update := func(x []float64) {
		if at != nil && slices.Equal(at, x) {
			return
		}
		var weights, f []float64
		size := 0.0
		at, gradient, mean = slices.Clone(x), make([]float64, len(x)), 0
		eachPiece(blocks, func(_ int, b Block) {
			if len(f) < b.Len {
				weights, f = slices.Repeat([]float64{1 / n}, b.Len), make([]float64, b.Len)
			}
			c.Model.ObjectiveGradient(x, b, weights[:b.Len], f[:b.Len], gradient)
			sum := 0.0
			for _, v := range f[:b.Len] {
				sum, size = sum+v, size+max(v, -v)/n
			}
			mean += sum / n
		})
		if max(mean, -mean) <= rounding*size {
			mean = 0
		}
	}
	return problem.Constraint{Name: c.Name, Equal: c.Equal, Linear: c.Linear,
		Value: func(x []float64) float64 {
			mu.Lock()
			defer mu.Unlock()
			update(x)
			return mean
		},
		Gradient: func(x, grad []float64) {
			mu.Lock()
			defer mu.Unlock()
			update(x)
			for j, g := range gradient {
				grad[j] += g
			}
		},
	}
}
