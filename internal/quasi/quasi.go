// Package quasi spreads points evenly over the unit cube. Each coordinate depends
// on its key, dimension and row alone, so that rows can be made in any order.
package quasi

import (
	_ "embed"
	"math/bits"
	"strconv"
	"strings"
	"sync"
)

// Dimensions is the most that Sobol has.
const Dimensions = 1024

// MaxRows is the length of the sequence.
const MaxRows = 1 << 32

// These are the direction numbers of Joe and Kuo (2008): see LICENSE.txt.
//
//go:embed directions.txt
var table string

var directions = sync.OnceValue(func() (all [][32]uint32) {
	all = make([][32]uint32, 1, Dimensions)
	for bit := range 32 {
		all[0][bit] = 1 << (31 - bit)
	}
	for line := range strings.Lines(table) {
		var v [32]uint32
		numbers := strings.Fields(line)
		polynomial, _ := strconv.Atoi(numbers[0])
		degree := len(numbers) - 1
		for bit := range v {
			if bit < degree {
				initial, _ := strconv.Atoi(numbers[1+bit])
				v[bit] = uint32(initial) << (31 - bit)
				continue
			}
			v[bit] = v[bit-degree] >> degree
			for back := 1; back <= degree; back++ {
				if polynomial>>(degree-back)&1 == 1 {
					v[bit] ^= v[bit-back]
				}
			}
		}
		all = append(all, v)
	}
	return all
})

// mix is the finaliser of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

const golden = 0x9e3779b97f4a7c15

// Key joins numbers into the key of a scramble.
func Key(numbers ...uint64) (key uint64) {
	for _, n := range numbers {
		key = mix(key + golden + n)
	}
	return key
}

// unit lies strictly between 0 and 1.
func unit(word uint64) float64 { return (float64(word>>12) + 0.5) * 0x1p-52 }

func point(v *[32]uint32, row uint64) (x uint32) {
	for gray := uint32(row ^ row>>1); gray != 0; gray &= gray - 1 {
		x ^= v[bits.TrailingZeros32(gray)]
	}
	return x
}

// Sobol fills dst with one coordinate of the rows from first on. It scrambles them as Owen (1995) does, by
// a hash in which each bit depends on those above it alone (Laine and Karras 2011). Further bits are random.
func Sobol(dst []float64, dimension int, first, key uint64) {
	v := &directions()[dimension]
	a, b, c := mix(key), mix(key+golden), mix(key^golden)
	x := point(v, first)
	for i := range dst {
		row, y := first+uint64(i), bits.Reverse32(x)
		y ^= y * 0x3d20adea
		y = (y + uint32(a)) * (uint32(a>>32) | 1)
		y ^= y * 0x05526c56
		y = (y + uint32(b)) * (uint32(b>>32) | 1)
		y ^= y * 0x53a22864
		dst[i] = unit(uint64(bits.Reverse32(y))<<32 | mix(c+row*golden)>>32)
		x ^= v[bits.TrailingZeros64(row+1)%32]
	}
}

// Latin fills dst with one coordinate of the rows from first on. Each of total equal strata gets one of the total rows.
func Latin(dst []float64, first, total, key uint64) {
	const rounds = 6
	half := (bits.Len64(total-1) + 1) / 2
	mask := uint64(1)<<half - 1
	for i := range dst {
		row := (first + uint64(i)) % total
		// A Feistel network permutes a power of four. Applied until it is in range, it permutes the strata.
		stratum := row
		for again := true; again; again = stratum >= total {
			left, right := stratum>>half, stratum&mask
			for round := range uint64(rounds) {
				left, right = right, left^mix(key+round<<56+right*golden)&mask
			}
			stratum = left<<half | right
		}
		stratum = (stratum + mix(key)%total) % total // so that each row is exactly uniform
		dst[i] = min((float64(stratum)+unit(mix(^key+row*golden)))/float64(total), 1-0x1p-53)
	}
}
