package solver

import (
	"context"
	"errors"
	"fmt"
	"math"
)

// CheckGradients compares a model's gradients with finite differences at x, or
// at its start if x is nil, on a few scenarios under random weights. Its error
// names the first function and decision for which they disagree.
func CheckGradients(model Model, source Source, x []float64) error {
	return withEngine(context.Background(), model, source, Settings{Start: x}, func(e *engine) error {
		if e.differenced() {
			return errors.New("the model has no gradients to check: it lacks ObjectiveGradient or ConstraintGradient")
		}
		n := min(e.all.len(), 70)
		b := Block{Columns: make([][]float64, len(e.Columns))}
		e.all.pick(stratified(e.all.len(), n, 1, e.random)).read(&b, make([][]float64, len(e.Columns)), e.Columns, forEverything, 0, n)
		weights := make([]float64, n)
		for i := range weights {
			weights[i] = 0.5 + e.random.Float64()
		}
		f := make([]float64, n)
		err := e.compareGradient("the objective", e.objectiveSum(b, weights), func(x, grad []float64) {
			e.gradients.ObjectiveGradient(x, b, weights, f, grad)
		})
		if got, want := weightedSum(weights, f), e.objectiveSum(b, weights)(e.start); err == nil && !(math.Abs(got-want) <= 1e-9*math.Abs(want)+1e-12) {
			err = errors.New("ObjectiveGradient does not set f to the values that Objective gives")
		}
		for c, chance := range e.Chance {
			for k := 0; k < chance.Width() && err == nil; k++ {
				w, name := matrix(e.parts(), n), fmt.Sprintf("%q", chance.Name)
				if w[e.firstPart[c]+k] = weights; len(chance.Parts) > 0 {
					name = fmt.Sprintf("part %q of %s", chance.Parts[k], name)
				}
				err = e.compareGradient(name, e.constraintSum(b, w), func(x, grad []float64) {
					e.gradients.ConstraintGradient(x, b, w, grad)
				})
			}
		}
		for _, c := range e.Constraints {
			if err == nil && c.Gradient != nil {
				err = e.compareGradient(fmt.Sprintf("%q", c.Name), c.Value, c.Gradient)
			}
		}
		return err
	})
}

// compareGradient tries several steps: a long one may span a corner, and a short one drown in rounding.
func (e *engine) compareGradient(name string, function func(x []float64) float64, gradient func(x, grad []float64)) error {
	x := e.start
	given, agreed := make([]float64, len(x)), make([]bool, len(x))
	gradient(x, given)
	size := math.Abs(function(x))
	var measured []float64
	wrong := -1
	for _, step := range []float64{1e-7, 1e-3, differenceStep} {
		measured, wrong = make([]float64, len(x)), -1
		e.difference(x, measured, step, function)
		for j := len(x) - 1; j >= 0; j-- {
			rounding := 1e-14 * size / (max(step, differenceStep) * max(math.Abs(x[j]), 0.01*e.typical[j]))
			agreed[j] = agreed[j] || e.lower[j] == e.upper[j] || math.Abs(given[j]-measured[j]) <= 1e-4*math.Abs(measured[j])+rounding
			if !agreed[j] {
				wrong = j
			}
		}
		if wrong < 0 {
			return nil
		}
	}
	return fmt.Errorf("the derivative of %s by %s is %.8g, but finite differences give %.8g", name, e.variableName(wrong), given[wrong], measured[wrong])
}
