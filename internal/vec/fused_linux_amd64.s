#include "textflag.h"

// The code uses no stack, and returns to this function's caller.
TEXT ·callFused(SB), NOSPLIT, $0-24
	MOVQ entry+0(FP), BX
	MOVQ memory+8(FP), DI
	MOVQ constants+16(FP), CX
	LEAQ 512(DI), AX // past the 64 lanes
	MOVQ DI, DX
	LEAQ 32(DI), R8
	XORQ DI, R8
	JMP  BX
