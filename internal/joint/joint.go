// Package joint lets the solver compute a problem file's objective and constraints at once, so that a simulation
// which they share runs once. Like package streamed, it goes by a model's concrete type.
package joint

import "github.com/chancery-opt/chancery/internal/scenario"

// An Evaluation is Constraints with ObjectiveGradient or, if it was asked for without a gradient, with Objective.
type Evaluation func(x []float64, b scenario.Block, w, f, grad []float64, g [][]float64)

// For returns the evaluation for a pass over so many rows, or nil if it would not pay. Package formula sets it.
var For = func(model any, rows int, withGradient bool) Evaluation { return nil }
