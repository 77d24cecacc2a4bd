package main

import (
	"math"

	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

func vecKernels() []kernel {
	const counter = "row, stream, draw, seed uint64"
	return []kernel{
		{"dot", "a, b []float64", "float64", emitDot},
		{"axpy", "dst, x []float64, a float64", "", emitAxpy},
		{"affine", "dst, x []float64, a, b, low, high float64", "", emitAffine},
		{"poison", "x []float64", "float64", emitPoison},
		{"transpose", "dst, src []float64, dstStride, srcStride, cols int", "", emitTranspose},
		{"worst", "dst, parts, scales []float64, stride int", "", emitWorst},
		{"soften", "dst, parts, scales []float64, stride int, width, sharpness float64", "", emitSoften},
		{"outside", "below, above []uint64, values []float64, low, high float64", "", emitOutside},
		{"uniforms", "dst []float64, " + counter, "", emitUniforms},
		{"normals", "first, second []float64, " + counter, "", emitNormals},
		{"execute", "code []uint32, memory []float64", "int", emitExecute},
	}
}

// returnSum adds 8 or 16 lanes by halves, as vec.sum16 does.
func (e *emitter) returnSum(v value) {
	e.ways = 1
	for len(v) > 1 {
		half := len(v) / 2
		for i := range half {
			v[i] = e.add(v[i:i+1], v[i+half:i+half+1])[0]
		}
		v = v[:half]
	}
	quad := v[0].(reg.VecVirtual)
	if e.wide() {
		upper := e.YMM()
		e.VEXTRACTF64X4(operand.U8(1), quad, upper)
		e.VADDPD(upper, quad.AsY(), quad.AsY())
	}
	pair := e.XMM()
	e.VEXTRACTF128(operand.U8(1), quad.AsY(), pair)
	e.VADDPD(pair, quad.AsX(), pair)
	e.VHADDPD(pair, pair, pair)
	e.VZEROUPPER()
	e.Store(pair, e.ReturnIndex(0))
}

func emitDot(e *emitter) {
	e.ways = 16 / e.lanes
	a, b := e.base("a"), e.base("b")
	sum := e.fresh(e.number(0))
	e.loop(e.length("a"), 16, func(i reg.Register) {
		e.set(sum, e.add(sum, e.mul(e.at(element(a, i)), e.at(element(b, i)))))
	})
	e.returnSum(sum)
}

func emitPoison(e *emitter) {
	e.ways = 16 / e.lanes
	x := e.base("x")
	zero, sum := e.fresh(e.number(0)), e.fresh(e.number(0))
	e.loop(e.length("x"), 16, func(i reg.Register) {
		e.set(sum, e.add(sum, e.mul(zero, e.at(element(x, i)))))
	})
	e.returnSum(sum)
}

func emitAxpy(e *emitter) {
	e.ways = 8 / e.lanes
	dst, x, a := e.base("dst"), e.base("x"), e.parameter("a")
	e.loop(e.length("dst"), 8, func(i reg.Register) {
		out := e.at(element(dst, i))
		e.set(out, e.add(e.mul(a, e.at(element(x, i))), out))
	})
}

func emitAffine(e *emitter) {
	e.ways = 8 / e.lanes
	dst, x := e.base("dst"), e.base("x")
	a, b, low, high := e.parameter("a"), e.parameter("b"), e.parameter("low"), e.parameter("high")
	e.loop(e.length("dst"), 8, func(i reg.Register) {
		y := e.add(e.mul(a, e.at(element(x, i))), b)
		e.set(e.at(element(dst, i)), e.lesser(high, e.greater(low, y)))
	})
}

// emitTranspose turns 8 rows of src into 8 columns of dst, 4 columns of src at a time.
func emitTranspose(e *emitter) {
	dst, src := e.base("dst"), e.base("src")
	dstStride, srcStride := e.integer("dstStride"), e.integer("srcStride")
	e.SHLQ(operand.U8(3), dstStride)
	rows := []reg.Register{src}
	for r := 1; r < 8; r++ {
		next := e.GP64()
		e.LEAQ(element(rows[r-1], srcStride), next)
		rows = append(rows, next)
	}
	// pairs gathers two adjacent columns from every second row, starting at row.
	pairs := func(row int, col reg.Register, offset int) value {
		r := e.register()
		e.VMOVUPD(element(rows[row], col).Offset(offset), r.AsX())
		for part := 1; part < e.lanes/2; part++ {
			from := element(rows[row+2*part], col).Offset(offset)
			if e.wide() {
				e.VINSERTF64X2(operand.U8(part), from, r, r)
			} else {
				e.VINSERTF128(operand.U8(part), from, r, r)
			}
		}
		return value{r}
	}
	e.loop(e.integer("cols"), 4, func(col reg.Register) {
		for _, offset := range []int{0, 16} {
			for row := 0; row < 8; row += e.lanes {
				even, odd := pairs(row, col, offset), pairs(row+1, col, offset)
				e.set(e.at(pointee(dst).Offset(8*row)), e.binary(e.VUNPCKLPD, even, odd))
				e.set(e.at(pointee(dst).Idx(dstStride, 1).Offset(8*row)), e.binary(e.VUNPCKHPD, even, odd))
			}
			e.LEAQ(pointee(dst).Idx(dstStride, 2), dst)
		}
	})
}

// overParts calls scenario for each value of dst. Its argument visits every scaled part.
func (e *emitter) overParts(scenario func(out value, visit func(func(part value)))) {
	e.ways = 2
	dst, parts, scales := e.base("dst"), e.base("parts"), e.base("scales")
	count, stride := e.length("scales"), e.integer("stride")
	e.loop(e.length("dst"), e.span(), func(i reg.Register) {
		scenario(e.at(element(dst, i)), func(use func(value)) {
			p := e.GP64()
			e.LEAQ(element(parts, i), p)
			e.loop(count, 1, func(k reg.Register) {
				use(e.mul(e.broadcast(element(scales, k)), e.at(pointee(p))))
				e.LEAQ(element(p, stride), p)
			})
		})
	})
}

func emitWorst(e *emitter) {
	e.overParts(func(out value, visit func(func(value))) {
		top, poison := e.fresh(e.number(math.Inf(-1))), e.fresh(e.number(0))
		visit(func(part value) {
			e.set(top, e.greater(part, top))
			e.set(poison, e.add(poison, e.sub(part, part)))
		})
		e.set(out, e.choose(e.compare(poison, isUnordered, poison), e.number(math.Inf(1)), top))
	})
}

func emitSoften(e *emitter) {
	e.ways = 2
	width, sharpness := e.parameter("width"), e.parameter("sharpness")
	e.overParts(func(top value, visit func(func(value))) {
		sum := e.fresh(e.number(0))
		visit(func(part value) {
			fraction, shifted := e.expReduced(e.greater(e.mul(e.sub(part, top), sharpness), e.number(-40)))
			e.set(sum, e.add(sum, e.mul(fraction, e.powerOfTwo(shifted))))
		})
		e.set(top, e.add(e.mul(width, e.logNormal(sum)), top))
	})
}

func emitOutside(e *emitter) {
	outputs, values := []reg.Register{e.base("below"), e.base("above")}, e.base("values")
	limits, tests := []value{e.parameter("low"), e.parameter("high")}, []operand.U8{0x11, 0x16} // less, and not at most
	e.loop(e.length("values"), 64, func(i reg.Register) {
		for side, output := range outputs {
			word := e.GP64()
			e.XORQ(word, word)
			for lane := 0; lane < 64; lane += e.lanes {
				v, found := e.inRegister(element(values, i).Offset(8*lane)), e.GP64()
				if e.wide() {
					k := e.K()
					e.VCMPPD(tests[side], limits[side][0], v, k)
					e.KMOVB(k, found.As32())
				} else {
					e.VCMPPD(tests[side], limits[side][0], v, v)
					e.VMOVMSKPD(v, found.As32())
				}
				e.SHLQ(operand.U8(lane), found)
				e.ORQ(found, word)
			}
			e.MOVQ(word, pointee(output))
		}
		e.advance(8, outputs...)
	})
}
