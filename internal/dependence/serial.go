// Package dependence finds where rows of data are not independent draws: where a
// row resembles its neighbours, and where rows are copies of others.
package dependence

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"gonum.org/v1/gonum/dsp/fourier"
	"gonum.org/v1/gonum/mathext"
)

const (
	// falseAlarms bounds the share of independent data that is called dependent. The tests overlap, so the true share is lower.
	falseAlarms = 0.03
	leastRows   = 20
	// tailShare of the margins is looked at alone, since calm and stormy spells show there and not in the mean.
	tailShare = 0.25
)

// Time returns the number of neighbouring rows that count as one independent
// row: the integrated autocorrelation time, or 1 if no dependence shows.
//
// margins has, for each chance constraint, its margin in every row, which fails
// above 0. parts has the margins of conditions within joint constraints.
func Time(margins, parts [][]float64) float64 {
	var series [][]float64
	for _, z := range margins {
		ranked, tail, failed := ranks(z), make([]float64, len(z)), make([]float64, len(z))
		for i, rank := range ranked {
			if tail[i] = max(rank-(1-tailShare), 0); z[i] > 0 {
				failed[i] = 1
			}
		}
		series = append(series, ranked, tail, failed)
	}
	for _, z := range parts {
		series = append(series, ranks(z))
	}
	longest, shown, transform := 1.0, false, new(fourier.FFT)
	for _, s := range series {
		if len(s) >= leastRows {
			time, significant := timeOf(transform, s, falseAlarms/float64(len(series)))
			longest, shown = max(longest, time), shown || significant
		}
	}
	if !shown {
		return 1
	}
	return longest
}

// ranks lie between 0 and 1, and equal values share theirs. They keep one wild row from deciding.
func ranks(values []float64) []float64 {
	order, result := make([]int, len(values)), make([]float64, len(values))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(values[a], values[b]) })
	for from, to := 0, 0; from < len(order); from = to {
		for to = from + 1; to < len(order) && values[order[to]] == values[order[from]]; {
			to++
		}
		for _, i := range order[from:to] {
			result[i] = float64(from+to) / float64(2*len(order))
		}
	}
	return result
}

// timeOf tests the first autocorrelation, their sums over 2, 4, 8, … lags, and each lag alone, as a season would show.
func timeOf(transform *fourier.FFT, series []float64, level float64) (time float64, significant bool) {
	r, skew := autocorrelations(transform, series)
	if r == nil {
		return 1, false
	}
	n, lags := float64(len(series)), len(r)-1
	// threshold is for a sum over so many lags. It is wider than the normal law's by the
	// sum's skewness (Cornish and Fisher), which is large for rare failures and long sums.
	threshold := func(p float64, summed int) float64 {
		z, k := mathext.NormalQuantile(1-p), float64(summed)
		skewness := skew*skew/math.Sqrt(n*k) + 3*(k-1)/math.Sqrt(n*k)
		return (z + skewness*(z*z-1)/6) * math.Sqrt(k/n)
	}
	scales := bits.Len(uint(lags / 4))
	time, sum := 1.0, 0.0
	for k := 1; k <= max(lags/4, 1); k++ {
		share := 0.35 / float64(scales)
		if k == 1 {
			share = 0.5
		}
		if sum += r[k]; k&(k-1) == 0 && sum > threshold(level*share, k) {
			time, significant = max(time, 1+2*sum), true
		}
	}
	// Geyer (1992) adds up pairs of lags while they are positive. Later lags count if they stand out.
	alone, initial := threshold(0.15*level/float64(lags), 1), true
	sum = 0
	for k := 1; k <= lags; k++ {
		if k%2 == 0 {
			initial = initial && k < lags && r[k]+r[k+1] > 0
		}
		if initial || math.Abs(r[k]) > alone {
			sum += r[k]
		}
		time, significant = max(time, 1+2*sum), significant || r[k] > alone
	}
	return time, significant
}

// autocorrelations go up to a quarter of the series. They are nil for a constant one.
func autocorrelations(transform *fourier.FFT, series []float64) (r []float64, skew float64) {
	n, mean := len(series), 0.0
	if slices.Min(series) == slices.Max(series) {
		return nil, 0
	}
	for _, v := range series {
		mean += v / float64(n)
	}
	padded, squares, cubes := make([]float64, 1<<bits.Len(uint(n+n/4))), 0.0, 0.0
	for i, v := range series {
		d := v - mean
		padded[i], squares, cubes = d, squares+d*d, cubes+d*d*d
	}
	if transform.Len() != len(padded) { // its tables take longer than a transform
		transform.Reset(len(padded))
	}
	power := transform.Coefficients(nil, padded)
	for i, c := range power {
		power[i] = complex(real(c)*real(c)+imag(c)*imag(c), 0)
	}
	r = transform.Sequence(padded, power)[:n/4+1]
	for k := len(r) - 1; k >= 0; k-- {
		r[k] /= r[0]
	}
	return r, cubes / squares / math.Sqrt(squares/float64(n))
}
