package solver

import "github.com/chancery-opt/chancery/solver/internal/problem"

// A Model evaluates a problem on a block of scenarios at a time. x holds the
// decisions end to end, in the order of Spec().Decisions. The methods are called
// from many goroutines at once, and must not write to x or to the block.
type Model interface {
	Spec() Spec
	// Objective sets f[i] to the objective in scenario i.
	Objective(x []float64, b Block, f []float64)
	// Constraints sets g[k][i] for scenario i and part k, counting through the
	// parts of all chance constraints. A part holds when it is finite and at most 0.
	Constraints(x []float64, b Block, g [][]float64)
}

// Gradients is what a Model adds to be spared finite differences.
// [CheckGradients] tests an implementation.
type Gradients interface {
	// ObjectiveGradient sets f as Objective does, and adds Σ w[i]·∇f[i] to grad.
	ObjectiveGradient(x []float64, b Block, w, f, grad []float64)
	// ConstraintGradient adds Σ w[k][i]·∇g[k][i] to grad.
	ConstraintGradient(x []float64, b Block, w [][]float64, grad []float64)
}

// Selective is what a Model with many chance constraints adds, so that those far from binding cost little.
type Selective interface {
	// SomeConstraints is Constraints for the chance constraints with the given numbers. It may leave the others' rows of g as they are.
	SomeConstraints(chance []int, x []float64, b Block, g [][]float64)
}

// Successive is what a Model adds if it depends on the decisions of the period before, as a limit on turnover does.
type Successive interface {
	// After returns the model whose Spec has x as its Previous.
	After(x []float64) (Model, error)
}

// Traceable is what a Model adds to show values of its own, such as a stock in each period, in a trace.
type Traceable interface {
	// Values gives their names and sizes.
	Values() []Column
	// Trace fills values[k] for the k-th of those, row by row, as a Block's columns are laid out.
	Trace(x []float64, b Block, values [][]float64)
}

// A Spec describes a problem.
type Spec struct {
	// Name, Constants and Definition identify the problem in datasets and
	// solutions. Definition is any further text that it was built from.
	Name       string
	Constants  map[string]string
	Definition string

	Decisions   []Decision
	Columns     []Column
	Objective   Objective
	Chance      []Chance
	Constraints []Constraint

	// Recourse describes, for reports, the decisions that wait for the scenario. Only a problem file or SMPS can have them.
	Recourse []Decision

	// Weights names the scalar column that says how much each scenario counts. Without it all count alike.
	Weights string

	// Previous has the decisions of the period before, end to end. It is nil unless the model is Successive, and uses them.
	Previous []float64

	// Warnings are what the model has to say about itself. Every result repeats them.
	Warnings []string
	// Redrawn says what is wrong in a dataset of format version 1 of this model, if anything is.
	Redrawn string
}

// A Decision is a scalar or a vector to choose. Min, Max and Start each hold
// nothing, one value for all elements, or a value for each.
type Decision struct {
	Name            string
	Size            int // 0 for a scalar
	Min, Max, Start []float64
	Unit            string   // for reports
	Labels          []string // of the elements, for reports
	// Keys, if Labels come from tables, has the names of the key's columns and then their cells for each element.
	Keys    [][]string
	Columns int  // of a matrix, whose Size elements go row by row; otherwise 0
	Integer bool // every element is a whole number
	Line    int  // of the problem's file, for messages
	// Whole, unless it is nil, marks the elements that are whole numbers, where not all are.
	Whole []bool
	// Sees makes it a [Rule], and has the number of values that each element of that sees. Its own elements are
	// the rule's constants, and then its slopes. Rules come after all other decisions, in the order of their names.
	Sees []int
}

// IsWhole reports whether element i is a whole number.
func (d Decision) IsWhole(i int) bool { return d.Integer || i < len(d.Whole) && d.Whole[i] }

// A Column is a random scalar or vector.
type Column struct {
	Name string
	Size int // 0 for a scalar
	Use  Use
	// From names the columns of a user's file that hold the elements, if not Name.
	From []string
	// Part, such as "month", makes the column that part of the dates in From. "text" makes it a code for each cell, which has no order.
	Part string
	// Pattern is what chose From among the file's columns, if they were not listed.
	Pattern string
	// Labels are keys of the elements. A file may name its columns "KEY" or "NAME[KEY]".
	Labels []string
	// Fitted is the number of rows that the column's law was fitted to, or 0 for a law that is taken as known.
	Fitted int
}

// Width is the number of values that a scenario has in the column.
func (c Column) Width() int { return max(c.Size, 1) }

// A Use says which methods of a Model read a column. The others may find it nil.
type Use int

// The uses.
const (
	Everywhere Use = iota
	ObjectiveOnly
	Nowhere // sampled, but not needed to solve
)

// An Objective says what to do with the values of f.
type Objective struct {
	Maximize bool
	Measure  Measure
	Level    float64 // of a Quantile or CVaR
	// Fixed promises that f is the same in every scenario.
	Fixed bool
	Label string // for reports, with the unit
}

// A Measure turns the values of f into one number.
type Measure int

// The measures.
const (
	Mean        Measure = iota
	Quantile            // the least value that a share Level of scenarios do not exceed
	CVaR                // the mean above that quantile
	Probability         // the share of scenarios with f ≤ 0
	// Variance and Deviation divide by the number of scenarios. They are for a Statistic, and not for a model that is solved.
	Variance
	Deviation
)

// A Chance constraint may fail in at most a share Risk of scenarios. A joint
// one fails when any of its Parts does.
type Chance struct {
	Name  string
	Risk  float64
	Parts []string // empty for a single constraint
	// Group names a family of constraints that are set and reported together, as each = true makes one.
	Group string
	// By names what divides the scenarios into groups, within each of which the risk is to hold. It takes a constraint
	// for each group, marked Split, whose parts are Outside in the scenarios of all others.
	By    string
	Split bool
}

// Outside is the margin of a Split constraint in a scenario that it does not count. No formula is likely to come to it by chance.
const Outside = problem.Outside

// Width is the number of rows that the constraint has in g.
func (c Chance) Width() int { return max(len(c.Parts), 1) }

// A Constraint is deterministic: Value(x) ≤ 0, or = 0 if Equal.
type Constraint struct {
	Name   string
	Equal  bool
	Linear bool
	// AtLeast says that it was written with >=, so that Value is the right-hand side less the left. It sets the sign of its price.
	AtLeast bool
	Value   func(x []float64) float64
	// Gradient adds the gradient of Value to grad. It may be nil.
	Gradient func(x, grad []float64)
	// Variables lists, in order, the elements of x that Value depends on. It may be nil, for all.
	Variables []int
}
