package estimate

import (
	"math"
	"sort"

	"gonum.org/v1/gonum/mathext"
)

// Interval is the two-sided Clopper-Pearson interval for a failure level.
func Interval(failures, scenarios int, confidence float64) (lower, upper float64) {
	tail := (1 - confidence) / 2
	if failures > 0 {
		lower = bisect(func(p float64) bool { return 1-AtMost(failures-1, scenarios, p) >= tail })
	}
	return lower, UpperBound(failures, scenarios, tail)
}

// UpperBound is the level at which so few failures have the probability tail.
func UpperBound(failures, scenarios int, tail float64) float64 {
	if failures >= scenarios {
		return 1
	}
	return bisect(func(p float64) bool { return AtMost(failures, scenarios, p) <= tail })
}

// bisect returns the least p in [0, 1] that is enough. Floats are ordered as their bits are.
func bisect(enough func(p float64) bool) float64 {
	bits := sort.Search(int(math.Float64bits(1)), func(bits int) bool {
		return enough(math.Float64frombits(uint64(bits)))
	})
	return math.Float64frombits(uint64(bits))
}

// AtMost is the binomial probability of k failures or fewer. It sums away from
// the mean, as the incomplete beta function's series stalls on a billion scenarios.
func AtMost(k, n int, p float64) float64 {
	const (
		negligible = 1e-17     // a term's share of the sum
		smallest   = 0x1p-1022 // below this a term may round to itself, and never shrink
	)
	if k >= n || p <= 0 {
		return 1
	}
	if p >= 1 {
		return 0
	}
	sum := 0.0
	odds := p / (1 - p)
	if float64(k) < float64(n)*p {
		term := mass(k, n, p)
		for i := k; i >= 0 && term > max(negligible*sum, smallest); i-- {
			sum += term
			term = term * float64(i) / float64(n-i+1) / odds
		}
		return sum
	}
	term := mass(k+1, n, p)
	for i := k + 1; i <= n && term > max(negligible*sum, smallest); i++ {
		sum += term
		term = term * float64(n-i) / float64(i+1) * odds
	}
	return 1 - sum
}

// mass is the binomial probability of exactly k failures.
func mass(k, n int, p float64) float64 {
	outcome := float64(k)*math.Log(p) + float64(n-k)*math.Log1p(-p)
	return math.Exp(outcome - mathext.Lbeta(float64(k+1), float64(n-k+1)) - math.Log(float64(n+1)))
}

// MostFailures is the largest count that shows a risk with the confidence, or -1.
func MostFailures(scenarios int, risk, confidence float64) int {
	return sort.Search(scenarios, func(k int) bool { return AtMost(k, scenarios, risk) > 1-confidence }) - 1
}

// RowsToCertify is the least number of rows that can show a risk, if none of them fails.
func RowsToCertify(risk, confidence float64) int {
	return int(math.Ceil(math.Log1p(-confidence) / math.Log1p(-risk)))
}
