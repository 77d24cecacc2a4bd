package portable

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/mathext"
)

func TestQuickFunctionsFollowTheExactOnes(t *testing.T) {
	gamma := QuantileCurve(func(p float64) float64 { return Log(GammaQuantile(p, 0.5)) })
	for z := -7.0; z < 7; z += 0.0137 {
		p, u, logarithm := math.Erfc(-z/math.Sqrt2)/2, []float64{z}, []float64{0}
		UniformsOfNormals(u)
		gamma.Apply(logarithm, []float64{z})
		lower, upper := mathext.GammaIncReg(0.5, math.Exp(logarithm[0]))/p, mathext.GammaIncRegComp(0.5, math.Exp(logarithm[0]))/(math.Erfc(z/math.Sqrt2)/2)
		if math.Abs(u[0]/p-1) > 1e-10 || z < 3 && math.Abs(QuickNormalQuantile(p)-z) > 1e-12 || math.Abs(lower-1) > 1e-8 || math.Abs(upper-1) > 1e-8 {
			t.Fatal(z, u, QuickNormalQuantile(p), lower, upper)
		}
	}
}
