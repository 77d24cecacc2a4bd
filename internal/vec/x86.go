package vec

import "encoding/binary"

// An x86 collects AVX2 machine code, in the encoding of Intel's manual, volume 2, section 2.3.
type x86 []byte

const vectorBytes = 32

// A place is a vector register, or memory at an offset from a base.
type place struct {
	inMemory bool
	number   byte // of the register, or of the base
	offset   int32
}

// The general registers, as callFused sets them.
const (
	constantsBase = 1 // CX
	sumsBase      = 2 // DX, which is at the lower or the upper half of eight sums
	rowsTable     = 3 // BX, which is at the addresses of the direct inputs
	lanesBase     = 6 // SI, which is at the lanes in hand
	uniformsBase  = 7 // DI
	fetchBase     = 12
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
	if opcodeMap == 1 && second.number < 8 {
		*x = append(*x, 0xc5, highDst|last, opcode)
	} else {
		*x = append(*x, 0xc4, highDst|0x40|^second.number&8<<2|opcodeMap, last, opcode)
	}
	if registers := dst&7<<3 | second.number&7; second.inMemory {
		*x = binary.LittleEndian.AppendUint32(append(*x, 0x80|registers), uint32(second.offset))
	} else {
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
	*x = append(*x, 0x49, 0x81, 0xc0|register&7)
	x.word(v)
}

// fetch writes PREFETCHT1, for a base from R8 on.
func (x *x86) fetch(line place) {
	*x = append(*x, 0x41, 0x0f, 0x18, 0x94, 0x20|line.number&7)
	x.word(int(line.offset))
}

// loop repeats what body writes for every so many sets of four lanes. AX is past the last lane, and R8 turns DX from one half to the other.
func (x *x86) loop(pointers []pointer, ways int, body func()) {
	*x = append(*x, 0x48, 0x89, 0xfe) // MOVQ DI, SI
	for _, p := range pointers {
		*x = append(*x, 0x4c, 0x8b, 0x40|p.register&7<<3|rowsTable, byte(8*p.input)) // MOVQ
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
		*x = append(*x, 0x4c, 0x31, 0xc2) // XORQ R8, DX
	}
	*x = append(*x,
		0x48, 0x83, 0xee, byte(-ways*vectorBytes), // SUBQ, as a byte holds -128 and not 128, from SI
		0x48, 0x39, 0xc6, // CMPQ SI, AX
		0x0f, 0x85) // JNE
	x.word(start - len(*x) - 4)
}

// leave writes VZEROUPPER and RET.
func (x *x86) leave() { *x = append(*x, 0xc5, 0xf8, 0x77, 0xc3) }
