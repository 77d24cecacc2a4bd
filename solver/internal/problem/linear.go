package problem

import "github.com/chancery-opt/chancery/internal/scenario"

// Linear is a solver.LinearForm, with the function that computes its factors.
type Linear struct {
	Variables          int // the decisions, from which the maxima are numbered on
	Factors            int
	Evaluate           func(b scenario.Block, factors [][]float64)
	Objective          Sum
	Constraints, Parts []Sum
	Maxima             [][]Sum
}

// A Sum is a solver.Sum.
type Sum struct {
	Terms  []Term
	Line   int
	Inside int
}

// A Term is a solver.Term.
type Term struct {
	Coefficient      float64
	Variable, Factor int
}

// NoVariable is solver.NoVariable.
const NoVariable = -1
