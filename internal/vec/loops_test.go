package vec

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// randomLoops has operands that stay, or move up or down at several rates, so that they also cross one another.
func randomLoops(r *rand.Rand) (code *Code, memory []float64, inputs []Input) {
	const mostRounds, fastest = 60, 3
	const length = 2*mostRounds*fastest + 8 // of each kind of place
	code, end := new(Code), 2*8*length+Lanes*length
	for range r.IntN(4) {
		in := Input{Offset: end, Count: length, Stride: length + r.IntN(2)*r.IntN(400)}
		for range (Lanes-1)*in.Stride + in.Count {
			in.Values = append(in.Values, r.Float64())
		}
		inputs, end = append(inputs, in), end+Lanes*in.Count
	}
	memory = make([]float64, end+Lanes)
	for i := range memory {
		if memory[i] = r.Float64(); i < 8*length {
			memory[i] = memory[i&^7]
		}
	}
	type moving func(round int) Operand
	for range 1 + r.IntN(3) {
		rates := []int{0, 0, 0, r.IntN(2*fastest+1) - fastest, r.IntN(3) - 1}
		place := func(start, size int, uniform bool, rate int) moving {
			first := length/2 + r.IntN(4)
			return func(round int) Operand { return Operand{start + size*(first+rate*round), uniform} }
		}
		rate := func() int { return rates[r.IntN(len(rates))] }
		slot := func() moving { return place(2*8*length, Lanes, false, rate()) }
		var body []func(round int)
		for range 1 + r.IntN(25) {
			// These keep values finite, so that a wrong one cannot hide among NaNs.
			ops := []Op{AccumulateMul, Mul, Mul, Min, Max, Max, Sqrt, Sqrt, Abs, Select, MulMul, Weigh}
			op, dst := ops[r.IntN(len(ops))], slot()
			if op.accumulates() {
				dst = place(8*length, 8, false, rate())
			}
			args := make([]moving, op.operands())
			for k := range args {
				if args[k] = slot(); r.IntN(5) == 0 {
					args[k] = place(0, 8, true, rate())
				} else if inputs != nil && r.IntN(4) == 0 {
					args[k] = place(inputs[r.IntN(len(inputs))].Offset, Lanes, false, rates[3+r.IntN(8)/7])
				}
			}
			body = append(body, func(round int) {
				var operands []Operand
				for _, arg := range args {
					operands = append(operands, arg(round))
				}
				code.Append(op, dst(round), operands...)
			})
		}
		for round := range 2 + r.IntN(mostRounds-2) {
			for _, instruction := range body {
				instruction(round)
			}
		}
	}
	return code, memory, inputs
}

func TestLoopsHaveTheBitsOfPlainGo(t *testing.T) {
	needFusing(t)
	var byStrides [len(strideRegisters) + 1]int
	var byWays [mostWays + 1]int
	movingRows := 0
	for seed := range uint64(800) {
		code, memory, inputs := randomLoops(rand.New(rand.NewPCG(seed, 2)))
		compareFused(t, seed, code, memory, inputs)
		steps, spans, _ := code.plan(inputs)
		for i := 0; i < len(spans); {
			l := findLoop(steps, spans[i:])
			if l.rounds > 1 {
				byStrides[len(l.strides)]++
				byWays[waysFor(steps, spans[i])]++
				if l.rowStrides != [mostDirect]int{} {
					movingRows++
				}
			}
			i += l.groups * l.rounds
		}
	}
	if slices.Min(append(byStrides[:], byWays[1], byWays[2], byWays[4], movingRows)) < 10 {
		t.Error("too few loops of some kind were tried:", byStrides, byWays, movingRows)
	}
}

func TestALongerLoopHasNoMoreMachineCode(t *testing.T) {
	size := func(rounds int) int {
		var code Code
		x, growth := Operand{}, Operand{Offset: Lanes}
		for round := range rounds {
			code.Append(Div, x, x, growth)
			code.Append(MulAdd, x, x, x, Operand{2*Lanes + 8*round, true})
		}
		_, machine := code.translate(nil)
		return len(machine)
	}
	if short, long := size(100), size(10_000); long > short {
		t.Error(short, long)
	}
}
