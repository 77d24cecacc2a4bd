package main

import (
	"math"

	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These mirror vec.Lanes and the layout that vec.Code writes: an operation, then
// the byte offsets of dst, a, b and c, then the strides of a, b and c.
const (
	machineLanes     = 64
	instructionBytes = 32
)

type operation struct {
	operands int
	apply    func(a, b, c value) value
}

// accumulations come first among the operations. Their c is the sum so far.
const accumulations = 2

// operations is in the order of the vec.Op constants.
func (e *emitter) operations() []operation {
	nan, zero := e.number(math.NaN()), e.number(0)
	unlessNaN := func(a, b, result value) value { return e.choose(e.compare(a, isUnordered, b), nan, result) }
	comparison := func(predicate uint8) operation {
		return operation{2, func(a, b, _ value) value {
			return unlessNaN(a, b, e.choose(e.compare(a, predicate, b), e.number(1), zero))
		}}
	}
	unlessZero := func(a, b value) value { return e.choose(e.compare(a, isEqual, zero), zero, b) }
	weighAdd := func(a, b, c value) value { return e.mulAdd(a, unlessZero(a, b), c) }
	return []operation{
		{2, weighAdd},
		{2, e.mulAdd},
		{2, func(a, b, _ value) value { return e.add(a, b) }},
		{2, func(a, b, _ value) value { return e.sub(a, b) }},
		{2, func(a, b, _ value) value { return e.mul(a, b) }},
		{3, func(a, b, c value) value { return e.add(e.mul(a, b), c) }},
		{3, func(a, b, c value) value { return e.sub(e.mul(a, b), c) }},
		{3, func(a, b, c value) value { return e.sub(c, e.mul(a, b)) }},
		{3, func(a, b, c value) value { return e.mul(e.mul(a, b), c) }},
		{3, e.mulAdd},
		{3, e.mulSub},
		{3, e.subMul},
		{2, func(a, b, _ value) value { return unlessZero(a, e.mul(a, b)) }},
		{3, weighAdd},
		{3, func(a, b, c value) value { return e.subMul(a, unlessZero(a, b), c) }},
		{2, func(a, b, _ value) value { return e.div(a, b) }},
		{1, func(a, _, _ value) value { return e.neg(a) }},
		{1, func(a, _, _ value) value { return e.abs(a) }},
		{1, func(a, _, _ value) value { return e.sqrt(a) }},
		{1, func(a, _, _ value) value { return e.exp(a) }},
		{1, func(a, _, _ value) value { return e.log(a) }},
		{2, func(a, b, _ value) value { return unlessNaN(a, b, e.lesser(a, b)) }},
		{2, func(a, b, _ value) value { return unlessNaN(a, b, e.greater(a, b)) }},
		comparison(isLess),
		comparison(isAtMost),
		comparison(isEqual),
		{3, func(a, b, c value) value { return unlessNaN(a, a, e.choose(e.compare(a, isUnequal, zero), b, c)) }},
	}
}

// emitExecute interprets code until it ends or meets an operation that has no
// vector form, and returns the number of words that it got through.
func emitExecute(e *emitter) {
	e.ways = 8 / e.lanes
	start, memory, end := e.base("code"), e.base("memory"), e.length("code")
	e.LEAQ(pointee(start).Idx(end, 4), end)
	pc := e.copyOf(start)
	field := func(i int) reg.Register {
		r := e.GP64()
		e.MOVL(pointee(pc).Offset(4*i), r.As32())
		return r
	}
	address := func(i int) reg.Register {
		r := field(i)
		e.ADDQ(memory, r)
		return r
	}
	fetch, next, done := e.newLabel(), e.newLabel(), e.newLabel()
	operations := e.operations()

	e.place(fetch)
	e.CMPQ(pc, end)
	e.JCC(done)
	op, dst := field(0), address(1)
	e.CMPQ(op, operand.I32(len(operations)))
	e.JCC(done)

	run := func(index int) {
		var pointers, strides []reg.Register
		for i := range operations[index].operands {
			pointers, strides = append(pointers, address(2+i)), append(strides, field(5+i))
		}
		var sum value
		if index < accumulations {
			sum = e.fresh(e.at(pointee(dst)))
		}
		for lane := 0; lane < machineLanes; lane += 8 {
			args := [3]value{2: sum}
			for i, p := range pointers {
				args[i] = e.fresh(e.at(pointee(p)))
				e.ADDQ(strides[i], p)
			}
			result := operations[index].apply(args[0], args[1], args[2])
			if index < accumulations {
				sum = result
			} else {
				e.set(e.at(pointee(dst).Offset(8*lane)), result)
			}
		}
		if index < accumulations {
			e.set(e.at(pointee(dst)), sum)
		}
		e.JMP(next)
	}
	var dispatch func(low, high int)
	dispatch = func(low, high int) {
		if high-low == 1 {
			run(low)
			return
		}
		middle, upper := (low+high)/2, e.newLabel()
		e.CMPQ(op, operand.I32(middle))
		e.JCC(upper)
		dispatch(low, middle)
		e.place(upper)
		dispatch(middle, high)
	}
	dispatch(0, len(operations))

	e.place(next)
	e.advance(instructionBytes, pc)
	e.JMP(fetch)
	e.place(done)
	e.SUBQ(start, pc)
	e.SHRQ(operand.U8(2), pc)
	e.Store(pc, e.ReturnIndex(0))
}
