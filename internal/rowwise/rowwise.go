// Package rowwise stands between package pipeline, whose tables take formulas,
// and package formula, which compiles them and imports pipeline.
package rowwise

import "github.com/chancery-opt/chancery/internal/tabular"

// Compile is set by package formula.
var Compile func(text string, fields []tabular.Field) (*Formula, error)

// A Formula gives a number for each row: 1 or 0 if it is a condition.
type Formula struct {
	Inputs    []Input
	Condition bool
	// Run takes the values of each input, row by row.
	Run func(dst []float64, inputs [][]float64)
}

// An Input is a field's numbers or, if Compared, the sign of its order against Text.
type Input struct {
	Field    int
	Compared bool
	Text     string
	Ordered  bool // the order matters, and not only whether they are equal
}
