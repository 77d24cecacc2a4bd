// Package problem holds a problem that has been checked, with its decisions laid
// end to end. Nothing changes it during a solve.
//
// Its types mirror those of package solver, and are not aliased there, so that
// the public ones keep their documentation and a notebook's cells can name them.
package problem

import (
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/joint"
	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A Model is a solver.Model.
type Model interface {
	Objective(x []float64, b scenario.Block, f []float64)
	// Constraints sets the parts of at least these chance constraints, or of all for nil.
	Constraints(chance []int, x []float64, b scenario.Block, g [][]float64)
	// Check returns an error for a value that is not finite. number gives a row's scenario.
	Check(b scenario.Block, number func(row int) int) error
}

// Gradients is solver.Gradients.
type Gradients interface {
	ObjectiveGradient(x []float64, b scenario.Block, w, f, grad []float64)
	ConstraintGradient(x []float64, b scenario.Block, w [][]float64, grad []float64)
}

// A Reading is the set of columns that a pass needs.
type Reading int

// The readings.
const (
	ForConstraints Reading = iota
	ForEverything
)

// A Measure is a solver.Measure.
type Measure int

// The measures.
const (
	Mean Measure = iota
	Quantile
	CVaR
	Probability
	Variance
	Deviation
)

// A Chance is a solver.Chance.
type Chance struct {
	Name  string
	Risk  float64
	Parts []string
	Group string
	// Pooled counts each part in each scenario as a scenario of its own.
	Pooled bool
	// Restated marks one that stands for a limit on a measure, so that nobody wrote its risk.
	Restated bool
	// Vacuous marks one that is conditional on an event which no scenario has.
	Vacuous bool
	// Split marks one that counts only the scenarios in which its parts are not Outside.
	Split bool
	// Within is set once the risk of such a one has been made a share of all scenarios.
	Within *Within
}

// Outside is solver.Outside.
const Outside = -1.0471975511965977

// Within has a constraint's risk as it was stated, with the share of the weight that it counts.
type Within struct{ Risk, Share float64 }

// Stated returns the risk as the user knows it, and a rate on the same scale.
func (c Chance) Stated(rate float64) (risk, ownRate float64) {
	if c.Within == nil {
		return c.Risk, rate
	}
	return c.Within.Risk, rate / c.Within.Share
}

// Width is its number of parts.
func (c Chance) Width() int { return max(len(c.Parts), 1) }

// Allowed is the number of n scenarios that may fail.
func (c Chance) Allowed(n int) int { return order.Share(c.Risk, n*c.Trials()) }

// Trials is the number of failures that one scenario can count for.
func (c Chance) Trials() int {
	if c.Pooled {
		return c.Width()
	}
	return 1
}

// Describe names one of its parts.
func (c Chance) Describe(part int) string {
	if len(c.Parts) == 0 {
		return fmt.Sprintf("constraint %q", c.Name)
	}
	return fmt.Sprintf("%q of constraint %q", c.Parts[part], c.Name)
}

// A Constraint is a solver.Constraint.
type Constraint struct {
	Name      string
	Equal     bool
	Linear    bool
	Value     func(x []float64) float64
	Gradient  func(x, grad []float64)
	Variables []int
	// Undefined, unless it is nil, names the scenario that keeps Value from being finite.
	Undefined func(x []float64) string
}

// Offers is all that a method can ask of a model. A rewrite that wraps the model wraps the rest with it.
type Offers struct {
	Model     Model
	Gradients Gradients          // nil if the model has none
	Linear    *Linear            // nil if the model has no such form
	Widths    [2]scenario.Widths // for each Reading
	joint.Shortcuts
}

// A Problem is what a method solves.
type Problem struct {
	Offers

	Measure Measure
	Level   float64
	Fixed   bool    // the objective is the same in every scenario
	Sign    float64 // −1 to maximise

	Chance      []Chance
	FirstPart   []int // of each chance constraint, then the number of parts
	Constraints []Constraint
	rows        func() []vec.Row // of the linear ones

	Lower, Upper, Start []float64
	Whole               []int              // the variables that must be whole numbers
	Sizes, Lines        []int              // of the decisions
	Name                func(j int) string // of a variable
}

// ManyChances is the number of chance constraints beyond which it pays to find the few that bind.
const ManyChances = 8

// HasPools reports whether some chance constraint is pooled.
func (p *Problem) HasPools() bool {
	return slices.ContainsFunc(p.Chance, func(c Chance) bool { return c.Pooled })
}

// Parts is the number of parts of all chance constraints.
func (p *Problem) Parts() int { return p.FirstPart[len(p.Chance)] }

// Clone returns a problem whose risks, constraints, bounds and start can be changed.
func (p *Problem) Clone() *Problem {
	own := *p
	own.Chance = slices.Clone(p.Chance)
	own.Constraints = slices.Clone(p.Constraints)
	own.Lower = slices.Clone(p.Lower)
	own.Upper = slices.Clone(p.Upper)
	own.Start = slices.Clone(p.Start)
	own.FormRows()
	return &own
}

// StartAt moves the first variables of the start to x, as nearly as the bounds and whole numbers allow.
func (p *Problem) StartAt(x []float64) {
	copy(p.Start, x)
	p.Clamp(p.Start)
	for _, j := range p.Whole {
		p.Start[j] = math.Round(p.Start[j])
	}
}

// Clamp moves x within the bounds.
func (p *Problem) Clamp(x []float64) {
	for j := range x {
		x[j] = min(max(x[j], p.Lower[j]), p.Upper[j])
	}
}

// DifferenceStep is the cube root of the precision, which balances the two errors of a central difference.
const DifferenceStep = 5e-6

// DifferenceBase is what a difference's step in a variable of a typical size is relative to.
func DifferenceBase(x, typical float64) float64 { return max(math.Abs(x), 0.01*typical) }

// Difference adds central differences of function to grad. They turn one-sided at a bound.
func (p *Problem) Difference(x, grad, typical []float64, relativeStep float64, function func(x []float64) float64) {
	moved := slices.Clone(x)
	for j := range x {
		step := relativeStep * DifferenceBase(x[j], typical[j])
		low, high := max(x[j]-step, p.Lower[j]), min(x[j]+step, p.Upper[j])
		if low == high {
			continue
		}
		moved[j] = high
		rise := function(moved)
		moved[j] = low
		grad[j] += (rise - function(moved)) / (high - low)
		moved[j] = x[j]
	}
}

// FormRows has the gradients of the linear constraints found only once, when the first is needed.
func (p *Problem) FormRows() {
	p.rows = sync.OnceValue(func() []vec.Row {
		rows, room := make([]vec.Row, len(p.Constraints)), make([]float64, len(p.Start))
		typical := slices.Repeat([]float64{100}, len(p.Start)) // any step is exact, and a long one rounds least
		for i := range p.Constraints {
			if p.Constraints[i].Linear {
				rows[i] = p.differentiate(&p.Constraints[i], p.Start, typical, room)
			}
		}
		return rows
	})
}

// Row is the gradient of deterministic constraint i.
func (p *Problem) Row(i int, x, typical []float64) vec.Row {
	if p.Constraints[i].Linear && p.rows != nil {
		return p.rows()[i]
	}
	return p.differentiate(&p.Constraints[i], x, typical, make([]float64, len(x)))
}

// differentiate leaves room as it found it, all zeros.
func (p *Problem) differentiate(c *Constraint, x, typical, room []float64) vec.Row {
	if c.Gradient != nil {
		c.Gradient(x, room)
	} else {
		p.Difference(x, room, typical, DifferenceStep, c.Value)
	}
	if c.Variables == nil || c.Gradient == nil || vec.Dense(len(c.Variables), len(x)) {
		defer clear(room)
		return vec.NewRow(slices.Clone(room))
	}
	row := vec.Row{Index: []int32{}}
	for _, j := range c.Variables {
		if room[j] != 0 {
			row.Index, row.Values, room[j] = append(row.Index, int32(j)), append(row.Values, room[j]), 0
		}
	}
	return row
}

// Fractional returns the first variable that should be whole and is not, or -1.
func (p *Problem) Fractional(x []float64) int {
	for _, j := range p.Whole {
		if x[j] != math.Round(x[j]) {
			return j
		}
	}
	return -1
}

// Unmet names the first bound, whole decision or deterministic constraint that x does not meet, or returns "".
func (p *Problem) Unmet(x []float64) string {
	for j := range p.Start {
		within := j < len(x) && x[j] >= p.Lower[j] && x[j] <= p.Upper[j] && !math.IsInf(x[j], 0)
		if !within {
			return "a bound of " + p.Name(j)
		}
	}
	if j := p.Fractional(x); j >= 0 {
		return "the rule that " + p.Name(j) + " is whole"
	}
	if c := p.Broken(x[:len(p.Start)], slices.Repeat([]float64{1}, len(x))); c != nil {
		return fmt.Sprintf("the constraint %q", c.Name)
	}
	return ""
}

// A deterministic constraint is met to this share of the size of its terms, or else to rounding near zero.
const relativeTolerance, absoluteTolerance = 1e-8, 1e-14

// Broken returns the first deterministic constraint that x does not meet, or nil.
func (p *Problem) Broken(x, typical []float64) *Constraint {
	if j := p.Fractional(x); j >= 0 {
		return &Constraint{Name: p.Name(j) + " is whole"}
	}
	room := make([]float64, len(x))
	for i := range p.Constraints {
		c := &p.Constraints[i]
		value := c.Value(x)
		if value == 0 || value < 0 && !c.Equal && !math.IsInf(value, 0) {
			continue
		}
		var row vec.Row
		if c.Gradient != nil { // which spares forming all rows
			row = p.differentiate(c, x, typical, room)
		} else {
			row = p.Row(i, x, typical)
		}
		limit := math.Abs(value - row.Dot(x))
		size := limit
		for j, g := range row.All {
			size = max(size, math.Abs(g*x[j]))
		}
		hidden := c.Linear && cancelsAway(math.Abs(value), limit, size)
		if !(math.Abs(value) <= p.tolerance(row, x, value, size)) || hidden || math.IsInf(value, 0) {
			return c
		}
	}
	return nil
}

// cancelsAway reports whether a miss is large beside the constraint's own limit. Huge terms that cancel must not excuse that.
func cancelsAway(miss, limit, size float64) bool {
	const share, rounding = 1e-3, 1e-12
	return limit > rounding*size && miss > max(share*limit, rounding*size)
}

// tolerance is by how much a constraint may be missed, if its largest term has this size. The terms of
// whole variables are exact, so a large M among them must not excuse a miss that is large beside the others.
func (p *Problem) tolerance(row vec.Row, x []float64, value, size float64) float64 {
	const (
		widest   = 100   // times the other terms, that a whole one counts for
		rounding = 4e-16 // of a sum
	)
	fractional, constant, leastStep := 0.0, value, math.Inf(1)
	for j, g := range row.All {
		if _, whole := slices.BinarySearch(p.Whole, j); !whole {
			fractional = max(fractional, math.Abs(g*x[j]))
			constant -= g * x[j]
		}
		if g != 0 {
			leastStep = min(leastStep, math.Abs(g))
		}
	}
	others := max(fractional, math.Abs(constant), leastStep)
	if p.Whole == nil || size <= widest*others {
		return relativeTolerance*size + absoluteTolerance
	}
	return relativeTolerance*widest*others + rounding*size + absoluteTolerance
}
