package margin

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver"
)

// A wrapped model is another one with a new Spec, and perhaps shifted margins. It keeps the gradients and the measures.
type wrapped struct {
	solver.Model
	spec        solver.Spec
	shift       func(g [][]float64, rows int) // nil for none
	form        *solver.LinearForm
	composition *solver.Composition
}

func (m wrapped) Spec() solver.Spec                { return m.spec }
func (m wrapped) Composition() *solver.Composition { return m.composition }
func (m wrapped) LinearForm() *solver.LinearForm   { return m.form }

// WithSameDecisions implements joint.Wrapper.
func (m wrapped) WithSameDecisions() any { return m.Model }

func (m wrapped) Factors(b solver.Block, factors [][]float64) {
	m.Model.(solver.LinearModel).Factors(b, factors)
}

func (m wrapped) Constraints(x []float64, b solver.Block, g [][]float64) {
	if len(m.spec.Chance) == 0 {
		return
	}
	m.Model.Constraints(x, b, g)
	if m.shift != nil {
		m.shift(g, b.Len)
	}
}

type differentiable struct {
	wrapped
	gradients solver.Gradients
}

func (m differentiable) ObjectiveGradient(x []float64, b solver.Block, w, f, grad []float64) {
	m.gradients.ObjectiveGradient(x, b, w, f, grad)
}

func (m differentiable) ConstraintGradient(x []float64, b solver.Block, w [][]float64, grad []float64) {
	if len(m.spec.Chance) > 0 {
		m.gradients.ConstraintGradient(x, b, w, grad)
	}
}

// wrap changes a model and, if it has measures, the equivalent that the solver works on.
func wrap(model solver.Model, change func(*wrapped)) solver.Model {
	m := wrapped{Model: model, spec: model.Spec()}
	change(&m)
	if composite, ok := model.(solver.Composite); ok && composite.Composition() != nil {
		m.composition = new(*composite.Composition())
		m.composition.Equivalent = wrap(m.composition.Equivalent, change)
	}
	if gradients, ok := model.(solver.Gradients); ok {
		return differentiable{m, gradients}
	}
	return m
}

// Relaxed returns the model with its whole decisions made continuous.
func Relaxed(model solver.Model) solver.Model {
	return wrap(model, func(w *wrapped) {
		w.spec.Decisions = slices.Clone(w.spec.Decisions)
		for i := range w.spec.Decisions {
			w.spec.Decisions[i].Integer = false
		}
	})
}

// Holding returns the model with some decisions, by their places in x, held at values within their bounds.
func Holding(model solver.Model, held map[int]float64) solver.Model {
	return wrap(model, func(w *wrapped) {
		w.spec.Decisions = slices.Clone(w.spec.Decisions)
		j := 0
		for k, d := range w.spec.Decisions {
			own := &w.spec.Decisions[k]
			own.Min, own.Max, own.Start = nil, nil, nil
			for i := range max(d.Size, 1) {
				low, high := bound(d.Min, i, math.Inf(-1)), bound(d.Max, i, math.Inf(1))
				if value, ok := held[j]; ok {
					low = min(max(value, math.Ceil(low)), math.Floor(high))
					high = low
				}
				own.Min = append(own.Min, low)
				own.Max = append(own.Max, high)
				j++
			}
		}
	})
}
