package eval

import (
	"errors"
	"fmt"
	"math"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// differences gives a model without gradients central differences.
type differences struct{ e *Evaluator }

func (d differences) ObjectiveGradient(x []float64, b scenario.Block, w, f, grad []float64) {
	d.e.Problem.Difference(x, grad, d.e.Typical, problem.DifferenceStep, d.e.objectiveSum(b, w))
	d.e.Problem.Model.Objective(x, b, f)
}

func (d differences) ConstraintGradient(x []float64, b scenario.Block, w [][]float64, grad []float64) {
	d.e.Problem.Difference(x, grad, d.e.Typical, problem.DifferenceStep, d.e.constraintSum(b, w))
}

func (e *Evaluator) countDifferences(rows, variables int) {
	if e.Problem.Gradients == nil {
		e.Account.Evaluations += 2 * variables * rows
	}
}

// weightedSum leaves out what has no weight, which need not be finite.
func weightedSum(weights, values []float64) (sum float64) {
	for i, w := range weights {
		if w != 0 {
			sum += w * values[i]
		}
	}
	return sum
}

func (e *Evaluator) objectiveSum(b scenario.Block, w []float64) func(x []float64) float64 {
	f := make([]float64, b.Len)
	return func(x []float64) float64 {
		e.Problem.Model.Objective(x, b, f)
		return weightedSum(w, f)
	}
}

func (e *Evaluator) constraintSum(b scenario.Block, w [][]float64) func(x []float64) float64 {
	g := Matrix(len(w), b.Len)
	return func(x []float64) (sum float64) {
		e.Problem.Model.Constraints(nil, x, b, g)
		for k := range g {
			sum += weightedSum(w[k], g[k])
		}
		return sum
	}
}

// Matrix returns rows of zeros.
func Matrix(rows, columns int) [][]float64 {
	m := make([][]float64, rows)
	for i := range m {
		m[i] = make([]float64, columns)
	}
	return m
}

// CheckGradients is solver.CheckGradients, at the problem's start.
func (e *Evaluator) CheckGradients() error {
	const checkedRows = 70 // more than one tile of vector code, and no whole number of them
	p := e.Problem
	if p.Gradients == nil {
		return errors.New("the model has no gradients to check: it lacks ObjectiveGradient or ConstraintGradient")
	}
	rows := e.Spread(e.All, checkedRows)
	b := rows.Read(new(scenario.View), p.Widths[problem.ForEverything], 0, rows.Len())
	weights, f := make([]float64, b.Len), make([]float64, b.Len)
	for i := range weights {
		weights[i] = 0.5 + e.Random.Float64()
	}
	err := e.compareGradient("the objective", e.objectiveSum(b, weights), func(x, grad []float64) { p.Gradients.ObjectiveGradient(x, b, weights, f, grad) })
	if got, want := weightedSum(weights, f), e.objectiveSum(b, weights)(p.Start); err == nil && !(math.Abs(got-want) <= 1e-9*math.Abs(want)+1e-12) {
		err = errors.New("ObjectiveGradient does not set f to the values that Objective gives")
	}
	for c, chance := range p.Chance {
		for k := 0; k < chance.Width() && err == nil; k++ {
			w, name := Matrix(p.Parts(), b.Len), fmt.Sprintf("%q", chance.Name)
			if w[p.FirstPart[c]+k] = weights; len(chance.Parts) > 0 {
				name = fmt.Sprintf("condition %q of %s", chance.Parts[k], name)
			}
			err = e.compareGradient(name, e.constraintSum(b, w), func(x, grad []float64) { p.Gradients.ConstraintGradient(x, b, w, grad) })
		}
	}
	for _, c := range p.Constraints {
		if err == nil && c.Gradient != nil {
			err = e.compareGradient(fmt.Sprintf("%q", c.Name), c.Value, c.Gradient)
		}
	}
	return err
}

// compareGradient tries several steps: a long one may span a corner, and a short one drown in rounding.
func (e *Evaluator) compareGradient(name string, function func(x []float64) float64, gradient func(x, grad []float64)) error {
	const tolerance, precision = 1e-4, 1e-14 // of a derivative, and of a function's value
	p, x := e.Problem, e.Problem.Start
	given, agreed := make([]float64, len(x)), make([]bool, len(x))
	gradient(x, given)
	size := math.Abs(function(x))
	var measured []float64
	wrong := -1
	for _, step := range []float64{1e-7, 1e-3, problem.DifferenceStep} {
		measured, wrong = make([]float64, len(x)), -1
		p.Difference(x, measured, e.Typical, step, function)
		for j := len(x) - 1; j >= 0; j-- {
			rounding := precision * size / (max(step, problem.DifferenceStep) * problem.DifferenceBase(x[j], e.Typical[j]))
			agreed[j] = agreed[j] || p.Lower[j] == p.Upper[j] || math.Abs(given[j]-measured[j]) <= tolerance*math.Abs(measured[j])+rounding
			if !agreed[j] {
				wrong = j
			}
		}
		if wrong < 0 {
			return nil
		}
	}
	return fmt.Errorf("the derivative of %s by %s is %.8g, but finite differences give %.8g", name, p.Name(wrong), given[wrong], measured[wrong])
}
