package linear

import (
	"errors"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// notFinite is the error of a sample in which some factors are undefined or infinite.
type notFinite struct{ factors []bool }

func (n notFinite) Error() string { return n.Unwrap().Error() }
func (notFinite) Unwrap() error   { return Unsuited("a coefficient is not finite in some scenario") }

// formAndSample returns a form in which a condition simply fails where its data leave it undefined, as log(-1) does.
// It may replace e's problem, which the caller puts back.
func (m *Method) formAndSample(e *eval.Evaluator) (*form, *sample, error) {
	s, err := newSample(e, e.All)
	cause, isUndefined := errors.AsType[notFinite](err)
	if !isUndefined {
		return m.form, s, err
	}
	original := e.Problem
	parts, elsewhere := dependents(original.Linear, cause.factors)
	if elsewhere {
		return nil, nil, cause
	}
	e.Problem = original.Clone()
	e.Problem.Linear = failingUndefined(original, parts)
	f, err := newForm(e.Problem)
	if err != nil {
		return nil, nil, err
	}
	f.sometimesUndefined = parts
	s, err = newSample(e, e.All)
	return f, s, err
}

// dependents lists the parts that use any of the marked factors. It also reports whether the objective or a constraint does.
func dependents(form *problem.Linear, factors []bool) (parts []int, elsewhere bool) {
	maxima := make([]bool, len(form.Maxima))
	depends := func(sum problem.Sum) bool {
		return slices.ContainsFunc(sum.Terms, func(t problem.Term) bool {
			return factors[t.Factor] || t.Variable >= form.Variables && maxima[t.Variable-form.Variables]
		})
	}
	for k, pieces := range form.Maxima {
		maxima[k] = slices.ContainsFunc(pieces, depends)
	}
	for part, sum := range form.Parts {
		if depends(sum) {
			parts = append(parts, part)
		}
	}
	return parts, depends(form.Objective) || slices.ContainsFunc(form.Constraints, depends)
}

// failingUndefined makes each of the parts the greater of itself and a new factor, which is 1 where it is undefined, and otherwise -1.
func failingUndefined(p *problem.Problem, parts []int) *problem.Linear {
	form := *p.Linear
	form.Parts, form.Maxima = slices.Clone(form.Parts), slices.Clone(form.Maxima)
	for _, part := range parts {
		form.Factors++
		undefined := problem.Sum{Terms: []problem.Term{{Coefficient: 1, Variable: problem.NoVariable, Factor: form.Factors}}}
		greater := problem.Term{Coefficient: 1, Variable: form.Variables + len(form.Maxima)}
		form.Maxima = append(form.Maxima, []problem.Sum{form.Parts[part], undefined})
		form.Parts[part].Terms = []problem.Term{greater}
	}
	form.Evaluate = func(b scenario.Block, factors [][]float64) {
		own, signs := factors[:p.Linear.Factors], factors[p.Linear.Factors:]
		p.Linear.Evaluate(b, own)
		for _, sign := range signs {
			for i := range b.Len {
				sign[i] = -1
			}
		}
		if slices.ContainsFunc(own, func(values []float64) bool { return vec.FirstNonFinite(values[:b.Len]) >= 0 }) {
			markUndefined(p, parts, b, own, signs)
		}
	}
	return &form
}

// markUndefined clears the factors that are not finite, in each row where the model agrees that all their parts are undefined.
func markUndefined(p *problem.Problem, parts []int, b scenario.Block, factors, signs [][]float64) {
	g := scenario.NewWorkspace(b.Len, p.Parts()).Parts(b.Len)
	p.Model.Constraints(nil, p.Start, b, g)
	lost := make([]bool, 1+len(factors))
	for i := range b.Len {
		for k, values := range factors {
			lost[k+1] = !isFinite(values[i])
		}
		if !slices.Contains(lost, true) {
			continue
		}
		failing, _ := dependents(p.Linear, lost)
		unmarked := func(part int) bool { return isFinite(g[part][i]) || !slices.Contains(parts, part) }
		if slices.ContainsFunc(failing, unmarked) {
			continue
		}
		for _, part := range failing {
			signs[slices.Index(parts, part)][i] = 1
		}
		for k, values := range factors {
			if lost[k+1] {
				values[i] = 0
			}
		}
	}
}

func isFinite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }
