package order

import (
	"math/rand/v2"
	"testing"
)

func TestAMissedBracketDoesNotGatherAWholeSide(t *testing.T) {
	const n, rank = 40_000, 20_000
	random, values := rand.New(rand.NewPCG(1, 2)), make([]float64, n)
	var selector Selector
	misses := 0
	for range 200 {
		for i := range values {
			values[i] = random.NormFloat64()
		}
		median := selector.Window(values, rank, rank)[0].Value
		if b := selector.bracket(n, rank, rank, 1); median < b.from || median > b.to {
			misses++
		}
	}
	if misses == 0 || cap(selector.entries) > n/100 {
		t.Fatalf("after %d misses there is room for %d entries", misses, cap(selector.entries))
	}
}
