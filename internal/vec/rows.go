package vec

import (
	"cmp"
	"math"
	"slices"
)

// Fused code takes an input that it reads only once or twice straight from its rows. That saves storing and loading the
// lanes, which seldom fit the first cache.

const (
	mostDirect = 5 // inputs, as each has a register
	// mostGathers is how many groups may read an element, on average, before turning the rows into lanes is the quicker.
	mostGathers = 3
)

// chooseDirect returns the widest of the inputs that only fused groups read, and those seldom.
func chooseDirect(steps []step, spans []span, inputs []Input) (direct []int) {
	for i, in := range inputs {
		gathers, lastSpan, possible := 0, make([]int, in.Count), 8*(furthestTile+1)*Lanes*in.Stride < math.MaxInt32
		for s, span := range spans {
			for _, step := range steps[span.from:span.to] {
				for _, arg := range step.args {
					if element, ok := in.elementAt(arg); ok && lastSpan[element] != s+1 {
						gathers, lastSpan[element], possible = gathers+1, s+1, possible && span.fused
					}
				}
			}
		}
		if possible && gathers <= mostGathers*in.Count {
			direct = append(direct, i)
		}
	}
	slices.SortStableFunc(direct, func(a, b int) int { return cmp.Compare(inputs[b].Count, inputs[a].Count) })
	return direct[:min(len(direct), mostDirect)]
}

func (in Input) elementAt(p place) (element int, ok bool) {
	at := int(p.offset)/8 - in.Offset
	return at / Lanes, p.number == lanesBase && at >= 0 && at < in.Count*Lanes
}

// redirect points the operands that are elements of direct inputs at their first rows.
func redirect(steps []step, direct []Input) {
	for _, s := range steps {
		for k, arg := range s.args {
			for i, in := range direct {
				if element, ok := in.elementAt(arg); ok {
					s.args[k] = inMemory(rowBases[i], int32(8*element))
				}
			}
		}
	}
}

// directInput returns the input whose rows a place is in, or -1.
func (p place) directInput() int {
	if !p.inMemory || p.number < rowBases[0] {
		return -1
	}
	return slices.Index(rowBases[:], p.number)
}

// gather loads an element of four rows. If the group reads a neighbour later, both come for little more than the price of one.
func (g *group) gather(dst byte, element place, operands []place) {
	x, stride := g.code, int32(8*g.direct[element.directInput()].Stride)
	row := func(p place, r int32) place { return inMemory(p.number, p.offset+r*stride) }
	for _, by := range []int32{8, -8} {
		neighbour := inMemory(element.number, element.offset+by)
		read := g.at + slices.IndexFunc(g.steps[g.at:], func(s step) bool { return slices.Contains(s.args, neighbour) })
		spare, free := g.free(operands)
		if read <= g.at || !free || !g.find(neighbour).inMemory {
			continue
		}
		low, high, start := dst, spare, element
		if by < 0 {
			low, high, start = spare, dst, neighbour
		}
		for r, scratch := range []byte{first, second} {
			x.vex(vLoadTwo, scratch, 0, row(start, int32(r)))
			x.vex(vInsert, scratch, scratch, row(start, int32(r+2)), 1)
		}
		x.vex(vLowLanes, low, first, place{number: second})
		x.vex(vHighLanes, high, first, place{number: second})
		g.held[spare] = holding{home: neighbour, nextRead: read}
		return
	}
	for r, scratch := range []byte{dst, first} {
		x.vex(vBroadcast, scratch, 0, row(element, int32(2*r)))
		x.vex(vBroadcast, second, 0, row(element, int32(2*r+1)))
		x.vex(vBlendBy, scratch, scratch, place{number: second}, 0b1010)
	}
	x.vex(vBlendBy, dst, dst, place{number: first}, 0b1100)
}

// pointers are those of the direct inputs that the group reads, and of what it fetches.
func (g *group) pointers(ahead fetching) (pointers []pointer) {
	var seen [mostDirect]bool
	add := func(p place) {
		if i := p.directInput(); i >= 0 && !seen[i] {
			seen[i], pointers = true, append(pointers, pointer{register: rowBases[i], input: i, step: g.direct[i].turnBytes()})
		}
	}
	for _, s := range g.steps {
		for _, arg := range s.args {
			add(arg)
		}
	}
	for _, f := range ahead.fetches {
		add(f.line)
	}
	if ahead.own.step > 0 {
		pointers = append(pointers, ahead.own)
	}
	return pointers
}
