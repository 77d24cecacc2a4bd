// Package joint tells the solver what a problem file's objective and constraints have to do with one another, and with
// the scenarios. Like package streamed, it goes by a model's concrete type. Package formula sets its functions.
package joint

import "github.com/chancery-opt/chancery/internal/scenario"

// An Evaluation is Constraints with ObjectiveGradient or, if it was asked for without a gradient, with Objective.
// A simulation that they share runs once.
type Evaluation func(x []float64, b scenario.Block, w, f, grad []float64, g [][]float64)

// For returns the evaluation for a pass over so many rows, or nil if it would not pay.
var For = func(model any, rows int, withGradient bool) Evaluation { return nil }

// An Exposure lists the columns that must be finite in a scenario if its objective is, and those if all its parts are.
type Exposure struct{ ByObjective, ByParts []int }

// ExposureOf returns that of a model, which is empty if nothing is known.
var ExposureOf = func(model any) Exposure { return Exposure{} }
