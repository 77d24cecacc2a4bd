package portable

import (
	"testing"

	"gonum.org/v1/gonum/mathext"
)

func TestANegativeBinomialQuantileIsTheLeastCountThatReaches(t *testing.T) {
	for _, mean := range []float64{0.05, 7, 150, 3000} {
		for _, size := range []float64{0.05, 2, 500} {
			upTo := func(count float64) float64 { return mathext.RegIncBeta(size, count+1, size/(size+mean)) }
			for _, u := range []float64{1e-6, 0.3, 0.9, 1 - 1e-6} {
				if count := NegativeBinomialQuantile(u, mean, size); upTo(count) < u || count > 0 && upTo(count-1) >= u {
					t.Errorf("mean %v, size %v: %v at %v", mean, size, count, u)
				}
			}
		}
	}
}
