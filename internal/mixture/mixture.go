// Package mixture is a law for standard normal draws that has been moved towards rare events.
package mixture

import (
	"errors"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A Mixture is a weighted sum of normal laws.
type Mixture struct {
	Dimensions int         `json:"dimensions"`
	Components []Component `json:"components"`
}

// A Component is a normal law with independent coordinates.
type Component struct {
	Share float64   `json:"share"`
	Mean  []float64 `json:"mean,omitempty"` // 0 if nil
	SD    []float64 `json:"sd,omitempty"`   // 1 if nil
}

// At returns the mean and deviation of a coordinate.
func (c Component) At(j int) (mean, sd float64) {
	if sd = 1; c.Mean != nil {
		mean = c.Mean[j]
	}
	if c.SD != nil {
		sd = c.SD[j]
	}
	return mean, sd
}

// Check returns an error for a mixture that is no law.
func (m Mixture) Check() error {
	total := 0.0
	for _, c := range m.Components {
		if total += c.Share; !(c.Share > 0) || c.Mean != nil && len(c.Mean) != m.Dimensions || c.SD != nil && (len(c.SD) != m.Dimensions || !(slices.Min(c.SD) > 0)) {
			return errors.New("a component of the mixture is damaged")
		}
	}
	if !(math.Abs(total-1) < 1e-9) {
		return errors.New("the shares of the mixture do not add up to 1")
	}
	return nil
}

// Points are so many rows, with a slice for each coordinate.
type Points [][]float64

// NewPoints has room after each coordinate for a whole group of draws.
func NewPoints(dimensions, n int) Points {
	stride := vec.RoundUp(n, vec.RandomGroup)
	all, z := vec.Aligned(dimensions*stride), make(Points, dimensions)
	for j := range z {
		z[j] = all[j*stride:][:n:stride]
	}
	return z
}

// Move turns standard normal points into draws from the mixture. Each uniform choice picks a row's component.
func (m Mixture) Move(z Points, choices []float64) {
	for i, u := range choices {
		k := 0
		for ; k < len(m.Components)-1 && u >= m.Components[k].Share; k++ {
			u -= m.Components[k].Share
		}
		c := &m.Components[k]
		for j, sd := range c.SD {
			z[j][i] = portable.Mul(z[j][i], sd)
		}
		for j, mean := range c.Mean {
			z[j][i] += mean
		}
	}
}

// LogRatios sets dst to the logarithm of a component's density over the standard one.
func (c Component) LogRatios(dst []float64, z Points) {
	clear(dst)
	constant := 0.0
	for j := range z {
		mean, sd := c.At(j)
		variance := portable.Mul(sd, sd)
		if mean != 0 {
			vec.Axpy(dst, z[j], mean/variance)
			constant -= portable.Mul(mean, mean) / variance / 2
		}
		if sd != 1 {
			half := 0.5 - 0.5/variance
			for i, v := range z[j][:len(dst)] {
				dst[i] += portable.Mul(half, portable.Mul(v, v))
			}
			constant -= portable.Log(sd)
		}
	}
	for i := range dst {
		dst[i] += constant
	}
}

// Weigh sets each row's weight: the standard density over the mixture's. each, if it
// is not nil, gets every component's term of the sum that a weight is the inverse of.
func (m Mixture) Weigh(weights []float64, z Points, each func(k int, terms []float64)) {
	const lost, largest = -30, 600 // beside the term of a component that is not moved, and short of overflow
	terms := make([]float64, len(weights))
	clear(weights)
	for k, c := range m.Components {
		c.LogRatios(terms, z)
		for i, logarithm := range terms {
			if terms[i] = 0; logarithm > lost {
				terms[i] = portable.Mul(c.Share, portable.Exp(min(logarithm, largest)))
				weights[i] += terms[i]
			}
		}
		if each != nil {
			each(k, terms)
		}
	}
	for i, sum := range weights {
		weights[i] = 1 / sum
	}
}
