package portable

import (
	"math"
	"testing"
)

// The references are SciPy's.
func TestExtremeQuantiles(t *testing.T) {
	for i, c := range [][3]float64{
		{FarNormalQuantile(0.05, 40, math.Inf(1)), 40.07477677847464, 1e-11},
		{FarNormalQuantile(0.5, 40, 40.01), 40.00450323998949, 1e-11},
		{FarNormalQuantile(0.5, 1000, math.Inf(1)), 1000.0006931468583, 1e-9},
		{AnyGammaQuantile(1e-6, 2e5), 197881.3977566945, 1e-6},
		{AnyGammaQuantile(0.95, 1e9), 1000052015.4072958, 1e-3},
		{AnyBetaLogOdds(1e-6, 3e4, 5e4), -0.5455953987097684, 1e-8},
		{AnyBetaLogOdds(0.95, 1e9, 1e9), 7.356009047562937e-05, 1e-10},
		{AnyBetaLogOdds(1e-6, 2, 1e9), -27.283975927066447, 1e-6},
		{AnyBetaLogOdds(0.95, 1e8, 100), 13.988207330340071, 1e-7},
	} {
		if !(math.Abs(c[0]-c[1]) <= c[2]) {
			t.Errorf("case %d gives %v, want %v", i, c[0], c[1])
		}
	}
}
