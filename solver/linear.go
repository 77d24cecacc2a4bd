package solver

import (
	"fmt"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// LinearModel is what a Model adds if it is linear in its decisions, so that the LP engine can solve it.
// The solver checks the form against the model's own values before it relies on it.
type LinearModel interface {
	// LinearForm returns nil if this instance of the model is not linear.
	LinearForm() *LinearForm
	// Factors sets factors[k][i] to factor k+1 in scenario i.
	Factors(b Block, factors [][]float64)
}

// A LinearForm writes a model's functions as sums of terms. All that is random in them
// is in the factors, which are numbers that depend on the scenario alone.
type LinearForm struct {
	Factors     int
	Objective   Sum
	Constraints []Sum // for each of Spec.Constraints
	Parts       []Sum // for each row of g
	// Maxima are further variables, numbered on from the decisions. Each is the
	// largest of its sums, which may use the decisions and the maxima before it.
	Maxima [][]Sum
}

// A Sum adds its terms.
type Sum struct {
	Terms []Term
	Line  int // of the problem's file, for messages
	// Inside, for a part of a Split constraint, is the factor that is 1 in the scenarios that it counts, and otherwise 0.
	Inside int
}

// A Term is Coefficient · x[Variable] · a factor.
type Term struct {
	Coefficient float64
	Variable    int // or NoVariable
	Factor      int // from 1, or 0 for none
}

// NoVariable marks a term that does not depend on the decisions.
const NoVariable = -1

// linearForm checks the model's form, and returns nil if it has none.
func linearForm(model Model, p *problem.Problem, means int) (_ *problem.Linear, err error) {
	linear, ok := model.(LinearModel)
	if !ok {
		return nil, nil
	}
	form := linear.LinearForm()
	if form == nil {
		return nil, nil
	} else if len(form.Constraints) != len(p.Constraints)+means || len(form.Parts) != p.Parts() {
		return nil, fmt.Errorf("the linear form has %d constraints and %d parts, and the model has %d and %d",
			len(form.Constraints), len(form.Parts), len(p.Constraints), p.Parts())
	}
	convert := func(what string, variables, factors int, sums ...Sum) (converted []problem.Sum) {
		for i, sum := range sums {
			terms := make([]problem.Term, len(sum.Terms))
			for k, t := range sum.Terms {
				if terms[k] = problem.Term(t); t.Variable < NoVariable || t.Variable >= variables || t.Factor < 0 || t.Factor > factors {
					err = fmt.Errorf("in the linear form, sum %d of %s has a term with variable %d and factor %d; it may use %d variables and %d factors",
						i, what, t.Variable, t.Factor, variables, factors)
				}
			}
			converted = append(converted, problem.Sum{Terms: terms, Line: sum.Line, Inside: sum.Inside})
		}
		return converted
	}
	n, fixed := len(p.Start)+len(form.Maxima), len(p.Constraints)
	own := &problem.Linear{Variables: len(p.Start), Factors: form.Factors}
	own.Evaluate = func(b scenario.Block, factors [][]float64) { linear.Factors(Block(b), factors) }
	own.Objective = convert("the objective", n, form.Factors, form.Objective)[0]
	own.Constraints = convert("the constraints", n, 0, form.Constraints[:fixed]...)
	own.Constraints = append(own.Constraints, convert("the means", n, form.Factors, form.Constraints[fixed:]...)...)
	own.Parts = convert("the parts", n, form.Factors, form.Parts...)
	for m, pieces := range form.Maxima {
		if own.Maxima = append(own.Maxima, convert(fmt.Sprint("maximum ", m), len(p.Start)+m, form.Factors, pieces...)); len(pieces) == 0 {
			err = fmt.Errorf("in the linear form, maximum %d has no sums", m)
		}
	}
	return own, err
}
