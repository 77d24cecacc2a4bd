// Package rowwise stands between package pipeline, whose tables take formulas,
// and package formula, which compiles them and imports pipeline.
package rowwise

import (
	"math"
	"slices"
	"strings"
	"unicode"

	"github.com/zeebo/xxh3"

	"github.com/chancery-opt/chancery/internal/tabular"
)

// DateParts are the functions of a date.
var DateParts = []string{"year", "month", "day", "weekday", "hour"}

// Text is the Part of a solver.Column that holds the Code of each cell.
const Text = "text"

// Code is a whole number that stands for a text, in any file. It is NaN for an empty one.
func Code(text string) float64 {
	const spareBits = 12 // the rest are exact in a float
	text = tabular.Clean(text)
	if text == "" {
		return math.NaN()
	}
	return float64(xxh3.HashString(text) >> spareBits)
}

// IsDatePart reports whether a formula is one call of such a function.
func IsDatePart(formula string) bool {
	name, rest, _ := strings.Cut(formula, "(")
	return slices.Contains(DateParts, name) && strings.IndexByte(rest, ')') == len(rest)-1 && rest != ""
}

// Quoted spells the name of a column as a formula takes it.
func Quoted(name string) string {
	if strings.ContainsFunc(name, func(r rune) bool { return r != '_' && !unicode.IsLetter(r) }) {
		return "`" + name + "`"
	}
	return name
}

// Compile is set by package formula.
var Compile func(text string, fields []tabular.Field) (*Formula, error)

// A Formula gives a number for each row: 1 or 0 if it is a condition.
type Formula struct {
	Inputs    []Input
	Condition bool
	// Run takes the values of each input, row by row.
	Run func(dst []float64, inputs [][]float64)
}

// An Input is a field's numbers, a Part of its dates or, if Compared, the sign of its order against Text.
type Input struct {
	Field    int
	Part     string // one of DateParts, or ""
	Compared bool
	Text     string
	Ordered  bool // the order matters, and not only whether they are equal
}
