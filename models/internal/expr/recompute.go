package expr

import "github.com/chancery-opt/chancery/internal/vec"

// The reverse sweep of a long recurrence reads what the forward pass has stored, and that seldom fits a core's own cache.
// So a factor that takes an instruction or two, from others that are stored anyway, is computed again (Griewank and Walther 2008, chapter 12).

// What the sweep does for a forward node that is a factor of some product.
const (
	stored ID = 1 + iota
	recomputed
)

func (s *sweep) chooseRecomputed(forward []ID) {
	for _, id := range forward {
		if op, args := s.operation(id); s.nodes[id].kind == operation && op == vec.Mul {
			for i, factor := range args[:2] {
				if s.Decided(args[1-i]) {
					s.factors.set(factor, stored)
				}
			}
		}
	}
	atHand := func(id ID) bool { return !s.Varying(id) || s.factors.get(id) == stored }
	oneStep := func(id ID) bool {
		op, args := s.operation(id)
		return s.nodes[id].kind == operation && (op == vec.Add || op == vec.Sub || op == vec.Mul) && atHand(args[0]) && atHand(args[1])
	}
	near := func(id ID) bool { return atHand(id) || oneStep(id) }
	for _, id := range forward {
		n := s.nodes[id]
		isSum := n.kind == operation && (n.op == vec.Add || n.op == vec.Sub)
		if s.factors.get(id) != 0 && n.varying && (oneStep(id) || isSum && near(n.args[0]) && near(n.args[1])) {
			s.factors.set(id, recomputed)
		}
	}
}

// again returns a new node with the value of one that is to be recomputed.
func (s *sweep) again(id ID) ID {
	n := s.nodes[id]
	n.op, n.args = s.operation(id)
	for i, operand := range n.args[:2] {
		if s.Varying(operand) && s.factors.get(operand) != stored {
			n.args[i] = s.again(operand)
		}
	}
	return s.add(n)
}
