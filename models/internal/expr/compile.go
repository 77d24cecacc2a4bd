package expr

import (
	"maps"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// seedArray holds the weights of a gradient, an element for each root.
const seedArray = -1

// Compile makes a program that computes the outputs, and the weighted gradient
// of the differentiated nodes. An output that has the same position among those is relaxed.
func (g *Graph) Compile(outputs, differentiated []ID) *Program {
	seeds := make([]ID, len(differentiated))
	for i := range seeds {
		seeds[i] = g.Input(seedArray, i)
	}
	c := &compiler{Graph: g, program: new(Program)}
	for _, m := range []**byNode{&c.uses, &c.place, &c.sumPlace, &c.outputPlace, &c.tapePlace, &c.times, &c.absorbs, &c.absorbed, &c.exact, &c.inverses} {
		*m = newByNode()
		defer (*m).release()
	}
	if len(differentiated) > 0 {
		c.relax(outputs, differentiated)
	}
	sums, dotAdjoints := c.reverse(differentiated, seeds)
	kept := slices.Clone(outputs)
	for _, id := range slices.Sorted(maps.Keys(dotAdjoints)) {
		kept = append(kept, dotAdjoints[id])
	}
	roots := slices.Concat(kept, sums)
	for id := range dotAdjoints {
		roots = append(roots, g.operands(id)...)
	}
	needed := c.withInverses(g.reachable(roots...))
	var room [3]ID
	for _, id := range needed {
		for _, operand := range c.reads(id, &room) {
			c.use(operand, 1)
		}
	}
	for _, id := range kept {
		c.use(id, 2) // so that it is neither fused nor freed
	}
	c.layOutUniforms(needed, sums, dotAdjoints)
	c.layOutInputs(needed)
	p := c.program
	p.outputs, p.outputCount = c.reserve(len(outputs)*vec.Lanes), len(outputs)
	for k, id := range slices.Backward(outputs) {
		c.outputPlace.set(id, ID(k))
	}
	c.emit(needed)
	for k, id := range outputs {
		// An input, a uniform value or a repeated one is copied. The larger of a value and itself is that value.
		if value, slot := c.operand(id), p.output(k); value != slot {
			p.segments[len(p.segments)-1].code.Append(vec.Max, slot, value, value)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(dotAdjoints)) {
		p.backDots = append(p.backDots, c.compileDot(id, c.operand(dotAdjoints[id]).Offset))
	}
	for i := 0; c.relaxed && i < len(p.segments); i++ {
		p.segments[i].unguarded = p.segments[i].code.Unguarded()
	}
	p.size += vec.Lanes
	p.scratch.New = func() any { return p.newScratch() }
	return p
}

type compiler struct {
	*Graph
	program *Program
	uses    *byNode
	// A node's value is in memory at its place, and the sum of its adjoints at its sumPlace.
	place, sumPlace, tapePlace *byNode
	outputPlace                *byNode // its first position among the outputs
	times                      *byNode // see sweep
	absorbs, absorbed          *byNode // see absorb
	exact, inverses            *byNode // see relax
	relaxed                    bool
	free                       []int
}

func (c *compiler) use(id, times ID) (uses ID) {
	uses = c.uses.get(id) + times
	c.uses.set(id, uses)
	return uses
}

func (c *compiler) reserve(n int) int {
	c.program.size += n
	return c.program.size - n
}

func (c *compiler) layOutUniforms(needed, sums []ID, dotAdjoints map[ID]ID) {
	var differentiated []ID
	for _, id := range sums {
		differentiated = append(differentiated, c.nodes[id].args[2])
	}
	for id := range dotAdjoints {
		differentiated = append(differentiated, c.operands(id)...)
	}
	c.program.tape = c.newTape(slices.DeleteFunc(slices.Clone(needed), c.Varying), differentiated, c.tapePlace)
}

// layOutInputs gives each array room for the range of its elements that is read.
func (c *compiler) layOutInputs(needed []ID) {
	spans := map[int]Load{}
	arrayOf := func(n node) int { return 2*int(n.args[0]) + int(n.args[2]) } // filled ones are numbered apart
	for _, id := range needed {
		if n := c.nodes[id]; n.kind == input {
			array, element := arrayOf(n), int(n.args[1])
			span, seen := spans[array]
			if !seen {
				span = Load{Array: int(n.args[0]), From: element, filled: n.args[2] == 1}
			}
			span.From, span.To = min(span.From, element), max(span.To, element+1)
			spans[array] = span
		}
	}
	for _, array := range slices.Sorted(maps.Keys(spans)) {
		span := spans[array]
		span.offset = c.reserve((span.To - span.From) * vec.Lanes)
		spans[array], c.program.loads = span, append(c.program.loads, span)
	}
	for _, id := range needed {
		if n := c.nodes[id]; n.kind == input {
			span := spans[arrayOf(n)]
			c.place.set(id, ID((span.offset+(int(n.args[1])-span.From)*vec.Lanes)/placeUnit))
		}
	}
}

// placeUnit divides every offset, and lets the places of a program that is too large be counted in 32 bits.
const placeUnit = 8

// placeIn gives a uniform node eight values of memory on first use, and ties them to the tape.
func (c *compiler) placeIn(places *byNode, id ID, links *[]link) int {
	if _, placed := places.lookUp(id); !placed {
		offset := c.reserve(8)
		places.set(id, ID(offset/placeUnit))
		*links = append(*links, link{int(c.tapePlace.get(id)), offset})
	}
	return placeUnit * int(places.get(id))
}

// operand returns where a node's value is.
func (c *compiler) operand(id ID) vec.Operand {
	return vec.Operand{Offset: c.placeIn(c.place, id, &c.program.spreads), Uniform: !c.nodes[id].varying}
}

func (c *compiler) release(args []ID) {
	for _, id := range args {
		if c.use(id, -1) == 0 && c.nodes[id].varying && c.nodes[id].kind != input {
			c.free = append(c.free, c.operand(id).Offset)
		}
	}
}

// allocate takes the slot that was freed last, which is still in the cache.
func (c *compiler) allocate(id ID) (slot vec.Operand) {
	if k, ok := c.outputPlace.lookUp(id); ok {
		slot = c.program.output(int(k))
	} else if last := len(c.free) - 1; last >= 0 {
		slot.Offset, c.free = c.free[last], c.free[:last]
	} else {
		slot.Offset = c.reserve(vec.Lanes)
	}
	c.place.set(id, ID(slot.Offset/placeUnit))
	return slot
}

func (c *compiler) emit(needed []ID) {
	p := c.program
	c.absorb(needed)
	for _, id := range needed {
		if c.nodes[id].kind == rowDot {
			p.dots = append(p.dots, c.compileDot(id, c.allocate(id).Offset))
		}
	}
	p.segments = []segment{{}}
	var room [3]ID
	var places []vec.Operand
	order := c.schedule(needed)
	if len(c.calls) == 0 {
		p.segments[0].code.Grow(len(order))
	}
	for _, id := range order {
		n, current := &c.nodes[id], &p.segments[len(p.segments)-1]
		op, args := c.instruction(id, &room)
		places = places[:0]
		for _, arg := range args {
			places = append(places, c.operand(arg))
		}
		switch n.kind {
		case accumulate:
			current.code.Append(vec.AccumulateWeigh, vec.Operand{Offset: c.placeIn(c.sumPlace, n.args[2], &p.sums)}, places...)
			c.release(args)
		case call:
			current.call, current.args, current.dst = c.calls[n.args[0]].run, slices.Clone(places), c.allocate(id).Offset
			c.release(args)
			p.segments = append(p.segments, segment{})
		case operation:
			c.release(args)
			current.code.Append(op, c.allocate(id), places...)
		}
	}
}

func (c *compiler) compileDot(id ID, lanes int) compiledDot {
	d := c.dots[c.nodes[id].args[0]]
	compiled := compiledDot{array: d.array, offset: d.offset, squared: d.squared, lanes: lanes, vector: c.reserve(vec.RoundUp(len(d.weights), 8))}
	for _, weight := range d.weights {
		compiled.weights = append(compiled.weights, int(c.tapePlace.get(weight)))
	}
	return compiled
}
