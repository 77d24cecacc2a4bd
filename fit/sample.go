package fit

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// A sample is sorted values with their moments.
type sample struct {
	x                   []float64
	low, high, mean, sd float64
	whole               bool
	step                float64 // to which the values seem rounded
	// distinct has each value once, and condensed stands for those in the search for parameters.
	distinct, condensed points
}

// points are rising values, each with how often it counts.
type points struct{ values, counts []float64 }

func (p *points) add(value, count float64) {
	p.values, p.counts = append(p.values, value), append(p.counts, count)
}

func (p points) logLikelihood(d distribution) (sum float64) {
	for i, v := range p.values {
		if p.counts[i] > 0 {
			sum += p.counts[i] * d.LogProb(v)
		}
	}
	return sum
}

func newSample(values []float64) sample {
	s := sample{x: slices.Clone(values), whole: true}
	slices.Sort(s.x)
	s.low, s.high = s.x[0], s.x[len(s.x)-1]
	s.mean, s.sd = stat.PopMeanStdDev(s.x, nil)
	s.step = s.high - s.low
	for i, v := range s.x {
		if i > 0 && v == s.x[i-1] {
			s.distinct.counts[len(s.distinct.counts)-1]++
			continue
		}
		if i > 0 {
			s.step = min(s.step, v-s.x[i-1])
		}
		s.distinct.add(v, 1)
		s.whole = s.whole && v == math.Round(v)
	}
	if s.whole {
		s.step = 1
	}
	s.condensed = s.distinct
	if !s.areCounts() {
		s.condensed = s.distinct.condense()
	}
	return s
}

// condense puts two points for each run of close values, with their mean and variance. Runs are short towards the ends, where a density bends most.
func (p points) condense() (few points) {
	const (
		worthIt     = 1000 // values
		shareOfTail = 8    // a run has at most this part of the values beyond it
		leastRuns   = 100
	)
	n := len(p.values)
	if n < worthIt {
		return p
	}
	for from, to := 0, 0; from < n; from = to {
		to = from + max(min(min(from, n-from)/shareOfTail, n/leastRuns), 1)
		values, counts := p.values[from:to], p.counts[from:to]
		if len(values) == 1 {
			few.add(values[0], counts[0])
			continue
		}
		mean, sd := stat.PopMeanStdDev(values, counts)
		count, skew := 0.0, 0.0
		for i, v := range values {
			count, skew = count+counts[i], skew+counts[i]*math.Pow((v-mean)/sd, 3)
		}
		skew /= count
		if skew-skew != 0 { // their differences underflow
			few.add(mean, count)
			continue
		}
		// Gauss's two points keep the third moment too, and lie among the values.
		down, up := skew/2-math.Sqrt(1+skew*skew/4), skew/2+math.Sqrt(1+skew*skew/4)
		few.add(max(mean+sd*down, values[0]), count*up/(up-down))
		few.add(min(mean+sd*up, values[len(values)-1]), count*down/(down-up))
	}
	return few
}

func (s sample) mapped(f func(float64) float64) sample {
	values := make([]float64, len(s.x))
	for i, v := range s.x {
		values[i] = f(v)
	}
	return newSample(values)
}

// aboveZero must have some value.
func (s sample) aboveZero() sample { return newSample(s.x[len(s.x)-s.countAboveZero():]) }

func (s sample) countAboveZero() int {
	first, _ := slices.BinarySearch(s.x, math.SmallestNonzeroFloat64)
	return len(s.x) - first
}

// areCounts leaves out whole numbers so large that they are rather measurements.
func (s sample) areCounts() bool { return s.whole && s.low >= 0 && s.mean < 1000 }

// hasFewValues is true of a sample that may have just those.
func (s sample) hasFewValues() bool {
	values := len(s.distinct.values)
	return values == 1 || values <= fewValues && 3*values <= len(s.x)
}

func (s sample) commonest() (value, count float64) {
	count = slices.Max(s.distinct.counts)
	return s.distinct.values[slices.Index(s.distinct.counts, count)], count
}

// hasMassAt reports whether so many equal values need a probability of their own.
func (s sample) hasMassAt(value, count float64) bool {
	const heavyMass, manyTimes = 0.05, 0.01
	isEnd := value == s.low || value == s.high // where rounding gathers fewest
	often := count >= heavyMass*float64(len(s.x)) || isEnd && count >= manyTimes*float64(len(s.x))
	return count >= fewestRows && often && !s.isRounded(value, count)
}

// isRounded reports whether a value recurs only as its neighbours do.
func (s sample) isRounded(value, count float64) bool {
	const standsOut = 3 // times
	at, _ := slices.BinarySearch(s.distinct.values, value)
	counts := s.distinct.counts
	return at > 0 && standsOut*counts[at-1] > count || at+1 < len(counts) && standsOut*counts[at+1] > count
}

// isTied is true where equal values weaken a correlation of normal scores by more than 2% or so, as when 30% are equal.
func (s sample) isTied() bool {
	const most = 0.025
	cubes := 0.0
	for _, count := range s.distinct.counts {
		cubes += math.Pow(count/float64(len(s.x)), 3)
	}
	return cubes > most
}
