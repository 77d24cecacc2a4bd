package estimate

import (
	"math"
	"math/big"
)

// A sum adds floats within a cell, and the cells exactly. So their order does not matter.
type sum struct {
	exact big.Rat
	cell  float64
	read  bool // from a stored tally
}

// endCell reports whether the cell's sum was finite.
func (s *sum) endCell() bool {
	if math.IsInf(s.cell, 0) || math.IsNaN(s.cell) {
		return false
	}
	if s.cell != 0 {
		s.exact.Add(&s.exact, new(big.Rat).SetFloat64(s.cell))
	}
	s.cell = 0
	return true
}

// set takes a finite value.
func (s *sum) set(value float64) { s.exact.SetFloat64(value) }

func (s *sum) merge(other *sum) { s.exact.Add(&s.exact, &other.exact) }

func (s *sum) value() float64 {
	value, _ := s.exact.Float64()
	return value
}

// MarshalText writes a fraction.
func (s *sum) MarshalText() ([]byte, error) { return s.exact.MarshalText() }

// UnmarshalText reads a fraction.
func (s *sum) UnmarshalText(text []byte) error {
	s.read = true
	return s.exact.UnmarshalText(text)
}
