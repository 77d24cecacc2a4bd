package vec

import (
	"math"
	"math/bits"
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

// masks calls use for the values a few thousand at a time, until it returns false.
func masks(values []float64, low, high float64, use func(first int, below, above [maskWords]uint64, words int) bool) {
	var below, above [maskWords]uint64
	for first := 0; first < len(values); first += 64 * maskWords {
		part := values[first:min(first+64*maskWords, len(values))]
		whole := len(part) / 64
		outside(below[:], above[:], part[:64*whole], low, high)
		outsideGo(below[whole:], above[whole:], part[64*whole:], low, high)
		if !use(first, below, above, (len(part)+63)/64) {
			return
		}
	}
}

// Outside counts the values that are below low, above high, or NaN.
func Outside(values []float64, low, high float64) (count int) {
	masks(values, low, high, func(_ int, below, above [maskWords]uint64, words int) bool {
		for w := range words {
			count += bits.OnesCount64(below[w] | above[w])
		}
		return true
	})
	return count
}

// Failures counts the values that are above 0 or not finite.
func Failures(values []float64) int { return Outside(values, -math.MaxFloat64, 0) }

// Inside calls use for every 64 values, with a bit set for each from low to high.
func Inside(values []float64, low, high float64, use func(word int, inside uint64)) {
	masks(values, low, high, func(first int, under, over [maskWords]uint64, words int) bool {
		for w := range words {
			use(first/64+w, ^(under[w]|over[w])&(1<<min(len(values)-first-64*w, 64)-1))
		}
		return true
	})
}

// Between lists in room the positions of the values from low to high, if they fit, and counts those below.
func Between(room []int, values []float64, low, high float64) (positions []int, below int, fits bool) {
	count, fits := 0, true
	masks(values, low, high, func(first int, under, over [maskWords]uint64, words int) bool {
		for w := range words {
			below += bits.OnesCount64(under[w])
			inside := ^(under[w] | over[w]) & (1<<min(len(values)-first-64*w, 64) - 1)
			if fits = count+bits.OnesCount64(inside) <= len(room); !fits {
				break
			}
			for ; inside != 0; inside &= inside - 1 {
				room[count] = first + 64*w + bits.TrailingZeros64(inside)
				count++
			}
		}
		return fits
	})
	return room[:count], below, fits
}
