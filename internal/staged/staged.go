// Package staged lets a model offer its two stages, without an exported name and without the solver importing package recourse.
package staged

// An Offer is embedded in a model. The zero value offers nothing.
type Offer struct{ problem any }

// NewOffer takes a *recourse.Problem.
func NewOffer(problem any) Offer { return Offer{problem} }

func (o Offer) stages() any { return o.problem }

// Of returns a model's two-stage problem, or the zero value if it has none.
func Of[Problem any](model any) (problem Problem) {
	if offering, ok := model.(interface{ stages() any }); ok {
		problem, _ = offering.stages().(Problem)
	}
	return problem
}
