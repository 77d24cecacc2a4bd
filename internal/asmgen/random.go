package main

import (
	"math"
	"slices"

	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These mirror vec.RandomGroup and the rounds of Philox4x32-10.
const randomGroup, philoxRounds = 32, 10

// A generator emits Philox4x32-10 for a group of rows. Each word of the state has a 32-bit lane.
// The upper halves of the row and of the draw must be the same throughout a call.
type generator struct {
	*emitter
	keys              [philoxRounds][2]value
	rowHigh, drawHigh value // the former with the stream
}

func (e *emitter) newGenerator() *generator {
	e.ways = 1
	g, seed := &generator{emitter: e}, e.parameter("seed")
	k0, k1 := e.shuffle(seed, allLow), e.shuffle(seed, allHigh)
	for round := range g.keys {
		g.keys[round] = [2]value{e.spill(k0), e.spill(k1)}
		k0, k1 = e.binary(e.VPADDD, k0, e.halves(0x9E3779B9)), e.binary(e.VPADDD, k1, e.halves(0xBB67AE85))
	}
	g.rowHigh = e.spill(e.or(e.shuffle(e.parameter("row"), allHigh), e.shuffle(e.parameter("stream"), allLow)))
	g.drawHigh = e.spill(e.shuffle(e.parameter("draw"), allHigh))
	return g
}

// Orders of the four 32-bit lanes in each 128 bits.
const allLow, allHigh, evens, odds = 0x00, 0x55, 0x88, 0xDD

func (e *emitter) halves(word uint64) value { return e.bits(word<<32 | word) }

func (e *emitter) shuffle(a value, order uint8) value { return e.pick(a, a, order) }

// pick takes two lanes of a, then two of b.
func (e *emitter) pick(a, b value, order uint8) value {
	return e.binary(func(ops ...operand.Op) { e.VSHUFPS(operand.U8(order), ops[0], ops[1], ops[2]) }, a, b)
}

// The multipliers of c0 and of c2.
const philoxM0, philoxM1 = 0xD2511F53, 0xCD9E8D57

// half is half a round: the high word of c·m, mixed with another, and the low word.
//
// Gathering the high words swaps the middle lanes. So c0 and c2 change their order in
// every round, and c1 and c3 are always in the other one, which is that of the next high words.
func (e *emitter) half(c, m, other value) (mixed, low value) {
	high := e.pick(e.mulLow32(c, m), e.mulLow32(e.shiftRight(c, 32), m), odds)
	return e.xor(high, other), e.binary(e.VPMULLD, c, m)
}

// A rowState is what the first two rounds make of rows. In those rounds a row and a draw are never multiplied
// together, so each word is a part of the one, xor a part of the other. c1 has its next key mixed in.
type rowState struct{ c0, c1, c2 value }

// rows leaves in memory the state of the group that starts at row.
func (g *generator) rows(row reg.Register) (states []rowState) {
	e := g.emitter
	e.ways = 1
	base := e.addWords(e.broadcastWord(row), value{e.constants.vector([8]uint64{0, 1, 2, 3, 4, 5, 6, 7})})
	for from := 0; from < randomGroup; from += 2 * e.lanes {
		low := e.pick(e.addWords(base, e.bits(uint64(from))), e.addWords(base, e.bits(uint64(from+e.lanes))), evens)
		c2, c3 := e.half(low, e.halves(philoxM0), e.xor(g.drawHigh, g.keys[0][1]))
		c0, c1 := e.half(c2, e.halves(philoxM1), g.keys[1][0])
		states = append(states, rowState{e.spill(c0), e.spill(e.xor(c1, g.keys[2][0])), e.spill(e.xor(c3, g.keys[1][1]))})
	}
	return states
}

// words writes the two 64-bit words of each row to memory. It emits other work for each way, before it writes that way's words.
func (g *generator) words(first, second value, states []rowState, draw reg.Register, meanwhile func(way int)) {
	e, done := g.emitter, 0
	e.ways = 1
	m0, m1 := e.loaded(e.halves(philoxM0)), e.loaded(e.halves(philoxM1))
	product := e.mulLow32(e.broadcastWord(draw), m1)
	again := e.mulLow32(e.xor(e.xor(e.shiftRight(product, 32), g.rowHigh), g.keys[0][0]), m0)
	d0, d2, d3 := e.spill(e.shuffle(product, allLow)), e.spill(e.shuffle(again, allHigh)), e.spill(e.xor(e.shuffle(again, allLow), g.keys[2][1]))
	for pair := range slices.Chunk(states, 2) { // as many as the registers hold
		var c [2][4]value
		for way, s := range pair {
			c[way][2], c[way][3] = e.half(e.xor(s.c0, d0), m0, d3)
			c[way][0], c[way][1] = e.half(e.xor(s.c2, d2), m1, s.c1)
		}
		for round, keys := range g.keys[3 : philoxRounds-1] {
			for way, old := range c {
				c[way][2], c[way][3] = e.half(old[0], m0, e.xor(old[3], keys[1]))
				c[way][0], c[way][1] = e.half(old[2], m1, e.xor(old[1], keys[0]))
			}
			if round < 2*len(pair) {
				meanwhile(done + round)
			}
		}
		// The last round leaves its products whole, and they come out in the order of the rows.
		last := func(dst, c, m, other, key value) {
			zero, other := e.loaded(e.number(0)), e.xor(other, key)
			e.set(dst[done:][:1], e.xor(e.mulLow32(c, m), e.binary(e.VUNPCKLPS, zero, other)))
			e.set(dst[done+1:][:1], e.xor(e.mulLow32(e.shiftRight(c, 32), m), e.binary(e.VUNPCKHPS, zero, other)))
		}
		for _, c := range c {
			last(first, c[2], m1, c[1], g.keys[philoxRounds-1][0])
			last(second, c[0], m0, c[3], g.keys[philoxRounds-1][1])
			done += 2
		}
	}
	e.ways = randomGroup / e.lanes
}

// room is a value on the stack for a whole group. It starts as ones.
func (g *generator) room() value {
	g.ways = randomGroup / g.lanes
	return g.spill(g.loaded(g.number(1)))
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
	words, unused := g.room(), g.room()
	e.loop(e.length("dst"), randomGroup, func(i reg.Register) {
		g.words(words, unused, g.rows(e.rowAt(i)), draw, func(int) {})
		e.set(e.at(element(dst, i)), e.unit(words))
	})
}

// minusTwoLog starts −2·log x for x in (0, 1), as logReduced does. Doubling is exact, so it goes into the constants. The
// power of two is 2^52 + n as a number, and one fused step takes away the 2^52 and multiplies, which rounds as n·2·ln 2 does.
func (e *emitter) minusTwoLog(x value) (s, ofPower value) {
	word := e.binary(e.VPSUBQ, e.bits(rootHalf+1<<52-1), x)
	m := e.addWords(x, e.and(word, e.bits(0xfff<<52)))
	ofPower = e.mulAdd(e.or(e.shiftRight(word, 52), e.number(0x1p52)), e.number(2*math.Ln2), e.number(-0x1p53*math.Ln2))
	return e.div(e.sub(m, e.number(1)), e.add(m, e.number(1))), ofPower
}

// angle is (unit(word) − ½)·π/2. That difference is exact, so a fused step may add its last bit.
func (e *emitter) angle(word value) value {
	return e.mulAdd(e.sub(e.or(e.shiftRight(word, 12), e.number(1)), e.number(1.5)), e.number(math.Pi/2), e.number(0x1p-54*math.Pi))
}

// emitNormals takes each series through the whole group at once, which hides the latency of its
// products. The other values wait in memory. Roots are slow, so they are spread among other work:
// a draw is finished during the rounds of the next. What the first of a group finishes is overwritten.
func emitNormals(e *emitter) {
	g, dst, stride := e.newGenerator(), e.base("dst"), e.integer("stride")
	end := e.GP64()
	e.LEAQ(element(dst, e.length("dst")), end)
	var series []float64
	for _, c := range logSeries {
		series = append(series, -2*c)
	}
	radial, angular, radiusSquares, sines, cosines := g.room(), g.room(), g.room(), g.room(), g.room()
	e.loop(stride, randomGroup, func(i reg.Register) {
		states, draw, first, top := g.rows(e.rowAt(i)), e.integer("draw"), e.GP64(), e.newLabel()
		e.LEAQ(element(dst, i), first)
		finished := e.copyOf(first)
		finish := func(way int) {
			at, out := func(v value) value { return v[way : way+1] }, pointee(finished).Offset(8*e.lanes*way)
			radius := e.sqrt(at(radiusSquares))
			cosine := e.xor(e.shiftLeft(at(angular), 63), at(cosines))
			swap := e.signs(e.shiftLeft(at(angular), 62))
			e.set(e.at(out), e.mul(e.choose(swap, at(sines), cosine), radius))
			e.set(e.at(out.Idx(stride, 8)), e.mul(e.choose(swap, cosine, at(sines)), radius))
		}
		e.place(top)
		g.words(radial, angular, states, draw, finish)
		var s, squares, powers, angles, angleSquares value
		keep := func(list *value, v value) { *list = append(*list, e.spill(v)...) }
		e.singly(func(at func(value) value) {
			own, power := e.minusTwoLog(e.unit(at(radial)))
			keep(&s, own)
			keep(&squares, e.mul(own, own))
			keep(&powers, power)
			angle := e.angle(at(angular))
			keep(&angles, angle)
			keep(&angleSquares, e.mul(angle, angle))
		})
		e.set(sines, e.mul(e.horner(angleSquares, sineSeries), angles))
		logs := e.hornerWhile(squares, series, func(way int) {
			sine := e.fresh(sines[way : way+1])
			e.set(cosines[way:way+1], e.sqrt(e.sub(e.number(1), e.mul(sine, sine))))
		})
		e.set(radiusSquares, e.add(e.mul(logs, s), powers))
		e.MOVQ(first, finished)
		e.LEAQ(element(first, stride), first)
		e.LEAQ(element(first, stride), first)
		e.INCQ(draw)
		e.CMPQ(first, end)
		e.JCS(top)
		e.ways = 1
		for way := range sines {
			finish(way)
		}
	})
}
