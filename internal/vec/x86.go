package vec

import (
	"encoding/binary"
	"unsafe"
)

// An x86 collects AVX2 machine code, in the encoding of Intel's manual, volume 2, section 2.3.
type x86 []byte

const vectorBytes = 32

// A place is a vector register, or memory at an offset from a base.
type place struct {
	inMemory bool
	number   byte // of the register, or of the base
	stride   byte // 0, or 1 more than the position in strideRegisters of what is added
	offset   int32
}

func inMemory(base byte, offset int32) place {
	return place{inMemory: true, number: base, offset: offset}
}

// The general registers, as callFused sets them.
const (
	sumsBase     = 2 // DX, which is at the lower or the upper half of eight sums
	frameBase    = 3 // BX
	lanesBase    = 6 // SI, which is at the lanes in hand
	uniformsBase = 7 // DI
	fetchBase    = 12
)

// strideRegisters are AX, CX and R8. In a loop, each has the bytes that some operands have moved by.
var strideRegisters = [...]byte{0, 1, 8}

// A frame is what machine code finds at frameBase. callFused knows the places of end and otherHalf.
type frame struct {
	end       uintptr // past the last lane
	otherHalf uintptr // turns sumsBase from one half to the other, by exclusive or
	rounds    int     // that a loop has left
	rows      [mostDirect]*float64
	constants [5][4]uint64
}

const (
	endOffset, otherHalfOffset = byte(unsafe.Offsetof(frame{}.end)), byte(unsafe.Offsetof(frame{}.otherHalf))
	roundsOffset, rowsOffset   = byte(unsafe.Offsetof(frame{}.rounds)), byte(unsafe.Offsetof(frame{}.rows))
	constantsOffset            = int32(unsafe.Offsetof(frame{}.constants))
)

// rowBases are the registers that are at the rows in hand of each direct input.
var rowBases = [mostDirect]byte{9, 10, 11, 13, 15}

// The opcodes of the operations on four float64 values.
const (
	vLoad    = 0x10
	vStore   = 0x11
	vSqrt    = 0x51
	vAnd     = 0x54
	vAndNot  = 0x55
	vXor     = 0x57
	vAdd     = 0x58
	vMul     = 0x59
	vSub     = 0x5c
	vMin     = 0x5d
	vDiv     = 0x5e
	vMax     = 0x5f
	vCompare = 0xc2

	vLowLanes  = 0x14
	vHighLanes = 0x15
	vBroadcast = 0x219 // the upper byte is the map: 0F38
	vBlend     = 0x34b // 0F3A
	vBlendBy   = 0x30d // a constant mask
	vInsert    = 0x318
	vLoadTwo   = 0x1010 // 128 bits

	// These take dst as a third operand. Adding an order says which.
	vMulAdd = 0x288 | needsW
	vMulSub = 0x28a | needsW
	vSubMul = 0x28c | needsW

	needsW = 0x2000 // VEX.W, which tells doubles from singles
)

// The orders of a fused multiply-add: dst·second and first, first·dst and second, or first·second and dst.
const order132, order213, order231 = 0x10, 0x20, 0x30

// The predicates of vCompare.
const (
	isEqual     = 0x00
	isUnordered = 0x03
	isUnequal   = 0x04
	isLess      = 0x11
	isAtMost    = 0x12
)

// vex writes dst = opcode(first, second). An operation of one operand has 0 as first.
func (x *x86) vex(operation int, dst, first byte, second place, immediate ...byte) {
	const wide, doubles = 0b100, 0b01 // 256 bits, and the prefix 66
	opcode, opcodeMap, highDst, last := byte(operation), max(byte(operation>>8&3), 1), ^dst&8<<4, ^first&15<<3|doubles
	if operation != vLoadTwo {
		last |= wide
	}
	if operation&needsW != 0 {
		last |= 0x80
	}
	index := byte(0)
	if second.stride > 0 {
		index = strideRegisters[second.stride-1]
	}
	if opcodeMap == 1 && second.number < 8 && index < 8 {
		*x = append(*x, 0xc5, highDst|last, opcode)
	} else {
		*x = append(*x, 0xc4, highDst|^index&8<<3|^second.number&8<<2|opcodeMap, last, opcode)
	}
	switch registers := dst&7<<3 | second.number&7; {
	case second.stride > 0:
		*x = append(*x, 0x84|dst&7<<3, index&7<<3|second.number&7)
		x.word(int(second.offset))
	case second.inMemory:
		*x = append(*x, 0x80|registers)
		x.word(int(second.offset))
	default:
		*x = append(*x, 0xc0|registers)
	}
	*x = append(*x, immediate...)
}

// blend writes dst = yes where mask is set, and otherwise no.
func (x *x86) blend(dst, mask byte, yes place, no byte) { x.vex(vBlend, dst, no, yes, mask<<4) }

// A pointer is a general register that starts at an offset from a direct input, and moves by a step for every four lanes.
type pointer struct {
	register           byte
	input, start, step int
}

func (x *x86) word(v int) { *x = binary.LittleEndian.AppendUint32(*x, uint32(v)) }

func (x *x86) add(register byte, v int) {
	*x = append(*x, 0x48|register>>3, 0x81, 0xc0|register&7)
	x.word(v)
}

// fetch writes PREFETCHT1, for a base from R8 on.
func (x *x86) fetch(line place) {
	*x = append(*x, 0x41, 0x0f, 0x18, 0x94, 0x20|line.number&7)
	x.word(int(line.offset))
}

// overLanes repeats what body writes for every so many sets of four lanes.
func (x *x86) overLanes(pointers []pointer, ways int, body func()) {
	*x = append(*x, 0x48, 0x89, 0xfe) // MOVQ DI, SI
	for _, p := range pointers {
		*x = append(*x, 0x4c, 0x8b, 0x40|p.register&7<<3|frameBase, rowsOffset+byte(8*p.input)) // MOVQ
		if p.start != 0 {
			x.add(p.register, p.start)
		}
	}
	start := len(*x)
	body()
	for _, p := range pointers {
		x.add(p.register, ways*p.step)
	}
	if ways == 1 {
		*x = append(*x, 0x48, 0x33, 0x53, otherHalfOffset) // XORQ to DX
	}
	*x = append(*x,
		0x48, 0x83, 0xee, byte(-ways*vectorBytes), // SUBQ from SI, as a byte holds -128 and not 128
		0x48, 0x3b, 0x73, endOffset) // CMPQ with SI
	x.backUnlessZero(start)
}

// backUnlessZero writes JNE.
func (x *x86) backUnlessZero(to int) {
	*x = append(*x, 0x0f, 0x85)
	x.word(to - len(*x) - 4)
}

// repeat does what body writes so many times. The stride registers, and the rows in the frame, move on by so many bytes in each.
func (x *x86) repeat(rounds int, strides, rows []int, body func()) {
	moveRows := func(times int) {
		for i, by := range rows {
			if by != 0 {
				*x = append(*x, 0x48, 0x81, 0x43, rowsOffset+byte(8*i)) // ADDQ
				x.word(times * by)
			}
		}
	}
	for _, register := range strideRegisters[:len(strides)] {
		*x = append(*x, 0x48|register>>3, 0xc7, 0xc0|register&7, 0, 0, 0, 0) // MOVQ $0
	}
	*x = append(*x, 0x48, 0xc7, 0x43, roundsOffset) // MOVQ
	x.word(rounds)
	start := len(*x)
	body()
	for k, by := range strides {
		x.add(strideRegisters[k], by)
	}
	moveRows(1)
	*x = append(*x, 0x48, 0xff, 0x4b, roundsOffset) // DECQ
	x.backUnlessZero(start)
	moveRows(-rounds)
}

// leave writes VZEROUPPER and RET.
func (x *x86) leave() { *x = append(*x, 0xc5, 0xf8, 0x77, 0xc3) }
