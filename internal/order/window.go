// Package order finds order statistics without sorting everything.
package order

import (
	"math"
	"math/bits"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// An Entry is a value with its position.
type Entry struct {
	Value float64
	Index int
}

// Before orders entries by value, and equal values by position.
func (a Entry) Before(b Entry) bool {
	return a.Value < b.Value || a.Value == b.Value && a.Index < b.Index
}

// A Selector holds the scratch of Window.
type Selector struct {
	sample    []float64
	counts    []int
	entries   []Entry
	positions []int
	inside    []float64
}

// Window returns the entries of rank low to high, counted from 0, in order.
// values must not hold NaN. The result is valid until the next call.
//
// It is one step of a bucket sort that keeps only the buckets it needs: two
// passes over values, and memory for little more than the result.
func (s *Selector) Window(values []float64, low, high int) []Entry {
	s.takeSample(values)
	// A bracket of two to three standard errors now and then misses, and one of eight all but never.
	if entries := s.within(values, low, high, s.bracket(len(values), low, high, 1), false); entries != nil {
		return entries
	}
	return s.within(values, low, high, s.bracket(len(values), low, high, 4), true)
}

// within returns nil if the bracket misses the ranks, unless it must insist.
func (s *Selector) within(values []float64, low, high int, b bracket, insist bool) []Entry {
	if len(values) < 2048 || 3*b.expected > len(values) || b.expected > 1<<20 {
		return s.sort(values, low, high, b, insist)
	}
	// A vector pass first drops what lies outside the bracket.
	s.positions = slices.Grow(s.positions[:0], 2*b.expected)
	positions, below, fits := vec.Between(s.positions[:cap(s.positions)], values, b.from, b.to)
	if !fits || below > low || below+len(positions) <= high {
		return s.sort(values, low, high, b, insist)
	}
	s.inside = slices.Grow(s.inside[:0], len(positions))[:len(positions)]
	for i, p := range positions {
		s.inside[i] = values[p]
	}
	entries := s.sort(s.inside, low-below, high-below, bracket{b.from, b.to, len(positions)}, true)
	for i := range entries {
		entries[i].Index = positions[entries[i].Index]
	}
	return entries
}

// Mark sets a bit for the position of each entry of rank low to high, and returns
// the first and the last. It sorts only near those two.
func (s *Selector) Mark(set []uint64, values []float64, low, high int) (first, last Entry) {
	first = s.Window(values, low, low)[0]
	last = s.Window(values, high, high)[0]
	vec.Inside(values, first.Value, last.Value, func(word int, inside uint64) {
		for rest := inside; rest != 0; rest &= rest - 1 { // ties at either end may fall outside
			i := 64*word + bits.TrailingZeros64(rest)
			if entry := (Entry{values[i], i}); entry.Before(first) || last.Before(entry) {
				inside &^= rest & -rest
			}
		}
		set[word] |= inside
	})
	return first, last
}

func (s *Selector) sort(values []float64, low, high int, b bracket, insist bool) []Entry {
	buckets := min(max(b.expected, 4), 1<<18)
	from, slope := b.from, float64(buckets)/(b.to-b.from)
	if !(slope > 0 && slope < math.MaxFloat64) {
		from, slope = max(min(from, 1e300), -1e300), 1e300
	}
	// The first and the last bucket take what lies outside the bracket.
	last := float64(buckets + 1)
	bucket := func(v float64) int {
		place := (v-from)*slope + 1
		if !(place > 0) { // min and max would also order zeros and NaNs, at some cost
			return 0
		} else if place > last {
			return buckets + 1
		}
		return int(place)
	}

	s.counts = append(s.counts[:0], make([]int, buckets+2)...)
	counts := s.counts
	for _, v := range values {
		counts[bucket(v)]++
	}
	first, below := 0, 0
	for below+counts[first] <= low {
		below += counts[first]
		first++
	}
	end, kept := first, 0
	for ; below+kept <= high; end++ {
		counts[end], kept = kept, kept+counts[end]
	}
	if outside := first == 0 || end == len(counts); outside && !insist && kept > high-low+b.expected {
		return nil
	}
	s.entries = slices.Grow(s.entries[:0], kept)[:kept]
	entries, slots := s.entries, counts[first:end]
	for i, v := range values {
		if at := uint(bucket(v) - first); at < uint(len(slots)) {
			entries[slots[at]] = Entry{v, i}
			slots[at]++
		}
	}
	start := 0
	for _, stop := range slots {
		if stop-start > 1 {
			sortBucket(entries[start:stop])
		}
		start = stop
	}
	return entries[low-below : high-below+1]
}

func sampleSize(n int) int { return min(n, 2*int(math.Sqrt(float64(n)))) }

// takeSample keeps some finite values from all over, in order.
func (s *Selector) takeSample(values []float64) {
	n, size := len(values), sampleSize(len(values))
	s.sample = s.sample[:0]
	for i := range size {
		jitter := int(uint32(i)*2654435761>>8) % (n / size)
		if v := values[i*n/size+jitter]; v-v == 0 {
			s.sample = append(s.sample, v)
		}
	}
	slices.Sort(s.sample)
}

// A bracket estimates values just outside two ranks, and how many lie between.
type bracket struct {
	from, to float64
	expected int
}

func (s *Selector) bracket(n, low, high, caution int) bracket {
	if len(s.sample) == 0 {
		return bracket{0, 1, 1}
	}
	size := sampleSize(n)
	margin := caution * (int(math.Sqrt(float64(size))) + 1)
	b := min(high*size/n+margin, len(s.sample)-1)
	a := min(max(low*size/n-margin, 0), b)
	return bracket{s.sample[a], s.sample[b], (b - a + 1) * n / size}
}

// sortBucket sorts entries that are already in order of position.
func sortBucket(entries []Entry) {
	if len(entries) > 24 {
		slices.SortFunc(entries, func(a, b Entry) int {
			if a.Before(b) {
				return -1
			}
			return 1
		})
		return
	}
	for i := 1; i < len(entries); i++ {
		entry, j := entries[i], i
		for ; j > 0 && entry.Value < entries[j-1].Value; j-- {
			entries[j] = entries[j-1]
		}
		entries[j] = entry
	}
}
