package main

import (
	"fmt"
	"math"

	"github.com/mmcloughlin/avo/attr"
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// An emitter hides the differences between AVX2 and AVX-512.
type emitter struct {
	*build.Context
	lanes     int // float64s in a register
	ways      int // registers in a value; their instructions interleave, which hides latency
	constants *constantPool
	labels    int
	spills    reg.Register // the aligned start of the values on the stack
}

// A value is one register or memory operand for each way.
type value []operand.Op

// A mask is the outcome of a comparison.
type mask []operand.Op

type constantPool struct {
	ctx   *build.Context
	known map[[8]uint64]operand.Mem
}

func (p *constantPool) vector(words [8]uint64) operand.Mem {
	if m, ok := p.known[words]; ok {
		return m
	}
	if p.known == nil {
		p.known = map[[8]uint64]operand.Mem{}
	}
	m := p.ctx.StaticGlobal(fmt.Sprintf("const%d", len(p.known)))
	p.ctx.DataAttributes(attr.RODATA | attr.NOPTR)
	for i, w := range words {
		p.ctx.AddDatum(8*i, operand.U64(w))
	}
	p.known[words] = m
	return m
}

func (e *emitter) wide() bool { return e.lanes == 8 }

// span is the number of float64s in a value.
func (e *emitter) span() int { return e.lanes * e.ways }

func (e *emitter) register() reg.VecVirtual {
	if e.wide() {
		return e.ZMM()
	}
	return e.YMM()
}

func (e *emitter) each(f func(way int) operand.Op) value {
	v := make(value, e.ways)
	for way := range v {
		v[way] = f(way)
	}
	return v
}

func (e *emitter) repeat(op operand.Op) value {
	return e.each(func(int) operand.Op { return op })
}

func (e *emitter) bits(w uint64) value {
	return e.repeat(e.constants.vector([8]uint64{w, w, w, w, w, w, w, w}))
}

func (e *emitter) number(x float64) value { return e.bits(math.Float64bits(x)) }

// at is the value that starts at m. It is read where it is used.
func (e *emitter) at(m operand.Mem) value {
	return e.each(func(way int) operand.Op { return m.Offset(8 * e.lanes * way) })
}

func (e *emitter) inRegister(op operand.Op) operand.Op {
	if !operand.IsMem(op) {
		return op
	}
	r := e.register()
	e.VMOVUPD(op, r)
	return r
}

// loaded puts a constant in one register for all ways, which saves the loads of the others.
func (e *emitter) loaded(constant value) value { return e.repeat(e.inRegister(constant[0])) }

// fresh copies v into new registers, which set may then overwrite.
func (e *emitter) fresh(v value) value {
	dst := e.each(func(int) operand.Op { return e.register() })
	e.set(dst, v)
	return dst
}

func (e *emitter) set(dst, src value) {
	for way := range dst {
		from := src[way]
		if operand.IsMem(dst[way]) {
			from = e.inRegister(from)
		}
		e.VMOVUPD(from, dst[way])
	}
}

// spill moves a value to the stack. A function must first call it outside its loops.
func (e *emitter) spill(v value) value {
	const alignment = 64
	if e.spills == nil {
		e.Attributes(0) // the frame is too large for NOSPLIT
		e.spills = e.GP64()
		e.LEAQ(e.AllocLocal(alignment).Offset(alignment-1), e.spills)
		e.ANDQ(operand.I8(-alignment), e.spills)
	}
	dst := e.at(pointee(e.spills).Offset(e.AllocLocal(8*e.span()).Disp - alignment))
	e.set(dst, v)
	return dst
}

// singly emits body for one way after another, so that it needs the registers of only one. at gives a value's part.
func (e *emitter) singly(body func(at func(value) value)) {
	ways := e.ways
	e.ways = 1
	for way := range ways {
		body(func(v value) value { return v[way : way+1] })
	}
	e.ways = ways
}

func (e *emitter) broadcast(scalar operand.Op) value {
	r := e.register()
	e.VBROADCASTSD(scalar, r)
	return e.repeat(r)
}

func (e *emitter) broadcastWord(word reg.Register) value {
	x := e.XMM()
	e.VMOVQ(word, x)
	return e.broadcast(x)
}

func (e *emitter) base(slice string) reg.Register { return e.Load(e.Param(slice).Base(), e.GP64()) }
func (e *emitter) length(slice string) reg.Register {
	return e.Load(e.Param(slice).Len(), e.GP64())
}
func (e *emitter) integer(name string) reg.Register { return e.Load(e.Param(name), e.GP64()) }

// parameter broadcasts a float64 or uint64 argument.
func (e *emitter) parameter(name string) value {
	resolved, err := e.Param(name).Resolve()
	if err != nil {
		panic(err)
	}
	return e.broadcast(resolved.Addr)
}

func (e *emitter) copyOf(r reg.Register) reg.Register {
	c := e.GP64()
	e.MOVQ(r, c)
	return c
}

func (e *emitter) advance(bytes int, pointers ...reg.Register) {
	for _, p := range pointers {
		e.ADDQ(operand.I32(bytes), p)
	}
}

func pointee(p reg.Register) operand.Mem { return operand.Mem{Base: p} }

func element(p, i reg.Register) operand.Mem { return operand.Mem{Base: p, Index: i, Scale: 8} }

func (e *emitter) newLabel() operand.LabelRef {
	e.labels++
	return operand.LabelRef(fmt.Sprintf("l%d", e.labels))
}

func (e *emitter) place(l operand.LabelRef) { e.Label(string(l)) }

// loop runs body for i = 0, step, … while i < n. n is a register or an immediate.
func (e *emitter) loop(n operand.Op, step int, body func(i reg.Register)) {
	i, top, test := e.GP64(), e.newLabel(), e.newLabel()
	e.XORQ(i, i)
	e.JMP(test)
	e.place(top)
	body(i)
	e.advance(step, i)
	e.place(test)
	e.CMPQ(i, n)
	e.JLT(top)
}
