// Package tracing lets a problem file's model be compiled again, so that it shows values that a solve has no need of.
package tracing

import "github.com/chancery-opt/chancery/solver"

// A Request says what the new model, a solver.Traceable, is to offer.
type Request struct {
	// Names are those of the problem. With none, it offers the variables of steps, the rules and the recourse.
	Names []string
	// Conditions asks instead for both sides of the first so many conditions on vectors.
	Conditions int
}

// A Condition compares a vector with limits, element by element. The numbers are places among the model's Values.
type Condition struct {
	Chance, Text string
	Path         int
	Limits       []int
	// Margins are above 0 in the elements that fail.
	Margins int
}

// An Offer is embedded in a model.
type Offer struct {
	again      func(Request) (solver.Model, error)
	conditions []Condition
}

// NewOffer takes the conditions that this very model shows. again may return a nil model, if that has nothing to add.
func NewOffer(again func(Request) (solver.Model, error), conditions []Condition) Offer {
	return Offer{again, conditions}
}

func (o Offer) tracing() Offer { return o }

func offerOf(model solver.Model) (o Offer) {
	if offering, ok := model.(interface{ tracing() Offer }); ok {
		return offering.tracing()
	}
	return o
}

// For returns the model that shows what is asked for, which may read more columns. Any but a problem file's stays as it is.
func For(model solver.Model, r Request) (solver.Model, error) {
	again := offerOf(model).again
	if again == nil {
		return model, nil
	}
	showing, err := again(r)
	if showing == nil {
		return model, err
	}
	return showing, err
}

// Conditions are those of a model that For has returned.
func Conditions(model solver.Model) []Condition { return offerOf(model).conditions }
