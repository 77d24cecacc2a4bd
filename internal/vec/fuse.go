package vec

import (
	"math"
	"slices"
)

// Fusing turns Code into machine code that gives the same bits. The interpreter stores every result, and loads it again.
// Fused code instead takes a group of instructions through one loop over the lanes, and keeps their results in registers.
// The turns of that loop are independent, so the processor overlaps them, which hides the latency of a recurrence.

const (
	// A group's instructions, and the cycles of its longest chain, leave room for several turns in the processor's window.
	groupLength, groupCycles = 32, 52
	// A group gives up as much as a third of its length for a better cut.
	cutShare = 3
	// A stretch of fewer than leastFused instructions saves too few stores to pay for its call.
	leastFused = 2
	// Values are held in the registers below first and second, which are scratch for one instruction.
	valueRegisters, first, second = 14, 14, 15
)

// fusedConstants go into each frame.
var fusedConstants = func() (c [5][4]uint64) {
	for i, bits := range []uint64{0, math.Float64bits(1), math.Float64bits(math.NaN()), 1 << 63, 1<<63 - 1} {
		c[i] = [4]uint64{bits, bits, bits, bits}
	}
	return c
}()

var zeros, ones, nans, signs, magnitudes = constant(0), constant(1), constant(2), constant(3), constant(4)

func constant(i int32) place { return inMemory(frameBase, constantsOffset+vectorBytes*i) }

// A piece is the words to interpret or, if there are none, the machine code at entry.
type piece struct {
	words []uint32
	entry int
}

// fusable leaves out the long functions, whose time does not go into loads and stores.
func (op Op) fusable() bool { return op < Sin && op != Exp && op != Log }

func (op Op) operands() int {
	switch op {
	case Neg, Abs, Sqrt, Exp, Log, Sin, Cos, Tan, Tanh, NormalCDF:
		return 1
	case MulAdd, MulSub, SubMul, MulMul, FusedMulAdd, FusedMulSub, FusedSubMul, WeighAdd, SubWeigh, Select:
		return 3
	}
	return 2
}

// A step is an instruction, with what becomes of its values.
type step struct {
	op   Op
	dst  place
	args []place
	// nextReads has the step that reads each operand's value next, and firstRead and lastRead those that read the result.
	// They are 0 if there is none. A result that nothing overwrites is last read after the code.
	nextReads           [3]int
	firstRead, lastRead int
	// ages has the steps since each operand was written, or 0 if the code has not written it.
	ages [3]int32
}

func stepsOf(words []uint32, reach int) []step {
	steps, args := make([]step, len(words)/instructionWords), make([]place, 3*len(words)/instructionWords)
	type reads struct {
		first, last int
		seen        bool
	}
	later := make([]reads, reach/8+1) // by offset, as operands lie at least eight values apart
	at := func(p place) *reads { return &later[p.offset/64] }
	for i := len(steps) - 1; i >= 0; i-- {
		w, s := words[i*instructionWords:], &steps[i]
		s.op, s.dst = Op(w[0]), inMemory(lanesBase, int32(w[1]))
		if s.op.accumulates() {
			s.dst.number = sumsBase
		} else if r := at(s.dst); r.seen {
			s.firstRead, s.lastRead, *r = r.first, r.last, reads{seen: true}
		} else {
			s.lastRead, r.seen = len(steps), true
		}
		s.args = args[3*i:][:s.op.operands()]
		for k := range s.args {
			if s.args[k] = inMemory(lanesBase, int32(w[2+k])); w[5+k] == 0 {
				s.args[k].number = uniformsBase
			}
			s.nextReads[k] = at(s.args[k]).first
		}
		for _, arg := range s.args {
			r := at(arg)
			if !r.seen {
				r.last = len(steps)
			}
			*r = reads{i, max(r.last, i), true}
		}
	}
	written := make([]int32, len(later)) // by offset, the step after the last that wrote there
	for i := range steps {
		s := &steps[i]
		for k, arg := range s.args {
			if after := written[arg.offset/64]; after > 0 {
				s.ages[k] = int32(i) + 1 - after
			}
		}
		written[s.dst.offset/64] = int32(i) + 1
	}
	return steps
}

// A span is the steps of one group, or some that are left to the interpreter.
type span struct {
	from, to int
	fused    bool
	cycles   int // of a group's longest chain
	ahead    fetching
}

func spansOf(steps []step) (spans []span) {
	stretch := func(from int) (to int) {
		for to = from; to < len(steps) && steps[to].op.fusable(); to++ {
		}
		return to
	}
	for from := 0; from < len(steps); {
		to := stretch(from)
		if to-from >= leastFused {
			for ; from < to; from = spans[len(spans)-1].to {
				ready := chain(steps, from, to)
				cut := bestCut(steps, from, from+len(ready), to)
				spans = append(spans, span{from: from, to: cut, fused: true, cycles: slices.Max(ready[:cut-from])})
			}
			continue
		}
		for to = from + 1; to < len(steps) && stretch(to)-to < leastFused; to++ {
		}
		spans, from = append(spans, span{from: from, to: to}), to
	}
	return spans
}

// plan cuts the code into spans, and chooses the inputs that it reads from their rows.
func (c *Code) plan(inputs []Input) (steps []step, spans []span, direct []int) {
	steps = stepsOf(c.words, c.reach)
	spans = spansOf(steps)
	direct = chooseDirect(steps, spans, inputs)
	redirect(steps, picked(inputs, direct))
	ahead := newFetcher(steps, picked(inputs, direct))
	for i, s := range spans {
		if s.fused {
			spans[i].ahead = ahead(s)
		}
	}
	return steps, spans, direct
}

func picked(inputs []Input, positions []int) (some []Input) {
	for _, i := range positions {
		some = append(some, inputs[i])
	}
	return some
}

// translate returns the pieces of some code, and the machine code that they enter.
func (c *Code) translate(inputs []Input) (f *fused, code x86) {
	steps, spans, direct := c.plan(inputs)
	f = &fused{direct: direct}
	for k, i := range direct {
		f.strides[k] = inputs[i].Stride
	}
	g := group{code: &code, direct: picked(inputs, direct)}
	for i := 0; i < len(spans); {
		if s := spans[i]; !s.fused {
			f.pieces, i = append(f.pieces, piece{words: c.words[s.from*instructionWords : s.to*instructionWords]}), i+1
			continue
		} else if i == 0 || !spans[i-1].fused {
			f.pieces = append(f.pieces, piece{entry: len(code)})
		}
		l := findLoop(steps, spans[i:])
		l.write(steps, spans[i:], &g)
		if i += l.groups * l.rounds; i == len(spans) || !spans[i].fused {
			code.leave()
		}
	}
	return f, code
}

// latency is about the cycles from an operation's operands to its result.
func (op Op) latency() int {
	const simple, fused, division = 3, 4, 13
	switch op {
	case AccumulateMul, FusedMulAdd, FusedMulSub, FusedSubMul:
		return fused
	case Div, Sqrt:
		return division
	case Add, Sub, Mul, Neg, Abs:
		return simple
	}
	return 2 * simple
}

// chain returns the cycle of each step's result, for as many steps as a group can have. It also
// stops before a second addition to one sum, as the two would be done in another order.
func chain(steps []step, from, to int) (ready []int) {
	ready = make([]int, 0, groupLength)
	for i := from; i < min(to, from+groupLength); i++ {
		start := 0
		for j, earlier := range steps[from:i] {
			if steps[i].op.accumulates() && earlier.dst == steps[i].dst {
				return ready
			} else if earlier.lastRead >= i && slices.Contains(steps[i].args, earlier.dst) {
				start = max(start, ready[j])
			}
		}
		if start += steps[i].op.latency(); start > groupCycles {
			break
		}
		ready = append(ready, start)
	}
	return ready
}

// bestCut ends a group, at or a little before its longest, where the fewest values must wait in memory for the next.
func bestCut(steps []step, from, longest, end int) (best int) {
	if longest == end {
		return end
	}
	fewest := math.MaxInt
	for cut := longest; cut >= longest-(longest-from)/cutShare; cut-- {
		waiting := 0
		for _, s := range steps[from:cut] {
			if s.lastRead >= cut && s.lastRead < cut+groupLength {
				waiting++
			}
		}
		if waiting < fewest {
			best, fewest = cut, waiting
		}
	}
	return best
}
