// Package joint tells the solver what a problem file's objective and constraints have to do with one another, and with
// the scenarios.
package joint

import "github.com/chancery-opt/chancery/internal/scenario"

// An Evaluation is Constraints with ObjectiveGradient or, if it was asked for without a gradient, with Objective.
// A simulation that they share runs once.
type Evaluation func(x []float64, b scenario.Block, w, f, grad []float64, g [][]float64)

// An Exposure lists the columns that must be finite in a scenario if its objective is, and those if all its parts are.
type Exposure struct{ ByObjective, ByParts []int }

// Shortcuts are what a model knows of its own formulas. The zero value has none.
type Shortcuts struct {
	// Evaluation, unless it is nil, returns that for a pass over so many rows, or nil if it would not pay.
	Evaluation func(rows int, withGradient bool) Evaluation
	Exposure   Exposure
	// Ungated, unless it is nil, follows Constraints. For the parts of which that gives only a sign, it sets how nearly they fail.
	Ungated func(x []float64, b scenario.Block, g [][]float64)
	// Nonlinear, unless it is nil, is the error that names the first formula that is not linear in the decisions.
	Nonlinear error
	// Blind, if some rule can be cut off, has bounds on variables within which no rule sees anything, and none is cut off.
	Blind map[int][2]float64
}

// For returns the evaluation for a pass over so many rows, or nil.
func (s Shortcuts) For(rows int, withGradient bool) Evaluation {
	if s.Evaluation == nil {
		return nil
	}
	return s.Evaluation(rows, withGradient)
}

// An Offer is embedded in a model that has shortcuts. It adds no exported name to it.
type Offer struct {
	owner     any
	shortcuts Shortcuts
}

// NewOffer is for the model that owner points to.
func NewOffer(owner any, shortcuts Shortcuts) Offer { return Offer{owner, shortcuts} }

func (o Offer) offered() Offer { return o }

// A Wrapper changes another model's margins or bounds, and so keeps only what that knows of its decisions.
type Wrapper interface{ WithSameDecisions() any }

// Of returns a model's shortcuts. A type that embeds the model has none, since it may override the formulas.
func Of(model any) Shortcuts {
	if wrapper, ok := model.(Wrapper); ok {
		return Shortcuts{Blind: Of(wrapper.WithSameDecisions()).Blind}
	}
	offering, ok := model.(interface{ offered() Offer })
	if !ok || offering.offered().owner != model {
		return Shortcuts{}
	}
	return offering.offered().shortcuts
}
