// Package picture describes a chart as plain data, so that a model can draw its
// solution without depending on a chart library. Package report renders it.
package picture

import "github.com/chancery-opt/chancery/solver"

// An Illustrator is a model that draws decisions x on a few scenarios.
type Illustrator interface {
	Pictures(x []float64, b solver.Block) []Figure
}

// A Figure is one chart.
type Figure struct {
	Title, Caption string
	X, Y           Axis
	Series         []Series
	Place          Place
}

// A Place is where a page shows a figure.
type Place int

// The places.
const (
	Evidence Place = iota // after the answer
	Answer                // first
	Appendix              // after the tables
)

// An Axis has a label, which includes the unit.
type Axis struct {
	Label    string
	Log      bool
	Percent  bool // shows 0.2 as 20%
	Reversed bool
	Hidden   bool
	Names    []string // of the positions 0, 1, …
}

// A Series is one mark. Series of one Name share a colour and a line of the legend.
type Series struct {
	Name      string
	Kind      Kind
	Tone      Tone
	Faint     bool
	X, Y      []float64
	Low, High []float64 // the ends of an interval around each Y
	Labels    []string  // for each point
}

// A Kind is a way to draw a series.
type Kind int

// The kinds.
const (
	Line Kind = iota
	Points
	LineAndPoints
	Bars       // centred on X
	Horizontal // a dashed rule at Y[0]
	Vertical   // a dashed rule at X[0]
	Band       // the area from Low to High
)

// A Tone is a colour with a meaning.
type Tone int

// The tones.
const (
	Next Tone = iota // the next colour of the palette
	Good
	Bad
	Neutral
)
