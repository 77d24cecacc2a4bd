package main

import (
	"math"

	"github.com/mmcloughlin/avo/operand"
)

func (e *emitter) binary(instruction func(...operand.Op), a, b value) value {
	return e.each(func(way int) operand.Op {
		dst := e.register()
		instruction(b[way], e.inRegister(a[way]), dst)
		return dst
	})
}

func (e *emitter) add(a, b value) value      { return e.binary(e.VADDPD, a, b) }
func (e *emitter) sub(a, b value) value      { return e.binary(e.VSUBPD, a, b) }
func (e *emitter) mul(a, b value) value      { return e.binary(e.VMULPD, a, b) }
func (e *emitter) div(a, b value) value      { return e.binary(e.VDIVPD, a, b) }
func (e *emitter) and(a, b value) value      { return e.binary(e.VANDPD, a, b) }
func (e *emitter) or(a, b value) value       { return e.binary(e.VORPD, a, b) }
func (e *emitter) xor(a, b value) value      { return e.binary(e.VXORPD, a, b) }
func (e *emitter) addWords(a, b value) value { return e.binary(e.VPADDQ, a, b) }
func (e *emitter) mulLow32(a, b value) value { return e.binary(e.VPMULUDQ, a, b) }

// fused applies an instruction of the 231 form, which adds to or subtracts from its last operand.
func (e *emitter) fused(instruction func(...operand.Op), a, b, c value) value {
	dst := e.fresh(c)
	for way := range dst {
		instruction(b[way], e.inRegister(a[way]), dst[way])
	}
	return dst
}

// mulAdd is a·b + c, mulSub a·b − c, and subMul c − a·b. Each rounds once.
func (e *emitter) mulAdd(a, b, c value) value { return e.fused(e.VFMADD231PD, a, b, c) }
func (e *emitter) mulSub(a, b, c value) value { return e.fused(e.VFMSUB231PD, a, b, c) }
func (e *emitter) subMul(a, b, c value) value { return e.fused(e.VFNMADD231PD, a, b, c) }

// lesser is a if a < b and otherwise b, so b when either is NaN. greater mirrors it.
func (e *emitter) lesser(a, b value) value  { return e.binary(e.VMINPD, a, b) }
func (e *emitter) greater(a, b value) value { return e.binary(e.VMAXPD, a, b) }

func (e *emitter) abs(a value) value { return e.and(a, e.bits(1<<63-1)) }
func (e *emitter) neg(a value) value { return e.xor(a, e.bits(1<<63)) }

func (e *emitter) shiftLeft(a value, n int) value {
	return e.binary(e.VPSLLQ, a, e.repeat(operand.U8(n)))
}

func (e *emitter) shiftRight(a value, n int) value {
	return e.binary(e.VPSRLQ, a, e.repeat(operand.U8(n)))
}

func (e *emitter) sqrt(a value) value {
	return e.each(func(way int) operand.Op {
		dst := e.register()
		e.VSQRTPD(a[way], dst)
		return dst
	})
}

// Predicates of VCMPPD.
const (
	isEqual     = 0x00
	isLess      = 0x11
	isAtMost    = 0x12
	isUnordered = 0x03
	isUnequal   = 0x04
	isAtLeast   = 0x1d
	isGreater   = 0x1e
)

func (e *emitter) compare(a value, predicate uint8, b value) mask {
	return mask(e.each(func(way int) operand.Op {
		var dst operand.Op = e.register()
		if e.wide() {
			dst = e.K()
		}
		e.VCMPPD(operand.U8(predicate), b[way], e.inRegister(a[way]), dst)
		return dst
	}))
}

// signs is set where the top bit is.
func (e *emitter) signs(a value) mask {
	if !e.wide() {
		return mask(a)
	}
	return mask(e.each(func(way int) operand.Op {
		dst := e.K()
		e.VPMOVQ2M(a[way], dst)
		return dst
	}))
}

func (e *emitter) choose(m mask, yes, no value) value {
	return e.each(func(way int) operand.Op {
		dst := e.register()
		if e.wide() {
			e.VMOVUPD(no[way], dst)
			e.VMOVUPD(yes[way], m[way], dst)
		} else {
			e.VBLENDVPD(m[way], yes[way], e.inRegister(no[way]), dst)
		}
		return dst
	})
}

func (e *emitter) either(a, b mask) mask {
	if !e.wide() {
		return mask(e.or(value(a), value(b)))
	}
	return mask(e.each(func(way int) operand.Op {
		dst := e.K()
		e.KORB(a[way], b[way], dst)
		return dst
	}))
}

// test sets the zero flag when no lane of a one-way mask is set.
func (e *emitter) test(m mask) {
	if e.wide() {
		e.KORTESTB(m[0], m[0])
	} else {
		e.VTESTPD(m[0], m[0])
	}
}

// horner evaluates a polynomial whose coefficients start at the highest power.
func (e *emitter) horner(x value, coefficients []float64) value {
	return e.hornerWhile(x, coefficients, func(int) {})
}

// hornerWhile emits other work between its steps, for one way at a time. It needs more steps than ways.
func (e *emitter) hornerWhile(x value, coefficients []float64, meanwhile func(way int)) value {
	const manyWays = 4
	coefficient := func(i int) value {
		if e.ways > manyWays { // x is then in memory, and loads are the limit
			return e.loaded(e.number(coefficients[i]))
		}
		return e.number(coefficients[i])
	}
	sum := e.mul(x, coefficient(0))
	for i := 1; i < len(coefficients)-1; i++ {
		sum = e.mul(e.add(sum, coefficient(i)), x)
		if ways := e.ways; i <= ways {
			e.ways = 1
			meanwhile(i - 1)
			e.ways = ways
		}
	}
	return e.add(sum, coefficient(len(coefficients)-1))
}

// The series and constants below are those of internal/portable, the twin.
const (
	ln2High  = 0x1.62e42feep-1
	ln2Low   = math.Ln2 - ln2High
	rounder  = 0x1.8p52           // adding it leaves a rounded integer in the low bits
	rootHalf = 0x3fe6a09e667f3bcd // the bits of √½
)

var (
	expSeries  = []float64{1. / 6227020800, 1. / 479001600, 1. / 39916800, 1. / 3628800, 1. / 362880, 1. / 40320, 1. / 5040, 1. / 720, 1. / 120, 1. / 24, 1. / 6, 1. / 2, 1, 1}
	logSeries  = []float64{2. / 19, 2. / 17, 2. / 15, 2. / 13, 2. / 11, 2. / 9, 2. / 7, 2. / 5, 2. / 3, 2}
	sineSeries = []float64{-1. / 1307674368000, 1. / 6227020800, -1. / 39916800, 1. / 362880, -1. / 5040, 1. / 120, -1. / 6, 1}
)

// expReduced splits e^x into a fraction and a power of two, k+rounder.
func (e *emitter) expReduced(x value) (fraction, shifted value) {
	shifted = e.add(e.mul(x, e.number(math.Log2E)), e.number(rounder))
	k := e.sub(shifted, e.number(rounder))
	r := e.sub(e.sub(x, e.mul(k, e.number(ln2High))), e.mul(k, e.number(ln2Low)))
	return e.horner(r, expSeries), shifted
}

func (e *emitter) powerOfTwo(shifted value) value {
	return e.shiftLeft(e.addWords(shifted, e.bits(1023)), 52)
}

func (e *emitter) exp(x value) value {
	x = e.lesser(e.number(710), e.greater(e.number(-746), x))
	fraction, shifted := e.expReduced(x)
	// Two factors reach the subnormals and infinity.
	k := e.sub(shifted, e.number(rounder))
	half := e.add(e.mul(k, e.number(0.5)), e.number(rounder))
	rest := e.add(e.sub(k, e.sub(half, e.number(rounder))), e.number(rounder))
	return e.mul(e.mul(fraction, e.powerOfTwo(half)), e.powerOfTwo(rest))
}

// logReduced splits a positive, finite, normal number into (1+s)/(1−s) and the power k of two.
func (e *emitter) logReduced(x value) (s, k value) {
	word := e.addWords(x, e.bits(0x3ff0000000000000-rootHalf))
	k = e.sub(e.or(e.shiftRight(word, 52), e.number(0x1p52)), e.number(0x1p52+1023))
	m := e.addWords(e.and(word, e.bits(1<<52-1)), e.bits(rootHalf))
	return e.div(e.sub(m, e.number(1)), e.add(m, e.number(1))), k
}

// logNormal is the logarithm of such a number.
func (e *emitter) logNormal(x value) value {
	s, k := e.logReduced(x)
	return e.add(e.mul(s, e.horner(e.mul(s, s), logSeries)), e.mul(k, e.number(math.Ln2)))
}

func (e *emitter) log(x value) value {
	tiny := e.compare(x, isLess, e.number(0x1p-1022))
	y := e.logNormal(e.choose(tiny, e.mul(x, e.number(0x1p54)), x))
	y = e.choose(tiny, e.sub(y, e.number(54*math.Ln2)), y)
	y = e.choose(e.compare(x, isLess, e.number(math.Inf(1))), y, x)
	y = e.choose(e.compare(x, isEqual, e.number(0)), e.number(math.Inf(-1)), y)
	return e.choose(e.compare(x, isLess, e.number(0)), e.number(math.NaN()), y)
}
