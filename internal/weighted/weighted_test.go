package weighted_test

import (
	"math"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/weighted"
)

func TestMeasuresByHand(t *testing.T) {
	weights := []float64{4, 0, 1, 2, 3}
	testkit.Near(t, "the effective rows", weighted.Effective(weights), 100.0/30, 1e-12)
	sample := weighted.New([]float64{-1, 99, 8, 4, 0}, weights)
	mean, standardError := sample.Mean()
	testkit.Near(t, "the mean", mean, 1.2, 1e-12)
	testkit.Near(t, "its error", standardError, math.Sqrt(0.88*0.88+0.68*0.68+0.56*0.56+0.36*0.36), 1e-12)
	share, _ := sample.AtMostZero()
	testkit.Near(t, "the share", share, 0.7, 1e-12)
	for level, want := range map[float64][2]float64{0.4: {-1, 16.0 / 6}, 0.7: {0, 16.0 / 3}, 0.8: {4, 6}} {
		quantile, _ := sample.Quantile(level)
		cvar, _ := sample.CVaR(level)
		testkit.Near(t, "a quantile", quantile, want[0], 0)
		testkit.Near(t, "a CVaR", cvar, want[1], 1e-12)
	}
}
