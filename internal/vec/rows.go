package vec

import (
	"cmp"
	"math"
	"slices"
)

// Fused code takes an input that it reads only once or twice straight from its rows. That saves storing and loading the
// lanes, which seldom fit the first cache. Meanwhile it fetches the next tile, so that memory is never idle.

const (
	mostDirect = 5 // inputs, as each has a register
	// mostGathers is how many groups may read an element, on average, before turning the rows into lanes is the quicker.
	mostGathers = 3
	cacheLine   = 64
)

// chooseDirect returns the widest of the inputs that only fused groups read, and those seldom.
func chooseDirect(steps []step, spans []span, inputs []Input) (direct []int) {
	for i, in := range inputs {
		gathers, lastSpan, possible := 0, make([]int, in.Count), 8*2*Lanes*in.Stride < math.MaxInt32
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
					s.args[k] = place{true, rowBases[i], int32(8 * element)}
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
	row := func(p place, r int32) place { return place{true, p.number, p.offset + r*stride} }
	for _, by := range []int32{8, -8} {
		neighbour := place{true, element.number, element.offset + by}
		read := g.at + slices.IndexFunc(g.steps[g.at:g.end], func(s step) bool { return slices.Contains(s.args, neighbour) })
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

// pointers are those of the direct inputs that the group reads.
func (g *group) pointers() (pointers []pointer) {
	var reads [mostDirect]bool
	for _, s := range g.steps[g.at:g.end] {
		for _, arg := range s.args {
			if i := arg.directInput(); i >= 0 && !reads[i] {
				reads[i], pointers = true, append(pointers, pointer{register: rowBases[i], input: i, step: 4 * 8 * g.direct[i].Stride})
			}
		}
	}
	return pointers
}

// A fetcher shares the cache lines of the next tile among the groups, by their length. Lines are counted for one turn of a loop.
type fetcher struct {
	direct      []Input
	input, done int // the input in hand, and the lines of it that have been shared out
	lines       int // that are left
}

func (in Input) linesAhead() int {
	if !in.dense() {
		return 0
	}
	return (4*8*in.Stride + cacheLine - 1) / cacheLine
}

func newFetcher(direct []Input) *fetcher {
	f := &fetcher{direct: direct}
	for _, in := range direct {
		f.lines += in.linesAhead()
	}
	return f
}

// next returns the pointer of a group that has so many of the steps that are left. Its step is 0 if there is nothing to fetch.
func (f *fetcher) next(steps, left int) pointer {
	const turns = Lanes / 4
	if f.lines == 0 {
		return pointer{}
	}
	for f.done == f.direct[f.input].linesAhead() {
		f.input, f.done = f.input+1, 0
	}
	in := f.direct[f.input]
	lines := min((f.lines*steps+left-1)/left, in.linesAhead()-f.done)
	p := pointer{fetchBase, f.input, 8*Lanes*in.Stride + f.done*turns*cacheLine, lines * cacheLine}
	f.done, f.lines = f.done+lines, f.lines-lines
	return p
}
