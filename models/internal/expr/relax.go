package expr

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// A program that only computes values rounds as the formula is written, since a tie must stay a tie: x/K is 1 at x = K,
// and x·(1/K) may not be. A program with a gradient only guides a search, so it is relaxed: it multiplies by inverses, and
// fuses products with sums. What leads to a corner, a jump, a pole or an output that is not differentiated stays as written.

// smoothIn reports whether an operation is smooth in an operand, at every value of it.
func smoothIn(op vec.Op, operand int) bool {
	switch op {
	case vec.Add, vec.Sub, vec.Mul, vec.Neg, vec.Exp, vec.Sin, vec.Cos, vec.Tanh, vec.NormalCDF:
		return true
	case vec.Div:
		return operand == 0
	case vec.Select:
		return operand > 0
	}
	return false
}

// relax marks the nodes that must be exact, and finds inverses for the other divisions.
// It takes those that cost nothing: a uniform one, or one that the gradient needs anyway.
func (c *compiler) relax(outputs, differentiated []ID) {
	c.relaxed = true
	for k, id := range outputs {
		if k >= len(differentiated) || differentiated[k] != id {
			c.exact.set(id, 1)
		}
	}
	for _, id := range slices.Backward(c.reachable(slices.Concat(outputs, differentiated)...)) {
		n, exact := c.nodes[id], c.exact.get(id) != 0
		for i, operand := range c.operands(id) {
			if exact || n.kind != operation || !smoothIn(n.op, i) {
				c.exact.set(operand, 1)
			}
		}
		if !exact && n.varying && n.kind == operation && n.op == vec.Div && (!c.Varying(n.args[1]) || c.Decided(n.args[0])) {
			c.inverses.set(id, c.Apply(vec.Div, c.Number(1), n.args[1]))
		}
	}
}

// withInverses adds those that the needed divisions use. A gradient mostly has them already.
func (c *compiler) withInverses(needed []ID) []ID {
	var lacking []ID
	for _, id := range needed {
		if inverse, ok := c.inverses.lookUp(id); ok {
			if _, has := slices.BinarySearch(needed, inverse); !has {
				lacking = append(lacking, inverse)
			}
		}
	}
	if lacking == nil {
		return needed
	}
	return c.reachable(append(lacking, needed...)...)
}

// operation is what the program does for a node.
func (c *compiler) operation(id ID) (op vec.Op, args [3]ID) {
	n := &c.nodes[id]
	if inverse, ok := c.inverses.lookUp(id); ok {
		return vec.Mul, [3]ID{n.args[0], inverse}
	}
	return n.op, n.args
}

// reads returns the nodes that the program reads for one. They may be in room.
func (c *compiler) reads(id ID, room *[3]ID) []ID {
	if _, ok := c.inverses.lookUp(id); ok {
		_, *room = c.operation(id)
		return room[:2]
	}
	return c.operands(id)
}
