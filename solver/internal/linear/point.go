package linear

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// snap puts what is within rounding of a bound on that bound.
func (m *master) snap(x []float64) {
	for j, c := range m.lp.Columns[:min(len(x), len(m.lp.Columns))] {
		if near := highs.Tolerance * c.Unit; x[j] <= c.Lower+near {
			x[j] = c.Lower
		} else if x[j] >= c.Upper-near {
			x[j] = c.Upper
		}
	}
}

func (m *master) isWhole(x []float64) bool {
	const near = 1e-6 // as HiGHS has it
	return !slices.ContainsFunc(m.whole, func(j int32) bool { return math.Abs(x[j]-math.Round(x[j])) > near })
}

// decisions are the model's part of a point of the LP.
func (m *master) decisions(x []float64) []float64 {
	p := m.form.p
	x = slices.Clone(x[:len(p.Start)])
	for _, j := range p.Whole {
		x[j] = math.Round(x[j])
	}
	for j := range x {
		x[j] += 0 // which turns -0 into 0
	}
	p.Clamp(x)
	return x
}

// columnsOf gives a model's point the columns that the form adds.
func (f *form) columnsOf(point *incumbent.Point) []float64 {
	x := append(slices.Clone(point.X), make([]float64, len(f.columns)-len(point.X))...)
	for _, own := range f.fixed {
		x[own.column] = math.Inf(-1)
		for _, piece := range own.pieces {
			sum, _ := piece.groups[0].Dot(x)
			x[own.column] = max(x[own.column], sum+piece.groups[0].constant)
		}
	}
	if f.p.Measure == problem.Quantile {
		x[f.level] = f.p.Sign * point.Objective
	}
	return x
}

// cost is the objective at x, without what slacks pay.
func (m *master) cost(x []float64) float64 { return m.lp.Cost(x[:m.own]) }

// costRow says that the objective is at most a limit.
func (m *master) costRow(limit float64) highs.Row {
	for j, c := range m.lp.Columns[:m.own] {
		m.form.builder.add(int32(j), c.Cost)
	}
	return m.form.builder.take(free.Lower, limit-m.lp.Offset+tolerance*math.Abs(limit))
}

// costSize is the length of the objective's gradient, in the columns' units, or 1 if it has none.
func (m *master) costSize() float64 {
	size := 0.0
	for _, c := range m.lp.Columns[:m.own] {
		size += float64(c.Cost * c.Unit * c.Cost * c.Unit)
	}
	if size == 0 {
		return 1
	}
	return math.Sqrt(size)
}

// record adds a feasible solution to the history.
func (m *master) record(s highs.Solution) {
	if !m.quiet {
		m.sample.e.Record(eval.Step{Scenarios: m.sample.rows.Len(), Objective: m.form.p.Sign * s.Objective})
	}
}

// lower reports whether one objective is below another by more than rounding.
func lower(a, b float64) bool { return a < b-highs.Tolerance*math.Abs(b) }

func (m *master) allWhole() bool { return len(m.form.p.Whole) == len(m.form.p.Start) }

func (m *master) wholePart(x []float64) (whole []float64) {
	for _, j := range m.whole {
		whole = append(whole, math.Round(x[j]))
	}
	return whole
}

// padded gives a point of the form, or of another master, as many columns as this one has of its own.
func (m *master) padded(x []float64) []float64 {
	padded := make([]float64, m.own)
	copy(padded, x)
	return padded
}
