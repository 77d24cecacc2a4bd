package vec

import "slices"

// A group writes the turns of one span after another.
type group struct {
	code   *x86
	steps  []step
	args   []place // of the steps
	at     int
	ways   int // see interleave
	direct []Input
	held   [valueRegisters]holding
}

func (g *group) write(steps []step, s span) {
	ahead, first := s.ahead, s.from
	g.at, g.ways, g.held = 0, waysFor(steps, s), [valueRegisters]holding{}
	g.interleave(steps, s)
	g.code.overLanes(g.pointers(ahead), g.ways, func() {
		for left := ahead.fetches; g.at < len(g.steps); g.at++ {
			way, due := g.at%g.ways, 0
			for ; due < len(left) && left[due].step <= first+g.at/g.ways; due++ {
				line := left[due].line
				if line.number == fetchBase {
					line.offset += int32(way * ahead.own.step)
				}
				g.code.fetch(line.inWay(way, g.direct))
			}
			if way == g.ways-1 {
				left = left[due:]
			}
			g.emit(&g.steps[g.at])
		}
	})
}

// A holding is the value in a register. The register is free if nextRead is 0.
type holding struct {
	home     place
	nextRead int
	unsaved  bool
}

// find returns the register that holds a value, or else its home.
func (g *group) find(home place) place {
	for r, h := range g.held {
		if h.nextRead != 0 && h.home == home {
			return place{number: byte(r)}
		}
	}
	return home
}

// inRegister loads a value into a scratch register, unless it is in a register already.
func (g *group) inRegister(p place, scratch byte) byte {
	if !p.inMemory {
		return p.number
	}
	g.code.vex(vLoad, scratch, 0, p)
	return scratch
}

func (g *group) free(operands []place) (byte, bool) {
	for r, h := range g.held {
		if h.nextRead == 0 && !slices.Contains(operands, place{number: byte(r)}) {
			return byte(r), true
		}
	}
	return 0, false
}

// take returns a free register, or else frees the one that is read last (Belady 1966), and if it can one whose
// value an instruction can read from memory. It spares the operands of the step in hand.
func (g *group) take(operands []place) byte {
	if r, ok := g.free(operands); ok {
		return r
	}
	best, bestDelay := -1, -1
	for r, h := range g.held {
		delay := h.nextRead
		if !h.unsaved && h.home.directInput() < 0 {
			delay += len(g.steps)
		}
		if delay > bestDelay && !slices.Contains(operands, place{number: byte(r)}) {
			best, bestDelay = r, delay
		}
	}
	if g.held[best].unsaved {
		g.code.vex(vStore, byte(best), 0, g.held[best].home)
	}
	g.held[best] = holding{}
	return byte(best)
}

func (g *group) within(read int) int {
	if read >= len(g.steps) {
		return 0
	}
	return read
}

func (g *group) emit(s *step) {
	var operands [3]place
	for k, arg := range s.args {
		operands[k] = g.find(arg)
	}
	for k, arg := range s.args {
		inRows := arg.directInput() >= 0
		if operands[k] = g.find(arg); !operands[k].inMemory || !inRows && g.within(s.nextReads[k]) == 0 {
			continue
		}
		r, free := g.free(operands[:len(s.args)])
		if inRows {
			r = g.take(operands[:len(s.args)])
		} else if !free {
			continue
		}
		g.held[r], operands[k] = holding{home: arg, nextRead: len(g.steps)}, place{number: r} // until the step is done
		if inRows {
			g.gather(r, arg, operands[:len(s.args)])
		} else {
			g.code.vex(vLoad, r, 0, arg)
		}
	}
	if s.op.accumulates() {
		operands[2] = s.dst
	}
	dst, reused := g.spent(s, operands)
	if !reused {
		dst = g.take(operands[:len(s.args)])
	}
	g.operate(s.op, dst, operands[0], operands[1], operands[2])
	for k := range s.args {
		if !operands[k].inMemory {
			g.held[operands[k].number].nextRead = g.within(s.nextReads[k])
		}
	}
	if s.op.accumulates() {
		g.code.vex(vStore, dst, 0, s.dst)
		return
	}
	outlasts := s.lastRead >= len(g.steps)
	if outlasts {
		g.code.vex(vStore, dst, 0, s.dst)
	}
	g.held[dst] = holding{s.dst, g.within(s.firstRead), !outlasts}
}

// spent finds the register of an operand that a fused multiply-add reads last, and so may overwrite.
func (g *group) spent(s *step, operands [3]place) (byte, bool) {
	for k := 2; k >= 0 && s.op >= FusedMulAdd && s.op <= FusedSubMul; k-- {
		if !operands[k].inMemory && g.within(s.nextReads[k]) == 0 {
			return operands[k].number, true
		}
	}
	return 0, false
}
