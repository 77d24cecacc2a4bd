package highs

import (
	"math"
	"slices"
)

// A Program minimises Offset plus the cost of its columns, under its rows. Columns and rows may be
// appended, and their costs and bounds changed, between solves: each goes on from the basis of the last.
type Program struct {
	Columns []Column
	Rows    []Row
	Offset  float64
	// Strict has whole columns met to Tolerance, and not to the engine's usual 1e-6.
	Strict bool

	library *Library
	relaxed *instance // nil until the first solve
}

// A Column is a variable.
type Column struct {
	Cost, Lower, Upper float64
	Integer            bool
	// Unit is its usual size, or 0 for 1. HiGHS has absolute tolerances, so it is given the variable in this unit.
	Unit float64
}

// A Row bounds a weighted sum of columns, none of which it names twice. Its slices are never written again.
type Row struct {
	Index        []int32
	Values       []float64
	Lower, Upper float64
}

// Dot is the row's sum at x, and size the sum of its terms' sizes.
func (r *Row) Dot(x []float64) (sum, size float64) {
	for k, j := range r.Index {
		term := r.Values[k] * x[j]
		sum, size = sum+term, size+math.Abs(term)
	}
	return sum, size
}

// NewProgram is empty. Close it when done.
func (l *Library) NewProgram() *Program { return &Program{library: l} }

// Clone copies the program, without its basis.
func (p *Program) Clone() *Program {
	return &Program{Columns: slices.Clone(p.Columns), Rows: slices.Clone(p.Rows), Offset: p.Offset, Strict: p.Strict, library: p.library}
}

// Close frees what HiGHS holds.
func (p *Program) Close() {
	if p.relaxed != nil {
		p.relaxed.close()
		p.relaxed = nil
	}
}

// AddColumn returns its number.
func (p *Program) AddColumn(c Column) int32 {
	p.Columns = append(p.Columns, c)
	return int32(len(p.Columns) - 1)
}

// AddRow returns its number.
func (p *Program) AddRow(r Row) int {
	p.Rows = append(p.Rows, r)
	return len(p.Rows) - 1
}

// DeleteRows removes the rows with these numbers, which must rise. Those after them move up.
func (p *Program) DeleteRows(numbers []int32) {
	if p.relaxed != nil {
		p.relaxed.deleteRows(numbers)
	}
	p.Rows = Without(p.Rows, numbers)
}

// Without removes the elements at rising positions.
func Without[T any](list []T, positions []int32) []T {
	kept := list[:0]
	for i, element := range list {
		if len(positions) > 0 && int(positions[0]) == i {
			positions = positions[1:]
		} else {
			kept = append(kept, element)
		}
	}
	return kept
}

// Entries is the number of coefficients in the rows.
func (p *Program) Entries() (entries int) {
	for i := range p.Rows {
		entries += len(p.Rows[i].Index)
	}
	return entries
}

// Cost is the objective at x.
func (p *Program) Cost(x []float64) float64 {
	cost := p.Offset
	for j, v := range x {
		cost += p.Columns[j].Cost * v
	}
	return cost
}

func (c *Column) unit() float64 {
	if c.Unit > 0 && !c.Integer {
		return powerOfTwo(c.Unit)
	}
	return 1
}

// powerOfTwo is near v. Scaling by it rounds nothing.
func powerOfTwo(v float64) float64 {
	if !(v > 0) || math.IsInf(v, 1) {
		return 1
	}
	return math.Ldexp(1, math.Ilogb(v))
}

// A span is the range of the sizes of some numbers, zeros apart.
type span struct{ least, most float64 }

func (s *span) add(v float64) {
	if v = math.Abs(v); v > 0 && (s.least == 0 || v < s.least) {
		s.least = v
	}
	s.most = max(s.most, v)
}

// scale puts the middle of the range at 1.
func (s span) scale() float64 {
	const widest = 1e12 // smaller numbers than that are taken for rounding
	return 1 / powerOfTwo(math.Sqrt(s.most)*math.Sqrt(max(s.least, s.most/widest)))
}
