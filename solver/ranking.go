package solver

import (
	"math"

	"github.com/chancery-opt/chancery/internal/order"
)

// A ranking is a smooth function of the order statistics of f or of a chance
// constraint: their biweight average around one rank, or for CVaR the mean above
// it with the step rounded off. Its gradient needs the window's scenarios alone.
type ranking struct {
	term      int     // a chance constraint, or ofObjective
	size      int     // of the sample
	rank      int     // from 0
	half      int     // the window's half-width, in ranks
	tail      bool    // CVaR
	tailShare float64 // 1 − level, for CVaR
	// floating sets the rank at each anchor to that of the first failure.
	// Lowering that quantile, over and over, raises the probability of success.
	floating bool
	negate   bool    // the values, before they are ranked
	shift    float64 // added to the result

	// Of the last evaluation.
	window  []order.Entry
	weights []float64
	failing int
	statistic
	quantile float64
}

func (k *ranking) centre(rank int, narrowing float64) {
	k.rank = min(max(rank, 0), k.size-1)
	k.half = k.usualHalf(narrowing)
}

// allowed is the number of values above the centre.
func (k *ranking) allowed() int { return k.size - 1 - k.rank }

func (k *ranking) usualHalf(narrowing float64) int {
	side := float64(min(k.rank, k.size-1-k.rank))
	return int(narrowing * max(min(0.9*side, 1.5*math.Pow(side, 0.8)), min(6, float64(k.size)/4)))
}

// span returns the ranks within reach of the centre, and for CVaR all above.
func (k *ranking) span(reach int) (low, high int) {
	if k.tail {
		return max(k.rank-reach, 0), k.size - 1
	}
	return max(k.rank-reach, 0), min(k.rank+reach, k.size-1)
}

// A statistic is the value of a ranking.
type statistic struct{ smooth, exact, noise float64 }

// evaluate ranks the values of all the sample, or of the band, within half ranks of the centre.
func (k *ranking) evaluate(selector *order.Selector, values []float64, below, half int) statistic {
	low, high := k.span(half)
	k.window = append(k.window[:0], selector.Window(values, low-below, high-below)...)
	k.failing = countAbove(values, 0) + k.size - below - len(values)
	centre := k.rank - low
	k.quantile = k.window[centre].Value
	result := statistic{exact: k.quantile}
	if math.IsInf(result.exact, 0) {
		return statistic{math.Inf(1), math.Inf(1), 0}
	}
	for math.IsInf(k.window[len(k.window)-1].Value, 0) {
		k.window = k.window[:len(k.window)-1]
	}
	k.weights = k.weights[:0]
	total, running := 0.0, 0.0
	for i := range k.window {
		distance := float64(i-centre) / float64(half+1)
		weight := max(1-distance*distance, 0)
		if weight *= weight; k.tail {
			running += weight
			weight = running
		}
		k.weights, total = append(k.weights, weight), total+weight
	}
	for i, entry := range k.window {
		k.weights[i] /= total
		result.smooth += k.weights[i] * (entry.Value - result.exact)
	}
	result.smooth += result.exact

	// The rank of a quantile is binomial, and the window gives the value of a rank.
	from, to := max(centre-half/2-1, 0), min(centre+half/2+1, len(k.window)-1)
	ranks := math.Sqrt(float64(k.rank+1) * float64(k.size-k.rank) / float64(k.size))
	result.noise = ranks * (k.window[to].Value - k.window[from].Value) / float64(max(to-from, 1))
	if k.tail {
		excess := 0.0
		for _, entry := range k.window[centre:] {
			excess += entry.Value - result.exact
		}
		result.exact += excess / (k.tailShare * float64(k.size))
	}
	return result
}

func (k *ranking) positions() []int {
	positions := make([]int, len(k.window))
	for i, entry := range k.window {
		positions[i] = entry.Index
	}
	return positions
}

// tied reports whether equal values are common in the window, as under a discrete law.
func (k *ranking) tied() bool {
	equal := 0
	for i := 1; i < len(k.window); i++ {
		if k.window[i].Value == k.window[i-1].Value {
			equal++
		}
	}
	return 4*equal > len(k.window)
}
