package vec

import (
	"math"

	"github.com/chancery-opt/chancery/internal/portable"
)

// RandomGroup is the multiple that the length of a slice of draws must be.
const RandomGroup = 32

// MaxRows is the number of rows in a stream.
const MaxRows = 1 << 56

// A Counter names one draw of one scenario. Row, Stream and Draw fill separate
// bits of the counter of Philox4x32-10, a bijection keyed by Seed, so no two
// draws of a seed share their random bits.
type Counter struct {
	Seed   uint64
	Row    uint64
	Draw   uint64
	Stream uint8
}

func (c Counter) stream() uint64 { return uint64(c.Stream) << 24 }

// carries reports whether so many numbers, from first on, differ in their upper halves, which the vector code does not expect.
func carries(first uint64, count int) bool { return first>>32 != (first+uint64(count)-1)>>32 }

// Uniforms fills dst with a draw from (0, 1) for the rows from c.Row on.
func Uniforms(dst []float64, c Counter) {
	if dst = dst[:RoundUp(len(dst), RandomGroup)]; carries(c.Row, len(dst)) {
		uniformsGo(dst, c.Row, c.stream(), c.Draw, c.Seed)
	} else {
		uniforms(dst, c.Row, c.stream(), c.Draw, c.Seed)
	}
}

// Normals fills dst with pairs of independent standard normal draws, from c.Draw on, for stride
// rows from c.Row on. The first of a pair for all the rows comes before the second.
func Normals(dst []float64, stride int, c Counter) {
	if stride%RandomGroup != 0 || len(dst)%(2*stride) != 0 {
		panic("normal draws come in whole groups and pairs")
	} else if carries(c.Row, stride) || carries(c.Draw, len(dst)/(2*stride)) {
		normalsGo(dst, stride, c.Row, c.stream(), c.Draw, c.Seed)
	} else if len(dst) > 0 {
		normals(dst, stride, c.Row, c.stream(), c.Draw, c.Seed)
	}
}

func philox(row, stream, draw, seed uint64) (first, second uint64) {
	c0, c1, c2, c3 := uint32(row), uint32(row>>32|stream), uint32(draw), uint32(draw>>32)
	k0, k1 := uint32(seed), uint32(seed>>32)
	for range 10 {
		p0, p1 := uint64(c0)*0xD2511F53, uint64(c2)*0xCD9E8D57
		c0, c1, c2, c3 = uint32(p1>>32)^c1^k0, uint32(p1), uint32(p0>>32)^c3^k1, uint32(p0)
		k0, k1 = k0+0x9E3779B9, k1+0xBB67AE85
	}
	return uint64(c0)<<32 | uint64(c1), uint64(c2)<<32 | uint64(c3)
}

func unit(word uint64) float64 {
	return math.Float64frombits(word>>12|0x3ff<<52) - (1 - 0x1p-53)
}

func uniformsGo(dst []float64, row, stream, draw, seed uint64) {
	for i := range dst {
		word, _ := philox(row+uint64(i), stream, draw, seed)
		dst[i] = unit(word)
	}
}

func normalsGo(dst []float64, stride int, row, stream, draw, seed uint64) {
	for ; len(dst) > 0; dst, draw = dst[2*stride:], draw+1 {
		normalPairs(dst[:stride], dst[stride:], row, stream, draw, seed)
	}
}

// normalPairs is the Box-Muller transform. The angle is drawn in one quarter of
// the circle, where a short series is exact, and two spare bits pick the quarter.
func normalPairs(first, second []float64, row, stream, draw, seed uint64) {
	for i := range first {
		radial, angular := philox(row+uint64(i), stream, draw, seed)
		radius := math.Sqrt(portable.Log(unit(radial)) * -2)
		sine := portable.SmallSine(float64((unit(angular) - 0.5) * (math.Pi / 2)))
		cosine := math.Float64frombits(math.Float64bits(math.Sqrt(1-float64(sine*sine))) ^ angular<<63)
		pair := [2]float64{float64(radius * cosine), float64(radius * sine)}
		swap := angular >> 1 & 1
		first[i], second[i] = pair[swap], pair[1-swap]
	}
}
