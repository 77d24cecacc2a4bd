// Package streamed lets a validation evaluate our own models while it draws their scenarios, and never store those.
//
// It goes by a model's concrete type. A method would also serve a user's type that embeds the model, and overrides its formulas.
package streamed

import (
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// An Evaluation sets f and g, to the bit, as Sample and then Objective and Constraints would. Of b it fills only the
// scalar columns. If it returns false, some draw may not be finite, and the scenarios must be drawn in the usual way.
type Evaluation func(d *pipeline.Draws, x []float64, b solver.Block, f []float64, g [][]float64) bool

var finders []func(solver.Model) Evaluation

// Register is called as a package starts. find may return nil.
func Register[M solver.Model](find func(M) Evaluation) {
	finders = append(finders, func(model solver.Model) Evaluation {
		if own, ok := model.(M); ok {
			return find(own)
		}
		return nil
	})
}

// Of returns the model's evaluation, or nil.
func Of(model solver.Model) Evaluation {
	for _, find := range finders {
		if evaluate := find(model); evaluate != nil {
			return evaluate
		}
	}
	return nil
}
