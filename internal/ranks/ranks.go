// Package ranks compares samples by the order of their values.
package ranks

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// Scores are a series' ranks, with mean 0 and mean square 1. Equal values share a rank, and a series that does not vary has only zeros.
type Scores []float64

// Of ranks the values.
func Of(values []float64) Scores {
	type placed struct {
		value float64
		row   int
	}
	n := len(values)
	order, scores := make([]placed, n), make(Scores, n)
	for row, v := range values {
		order[row] = placed{v, row}
	}
	slices.SortFunc(order, func(a, b placed) int { return cmp.Compare(a.value, b.value) })
	for from, to := 0, 1; from < n; from, to = to, to+1 {
		for to < n && order[to].value == order[from].value {
			to++
		}
		for _, own := range order[from:to] {
			scores[own.row] = float64(from + to - n)
		}
	}
	if size := math.Sqrt(vec.Dot(scores, scores) / float64(n)); size > 0 {
		vec.Affine(scores, scores, 1/size, 0)
	}
	return scores
}

// Correlation is Spearman's.
func Correlation(a, b Scores) float64 { return vec.Dot(a, b) / float64(len(a)) }

// An Estimate is a rank correlation, or the mean of several, with its variance.
type Estimate struct{ Value, Variance float64 }

// Mean is the mean correlation of some pairs of series over the same rows. Its variance comes from the influence of each row.
func Mean(pairs ...[2]Scores) (e Estimate) {
	const fisher = 1.06 // the variance of atanh(r), times the rows (Fieller, Hartley and Pearson 1957)
	n, count := float64(len(pairs[0][0])), float64(len(pairs))
	influence := make([]float64, len(pairs[0][0]))
	for _, pair := range pairs {
		r := Correlation(pair[0], pair[1])
		e.Value += r / count
		for row, a := range pair[0] {
			b := pair[1][row]
			influence[row] += (a*b - r*(a*a+b*b)/2) / count
		}
	}
	// A few rows can show too little spread by chance.
	least := fisher * (1 - e.Value*e.Value) * (1 - e.Value*e.Value) / max(n-3, 1) / count
	e.Variance = max(vec.Dot(influence, influence)/n/max(n-1, 1), least)
	return e
}

// Apart is the number of standard errors between two independent estimates, on Fisher's scale.
func Apart(a, b Estimate) float64 {
	const nearOne = 0.995 // beyond which one swap of ranks would count as a difference
	difference, variance := 0.0, 0.0
	for side, e := range []Estimate{a, b} {
		r := min(max(e.Value, -nearOne), nearOne)
		difference += float64(1-2*side) * math.Atanh(r)
		variance += e.Variance / (1 - r*r) / (1 - r*r)
	}
	if difference == 0 {
		return 0
	}
	return math.Abs(difference) / math.Sqrt(variance)
}

// Distance is the largest between the distribution functions of two sorted samples.
func Distance(a, b []float64) (distance float64) {
	for i, j := 0, 0; i < len(a) && j < len(b); {
		v := min(a[i], b[j])
		for i < len(a) && a[i] == v {
			i++
		}
		for j < len(b) && b[j] == v {
			j++
		}
		distance = max(distance, math.Abs(float64(i)/float64(len(a))-float64(j)/float64(len(b))))
	}
	return distance
}

// ChanceDistance is the Distance that samples of one law, of these sizes, exceed with at most this chance.
func ChanceDistance(a, b int, chance float64) float64 {
	return math.Sqrt(math.Log(2/chance) / 2 * (1/float64(a) + 1/float64(b)))
}
