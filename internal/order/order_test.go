package order_test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/order/merge"
)

// values come in the shapes that trouble a bucket sort.
func values(t *rapid.T, n int) []float64 {
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	shapes := []func(i int) float64{
		func(int) float64 { return random.NormFloat64() },
		func(int) float64 { return float64(random.IntN(3)) },
		func(i int) float64 { return float64(-i) },
		func(int) float64 { return math.Exp(200 * random.NormFloat64()) },
		func(i int) float64 { return []float64{1, math.Inf(1), random.Float64()}[i%3] },
		func(i int) float64 { return float64(i%97/96) * 1e9 * random.Float64() },
	}
	shape, all := rapid.SampledFrom(shapes).Draw(t, "shape"), make([]float64, n)
	for i := range all {
		all[i] = shape(i)
	}
	return all
}

func TestWindowAndMarkEqualASort(t *testing.T) {
	var selector order.Selector
	rapid.Check(t, func(t *rapid.T) {
		all := values(t, rapid.SampledFrom([]int{1, 2, 70, 1000, 2049, 9000}).Draw(t, "n"))
		low := rapid.IntRange(0, len(all)-1).Draw(t, "low")
		high := min(low+rapid.IntRange(0, 700).Draw(t, "width"), len(all)-1)
		var sorted []order.Entry
		for i, v := range all {
			sorted = append(sorted, order.Entry{Value: v, Index: i})
		}
		slices.SortStableFunc(sorted, func(a, b order.Entry) int { return cmp.Compare(a.Value, b.Value) })
		if got := selector.Window(all, low, high); !slices.Equal(got, sorted[low:high+1]) {
			t.Fatalf("got %v, want %v", got, sorted[low:high+1])
		}
		marked, want := make([]uint64, len(all)/64+1), make([]uint64, len(all)/64+1)
		for _, entry := range sorted[low : high+1] {
			want[entry.Index/64] |= 1 << (entry.Index % 64)
		}
		if first, last := selector.Mark(marked, all, low, high); first != sorted[low] || last != sorted[high] || !slices.Equal(marked, want) {
			t.Fatalf("marked %x from %v to %v, want %x", marked, first, last, want)
		}
	})
}

func TestTrackerAndMergeEqualASort(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		all := values(t, rapid.IntRange(1, 300).Draw(t, "n"))
		k := rapid.IntRange(1, len(all)).Draw(t, "k")
		tracker, merged := order.NewTracker(all, k, rand.New(rand.NewPCG(1, 2))), new(merge.Sorted)
		merged.Update(0, all)
		for range 20 {
			got, want := tracker.Quantile(), slices.Sorted(slices.Values(all))[k-1]
			if got.Value != want || all[got.Index] != want || merged.Entries[k-1].Value != want {
				t.Fatalf("the heaps give %v and the merge %v, want %v", got, merged.Entries[k-1], want)
			}
			first := rapid.IntRange(0, len(all)-1).Draw(t, "first")
			fresh := values(t, rapid.IntRange(1, len(all)-first).Draw(t, "count"))
			copy(all[first:], fresh)
			tracker.Update(first, fresh)
			merged.Update(first, fresh)
		}
	})
}

func BenchmarkQuantile(b *testing.B) {
	const n = 100_000
	for _, size := range []int{100, 1000} {
		random, all := rand.New(rand.NewPCG(1, 2)), make([]float64, n)
		for i := range all {
			all[i] = random.NormFloat64()
		}
		merged := new(merge.Sorted)
		merged.Update(0, all)
		for name, update := range map[string]func(int, []float64){"heaps": order.NewTracker(all, n*8/10, random).Update, "merge": merged.Update} {
			b.Run(fmt.Sprintf("minibatch=%d/%s", size, name), func(b *testing.B) {
				for b.Loop() {
					first := random.IntN(n/size) * size
					for i := range size {
						all[first+i] += 0.05 * (random.Float64() - 0.5)
					}
					update(first, all[first:first+size])
				}
			})
		}
	}
}
