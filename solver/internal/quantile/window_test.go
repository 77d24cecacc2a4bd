package quantile

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/chancery-opt/chancery/internal/order"
)

func TestRowOrderKeepsEachPositionWithItsWeight(t *testing.T) {
	random, w := rand.New(rand.NewPCG(1, 2)), new(Window)
	for _, n := range []int{5000, 1, 63, 64, 65, 700} {
		values := make([]float64, n)
		for i := range values {
			values[i] = float64(random.IntN(n))
		}
		w.Size = n
		w.Centre(n*4/5, 1)
		w.Evaluate(new(order.Selector), values, 0, w.Half)
		want, got := map[int]float64{}, map[int]float64{}
		for i, position := range w.Positions() {
			want[position] = w.Weights[i]
		}
		positions, weights := w.InRowOrder()
		for i, position := range positions {
			got[position] = weights[i]
		}
		if !slices.IsSorted(positions) || len(positions) != len(want) || !maps.Equal(got, want) {
			t.Errorf("of %d values: got %v, want %v", n, got, want)
		}
	}
}
