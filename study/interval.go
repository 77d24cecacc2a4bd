package study

import (
	"math"
	"sort"

	"gonum.org/v1/gonum/mathext"
)

// Interval is the two-sided Clopper-Pearson interval for a failure level.
func Interval(failures, scenarios int, confidence float64) (lower, upper float64) {
	tail := (1 - confidence) / 2
	if failures > 0 {
		lower = bisect(func(p float64) bool { return 1-atMost(failures-1, scenarios, p) >= tail })
	}
	return lower, upperBound(failures, scenarios, tail)
}

// upperBound is the level at which so few failures have probability tail.
func upperBound(failures, scenarios int, tail float64) float64 {
	if failures >= scenarios {
		return 1
	}
	return bisect(func(p float64) bool { return atMost(failures, scenarios, p) <= tail })
}

// bisect returns the least p in [0, 1] that is enough. Floats are ordered as their bits are.
func bisect(enough func(p float64) bool) float64 {
	return math.Float64frombits(uint64(sort.Search(int(math.Float64bits(1)), func(bits int) bool { return enough(math.Float64frombits(uint64(bits))) })))
}

// atMost is the binomial probability of k failures or fewer. It sums away from
// the mean, as the incomplete beta function's series stalls on a billion scenarios.
func atMost(k, n int, p float64) float64 {
	if k >= n || p <= 0 {
		return 1
	} else if p >= 1 {
		return 0
	}
	mass := func(i int) float64 {
		return math.Exp(float64(i)*math.Log(p) + float64(n-i)*math.Log1p(-p) - mathext.Lbeta(float64(i+1), float64(n-i+1)) - math.Log(float64(n+1)))
	}
	sum, odds := 0.0, p/(1-p)
	if float64(k) < float64(n)*p {
		for i, term := k, mass(k); i >= 0 && term > 1e-17*sum; i-- {
			sum, term = sum+term, term*float64(i)/float64(n-i+1)/odds
		}
		return sum
	}
	for i, term := k+1, mass(k+1); i <= n && term > 1e-17*sum; i++ {
		sum, term = sum+term, term*float64(n-i)/float64(i+1)*odds
	}
	return 1 - sum
}

// mostFailures is the largest count that shows a risk with the confidence, or -1.
func mostFailures(scenarios int, risk, confidence float64) int {
	return sort.Search(scenarios, func(k int) bool { return atMost(k, scenarios, risk) > 1-confidence }) - 1
}

// rowsToCertify is the least number of rows that can show a risk, if none of them fails.
func rowsToCertify(risk, confidence float64) int {
	return int(math.Ceil(math.Log1p(-confidence) / math.Log1p(-risk)))
}
