package vec

import "math"

// executeGo is the interpreter in plain Go, which is all that a processor without AVX2 has.
func executeGo(code []uint32, memory []float64) int {
	var spread [3][Lanes]float64
	for rest := code; len(rest) > 0; rest = rest[instructionWords:] {
		op, args := Op(rest[0]), [3]*[Lanes]float64{&spread[0], &spread[1], &spread[2]}
		for k := range op.operands() {
			if values := memory[rest[2+k]/8:]; rest[5+k] != 0 {
				args[k] = (*[Lanes]float64)(values)
			} else {
				for lane := 0; lane < Lanes; lane += 8 {
					*(*[8]float64)(spread[k][lane:]) = [8]float64(values)
				}
			}
		}
		op.applyToLanes((*[Lanes]float64)(memory[rest[1]/8:]), args[0], args[1], args[2])
	}
	return len(code)
}

// applyToLanes has a loop of its own for each common operation, as choosing for each lane takes several times as long.
func (op Op) applyToLanes(dst, a, b, c *[Lanes]float64) {
	_, _, _, _ = dst[0], a[0], b[0], c[0]
	switch op {
	case AccumulateWeigh:
		for i := range dst {
			dst[i&7] = math.FMA(a[i], unlessZero(a[i], b[i]), dst[i&7])
		}
	case AccumulateMul:
		for i := range dst {
			dst[i&7] = math.FMA(a[i], b[i], dst[i&7])
		}
	case Add:
		for i := range dst {
			dst[i] = a[i] + b[i]
		}
	case Sub:
		for i := range dst {
			dst[i] = a[i] - b[i]
		}
	case Mul:
		for i := range dst {
			dst[i] = a[i] * b[i]
		}
	case Div:
		for i := range dst {
			dst[i] = a[i] / b[i]
		}
	case MulAdd:
		for i := range dst {
			dst[i] = float64(a[i]*b[i]) + c[i]
		}
	case MulSub:
		for i := range dst {
			dst[i] = float64(a[i]*b[i]) - c[i]
		}
	case SubMul:
		for i := range dst {
			dst[i] = c[i] - float64(a[i]*b[i])
		}
	case MulMul:
		for i := range dst {
			dst[i] = a[i] * b[i] * c[i]
		}
	case FusedMulAdd:
		for i := range dst {
			dst[i] = math.FMA(a[i], b[i], c[i])
		}
	case FusedMulSub:
		for i := range dst {
			dst[i] = math.FMA(a[i], b[i], -c[i])
		}
	case FusedSubMul:
		for i := range dst {
			dst[i] = math.FMA(-a[i], b[i], c[i])
		}
	case Abs:
		for i := range dst {
			dst[i] = math.Abs(a[i])
		}
	case Min:
		for i := range dst {
			dst[i] = pick(a[i], b[i], a[i] < b[i], a[i], b[i])
		}
	case Max:
		for i := range dst {
			dst[i] = pick(a[i], b[i], a[i] > b[i], a[i], b[i])
		}
	default:
		for i := range dst {
			dst[i] = op.Apply(a[i], b[i], c[i])
		}
	}
}
