package vec

import "slices"

// The processor holds only so many instructions that wait for their operands, which is a few turns of a recurrence.
// So a group with a long chain and few values does several turns' work in one, with their instructions side by side.

const (
	mostWays = 4
	// A chain of so many cycles for each step leaves the processor idle, if turns are done one by one.
	leastCyclesPerStep = 2
)

// waysFor returns how many turns of a group are to be done at once.
func waysFor(steps []step, s span) int {
	if s.cycles < leastCyclesPerStep*(s.to-s.from) {
		return 1
	}
	most := 1 // of the values that must be in registers at once
	for at := s.from; at < s.to; at++ {
		held := 0
		for _, earlier := range steps[s.from : at+1] {
			if earlier.lastRead > at && earlier.firstRead < s.to {
				held++
			}
		}
		for _, arg := range steps[at].args {
			if arg.directInput() >= 0 {
				held++
			}
		}
		most = max(most, held)
	}
	ways := mostWays
	for ways > 1 && ways*most >= valueRegisters {
		ways /= 2
	}
	return ways
}

// interleave takes each step of a span once for each way. The copies count their places from 0.
func (g *group) interleave(steps []step, s span) {
	ways, direct := g.ways, g.direct
	copies, args := g.steps[:0], slices.Grow(g.args[:0], 3*ways*(s.to-s.from))
	for _, original := range steps[s.from:s.to] {
		for way := range ways {
			renumbered := func(read, way int) int {
				if read == 0 {
					return 0
				}
				return (read-s.from)*ways + way
			}
			c := step{op: original.op, dst: original.dst.inWay(way, direct)}
			c.firstRead, c.lastRead = renumbered(original.firstRead, way), renumbered(original.lastRead, way)
			for k, arg := range original.args {
				args = append(args, arg.inWay(way, direct))
				switch {
				case arg.number != uniformsBase:
					c.nextReads[k] = renumbered(original.nextReads[k], way)
				case way < ways-1:
					c.nextReads[k] = len(copies) + 1
				default:
					c.nextReads[k] = renumbered(original.nextReads[k], 0)
				}
			}
			c.args = args[len(args)-len(original.args):]
			copies = append(copies, c)
		}
	}
	g.steps, g.args = copies, args
}

// inWay is the place of a value so many sets of four lanes on.
func (p place) inWay(way int, direct []Input) place {
	switch i := p.directInput(); {
	case i >= 0:
		p.offset += int32(way * direct[i].turnBytes())
	case p.number == lanesBase:
		p.offset += int32(way * vectorBytes)
	case p.number == sumsBase:
		p.offset += int32(way % 2 * vectorBytes)
	}
	return p
}

// turnBytes is the size of four rows.
func (in Input) turnBytes() int { return vectorBytes * in.Stride }
