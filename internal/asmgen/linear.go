package main

import (
	"math"

	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

func vecKernels() []kernel {
	const counter = "row, stream, draw, seed uint64"
	const dots = "dst, weights, rows []float64, width, stride, ahead int"
	const addRows = "dst, factors, rows []float64, stride int"
	return []kernel{
		{"dot", "a, b []float64", "float64", emitDot},
		{"axpy", "dst, x []float64, a float64", "", emitAxpy},
		{"affine", "dst, x []float64, a, b, low, high float64", "", emitAffine},
		{"poison", "x []float64", "float64", emitPoison},
		{"transpose", "dst, src []float64, dstStride, srcStride, cols int", "", func(e *emitter) { emitTranspose(e, false) }},
		{"transposeFetching", "dst, src []float64, dstStride, srcStride, cols int, soon []float64", "", func(e *emitter) { emitTranspose(e, true) }},
		{"dots", dots, "", func(e *emitter) { emitDots(e, false) }},
		{"dotsOfSquares", dots, "", func(e *emitter) { emitDots(e, true) }},
		{"addRows", addRows, "", func(e *emitter) { emitAddRows(e, 8) }},
		{"addWideRows", addRows, "", func(e *emitter) { emitAddRows(e, 32) }},
		{"prefetch", "x []float64", "", emitPrefetch},
		{"worst", "dst, parts, scales []float64, stride int", "", emitWorst},
		{"soften", "dst, parts, scales []float64, stride int, width, sharpness float64", "", emitSoften},
		{"share", "dst, part, blended, weights []float64, scale, sharpness float64", "", emitShare},
		{"outside", "below, above []uint64, values []float64, low, high float64", "", emitOutside},
		{"uniforms", "dst []float64, " + counter, "", emitUniforms},
		{"normals", "dst []float64, stride int, " + counter, "", emitNormals},
		{"execute", "code []uint32, memory []float64", "int", emitExecute},
	}
}

func (e *emitter) returnSum(v value) {
	sum := e.laneSum(v)
	e.VZEROUPPER()
	e.Store(sum, e.ReturnIndex(0))
}

// laneSum adds 8 or 16 lanes by halves, as vec.sum16 does. It overwrites v.
func (e emitter) laneSum(v value) reg.Register {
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
	return pair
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

// prefetchLines asks for the cache lines at p, and moves p past them.
func (e *emitter) prefetchLines(p reg.Register, lines int) {
	for line := range lines {
		e.PREFETCHT1(pointee(p).Offset(64 * line))
	}
	e.advance(64*lines, p)
}

func emitPrefetch(e *emitter) {
	x := e.base("x")
	e.loop(e.length("x"), 8, func(i reg.Register) { e.PREFETCHT0(element(x, i)) })
}

// dotRows are taken at once, and share the loads of the weights and the adding of lanes.
const dotRows = 4

func emitDots(e *emitter, squared bool) {
	e.ways = 8 / e.lanes
	dst, weights, first := e.base("dst"), e.base("weights"), e.base("rows")
	width, stride, whole, soon := e.integer("width"), e.integer("stride"), e.length("weights"), e.GP64()
	e.advance(-8, whole, width)
	e.loop(e.length("dst"), dotRows, func(i reg.Register) {
		rows, sums := []reg.Register{first}, []value{e.fresh(e.number(0))}
		for r := 1; r < dotRows; r++ {
			rows, sums = append(rows, e.GP64()), append(sums, e.fresh(e.number(0)))
			e.LEAQ(element(rows[r-1], stride), rows[r])
		}
		ahead := e.integer("ahead")
		addTerms := func(j, from reg.Register) {
			own := e.fresh(e.at(element(weights, j)))
			e.LEAQ(pointee(ahead).Idx(j, 1), soon)
			for r, row := range rows {
				v := e.at(element(row, from))
				if e.PREFETCHT0(element(row, soon)); squared {
					v = e.fresh(v)
					v = e.mul(v, v)
				}
				e.set(sums[r], e.add(sums[r], e.mul(own, v)))
			}
		}
		e.loop(whole, 8, func(j reg.Register) { addTerms(j, j) })
		addTerms(whole, width)
		e.VMOVUPD(e.laneSums(sums), element(dst, i))
		e.LEAQ(element(rows[dotRows-1], stride), first)
	})
}

// laneSums is laneSum for four values of eight lanes.
func (e *emitter) laneSums(values []value) reg.Register {
	var quads, pairs []reg.VecVirtual
	for _, v := range values {
		low, high := v[0].(reg.VecVirtual), e.YMM()
		if e.wide() {
			e.VEXTRACTF64X4(operand.U8(1), low, high)
		} else {
			e.VMOVUPD(v[1], high)
		}
		e.VADDPD(high, low.AsY(), high)
		quads = append(quads, high)
	}
	for r := range 2 {
		low, high := e.YMM(), e.YMM()
		e.VPERM2F128(operand.U8(0x20), quads[r+2], quads[r], low)
		e.VPERM2F128(operand.U8(0x31), quads[r+2], quads[r], high)
		e.VADDPD(high, low, low)
		pairs = append(pairs, low)
	}
	e.VHADDPD(pairs[1], pairs[0], pairs[0])
	return pairs[0]
}

// emitAddRows keeps a stretch of dst in registers, while it goes down the rows.
func emitAddRows(e *emitter, stretch int) {
	e.ways = stretch / e.lanes
	dst, factors, rows, stride := e.base("dst"), e.base("factors"), e.base("rows"), e.integer("stride")
	e.loop(e.length("dst"), stretch, func(j reg.Register) {
		sum, row := e.fresh(e.at(element(dst, j))), e.GP64()
		e.LEAQ(element(rows, j), row)
		e.loop(e.length("factors"), 1, func(k reg.Register) {
			factor := e.broadcast(element(factors, k))
			for way, v := range e.at(pointee(row)) {
				e.VFMADD231PD(v, factor[way], sum[way])
			}
			e.LEAQ(element(row, stride), row)
		})
		e.set(e.at(element(dst, j)), sum)
	})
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
func emitTranspose(e *emitter, ahead bool) {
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
	var coming reg.Register
	if ahead {
		coming = e.base("soon")
	}
	e.loop(e.integer("cols"), 4, func(col reg.Register) {
		if ahead {
			e.prefetchLines(coming, 4)
		}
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
	e.ways = 2
	e.overParts(func(out value, visit func(func(value))) {
		top, poison := e.fresh(e.number(math.Inf(-1))), e.fresh(e.number(0))
		visit(func(part value) {
			e.set(top, e.greater(part, top))
			e.set(poison, e.add(poison, e.sub(part, part)))
		})
		e.set(out, e.choose(e.compare(poison, isUnordered, poison), e.number(math.Inf(1)), top))
	})
}

// roughExp2 is vec.roughExp2.
func (e *emitter) roughExp2(x value) value {
	x = e.greater(x, e.number(-60))
	shifted := e.add(x, e.number(rounder))
	x = e.sub(x, e.sub(shifted, e.number(rounder)))
	sum := e.fresh(e.number(exp2Series[0]))
	for _, c := range exp2Series[1:] {
		for way, c := range e.loaded(e.number(c)) {
			e.VFMADD213PD(c, x[way], sum[way])
		}
	}
	return e.addWords(sum, e.shiftLeft(shifted, 52))
}

var exp2Series = []float64{0.000154673649698, 0.00134004321653, 0.00961803595861, 0.0555032721421, 0.240226510841, 0.693147206711, 1}

func emitSoften(e *emitter) {
	e.ways = e.lanes / 2
	width, sharpness := e.parameter("width"), e.parameter("sharpness")
	e.overParts(func(top value, visit func(func(value))) {
		sum := e.fresh(e.number(0))
		visit(func(part value) { e.set(sum, e.add(sum, e.roughExp2(e.mul(e.sub(part, top), sharpness)))) })
		e.set(top, e.add(e.mul(width, e.logNormal(sum)), top))
	})
}

func emitShare(e *emitter) {
	e.ways = 2
	dst, part, blended, weights := e.base("dst"), e.base("part"), e.base("blended"), e.base("weights")
	scale, sharpness, zero := e.parameter("scale"), e.parameter("sharpness"), e.number(0)
	e.loop(e.length("dst"), e.span(), func(i reg.Register) {
		power := e.mul(e.sub(e.mul(scale, e.at(element(part, i))), e.at(element(blended, i))), sharpness)
		share := e.mul(e.mul(e.roughExp2(power), scale), e.at(element(weights, i)))
		e.set(e.at(element(dst, i)), e.choose(e.compare(power, isAtLeast, e.number(-17)), share, zero))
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
