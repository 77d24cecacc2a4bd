#include "textflag.h"

// The code uses no stack, and returns to this function's caller. The runtime
// therefore takes a fault in a mapped file for one of that caller, which can recover.
TEXT ·callFused(SB), NOSPLIT, $0-32
	MOVQ entry+0(FP), R9
	MOVQ memory+8(FP), DI
	MOVQ constants+16(FP), CX
	MOVQ rows+24(FP), BX
	LEAQ 512(DI), AX // past the 64 lanes
	MOVQ DI, DX
	LEAQ 32(DI), R8
	XORQ DI, R8
	JMP  R9
