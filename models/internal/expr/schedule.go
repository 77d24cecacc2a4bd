package expr

import (
	"cmp"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// merged returns the one operation that does an outer one and the inner one at a position. Unless it may fuse them, it rounds alike.
func merged(outer, inner vec.Op, position int, fuse bool) (vec.Op, bool) {
	var ops [3]vec.Op // for a sum, and for a difference with the product first or second
	switch {
	case outer == vec.Mul:
		return vec.MulMul, inner == vec.Mul && !fuse
	case inner == vec.Mul && fuse:
		ops = [3]vec.Op{vec.FusedMulAdd, vec.FusedMulSub, vec.FusedSubMul}
	case inner == vec.Mul:
		ops = [3]vec.Op{vec.MulAdd, vec.MulSub, vec.SubMul}
	case inner == vec.Weigh && (outer == vec.Add || position == 1):
		ops = [3]vec.Op{0: vec.WeighAdd, 2: vec.SubWeigh}
	default:
		return 0, false
	}
	if outer == vec.Add {
		return ops[0], true
	}
	return ops[1+position], outer == vec.Sub
}

// merger is merged for a node and its operand at a position. It also returns the operands of the whole.
func (c *compiler) merger(id ID, position int) (op vec.Op, args [3]ID, ok bool) {
	outer, outerArgs := c.operation(id)
	inner, innerArgs := c.operation(outerArgs[position])
	op, ok = merged(outer, inner, position, c.relaxed && c.exact.get(id) == 0)
	return op, [3]ID{innerArgs[0], innerArgs[1], outerArgs[1-position]}, ok
}

// absorb merges a product that is used once into its user, which saves a store. It notes the product's position.
// A product that can be made earlier than its user is left alone, so that its factors need not be kept.
func (c *compiler) absorb(needed []ID) {
	for _, id := range slices.Backward(needed) {
		n := &c.nodes[id]
		for i := 1; i >= 0 && n.kind == operation && n.varying && c.absorbed.get(id) == 0; i-- {
			_, args := c.operation(id)
			inner, time := &c.nodes[args[i]], c.times.get(args[i])
			early := time > 0 && time != args[i] && time+nearInTime < c.times.get(id)
			if _, _, ok := c.merger(id, i); ok && inner.kind == operation && inner.varying && c.uses.get(args[i]) == 1 && !early {
				c.absorbs.set(id, ID(i))
				c.absorbed.set(args[i], 1)
				break
			}
		}
	}
}

// nearInTime is the number of nodes over which a value is likely to stay in a register or the first cache.
const nearInTime = 32

// instruction returns a node's operation and its operands, which may be in room.
func (c *compiler) instruction(id ID, room *[3]ID) (vec.Op, []ID) {
	n := &c.nodes[id]
	if i, ok := c.absorbs.lookUp(id); ok {
		var op vec.Op
		op, *room, _ = c.merger(id, int(i))
		return op, room[:]
	} else if n.kind == rowDot {
		return n.op, nil
	} else if n.kind == accumulate {
		return n.op, n.args[:2]
	}
	op, _ := c.operation(id)
	return op, c.reads(id, room)
}

// schedule keeps the order in which the nodes were made, which is the user's, with each node of the reverse sweep at its
// time. Two kinds wait for their users: a term that was made for a sum of many, so that they are not all alive at once,
// and a node of the sweep that is a plain slope or needs only the seeds.
func (c *compiler) schedule(needed []ID) []ID {
	done, seeded := newByNode(), newByNode()
	defer done.release()
	defer seeded.release()
	var room [3]ID
	var due, waiting []ID
	for _, id := range needed {
		n := &c.nodes[id]
		if n.kind == input && n.args[0] == seedArray || slices.ContainsFunc(c.operands(id), func(operand ID) bool { return seeded.get(operand) != 0 }) {
			seeded.set(id, 1)
		}
		if !n.varying || c.absorbed.get(id) != 0 {
			continue
		}
		_, operands := c.instruction(id, &room)
		time, timed := c.times.lookUp(id)
		isTerm := c.uses.get(id) == 1 && !slices.ContainsFunc(operands, func(operand ID) bool {
			return c.nodes[operand].varying && c.nodes[operand].kind != input
		})
		if inSweep := timed && time != id; isTerm || inSweep && n.kind != accumulate && (time == 0 || seeded.get(id) == 0) {
			waiting = append(waiting, id)
		} else if due = append(due, id); !timed {
			c.times.set(id, id)
		}
	}
	slices.SortFunc(due, func(a, b ID) int { return cmp.Or(cmp.Compare(c.times.get(a), c.times.get(b)), cmp.Compare(a, b)) })
	order := make([]ID, 0, len(needed))
	var place func(id ID)
	place = func(id ID) {
		if done.get(id) == 0 && c.nodes[id].varying {
			var room [3]ID
			_, operands := c.instruction(id, &room)
			for _, operand := range operands {
				place(operand)
			}
			done.set(id, 1)
			order = append(order, id)
		}
	}
	for _, id := range slices.Concat(due, waiting) {
		place(id)
	}
	return order
}
