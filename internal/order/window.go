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
	sample          []float64
	positions       []int
	buckets, counts []uint32
	entries         []Entry
}

// Window returns the entries of rank low to high, counted from 0, in order.
// If the ranks reach a NaN, which counts as the largest, all are NaN. The result is valid until the next call.
//
// A sample gives two values that bracket the ranks (Floyd and Rivest 1975), a vector
// pass drops what lies outside them, and one step of a bucket sort orders the rest.
func (s *Selector) Window(values []float64, low, high int) []Entry {
	s.takeSample(values)
	return s.window(values, low, high)
}

func (s *Selector) window(values []float64, low, high int) []Entry {
	// A bracket of two to three standard errors now and then misses, and one of eight all but never.
	for caution := 1; ; caution *= 4 {
		b := s.bracket(len(values), low, high, caution)
		var below int
		s.positions, below = vec.Between(slices.Grow(s.positions[:0], b.expected+b.expected/4), values, b.from, b.to)
		if below <= low && high < below+len(s.positions) {
			return s.sort(values, low-below, high-below, b)
		} else if math.IsInf(b.from, -1) && math.IsInf(b.to, 1) { // only NaN lies outside
			return slices.Repeat([]Entry{{math.NaN(), slices.IndexFunc(values, math.IsNaN)}}, high-low+1)
		}
	}
}

// Mark sets a bit for the position of each entry of rank low to high, and returns
// the first and the last. It sorts only near those two.
func (s *Selector) Mark(set []uint64, values []float64, low, high int) (first, last Entry) {
	first = s.Window(values, low, low)[0]
	last = s.window(values, high, high)[0]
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

// count puts the values at s.positions into so many buckets, of equal width within the bracket.
func (s *Selector) count(values []float64, b bracket, buckets int) {
	from, to := 0.0, 1.0
	if len(s.sample) > 0 {
		from, to = max(b.from, s.sample[0]), min(b.to, s.sample[len(s.sample)-1])
	}
	slope, last := float64(buckets)/(to-from), float64(buckets-1)
	if !(slope > 0 && slope < math.MaxFloat64) {
		from, slope = max(min(from, 1e300), -1e300), 1e300
	}
	s.buckets, s.counts = slices.Grow(s.buckets[:0], len(s.positions))[:len(s.positions)], append(s.counts[:0], make([]uint32, buckets)...)
	counts, own := s.counts, s.buckets
	for i, position := range s.positions {
		place := (values[position] - from) * slope
		if !(place > 0) { // min and max would also order zeros and NaNs, at some cost
			place = 0
		} else if place > last {
			place = last
		}
		own[i] = uint32(int64(place))
		counts[own[i]]++
	}
}

// sort orders those of the values at s.positions that have ranks from low to high among them.
func (s *Selector) sort(values []float64, low, high int, b bracket) []Entry {
	const (
		// Two buckets for each entry that is wanted leave most of them in order, and the others need only be told from those.
		bucketsWanted, unwantedInBucket = 2, 8
		mostBuckets                     = 1 << 20 // beyond which counting misses the cache
		mostInserted                    = 24      // entries of one bucket
	)
	s.count(values, b, min(bucketsWanted*(high-low+1)+len(s.positions)/unwantedInBucket, mostBuckets))
	counts, first, below := s.counts, 0, 0
	for ; below+int(counts[first]) <= low; first++ {
		below += int(counts[first])
	}
	end, kept, fullest := first, uint32(0), uint32(0)
	for ; below+int(kept) <= high; end++ {
		counts[end], kept, fullest = kept, kept+counts[end], max(fullest, counts[end])
	}
	// The unwanted all go to one slot more, which saves a branch that could not be foreseen.
	s.entries = slices.Grow(s.entries[:0], int(kept)+1)[:kept+1]
	entries, slots, spare := s.entries, append(counts[first:end], kept), uint32(end-first)
	buckets := s.buckets[:len(s.positions)]
	for i, position := range s.positions {
		beyond := int64(buckets[i]-uint32(first)) - int64(spare)
		wanted := beyond >> 63 // all bits or none; the compiler would make min a branch, as it leads to an address
		slot := &slots[int64(spare)+beyond&wanted]
		entries[*slot] = Entry{values[position], position}
		*slot -= uint32(wanted)
	}
	for i, start := uint32(0), uint32(0); fullest > mostInserted && i < spare; i, start = i+1, slots[i] {
		if slots[i]-start > mostInserted {
			slices.SortFunc(entries[start:slots[i]], compare)
		}
	}
	insertionSort(entries[:kept])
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
	from, to float64 // which are infinite beyond the sample's ends
	expected int
}

func (s *Selector) bracket(n, low, high, caution int) bracket {
	b := bracket{from: math.Inf(-1), to: math.Inf(1), expected: n}
	if len(s.sample) == 0 {
		return b
	}
	size := sampleSize(n)
	margin := caution * (int(math.Sqrt(float64(size))) + 1)
	first, last := low*size/n-margin, high*size/n+margin
	if first >= 0 {
		b.from = s.sample[min(first, len(s.sample)-1)]
	}
	if last < len(s.sample) {
		b.to = s.sample[last]
	}
	b.expected = (min(last, size) - max(first, 0) + 1) * n / size
	return b
}

func compare(a, b Entry) int {
	if a.Before(b) {
		return -1
	}
	return 1
}

// insertionSort is for entries that are near their places, with equal ones in order of position.
func insertionSort(entries []Entry) {
	for i := 1; i < len(entries); i++ {
		if entry, j := entries[i], i; entry.Value < entries[i-1].Value {
			for ; j > 0 && entry.Value < entries[j-1].Value; j-- {
				entries[j] = entries[j-1]
			}
			entries[j] = entry
		}
	}
}
