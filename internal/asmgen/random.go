package main

import (
	"math"

	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// philoxLoop runs Philox4x32-10 for each element of the named slice and hands
// over its two 64-bit words. Each 32-bit word of the state has a 64-bit lane to
// itself, whose upper half holds rubbish that the multiplication ignores.
func (e *emitter) philoxLoop(slice string, use func(i reg.Register, first, second value)) {
	e.ways = e.lanes / 2
	seed, stream, draw := e.parameter("seed"), e.parameter("stream"), e.parameter("draw")
	row, iota := e.integer("row"), e.constants.vector([8]uint64{0, 1, 2, 3, 4, 5, 6, 7})
	one := *e
	one.ways = 1
	e.loop(e.length(slice), e.span(), func(i reg.Register) {
		first := e.copyOf(row)
		e.ADDQ(i, first)
		rows := one.addWords(one.broadcastWord(first), value{iota})
		c0 := e.each(func(way int) operand.Op { return one.addWords(rows, one.bits(uint64(way*e.lanes)))[0] })
		c1 := e.or(e.shiftRight(c0, 32), stream)
		c2, c3 := draw, e.repeat(one.shiftRight(draw, 32)[0])
		k0, k1 := seed[:1], one.shiftRight(seed, 32)
		for range 10 {
			p0, p1 := e.mulLow32(c0, e.bits(0xD2511F53)), e.mulLow32(c2, e.bits(0xCD9E8D57))
			c0, c1 = e.xor3(e.shiftRight(p1, 32), c1, e.repeat(k0[0])), p1
			c2, c3 = e.xor3(e.shiftRight(p0, 32), c3, e.repeat(k1[0])), p0
			k0, k1 = one.addWords(k0, one.bits(0x9E3779B9)), one.addWords(k1, one.bits(0xBB67AE85))
		}
		join := func(high, low value) value { return e.or(e.shiftLeft(high, 32), e.and(low, e.bits(1<<32-1))) }
		use(i, join(c0, c1), join(c2, c3))
	})
}

// unit maps the top 52 bits of a word to the middle of one of 2^52 cells of (0, 1).
func (e *emitter) unit(word value) value {
	return e.sub(e.or(e.shiftRight(word, 12), e.number(1)), e.number(1-0x1p-53))
}

func emitUniforms(e *emitter) {
	dst := e.base("dst")
	e.philoxLoop("dst", func(i reg.Register, word, _ value) {
		e.set(e.at(element(dst, i)), e.unit(word))
	})
}

func emitNormals(e *emitter) {
	first, second := e.base("first"), e.base("second")
	e.philoxLoop("first", func(i reg.Register, radial, angular value) {
		radius := e.sqrt(e.mul(e.logNormal(e.unit(radial)), e.number(-2)))
		angle := e.mul(e.sub(e.unit(angular), e.number(0.5)), e.number(math.Pi/2))
		sine := e.mul(angle, e.horner(e.mul(angle, angle), sineSeries))
		cosine := e.xor(e.sqrt(e.sub(e.number(1), e.mul(sine, sine))), e.shiftLeft(angular, 63))
		swap := e.compare(e.or(e.shiftLeft(e.shiftRight(angular, 1), 63), e.number(1)), isLess, e.number(0))
		e.set(e.at(element(first, i)), e.mul(radius, e.choose(swap, sine, cosine)))
		e.set(e.at(element(second, i)), e.mul(radius, e.choose(swap, cosine, sine)))
	})
}
