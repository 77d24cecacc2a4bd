package eval

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// moments accumulates around the first value, which keeps a small spread exact.
type moments struct{ count, origin, sum, squares float64 }

func (m *moments) add(values []float64) {
	if m.count == 0 {
		m.origin = values[0]
	}
	sum, squares := 0.0, 0.0
	for _, v := range values {
		sum, squares = sum+(v-m.origin), squares+(v-m.origin)*(v-m.origin)
	}
	m.count, m.sum, m.squares = m.count+float64(len(values)), m.sum+sum, m.squares+squares
}

func pooled(chunks ...moments) (mean, deviation float64) {
	total := moments{origin: chunks[0].origin}
	for _, m := range chunks {
		shift := m.origin - total.origin
		total.count += m.count
		total.sum += m.sum + m.count*shift
		total.squares += m.squares + shift*(2*m.sum+m.count*shift)
	}
	offset := total.sum / total.count
	return total.origin + offset, math.Sqrt(max(total.squares/total.count-offset*offset, 0))
}

// Moments returns the mean and the deviation of some values.
func Moments(values []float64) (mean, deviation float64) {
	var m moments
	m.add(values)
	return pooled(m)
}

// FiniteMoments is Moments of the values that are finite.
func FiniteMoments(values []float64) (mean, deviation float64) {
	finite := slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return v-v != 0 })
	if len(finite) == 0 {
		return 0, 0
	}
	return Moments(finite)
}

// chunkSums holds a vector for each chunk of a pass.
type chunkSums struct {
	width  int
	values []float64
}

func newChunkSums(chunks, width int) chunkSums {
	return chunkSums{width, make([]float64, chunks*vec.RoundUp(width, 8))}
}

func (s chunkSums) of(chunk int) []float64 { return s.values[chunk*vec.RoundUp(s.width, 8):][:s.width] }

func (s chunkSums) addTo(dst []float64) {
	for from := 0; from < len(s.values); from += vec.RoundUp(s.width, 8) {
		vec.Axpy(dst, s.values[from:], 1)
	}
}
