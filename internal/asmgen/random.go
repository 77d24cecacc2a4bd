package main

import (
	"math"

	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These mirror vec.RandomGroup and the rounds of Philox4x32-10.
const randomGroup, philoxRounds = 32, 10

// A generator emits Philox4x32-10 for a group of rows. Each word of the state has a 32-bit lane.
type generator struct {
	*emitter
	keys   [philoxRounds][2]value
	stream value
}

func (e *emitter) newGenerator() *generator {
	e.ways = 1
	g, seed := &generator{emitter: e}, e.parameter("seed")
	k0, k1 := e.shuffle(seed, allLow), e.shuffle(seed, allHigh)
	for round := range g.keys {
		g.keys[round] = [2]value{e.spill(k0), e.spill(k1)}
		k0, k1 = e.binary(e.VPADDD, k0, e.halves(0x9E3779B9)), e.binary(e.VPADDD, k1, e.halves(0xBB67AE85))
	}
	g.stream = e.spill(e.shuffle(e.parameter("stream"), allLow))
	return g
}

// Orders of the four 32-bit lanes in each 128 bits.
const allLow, allHigh, evens, odds, middleSwapped = 0x00, 0x55, 0x88, 0xDD, 0xD8

func (e *emitter) halves(word uint64) value { return e.bits(word<<32 | word) }

func (e *emitter) shuffle(a value, order uint8) value { return e.pick(a, a, order) }

// pick takes two lanes of a, then two of b.
func (e *emitter) pick(a, b value, order uint8) value {
	return e.binary(func(ops ...operand.Op) { e.VSHUFPS(operand.U8(order), ops[0], ops[1], ops[2]) }, a, b)
}

// words leaves in memory the two 64-bit words of each row of the group that starts at row.
//
// Gathering the high halves of the products swaps the middle lanes. So c0 and c2 change their
// order in every round, and c1 and c3 are always in the other one, which is that of the next products.
func (g *generator) words(row, draw reg.Register) (first, second value) {
	e := g.emitter
	for start := 0; start < randomGroup; start += 4 * e.lanes {
		e.ways = 1
		base, counter := e.addWords(e.broadcastWord(row), value{e.constants.vector([8]uint64{0, 1, 2, 3, 4, 5, 6, 7})}), e.broadcastWord(draw)
		var c0, c1, c2, c3 value
		for way := range 2 {
			from := start + 2*way*e.lanes
			lower, upper := e.addWords(base, e.bits(uint64(from))), e.addWords(base, e.bits(uint64(from+e.lanes)))
			c0, c1 = append(c0, e.pick(lower, upper, evens)...), append(c1, e.or(e.shuffle(e.pick(lower, upper, odds), middleSwapped), g.stream)...)
			c2, c3 = append(c2, e.shuffle(counter, allLow)...), append(c3, e.shuffle(counter, allHigh)...)
		}
		m0, m1 := e.loaded(e.halves(0xD2511F53)), e.loaded(e.halves(0xCD9E8D57))
		half := func(c, other, key, m value) (mixed, low value) {
			other = e.xor(other, key)
			high := e.pick(e.mulLow32(c, m), e.mulLow32(e.shiftRight(c, 32), m), odds)
			return e.xor(high, other), e.binary(e.VPMULLD, c, m)
		}
		for _, keys := range g.keys {
			for way := range 2 {
				at := func(v value) value { return v[way : way+1] }
				n2, n3 := half(at(c0), at(c3), keys[1], m0)
				n0, n1 := half(at(c2), at(c1), keys[0], m1)
				c0[way], c1[way], c2[way], c3[way] = n0[0], n1[0], n2[0], n3[0]
			}
		}
		join := func(high, low value) (joined value) {
			for way := range high {
				h, l := high[way:way+1], e.shuffle(low[way:way+1], middleSwapped)
				joined = append(joined, e.spill(e.binary(e.VUNPCKLPS, l, h))[0], e.spill(e.binary(e.VUNPCKHPS, l, h))[0])
			}
			return joined
		}
		first, second = append(first, join(c0, c1)...), append(second, join(c2, c3)...)
	}
	e.ways = randomGroup / e.lanes
	return first, second
}

// unit maps the top 52 bits of a word to the middle of one of 2^52 cells of (0, 1).
func (e *emitter) unit(word value) value {
	return e.sub(e.or(e.shiftRight(word, 12), e.number(1)), e.number(1-0x1p-53))
}

func (e *emitter) rowAt(i reg.Register) reg.Register {
	row := e.integer("row")
	e.ADDQ(i, row)
	return row
}

func emitUniforms(e *emitter) {
	g, dst, draw := e.newGenerator(), e.base("dst"), e.integer("draw")
	e.loop(e.length("dst"), randomGroup, func(i reg.Register) {
		words, _ := g.words(e.rowAt(i), draw)
		e.set(e.at(element(dst, i)), e.unit(words))
	})
}

// emitNormals takes each series through the whole group at once, which hides the latency of its
// products. The other values wait in memory. Roots are slow, so they are spread among other work.
func emitNormals(e *emitter) {
	g, dst, stride, draw := e.newGenerator(), e.base("dst"), e.integer("stride"), e.integer("draw")
	end, top := e.GP64(), e.newLabel()
	e.LEAQ(element(dst, e.length("dst")), end)
	e.place(top)
	second := e.GP64()
	e.LEAQ(element(dst, stride), second)
	e.loop(stride, randomGroup, func(i reg.Register) {
		radial, angular := g.words(e.rowAt(i), draw)
		var s, squares, powers, angles, angleSquares, cosines value
		keep := func(list *value, v value) { *list = append(*list, e.spill(v)...) }
		e.singly(func(at func(value) value) {
			own, power := e.logReduced(e.unit(at(radial)))
			keep(&s, own)
			keep(&squares, e.mul(own, own))
			keep(&powers, e.mul(power, e.number(math.Ln2)))
			angle := e.mul(e.sub(e.unit(at(angular)), e.number(0.5)), e.number(math.Pi/2))
			keep(&angles, angle)
			keep(&angleSquares, e.mul(angle, angle))
		})
		sines := e.spill(e.mul(e.horner(angleSquares, sineSeries), angles))
		logs := e.hornerWhile(squares, logSeries, func(way int) {
			sine := e.fresh(sines[way : way+1])
			keep(&cosines, e.sqrt(e.sub(e.number(1), e.mul(sine, sine))))
		})
		radiusSquares := e.mul(e.add(e.mul(logs, s), powers), e.number(-2))
		firsts, seconds := e.at(element(dst, i)), e.at(element(second, i))
		e.singly(func(at func(value) value) {
			radius, word, sine := e.sqrt(at(radiusSquares)), e.fresh(at(angular)), e.fresh(at(sines))
			cosine, swap := e.xor(e.shiftLeft(word, 63), at(cosines)), e.signs(e.shiftLeft(word, 62))
			e.set(at(firsts), e.mul(radius, e.choose(swap, sine, cosine)))
			e.set(at(seconds), e.mul(radius, e.choose(swap, cosine, sine)))
		})
	})
	e.LEAQ(element(second, stride), dst)
	e.INCQ(draw)
	e.CMPQ(dst, end)
	e.JCS(top)
}
