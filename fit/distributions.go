package fit

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mathext"
	"gonum.org/v1/gonum/stat/distuv"
)

type distribution interface {
	LogProb(x float64) float64
	CDF(x float64) float64
}

func before(v float64) float64 { return math.Nextafter(v, math.Inf(-1)) }

type lognormal struct{ distuv.LogNormal }

func (l lognormal) CDF(x float64) float64 { return l.LogNormal.CDF(max(x, 0)) }

// A student law keeps its constant, which would take most of a fit's time.
type student struct {
	distuv.StudentsT
	constant float64
}

func newStudent(loc, scale, df float64) student {
	t := distuv.StudentsT{Mu: loc, Sigma: scale, Nu: df}
	return student{t, t.LogProb(loc)}
}

func (t student) LogProb(x float64) float64 {
	z := (x - t.Mu) / t.Sigma
	return t.constant - (t.Nu+1)/2*math.Log1p(z*z/t.Nu)
}

type gev struct{ loc, scale, shape float64 }

// reduced is the value that a standard Gumbel variable has at the same quantile.
func (g gev) reduced(x float64) float64 {
	z := (x - g.loc) / g.scale
	if g.shape == 0 {
		return z
	}
	return math.Log1p(max(g.shape*z, -1)) / g.shape
}

func (g gev) LogProb(x float64) float64 {
	y := g.reduced(x)
	return -math.Log(g.scale) - (1+g.shape)*y - math.Exp(-y)
}

func (g gev) CDF(x float64) float64 { return math.Exp(-math.Exp(-g.reduced(x))) }

type negativeBinomial struct{ mean, size float64 }

func logGamma(x float64) float64 {
	value, _ := math.Lgamma(x)
	return value
}

func (b negativeBinomial) LogProb(x float64) float64 {
	return logGamma(x+b.size) - logGamma(b.size) - logGamma(x+1) - b.size*math.Log1p(b.mean/b.size) - x*math.Log1p(b.size/b.mean)
}

func (b negativeBinomial) CDF(x float64) float64 {
	if x < 0 {
		return 0
	}
	return mathext.RegIncBeta(b.size, math.Floor(x)+1, b.size/(b.size+b.mean))
}

// A sometimes follows a law of values from 0 up with some chance, and is 0 otherwise.
type sometimes struct {
	law    distribution
	chance float64
}

func (s sometimes) LogProb(x float64) float64 {
	if x == 0 {
		return math.Log(s.CDF(0))
	}
	return math.Log(s.chance) + s.law.LogProb(x)
}

func (s sometimes) CDF(x float64) float64 {
	if x < 0 {
		return 0
	}
	return 1 - s.chance + s.chance*s.law.CDF(x)
}

// A capped law has at its top all the probability that lies beyond.
type capped struct {
	law distribution
	top float64
}

func (c capped) LogProb(x float64) float64 {
	if x >= c.top {
		return math.Log1p(-c.law.CDF(c.top))
	}
	return c.law.LogProb(x)
}

func (c capped) CDF(x float64) float64 {
	if x >= c.top {
		return 1
	}
	return c.law.CDF(x)
}

// A frame measures values from an origin, upwards or downwards.
type frame struct {
	origin   float64
	mirrored bool
}

func (f frame) distance(x float64) float64 {
	if f.mirrored {
		return f.origin - x
	}
	return x - f.origin
}

func (f frame) formula(law string) string {
	switch {
	case f.origin == 0 && f.mirrored:
		return "-" + law
	case f.origin == 0:
		return law
	case f.mirrored:
		return fmt.Sprint(f.origin, " - ", law)
	}
	return fmt.Sprint(f.origin, " + ", law)
}

// A framed law is that of the distances from an origin.
type framed struct {
	frame
	law distribution
}

func (f framed) LogProb(x float64) float64 { return f.law.LogProb(f.distance(x)) }

func (f framed) CDF(x float64) float64 {
	if f.mirrored {
		return 1 - f.law.CDF(before(f.distance(x)))
	}
	return f.law.CDF(f.distance(x))
}

// An empirical law has the values that were seen, as often as they were.
type empirical struct{ values, shares, upTo []float64 }

func newEmpirical(s sample) empirical {
	e, n, below := empirical{values: s.distinct.values}, float64(len(s.x)), 0.0
	for _, count := range s.distinct.counts {
		below += count
		e.shares, e.upTo = append(e.shares, count/n), append(e.upTo, below/n)
	}
	return e
}

func (e empirical) LogProb(x float64) float64 {
	at, _ := slices.BinarySearch(e.values, x)
	return math.Log(e.shares[at])
}

func (e empirical) CDF(x float64) float64 {
	above, _ := slices.BinarySearch(e.values, math.Nextafter(x, math.Inf(1)))
	if above == 0 {
		return 0
	}
	return e.upTo[above-1]
}

// formula has all the digits, since the shares must add up to 1.
func (e empirical) formula() string {
	join := func(values []float64) string { return strings.ReplaceAll(fmt.Sprint(values), " ", ", ") }
	return "discrete(" + join(e.values) + ", " + join(e.shares) + ")"
}
