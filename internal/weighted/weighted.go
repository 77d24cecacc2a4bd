// Package weighted measures values whose scenarios have weights. Nil weights are all 1.
package weighted

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// Column is the name under which a problem file reads its weights.
const Column = "scenario weight"

// Rounding is the share by which a sum of weights may miss a limit that it meets.
const Rounding = 1e-12

// Check returns an error for weights that are no law.
func Check(weights []float64) error {
	if row := slices.IndexFunc(weights, func(w float64) bool { return !(w >= 0) || math.IsInf(w, 1) }); row >= 0 {
		return fmt.Errorf("row %d has the weight %v: a weight must be finite, and not negative", row+1, weights[row])
	} else if total := Total(weights); !(total > 0) || math.IsInf(total, 1) {
		return fmt.Errorf("the weights of the %d rows add up to %v", len(weights), total)
	}
	return nil
}

// Total is compensated (Kahan 1965), so that many equal weights add up to their product.
func Total(weights []float64) (total float64) {
	lost := 0.0
	for _, w := range weights {
		next := total + (w - lost)
		total, lost = next, next-total-(w-lost)
	}
	return total
}

// Effective is the number of equal weights that would estimate a mean as well (Kish 1965).
func Effective(weights []float64) float64 {
	total, squares := Total(weights), 0.0
	for _, w := range weights {
		squares += (w / total) * (w / total)
	}
	return 1 / squares
}

// A Sample is values with the shares of their scenarios, none of which is 0.
type Sample struct{ values, shares []float64 }

// New leaves out the values of weight 0.
func New(values, weights []float64) (s Sample) {
	if weights == nil {
		weights = slices.Repeat([]float64{1}, len(values))
	}
	total := Total(weights)
	for i, w := range weights {
		if w > 0 {
			s.values, s.shares = append(s.values, values[i]), append(s.shares, w/total)
		}
	}
	return s
}

// MeanOf a function of the values, and its standard error.
func (s Sample) MeanOf(f func(float64) float64) (mean, standardError float64) {
	terms := make([]float64, len(s.values))
	for i, v := range s.values {
		terms[i] = s.shares[i] * f(v)
	}
	mean = Total(terms)
	for i, v := range s.values {
		standardError += math.Pow(s.shares[i]*(f(v)-mean), 2)
	}
	return mean, math.Sqrt(standardError)
}

// Mean of the values, and its standard error.
func (s Sample) Mean() (mean, standardError float64) {
	return s.MeanOf(func(v float64) float64 { return v })
}

// AtMostZero is the share of the values that are, and its standard error.
func (s Sample) AtMostZero() (share, standardError float64) { return s.AtMost(0) }

// AtMost is the share of the values that are at most a limit, and its standard error.
func (s Sample) AtMost(limit float64) (share, standardError float64) {
	return s.MeanOf(func(v float64) float64 {
		if v <= limit {
			return 1
		}
		return 0
	})
}

// Quantile is the least value that a share of the weight does not exceed, and its standard error.
func (s Sample) Quantile(level float64) (quantile, standardError float64) {
	order := make([]int, len(s.values))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(s.values[a], s.values[b]) })
	at := func(level float64) float64 {
		below, lost := 0.0, 0.0
		for _, i := range order {
			next := below + (s.shares[i] - lost)
			if below, lost = next, next-below-(s.shares[i]-lost); below >= level*(1-Rounding) {
				return s.values[i]
			}
		}
		return s.values[order[len(order)-1]]
	}
	spread := math.Sqrt(level * (1 - level) / Effective(s.shares))
	return at(level), (at(level+2*spread) - at(level-2*spread)) / 4
}

// CVaR is the mean above the quantile, and its standard error.
func (s Sample) CVaR(level float64) (cvar, standardError float64) {
	quantile, _ := s.Quantile(level)
	return s.MeanOf(func(v float64) float64 { return quantile + max(v-quantile, 0)/(1-level) })
}

// Measure takes a solver.Measure by its number.
func (s Sample) Measure(measure int, level float64) (value, standardError float64) {
	switch measure {
	case 1:
		return s.Quantile(level)
	case 2:
		return s.CVaR(level)
	case 3:
		return s.AtMostZero()
	}
	return s.Mean()
}

// Repeats returns how often to repeat each row so that equal weights stand for these, in about so many rows at most.
// That is exact if all weights are multiples of one number that is not too small. Otherwise each stretch of rows gets its share
// to within one, as in systematic resampling.
func Repeats(weights []float64, most int) (repeats []int, exact bool) {
	const rounding = 1e-9
	total, least := Total(weights), math.Inf(1)
	for _, w := range weights {
		if w > 0 {
			least = min(least, w)
		}
	}
	fits := func(unit float64) bool {
		return total/unit < float64(most)+0.5 && !slices.ContainsFunc(weights, func(w float64) bool { return math.Abs(w/unit-math.Round(w/unit)) > rounding*w/unit })
	}
	unit := 1.0
	for parts := 1.0; !fits(unit) && total/least*parts < float64(most)+0.5; parts++ {
		unit = least / parts
	}
	if exact = fits(unit); !exact {
		unit = total / float64(most)
	}
	repeats = make([]int, len(weights))
	carried := 0.0
	for i, w := range weights {
		if w > 0 {
			repeats[i] = int(math.Round(w/unit + carried))
			if repeats[i] = max(repeats[i], 0); !exact {
				carried += w/unit - float64(repeats[i])
			}
		}
	}
	return repeats, exact
}
