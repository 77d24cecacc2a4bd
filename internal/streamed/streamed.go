// Package streamed lets a validation evaluate our own models while it draws their scenarios, and never store those.
package streamed

import (
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// An Evaluation sets f and g, to the bit, as Sample and then Objective and Constraints would. Of b it fills only the
// scalar columns. If it returns false, some draw may not be finite, and the scenarios must be drawn in the usual way.
type Evaluation func(d *pipeline.Draws, x []float64, b solver.Block, f []float64, g [][]float64) bool

// An Offer is embedded in a model that can be streamed. It adds no exported name to it.
type Offer struct {
	owner solver.Model
	find  func() Evaluation
}

// NewOffer is for the model that owner points to. find may return nil.
func NewOffer(owner solver.Model, find func() Evaluation) Offer { return Offer{owner, find} }

func (o Offer) streamable() Offer { return o }

// Of returns the model's evaluation, or nil. A type that embeds the model has none, since it may override the formulas.
func Of(model solver.Model) Evaluation {
	offering, ok := model.(interface{ streamable() Offer })
	if !ok || offering.streamable().owner != model {
		return nil
	}
	return offering.streamable().find()
}
