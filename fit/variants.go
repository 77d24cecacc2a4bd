package fit

import (
	"fmt"
	"math"
	"slices"
)

// A variant is a family, for the values as a frame measures them.
type variant struct {
	family
	frame
	ceiling *float64 // a largest value that recurs, besides the least
}

// cappedAt is for a family with a mass at its origin and two positive parameters, both of which the ceiling moves.
func (v variant) cappedAt(ceiling float64) variant {
	plain, top := v.family, v.distance(ceiling)
	v.ceiling, v.estimate = &ceiling, freeing(plain.estimate, 0, 1)
	v.law = func(p []float64) distribution { return capped{plain.law(p), top} }
	return v
}

// freeing takes an estimator's first guess, and lets some of its parameters move from there.
func freeing(estimate estimator, which ...int) estimator {
	return func(s sample) (int, func([]float64) []float64) {
		free, parameters := estimate(s)
		guess := parameters(make([]float64, free))
		return len(which), func(u []float64) []float64 {
			p := slices.Clone(guess)
			for i, at := range which {
				p[at] *= math.Exp(min(max(u[i], -5), 5))
			}
			return p
		}
	}
}

// mostKept values make a discrete law, in a file that can still be read.
const mostKept = 2000

// massParameter is the probability that a value comes from the law, and is not the one that recurs.
const massParameter = "sometimes"

func (f family) hasMass() bool { return f.parameters[len(f.parameters)-1] == massParameter }

// positiveFamilies draw no value below 0, so that a mass there is their lower end.
var positiveFamilies = []string{"exponential", "gamma", "weibull", "lognormal", "pareto", "beta", "uniform"}

// withMass is the family of values that are 0, or else follow this one.
func (f family) withMass() family {
	plain, last := f, len(f.parameters)
	f.parameters = append(slices.Clip(f.parameters), massParameter)
	f.suits = func(s sample) bool {
		return s.countAboveZero() > 0 && (last == 1 || s.countAboveZero() >= fewestRows) && plain.suits(s.aboveZero())
	}
	f.law = func(p []float64) distribution { return sometimes{plain.law(p[:last]), p[last]} }
	f.estimate = plain.massEstimator(plain.estimate)
	return f
}

// massEstimator goes by the values above 0. A law of counts has zeros of its own, so its mean is left free.
func (f family) massEstimator(estimate estimator) estimator {
	return func(s sample) (int, func([]float64) []float64) {
		free, parameters := estimate(s.aboveZero())
		share := float64(s.countAboveZero()) / float64(len(s.x))
		if !f.counts {
			return free, func(u []float64) []float64 { return append(slices.Clip(parameters(u)), share) }
		}
		return free + 1, func(u []float64) []float64 {
			p := slices.Clone(parameters(u[:free]))
			p[0] *= math.Exp(max(u[free], -10))
			return append(p, min(share/(1-f.law(p).CDF(0)), 1))
		}
	}
}

// recurringEnd finds the least or the largest value, if it has a probability of its own. A 0 needs only to come twice, as it is no rounding's work.
func recurringEnd(s sample) (f frame, found bool) {
	first, last := s.distinct.counts[0], s.distinct.counts[len(s.distinct.counts)-1]
	switch {
	case s.low == s.high:
		return f, false
	case s.low == 0 && first > 1, s.hasMassAt(s.low, first) && s.high != 0:
		return frame{origin: s.low}, true
	case s.high == 0 && last > 1, s.hasMassAt(s.high, last):
		return frame{origin: s.high, mirrored: true}, true
	}
	return f, false
}

// variantsFor lists what may suit a column, or the elements of a vector, given all their values. discrete says that those alone may.
func variantsFor(all sample) (variants []variant, discrete bool) {
	const (
		coarse = 3 // a deviation of whole numbers, below which a density is no probability of theirs
		// No law here has a mass among its other values. If it is this heavy, and they are not too many, the values are kept as they are.
		heavyWithin = 0.25
	)
	end, hasEnd := recurringEnd(all)
	rest := all
	if hasEnd && !all.whole {
		rest = all.mapped(end.distance).aboveZero()
	}
	value, count := all.commonest()
	massWithin := !hasEnd && count >= heavyWithin*float64(len(all.x)) && all.hasMassAt(value, count) && len(all.distinct.values) <= mostKept
	hasCeiling := hasEnd && !end.mirrored && all.hasMassAt(all.high, all.distinct.counts[len(all.distinct.counts)-1])
	few := rest.hasFewValues()
	onlyCounts := massWithin || all.areCounts() && all.sd < coarse || few && (!all.whole || all.sd < coarse || len(all.distinct.values) < fewValues/3)
	for _, f := range families {
		switch {
		case all.low == all.high:
		case f.counts:
			variants = append(variants, variant{family: f})
			if all.areCounts() && all.low == 0 && all.high > 1 && (f.name == "poisson" || f.name == "negbinomial") {
				variants = append(variants, variant{family: f.withMass()})
			}
		case onlyCounts:
		case hasCeiling && (f.name == "gamma" || f.name == "weibull"):
			variants = append(variants, variant{family: f.withMass(), frame: end}.cappedAt(all.high))
		case hasEnd && !hasCeiling && slices.Contains(positiveFamilies, f.name):
			variants = append(variants, variant{family: f.withMass(), frame: end})
		case hasEnd:
		case f.skewed:
			variants = append(variants, variant{family: f}, variant{family: f, frame: frame{mirrored: true}})
		default:
			variants = append(variants, variant{family: f})
		}
	}
	return variants, few || massWithin
}

func (v variant) lawName() string {
	if v.hasMass() {
		return "sometimes " + v.name
	}
	return v.name
}

func (v variant) view(s sample) sample {
	if v.frame == (frame{}) {
		return s
	}
	return s.mapped(v.distance)
}

// lawOf is nil if some value is impossible under the parameters, of which it is charged for so many.
func (v variant) lawOf(s sample, p []float64, charged float64) *Law {
	law := &Law{Name: v.lawName(), Mirrored: v.mirrored, Parameters: map[string]float64{}, distribution: framed{v.frame, v.law(p)}, counts: v.counts}
	law.Formula = v.frame.formula(v.family.formula(p, s.sd))
	for i, name := range v.parameters {
		law.Parameters[name] = p[i]
	}
	if v.origin != 0 {
		law.Parameters["origin"] = v.origin
	}
	if v.hasMass() && !v.counts {
		law.masses = []float64{v.origin}
	}
	if v.ceiling != nil {
		law.Formula = fmt.Sprintf("min(%s, %v)", law.Formula, *v.ceiling)
		law.Parameters["ceiling"], law.masses = *v.ceiling, append(law.masses, *v.ceiling)
	}
	return s.rated(law, charged)
}

func discreteLaw(s sample) *Law {
	seen := newEmpirical(s)
	return s.rated(&Law{Name: "discrete", Formula: seen.formula(), distribution: seen, counts: true}, float64(len(seen.values)))
}

// rated gives a law its likelihood. For whole numbers a continuous law has that of rounding to them, which compares with a law of counts.
func (s sample) rated(law *Law, charged float64) *Law {
	const tiny = 1e-10 // a probability whose digits a difference has lost
	for i, v := range s.distinct.values {
		own := law.LogProb(v)
		if s.whole && !law.counts && len(s.distinct.values) < len(s.x) {
			if below, upTo := s.cell(*law, v); upTo-below > tiny {
				own = math.Log(upTo - below)
			}
		}
		law.LogLikelihood += s.distinct.counts[i] * own
	}
	if law.LogLikelihood-law.LogLikelihood != 0 {
		return nil
	}
	if s.areCounts() && !law.counts {
		charged++ // for drawing fractions
	}
	law.charged, law.BIC = charged, charged*math.Log(float64(len(s.x)))-2*law.LogLikelihood
	return law
}
