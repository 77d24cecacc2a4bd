package dependence

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// Shift says how a series has changed from one stretch to the next: "higher", "lower", "more spread" or "less spread", with
// the p-value. It is "" unless that is below the level. At least so many neighbouring rows count as one.
//
// It compares the mean ranks of the values (Mann and Whitney 1947), and those of their distances from the median.
func Shift(before, after []float64, leastBlock int, level float64) (change string, p float64) {
	const tests = 2
	values := slices.Concat(before, after)
	median := slices.Sorted(slices.Values(values))[len(values)/2]
	distances := make([]float64, len(values))
	for i, v := range values {
		distances[i] = math.Abs(v - median)
	}
	z := rankShift(values, len(before), leastBlock, level/tests)
	words := [2]string{"lower", "higher"}
	if tests*twoSided(z) >= level { // a change of level moves the distances too
		z = rankShift(distances, len(before), leastBlock, level/tests)
		words = [2]string{"less spread", "more spread"}
	}
	switch p = tests * twoSided(z); {
	case !(p < level):
		return "", p
	case z < 0:
		return words[0], p
	}
	return words[1], p
}

func twoSided(z float64) float64 { return math.Erfc(math.Abs(z) / math.Sqrt2) }

// rankShift is the rise of the mean rank after the first rows, in standard errors. It looks for dependence only if that could matter.
func rankShift(values []float64, first, leastBlock int, level float64) float64 {
	const caution = 1.5 // as a time is estimated too short as often as too long
	ranked := ranks(values)
	deviation := stat.StdDev(ranked, nil)
	if deviation == 0 {
		return 0
	}
	means := [2]float64{stat.Mean(ranked[:first], nil), stat.Mean(ranked[first:], nil)}
	z := (means[1] - means[0]) / (deviation * math.Sqrt(1/float64(first)+1/float64(len(values)-first)))
	if twoSided(z) >= level {
		return z
	}
	for i := range ranked {
		ranked[i] -= means[min(i/first, 1)] // so that the shift itself does not pass for dependence
	}
	time := Time(nil, [][]float64{ranked})
	if time > 1 {
		time *= caution
	}
	return z / math.Sqrt(max(time, float64(leastBlock)))
}
