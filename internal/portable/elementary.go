// Package portable has mathematical functions that give the same bits on every
// processor, so that a seed means the same scenarios everywhere. Those of
// package math do not: some are assembly, and the compiler may fuse a multiply
// with an add in the rest.
//
// Stored datasets depend on these values. They must never change.
package portable

import "math"

// Mul is a·b, rounded before anything is added to it.
func Mul(a, b float64) float64 { return float64(a * b) }

// Horner evaluates a polynomial whose coefficients start at the highest power.
func Horner(x float64, coefficients []float64) float64 {
	sum := coefficients[0]
	for _, c := range coefficients[1:] {
		sum = Mul(sum, x) + c
	}
	return sum
}

const (
	ln2High = 0x1.62e42feep-1
	ln2Low  = math.Ln2 - ln2High
	rounder = 0x1.8p52 // adding it leaves a rounded integer in the low bits
)

var (
	expSeries    = []float64{1. / 6227020800, 1. / 479001600, 1. / 39916800, 1. / 3628800, 1. / 362880, 1. / 40320, 1. / 5040, 1. / 720, 1. / 120, 1. / 24, 1. / 6, 1. / 2, 1, 1}
	logSeries    = []float64{2. / 19, 2. / 17, 2. / 15, 2. / 13, 2. / 11, 2. / 9, 2. / 7, 2. / 5, 2. / 3, 2}
	sineSeries   = []float64{-1. / 1307674368000, 1. / 6227020800, -1. / 39916800, 1. / 362880, -1. / 5040, 1. / 120, -1. / 6, 1}
	cosineSeries = []float64{1. / 20922789888000, -1. / 87178291200, 1. / 479001600, -1. / 3628800, 1. / 40320, -1. / 720, 1. / 24, -1. / 2, 1}
)

// Exp is e^x.
func Exp(x float64) float64 {
	x = min(max(x, -746), 710)
	k := (Mul(x, math.Log2E) + rounder) - rounder
	fraction := Horner(x-Mul(k, ln2High)-Mul(k, ln2Low), expSeries)
	half := (Mul(k, 0.5) + rounder) - rounder
	return Mul(Mul(fraction, powerOfTwo(half)), powerOfTwo(k-half))
}

func powerOfTwo(k float64) float64 {
	return math.Float64frombits((math.Float64bits(k+rounder) + 1023) << 52)
}

// Log is the natural logarithm.
func Log(x float64) float64 {
	switch {
	case x < 0:
		return math.NaN()
	case x == 0:
		return math.Inf(-1)
	case x < 0x1p-1022:
		return Log(Mul(x, 0x1p54)) - 54*math.Ln2
	case !(x < math.Inf(1)):
		return x
	}
	const rootHalf = 0x3fe6a09e667f3bcd
	word := math.Float64bits(x) + (0x3ff0000000000000 - rootHalf)
	k := float64(int(word>>52) - 1023)
	m := math.Float64frombits(word&(1<<52-1) + rootHalf)
	s := (m - 1) / (m + 1)
	return Mul(s, Horner(Mul(s, s), logSeries)) + Mul(k, math.Ln2)
}

// Pow is x^y. Unlike math.Pow it never turns a NaN into a number.
func Pow(x, y float64) float64 {
	switch {
	case x != x || y != y:
		return math.NaN()
	case y == math.Trunc(y) && math.Abs(y) <= 1024:
		product := 1.0
		for n := int(math.Abs(y)); n > 0; n, x = n>>1, Mul(x, x) {
			if n&1 == 1 {
				product = Mul(product, x)
			}
		}
		if y < 0 {
			return 1 / product
		}
		return product
	case y == 0.5:
		return math.Sqrt(x)
	case x < 0 && y == math.Trunc(y):
		return Mul(1-Mul(2, math.Abs(math.Mod(y, 2))), Pow(-x, y))
	}
	return Exp(Mul(y, Log(x)))
}

// SmallSine is the sine of an angle of at most π/4.
func SmallSine(x float64) float64 { return Mul(x, Horner(Mul(x, x), sineSeries)) }

// SinCos returns the sine and cosine of x, or NaN beyond 2^50.
func SinCos(x float64) (sin, cos float64) {
	if !(math.Abs(x) < 0x1p50) {
		return math.NaN(), math.NaN()
	}
	const high = 0x1.921fb54442d18p0
	k := math.RoundToEven(Mul(x, 2/math.Pi))
	r := math.FMA(-k, math.Pi/2-high, math.FMA(-k, high, x))
	sin, cos = SmallSine(r), Horner(Mul(r, r), cosineSeries)
	for range int64(k) & 3 {
		sin, cos = cos, -sin
	}
	return sin, cos
}

// Tanh is the hyperbolic tangent.
func Tanh(x float64) float64 {
	twice := Mul(2, min(math.Abs(x), 20))
	grown := Exp(twice) - 1
	if twice < 0.3 {
		grown = Mul(twice, Horner(twice, expSeries[:len(expSeries)-1]))
	}
	return math.Copysign(grown/(grown+2), x)
}
