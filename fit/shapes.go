package fit

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// A shape is the parameter of a family that the elements of a vector can share.
type shape struct {
	name string
	// along gives its values for a share from 0 to 1, given all the elements' values.
	along func(all sample, share float64) float64
	// given estimates an element's other parameters.
	given func(shape float64) estimator
}

func between(low, high, share float64) float64 { return low * math.Pow(high/low, share) }

func ranging(low, high float64) func(sample, float64) float64 {
	return func(_ sample, share float64) float64 { return between(low, high, share) }
}

func closedForm(parameters func(s sample, shape float64) []float64) func(float64) estimator {
	return func(shape float64) estimator {
		return func(s sample) (int, func([]float64) []float64) { return exactly(parameters(s, shape)...) }
	}
}

func (s sample) meanOf(f func(float64) float64) float64 {
	values := make([]float64, len(s.condensed.values))
	for i, v := range s.condensed.values {
		values[i] = f(v)
	}
	return stat.Mean(values, s.condensed.counts)
}

// centre returns the median and the range of the middle half, or a little more than none.
func (s sample) centre() (median, spread float64) {
	n := len(s.x)
	return s.x[n/2], max(s.x[3*n/4]-s.x[n/4], s.sd/100)
}

var shapes = map[string]shape{
	"normal": {"sd", func(all sample, share float64) float64 { return all.sd * between(1e-6, 1.1, share) },
		closedForm(func(s sample, sd float64) []float64 { return []float64{s.mean, sd} })},
	"lognormal": {"sigma", ranging(1e-3, 10),
		closedForm(func(s sample, sigma float64) []float64 { return []float64{s.meanOf(math.Log), sigma} })},
	"gamma": {"shape", ranging(0.06, 1e5),
		closedForm(func(s sample, shape float64) []float64 { return []float64{shape, shape / s.mean} })},
	"weibull": {"shape", ranging(0.2, 200),
		closedForm(func(s sample, shape float64) []float64 {
			power := s.meanOf(func(v float64) float64 { return math.Pow(v/s.high, shape) })
			return []float64{shape, s.high * math.Pow(power, 1/shape)}
		})},
	"negbinomial": {"size", ranging(leastSize, mostSize),
		closedForm(func(s sample, size float64) []float64 { return []float64{s.mean, size} })},
	"binomial": {"n", func(all sample, share float64) float64 { return math.Round(all.high * between(1, 20, share)) },
		closedForm(func(s sample, n float64) []float64 { return []float64{n, s.mean / n} })},
	"gev": {"shape", func(_ sample, share float64) float64 { return 1.4*share - 0.5 }, func(shape float64) estimator {
		return func(s sample) (int, func([]float64) []float64) {
			median, spread := s.centre()
			scale := 1.2 * max(spread/2, shape*(median-s.low), shape*(median-s.high)) // so that every value is possible
			return 2, func(u []float64) []float64 {
				return []float64{median + spread*u[0], scale * math.Exp(max(u[1], -5)), shape}
			}
		}
	}},
	"studentt": {"df", ranging(1.5, 100), func(df float64) estimator {
		return func(s sample) (int, func([]float64) []float64) {
			median, spread := s.centre()
			return 2, func(u []float64) []float64 {
				return []float64{median + spread*u[0], spread * math.Exp(max(u[1], -5)) / 1.5, df}
			}
		}
	}},
}

// given is the estimator of an element whose shape is known.
func (v variant) given(value float64) estimator {
	estimate := shapes[v.name].given(value)
	if !v.hasMass() {
		return estimate
	}
	estimate = families[slices.IndexFunc(families, func(f family) bool { return f.name == v.name })].massEstimator(estimate)
	if v.ceiling != nil {
		return freeing(estimate, 1)
	}
	return estimate
}

// sharedShape has the greatest likelihood over all the elements, which it finds by golden sections.
func (v variant) sharedShape(all sample, elements []sample) float64 {
	const (
		golden = 0.6180339887498949
		// These suffice where each trial takes a search for every element. Otherwise there are twice the sections, on all elements.
		fewSections, fewElements = 8, 26
	)
	along, sections := shapes[v.name].along, 2*fewSections
	if free, _ := v.given(along(all, 0.5))(elements[0]); free > 0 {
		var some []sample
		for i := 0; i < len(elements); i += (len(elements) + fewElements - 1) / fewElements {
			some = append(some, elements[i])
		}
		sections, elements = fewSections, some
	}
	loss := func(share float64) (sum float64) {
		for _, s := range elements {
			sum -= s.condensed.logLikelihood(v.law(v.maximise(s, v.given(along(all, share)))))
		}
		if math.IsNaN(sum) {
			return math.Inf(1)
		}
		return sum
	}
	low, high, left, right := 0.0, 1.0, 1-golden, golden
	atLeft, atRight := loss(left), loss(right)
	for range sections {
		if atLeft < atRight {
			high, right, atRight = right, left, atLeft
			left = high - golden*(high-low)
			atLeft = loss(left)
		} else {
			low, left, atLeft = left, right, atRight
			right = low + golden*(high-low)
			atRight = loss(right)
		}
	}
	if atLeft < atRight {
		return along(all, left)
	}
	return along(all, right)
}
