package vec

import (
	"math"
	"math/bits"
	"slices"
)

// outsideGo sets a bit of below for each value under low, and of above for each
// that is not at most high, a word for every 64 values.
func outsideGo(below, above []uint64, values []float64, low, high float64) {
	for w := 0; 64*w < len(values); w++ {
		var under, over uint64
		for i, v := range values[64*w : min(64*w+64, len(values))] {
			var u, o uint64
			if v < low {
				u = 1
			}
			if !(v <= high) {
				o = 1
			}
			under, over = under|u<<i, over|o<<i
		}
		below[w], above[w] = under, over
	}
}

const maskWords = 32

// masks calls use for the values a few thousand at a time.
func masks(values []float64, low, high float64, use func(first int, below, above [maskWords]uint64, words int)) {
	var below, above [maskWords]uint64
	for first := 0; first < len(values); first += 64 * maskWords {
		part := values[first:min(first+64*maskWords, len(values))]
		whole := len(part) / 64
		outside(below[:], above[:], part[:64*whole], low, high)
		outsideGo(below[whole:], above[whole:], part[64*whole:], low, high)
		use(first, below, above, (len(part)+63)/64)
	}
}

// Outside counts the values that are below low, above high, or NaN.
func Outside(values []float64, low, high float64) (count int) {
	masks(values, low, high, func(_ int, below, above [maskWords]uint64, words int) {
		for w := range words {
			count += bits.OnesCount64(below[w] | above[w])
		}
	})
	return count
}

// Failures counts the values that are above 0 or not finite.
func Failures(values []float64) int { return Outside(values, -math.MaxFloat64, 0) }

// Inside calls use for every 64 values, with a bit set for each from low to high.
func Inside(values []float64, low, high float64, use func(word int, inside uint64)) {
	masks(values, low, high, func(first int, under, over [maskWords]uint64, words int) {
		for w := range words {
			use(first/64+w, ^(under[w]|over[w])&(1<<min(len(values)-first-64*w, 64)-1))
		}
	})
}

// Between appends the positions of the values from low to high, and counts those below.
func Between(positions []int, values []float64, low, high float64) (_ []int, below int) {
	masks(values, low, high, func(first int, under, over [maskWords]uint64, words int) {
		for w := range words {
			below += bits.OnesCount64(under[w])
			inside := ^(under[w] | over[w]) & (1<<min(len(values)-first-64*w, 64) - 1)
			count := bits.OnesCount64(inside)
			positions = slices.Grow(positions, count)[:len(positions)+count]
			for i, room := 0, positions[len(positions)-count:]; i < len(room); i, inside = i+1, inside&(inside-1) {
				room[i] = first + 64*w + bits.TrailingZeros64(inside)
			}
		}
	})
	return positions, below
}
