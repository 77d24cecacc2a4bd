package solver

import "github.com/chancery-opt/chancery/internal/parallel"

// Fallible is a Model whose evaluations can fail, as those of an outside simulator can. [Adapt] makes a Model of it.
type Fallible interface {
	Spec() Spec
	Objective(x []float64, b Block, f []float64) error
	Constraints(x []float64, b Block, g [][]float64) error
}

// Adapt returns the Model of m, with its [Gradients] if it has them. The first error of m
// ends the solve or the study that called it, and is what that returns.
func Adapt(m Fallible) Model {
	if gradients, ok := m.(Gradients); ok {
		return struct {
			adapted
			Gradients
		}{adapted{m}, gradients}
	}
	return adapted{m}
}

// Fail is the return of an error for a model's methods that have no such result, such as its gradients. It ends the
// solve or the study that called the method, which returns err. It does nothing if err is nil, and panics outside such a call.
func Fail(err error) {
	if err != nil {
		parallel.Fail(err)
	}
}

type adapted struct{ fallible Fallible }

func (a adapted) Spec() Spec { return a.fallible.Spec() }

func (a adapted) Objective(x []float64, b Block, f []float64) { Fail(a.fallible.Objective(x, b, f)) }

func (a adapted) Constraints(x []float64, b Block, g [][]float64) {
	Fail(a.fallible.Constraints(x, b, g))
}
