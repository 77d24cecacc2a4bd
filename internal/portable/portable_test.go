package portable

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"
	"pgregory.net/rapid"
)

func TestFunctionsAgreeWithOtherLibraries(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		x, positive := rapid.Float64Range(-30, 30).Draw(t, "x"), rapid.Float64Range(0.05, 80).Draw(t, "positive")
		p := rapid.Float64Range(1e-6, 1-1e-6).Draw(t, "p")
		sin, cos := SinCos(x)
		logGamma, _ := math.Lgamma(positive)
		for name, pair := range map[string][2]float64{
			"exp": {Exp(x), math.Exp(x)}, "log": {Log(positive), math.Log(positive)}, "pow": {Pow(positive, x), math.Pow(positive, x)},
			"sin": {sin, math.Sin(x)}, "cos": {cos, math.Cos(x)}, "tanh": {Tanh(x), math.Tanh(x)}, "log gamma": {LogGamma(positive), logGamma},
			"normal":          {NormalCDF(x), distuv.UnitNormal.CDF(x)},
			"normal quantile": {NormalQuantile(p), distuv.UnitNormal.Quantile(p)},
			"gamma quantile":  {distuv.Gamma{Alpha: positive, Beta: 1}.CDF(GammaQuantile(p, positive)), p},
			"beta quantile":   {distuv.Beta{Alpha: positive, Beta: 2}.CDF(1 / (1 + math.Exp(-BetaLogOdds(p, positive, 2)))), p},
		} {
			if !(math.Abs(pair[0]-pair[1]) <= 1e-8*math.Abs(pair[1])+1e-12) {
				t.Fatalf("%s gives %v, want %v", name, pair[0], pair[1])
			}
		}
		if law, k := (distuv.Poisson{Lambda: positive}), PoissonQuantile(p, positive); law.CDF(k) < p-1e-9 || law.CDF(k-1) > p+1e-9 {
			t.Fatalf("the Poisson quantile is %v", k)
		}
	})
}

func TestPoissonQuantilesAtEveryMean(t *testing.T) {
	for mean := 0.01; mean < 1e5; mean *= 1.07 {
		for _, p := range []float64{1e-9, 0.01, 0.5, 0.99, 1 - 1e-9} {
			if law, k := (distuv.Poisson{Lambda: mean}), PoissonQuantile(p, mean); law.CDF(k) < p-1e-10 || law.CDF(k-1) > p+1e-10 {
				t.Fatalf("the %v quantile for a mean of %v is %v", p, mean, k)
			}
		}
	}
}
