#include "textflag.h"

// The code uses no stack, and returns to this function's caller. The runtime
// therefore takes a fault in a mapped file for one of that caller, which can recover.
TEXT ·callFused(SB), NOSPLIT, $0-24
	MOVQ entry+0(FP), R9
	MOVQ memory+8(FP), DI
	MOVQ f+16(FP), BX
	LEAQ 512(DI), AX
	MOVQ AX, (BX) // end
	MOVQ DI, DX
	LEAQ 32(DI), AX
	XORQ DI, AX
	MOVQ AX, 8(BX) // otherHalf
	JMP  R9
