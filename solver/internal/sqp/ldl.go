package sqp

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// ldl factors a symmetric matrix without pivoting, which is stable for the
// definite and quasi-definite matrices met here. Only the lower triangle is used.
type ldl struct {
	n       int
	entries []float64
	scaled  []float64
}

func (m *ldl) resize(n int) {
	m.n, m.entries, m.scaled = n, resized(m.entries, n*n), resized(m.scaled, n)
}

func (m *ldl) row(i int) []float64 { return m.entries[i*m.n:][:i+1] }

// factor takes the first positive pivots to be positive and the rest negative.
// A pivot that rounding has wiped out is replaced by a tiny one.
func (m *ldl) factor(positive int) {
	for i := range m.n {
		row := m.row(i)
		for j := range i {
			above := m.row(j)
			m.scaled[j] = row[j] - vec.Dot(m.scaled[:j], above)
			row[j] = m.scaled[j] / above[j]
		}
		floor := 1e-14*math.Abs(row[i]) + 1e-100
		if pivot := row[i] - vec.Dot(m.scaled[:i], row); i < positive {
			row[i] = max(pivot, floor)
		} else {
			row[i] = min(pivot, -floor)
		}
	}
}

func (m *ldl) solve(x []float64) {
	for i := range m.n {
		x[i] -= vec.Dot(x[:i], m.row(i))
	}
	for i := range m.n {
		x[i] /= m.row(i)[i]
	}
	for i := m.n - 1; i > 0; i-- {
		vec.Axpy(x[:i], m.row(i), -x[i])
	}
}

func resized[T any](s []T, n int) []T {
	s = slices.Grow(s[:0], n)[:n]
	clear(s)
	return s
}

func norm(x []float64) float64 { return math.Sqrt(vec.Dot(x, x)) }

func largest(x []float64) float64 {
	top := 0.0
	for _, v := range x {
		top = max(top, math.Abs(v))
	}
	return top
}
