package quasi

import (
	"math"
	"testing"
)

// The first dimensions form a net, which scrambling keeps: each box of the right volume has one point.
func TestSobolIsANet(t *testing.T) {
	const bits = 10
	x, y := make([]float64, 1<<bits), make([]float64, 1<<bits)
	Sobol(x, 0, 0, Key(1))
	Sobol(y[:300], 1, 0, Key(2))
	Sobol(y[300:], 1, 300, Key(2))
	for across := range bits + 1 {
		boxes := map[[2]int]bool{}
		for i := range x {
			boxes[[2]int{int(math.Ldexp(x[i], across)), int(math.Ldexp(y[i], bits-across))}] = true
		}
		if len(boxes) != len(x) {
			t.Fatal(across, len(boxes))
		}
	}
}

// These are from scipy.stats.qmc.Sobol(1024, scramble=False, bits=32).
func TestTheUnscrambledPointsAreSciPys(t *testing.T) {
	for dimension, want := range map[int]uint32{0: 113709056, 1: 1339682816, 2: 3556216832, 7: 72126464, 100: 169308160, 1023: 1283518464} {
		if got := point(&directions()[dimension], 1_000_000); got != want {
			t.Error(dimension, got, want)
		}
	}
}

func TestLatinDimensionsAreIndependent(t *testing.T) {
	for _, n := range []int{1, 2, 7, 1000} {
		x, y, product := make([]float64, n), make([]float64, n), 0.0
		const keys = 2000
		for key := range uint64(keys) {
			Latin(x, 0, uint64(n), Key(key, 0))
			Latin(y, 0, uint64(n), Key(key, 1))
			for i := range x {
				product += (x[i] - 0.5) * (y[i] - 0.5) * 12
			}
		}
		if score := product / math.Sqrt(float64(keys*n)); math.Abs(score) > 4 {
			t.Error(n, score)
		}
	}
}
