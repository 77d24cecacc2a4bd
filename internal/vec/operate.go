package vec

// multiplyAdds are the operations that are one fused instruction. Some first put 0 in place of b, where a is 0.
var multiplyAdds = [NormalCDF + 1]struct {
	instruction int
	weighs      bool
}{
	AccumulateMul: {vMulAdd, false}, FusedMulAdd: {vMulAdd, false}, FusedMulSub: {vMulSub, false}, FusedSubMul: {vSubMul, false},
	AccumulateWeigh: {vMulAdd, true}, WeighAdd: {vMulAdd, true}, SubWeigh: {vSubMul, true},
}

// multiplyAdd writes one of them. dst may be an operand.
func (g *group) multiplyAdd(op Op, dst byte, a, b, c place) {
	x, result, operation := g.code, place{number: dst}, multiplyAdds[op].instruction
	if multiplyAdds[op].weighs {
		a = place{number: g.inRegister(a, first)}
		x.vex(vCompare, second, a.number, zeros, isEqual)
		x.vex(vAndNot, second, second, b)
		b = place{number: second}
	}
	if b == result || a.inMemory {
		a, b = b, a
	}
	switch {
	case c == result:
		x.vex(operation+order231, dst, g.inRegister(a, first), b)
	case a != result && (c.inMemory || !b.inMemory):
		x.vex(vLoad, dst, 0, c)
		x.vex(operation+order231, dst, g.inRegister(a, first), b)
	case a != result:
		x.vex(vLoad, dst, 0, b)
		x.vex(operation+order132, dst, c.number, a)
	case c.inMemory:
		x.vex(operation+order213, dst, g.inRegister(b, first), c)
	default:
		x.vex(operation+order132, dst, c.number, b)
	}
}

// operate writes dst = op(a, b, c), as Op.Apply has it. dst is none of the operands, unless spent has chosen it.
func (g *group) operate(op Op, dst byte, a, b, c place) {
	x, result := g.code, place{number: dst}
	switch {
	case multiplyAdds[op].instruction != 0:
		g.multiplyAdd(op, dst, a, b, c)
		return
	case op == Sqrt:
		x.vex(vSqrt, dst, 0, a)
		return
	case a.inMemory && (op == Add || op == Mul || op >= MulAdd && op <= MulMul):
		a, b = b, a // saves a load
	}
	left := g.inRegister(a, first)
	unlessNaN := func(other place) {
		x.vex(vCompare, second, left, other, isUnordered)
		x.blend(dst, second, nans, dst)
	}
	switch op {
	case Add:
		x.vex(vAdd, dst, left, b)
	case Sub:
		x.vex(vSub, dst, left, b)
	case Div:
		x.vex(vDiv, dst, left, b)
	case Neg:
		x.vex(vXor, dst, left, signs)
	case Abs:
		x.vex(vAnd, dst, left, magnitudes)
	case Mul, MulAdd, MulSub, SubMul, MulMul:
		x.vex(vMul, dst, left, b)
	case Weigh:
		x.vex(vMul, dst, left, b)
		x.vex(vCompare, second, left, zeros, isEqual)
		x.vex(vAndNot, dst, second, result)
	case Min, Max:
		x.vex([...]int{vMin, vMax}[op-Min], dst, left, b)
		unlessNaN(b)
	case Less, AtMost, Equal:
		x.vex(vCompare, dst, left, b, [...]byte{isLess, isAtMost, isEqual}[op-Less])
		x.vex(vAnd, dst, dst, ones)
		unlessNaN(b)
	case Select:
		x.vex(vCompare, second, left, zeros, isUnequal)
		x.blend(dst, second, b, g.inRegister(c, dst))
		unlessNaN(place{number: left})
	}
	switch op {
	case MulAdd:
		x.vex(vAdd, dst, dst, c)
	case MulSub:
		x.vex(vSub, dst, dst, c)
	case MulMul:
		x.vex(vMul, dst, dst, c)
	case SubMul:
		x.vex(vSub, dst, g.inRegister(c, first), result)
	}
}
