package eval

import (
	"math"

	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// Measure turns the values of all rows into one number. The weights may be nil.
func Measure(values, weights []float64, measure problem.Measure, level float64) float64 {
	s := weighted.New(values, weights)
	if measure != problem.Variance && measure != problem.Deviation {
		value, _ := s.Measure(int(measure), level)
		return value
	}
	mean, _ := s.Mean()
	variance, _ := s.MeanOf(func(v float64) float64 { return (v - mean) * (v - mean) })
	if measure == problem.Deviation {
		return math.Sqrt(variance)
	}
	return variance
}
