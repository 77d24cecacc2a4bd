package expr

import (
	"maps"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// seedArray holds the weights of a gradient, an element for each root.
const seedArray = -1

// Compile makes a program that computes the outputs, and the weighted gradient
// of the differentiated nodes.
func (g *Graph) Compile(outputs, differentiated []ID) *Program {
	seeds := make([]ID, len(differentiated))
	for i := range seeds {
		seeds[i] = g.Input(seedArray, i)
	}
	sums, dotAdjoints := g.reverse(differentiated, seeds)
	kept := slices.Clone(outputs)
	for _, id := range slices.Sorted(maps.Keys(dotAdjoints)) {
		kept = append(kept, dotAdjoints[id])
	}
	c := &compiler{Graph: g, program: new(Program), uses: map[ID]int{}, place: map[ID]vec.Operand{}, sumPlace: map[ID]int{}}
	roots := slices.Concat(kept, sums)
	for id := range dotAdjoints {
		roots = append(roots, g.operands(id)...)
	}
	needed := g.reachable(roots...)
	for _, id := range needed {
		for _, operand := range g.operands(id) {
			c.uses[operand]++
		}
	}
	for _, id := range kept {
		c.uses[id] += 2 // so that it is neither fused nor freed
	}
	c.layOutUniforms(needed, sums, dotAdjoints)
	c.layOutInputs(needed)
	c.emit(needed)
	p := c.program
	for _, id := range outputs {
		p.outputs = append(p.outputs, c.operand(id))
	}
	for _, id := range slices.Sorted(maps.Keys(dotAdjoints)) {
		p.backDots = append(p.backDots, c.compileDot(id, c.operand(dotAdjoints[id]).Offset))
	}
	p.size += vec.Lanes
	p.tape.place = nil
	p.scratch.New = func() any { return p.newScratch() }
	return p
}

type compiler struct {
	*Graph
	program  *Program
	uses     map[ID]int
	place    map[ID]vec.Operand
	sumPlace map[ID]int
	free     []int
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
	c.program.tape = c.newTape(slices.DeleteFunc(slices.Clone(needed), c.Varying), differentiated)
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
			c.place[id] = vec.Operand{Offset: span.offset + (int(n.args[1])-span.From)*vec.Lanes}
		}
	}
}

// operand returns where a node's value is, giving a uniform one its place on first use.
func (c *compiler) operand(id ID) vec.Operand {
	if _, placed := c.place[id]; !placed {
		c.place[id] = vec.Operand{Offset: c.reserve(8), Uniform: true}
		c.program.spreads = append(c.program.spreads, link{c.program.tape.place[id], c.place[id].Offset})
	}
	return c.place[id]
}

func (c *compiler) release(args []ID) {
	for _, id := range args {
		if c.uses[id]--; c.uses[id] == 0 && c.nodes[id].varying && c.nodes[id].kind != input {
			c.free = append(c.free, c.place[id].Offset)
		}
	}
}

// allocate takes the slot that was freed last, which is still in the cache.
func (c *compiler) allocate(id ID) vec.Operand {
	if last := len(c.free) - 1; last >= 0 {
		c.place[id], c.free = vec.Operand{Offset: c.free[last]}, c.free[:last]
	} else {
		c.place[id] = vec.Operand{Offset: c.reserve(vec.Lanes)}
	}
	return c.place[id]
}

type instruction struct {
	op   vec.Op
	args []ID
}

// fusions is indexed by the outer operation, the inner one and the inner one's position.
var fusions = map[[3]vec.Op]vec.Op{
	{vec.Add, vec.Mul, 0}: vec.MulAdd, {vec.Add, vec.Mul, 1}: vec.MulAdd,
	{vec.Sub, vec.Mul, 0}: vec.MulSub, {vec.Sub, vec.Mul, 1}: vec.SubMul,
	{vec.Mul, vec.Mul, 0}: vec.MulMul, {vec.Mul, vec.Mul, 1}: vec.MulMul,
	{vec.Add, vec.Weigh, 0}: vec.WeighAdd, {vec.Add, vec.Weigh, 1}: vec.WeighAdd,
	{vec.Sub, vec.Weigh, 1}: vec.SubWeigh,
}

// fuse merges a product that is used once into its user, which saves a store and rounds alike.
func (c *compiler) fuse(needed []ID) (fused map[ID]instruction, absorbed map[ID]bool) {
	fused, absorbed = map[ID]instruction{}, map[ID]bool{}
	for _, id := range slices.Backward(needed) {
		n := c.nodes[id]
		for i := 1; i >= 0 && n.kind == operation && n.varying && !absorbed[id]; i-- {
			inner := c.nodes[n.args[i]]
			if op, ok := fusions[[3]vec.Op{n.op, inner.op, vec.Op(i)}]; ok && inner.kind == operation && inner.varying && c.uses[n.args[i]] == 1 {
				fused[id], absorbed[n.args[i]] = instruction{op, []ID{inner.args[0], inner.args[1], n.args[1-i]}}, true
				break
			}
		}
	}
	return fused, absorbed
}

// schedule keeps the order in which the nodes were made, which is the user's,
// and then that of the reverse sweep. But a node that was made for a sum of many
// waits for its user, so that the terms are not all alive at once.
func (c *compiler) schedule(needed []ID, operands func(ID) []ID, absorbed map[ID]bool) []ID {
	var order []ID
	done := map[ID]bool{}
	var place func(id ID)
	place = func(id ID) {
		if !done[id] && c.nodes[id].varying {
			for _, operand := range operands(id) {
				place(operand)
			}
			done[id], order = true, append(order, id)
		}
	}
	for _, id := range needed {
		waits := c.uses[id] == 1 && !slices.ContainsFunc(operands(id), func(operand ID) bool {
			return c.nodes[operand].varying && c.nodes[operand].kind != input
		})
		if !waits && !absorbed[id] {
			place(id)
		}
	}
	return order
}

func (c *compiler) emit(needed []ID) {
	p := c.program
	fused, absorbed := c.fuse(needed)
	operands := func(id ID) []ID {
		if f, ok := fused[id]; ok {
			return f.args
		} else if c.nodes[id].kind == rowDot {
			return nil
		} else if c.nodes[id].kind == accumulate {
			return c.operands(id)[:2]
		}
		return c.operands(id)
	}
	for _, id := range needed {
		if c.nodes[id].kind == rowDot {
			p.dots = append(p.dots, c.compileDot(id, c.allocate(id).Offset))
		}
	}
	p.segments = []segment{{}}
	for _, id := range c.schedule(needed, operands, absorbed) {
		n, args, current := c.nodes[id], operands(id), &p.segments[len(p.segments)-1]
		var places []vec.Operand
		for _, arg := range args {
			places = append(places, c.operand(arg))
		}
		switch n.kind {
		case accumulate:
			current.code.Append(vec.Accumulate, c.sum(n.args[2]), places...)
			c.release(args)
		case call:
			current.call, current.args, current.dst = c.calls[n.args[0]].run, places, c.allocate(id).Offset
			c.release(args)
			p.segments = append(p.segments, segment{})
		case operation:
			if f, ok := fused[id]; ok {
				n.op = f.op
			}
			c.release(args)
			current.code.Append(n.op, c.allocate(id), places...)
		}
	}
}

func (c *compiler) sum(uniform ID) vec.Operand {
	if _, placed := c.sumPlace[uniform]; !placed {
		c.sumPlace[uniform] = c.reserve(8)
		c.program.sums = append(c.program.sums, link{c.program.tape.place[uniform], c.sumPlace[uniform]})
	}
	return vec.Operand{Offset: c.sumPlace[uniform]}
}

func (c *compiler) compileDot(id ID, lanes int) compiledDot {
	d := c.dots[c.nodes[id].args[0]]
	compiled := compiledDot{array: d.array, offset: d.offset, squared: d.squared, lanes: lanes, vector: c.reserve(vec.RoundUp(len(d.weights), 8))}
	for _, weight := range d.weights {
		compiled.weights = append(compiled.weights, c.program.tape.place[weight])
	}
	return compiled
}
