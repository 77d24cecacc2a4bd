package portable

import "math"

// FarNormalTail is where the normal distribution function, at 6e-300, starts to lose digits.
const FarNormalTail = 37.0

// millsSeries is z times Mills's ratio, in powers of 1/z². Beyond FarNormalTail it is exact to rounding.
var millsSeries = []float64{10395, -945, 105, -15, 3, -1, 1}

// FarNormalQuantile returns the point of the normal law, cut to near < z < far, that a
// share u lies beyond. It works with ratios of tails, as the tails themselves underflow.
func FarNormalQuantile(u, near, far float64) float64 {
	// decay is −log of the tail at near + t over that at near.
	decay := func(t float64) float64 {
		z := near + t
		return Mul(t, near+t/2) + Log(z/near) - Log(Horner(1/Mul(z, z), millsSeries)/Horner(1/Mul(near, near), millsSeries))
	}
	beyond := 0.0
	if far-near < near {
		beyond = Exp(-decay(far - near))
	}
	target := -Log(beyond + Mul(u, 1-beyond))
	t := target / near
	for range 5 { // Newton's steps, from a start that is within 2%
		t -= (decay(t) - target) / (near + t + 1/(near+t))
	}
	return near + t
}

// Beyond these shapes the exact series take thousands of terms and lose digits, and expansions are closer.
const (
	hugeGammaShape = 1e5
	hugeBetaShape  = 2e4
)

// AnyGammaQuantile is GammaQuantile, with the Cornish-Fisher expansion for a huge shape.
func AnyGammaQuantile(p, shape float64) float64 {
	if !(shape > hugeGammaShape) {
		return GammaQuantile(p, shape)
	}
	z, root := NormalQuantile(p), math.Sqrt(shape)
	square := Mul(z, z)
	return shape + Horner(1/root, []float64{
		Mul(z, Horner(square, []float64{9, 256, -433})) / 38880, Horner(square, []float64{-3, -7, 16}) / 810, Mul(z, square-7) / 36, (square - 1) / 3,
	}) + Mul(z, root)
}

// AnyBetaLogOdds is BetaLogOdds for shapes of any size. The log odds are the difference of two log-gamma variables.
func AnyBetaLogOdds(p, a, b float64) float64 {
	switch {
	case min(a, b) > hugeBetaShape: // Cornish-Fisher, with the leading terms of the polygamma functions
		x, y, z := 1/a, 1/b, NormalQuantile(p)
		xx, yy := Mul(x, x), Mul(y, y)
		variance := x + y + (xx+yy)/2
		deviation, square := math.Sqrt(variance), Mul(z, z)
		skew, kurtosis := (yy-xx)/variance/deviation, Mul(2, Mul(xx, x)+Mul(yy, y))/variance/variance
		w := z + Mul(skew, square-1)/6 + Mul(z, Mul(kurtosis, square-3)/24-Mul(Mul(skew, skew), square+square-5)/36)
		return Log(a/b) + (y-x)/2 + Mul(deviation, w)
	case b > Mul(hugeBetaShape, max(a, 50)): // the gamma limit, whose error is of order (a/b)²
		t := GammaQuantile(p, a) / (b + (a-1)/2)
		return Log(t) + t/2
	case a > Mul(hugeBetaShape, max(b, 50)):
		return -AnyBetaLogOdds(1-p, b, a)
	}
	return BetaLogOdds(p, a, b)
}
