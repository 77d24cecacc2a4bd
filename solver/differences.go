package solver

import (
	"math"
	"slices"
)

// differences gives a model without gradients central differences, which turn
// one-sided at a bound.
type differences struct{ *engine }

// difference adds the derivatives of function to grad.
func (e *engine) difference(x, grad []float64, relativeStep float64, function func(x []float64) float64) {
	moved := slices.Clone(x)
	for j := range x {
		step := relativeStep * max(math.Abs(x[j]), 0.01*e.typical[j])
		low, high := max(x[j]-step, e.lower[j]), min(x[j]+step, e.upper[j])
		if low == high {
			continue
		}
		moved[j] = high
		rise := function(moved)
		moved[j] = low
		grad[j] += (rise - function(moved)) / (high - low)
		moved[j] = x[j]
	}
}

const differenceStep = 5e-6 // the cube root of the precision

// weightedSum leaves out what has no weight, which need not be finite.
func weightedSum(weights, values []float64) float64 {
	sum := 0.0
	for i, w := range weights {
		if w != 0 {
			sum += w * values[i]
		}
	}
	return sum
}

func (e *engine) objectiveSum(b Block, w []float64) func(x []float64) float64 {
	f := make([]float64, b.Len)
	return func(x []float64) float64 {
		e.model.Objective(x, b, f)
		return weightedSum(w, f)
	}
}

func (e *engine) constraintSum(b Block, w [][]float64) func(x []float64) float64 {
	g := matrix(len(w), b.Len)
	return func(x []float64) float64 {
		e.model.Constraints(x, b, g)
		sum := 0.0
		for k := range g {
			sum += weightedSum(w[k], g[k])
		}
		return sum
	}
}

func matrix(rows, columns int) [][]float64 {
	m := make([][]float64, rows)
	for i := range m {
		m[i] = make([]float64, columns)
	}
	return m
}

func (d differences) ObjectiveGradient(x []float64, b Block, w, f, grad []float64) {
	d.difference(x, grad, differenceStep, d.objectiveSum(b, w))
	d.model.Objective(x, b, f)
}

func (d differences) ConstraintGradient(x []float64, b Block, w [][]float64, grad []float64) {
	d.difference(x, grad, differenceStep, d.constraintSum(b, w))
}

func (e *engine) differenced() bool {
	_, ok := e.gradients.(differences)
	return ok
}

func (e *engine) countDifferences(rows, variables int) {
	if e.differenced() {
		e.evaluations += 2 * variables * rows
	}
}

func (e *engine) constraintGradient(c *Constraint, x, grad []float64) {
	if c.Gradient != nil {
		c.Gradient(x, grad)
	} else {
		e.difference(x, grad, differenceStep, c.Value)
	}
}
