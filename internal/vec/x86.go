package vec

import "encoding/binary"

// An x86 collects AVX2 machine code, in the encoding of Intel's manual, volume 2, section 2.3.
type x86 []byte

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
	lanesBase     = 6 // SI, which is at the lanes in hand
	uniformsBase  = 7 // DI
)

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
	vBlend   = 0x4b // of the map 0F3A
)

// The predicates of vCompare.
const (
	isEqual     = 0x00
	isUnordered = 0x03
	isUnequal   = 0x04
	isLess      = 0x11
	isAtMost    = 0x12
)

// vex writes dst = opcode(first, second). An operation of one operand has 0 as first.
func (x *x86) vex(opcode, dst, first byte, second place, immediate ...byte) {
	const wideDoubles = 0b101 // 256 bits, and the prefix 66
	opcodeMap, highDst, last := byte(1), ^dst&8<<4, ^first&15<<3|wideDoubles
	if opcode == vBlend {
		opcodeMap = 3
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

// loop repeats what body writes for every four lanes. AX is past the last lane, and R8 turns DX from one half to the other.
func (x *x86) loop(body func()) {
	*x = append(*x, 0x48, 0x89, 0xfe) // MOVQ DI, SI
	start := len(*x)
	body()
	*x = append(*x,
		0x48, 0x83, 0xc6, 32, // ADDQ $32, SI
		0x4c, 0x31, 0xc2, // XORQ R8, DX
		0x48, 0x39, 0xc6, // CMPQ SI, AX
		0x0f, 0x85) // JNE
	*x = binary.LittleEndian.AppendUint32(*x, uint32(start-len(*x)-4))
}

// leave writes VZEROUPPER and RET.
func (x *x86) leave() { *x = append(*x, 0xc5, 0xf8, 0x77, 0xc3) }
