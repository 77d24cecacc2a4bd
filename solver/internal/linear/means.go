package linear

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
)

// meanRow is the row of a constraint that has no varying maximum, with each factor at its mean.
func (f *form) meanRow(of *function, factors []summary) highs.Row {
	constant := 0.0
	for _, g := range of.groups {
		mean := factors[g.factor].mean
		f.builder.addRow(g.Row, mean)
		constant += g.constant * mean
	}
	return f.builder.take(math.Inf(-1), -constant)
}

// separateMeans adds the tangent of each constraint on a mean of maxima that x breaks.
func (m *master) separateMeans(x []float64) (added int, err error) {
	const chunkRows = 8 * greatestBlock
	n := m.sample.rows.Len()
	for i, f := range m.form.constraints {
		if f.uses == nil || m.spelled {
			continue
		}
		m.moveMaxima(x)
		sums := make([][]float64, (n+chunkRows-1)/chunkRows)
		err := m.sample.scan(chunkRows, func(r *room, chunk int, b block) {
			r.evaluateMaxima(f.needs, b)
			sums[chunk] = r.accumulate(f, b, b.weights(), sums[chunk])
		})
		if err != nil {
			return added, err
		}
		for _, own := range sums[1:] {
			for k, sum := range own {
				sums[0][k] += sum
			}
		}
		row := m.sample.room(0).tangent(f, sums[0], 1/float64(n))
		if sum, size := row.Dot(x); sum-row.Upper > highs.Tolerance*size && !m.repeats(i, row) {
			m.addCut(cut{ofMean: i + 1, tangent: row}, row)
			added++
		}
	}
	return added, nil
}

// repeats reports whether the LP has the row already, and so meets it as nearly as it can.
func (m *master) repeats(constraint int, row highs.Row) bool {
	for _, c := range m.cuts {
		if c.ofMean == constraint+1 && c.tangent.Upper == row.Upper && slices.Equal(c.tangent.Values, row.Values) {
			return true
		}
	}
	return false
}
