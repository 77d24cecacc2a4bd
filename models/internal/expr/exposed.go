package expr

import "github.com/chancery-opt/chancery/internal/vec"

// passesOn reports whether an operation's result is never finite unless an operand is.
func passesOn(op vec.Op, operand int) bool {
	switch op {
	case vec.Add, vec.Sub, vec.Mul, vec.Neg, vec.Abs, vec.Sqrt, vec.Log:
		return true
	}
	return op == vec.Div && operand == 0
}

// Exposed counts the elements of each array that must be finite if all the roots are.
func (g *Graph) Exposed(roots ...ID) map[int]int {
	seen, elements := newByNode(), map[int][]bool{}
	defer seen.release()
	expose := func(array, from, to int) {
		own := elements[array]
		if len(own) < to {
			own = append(own, make([]bool, to-len(own))...)
			elements[array] = own
		}
		for i := from; i < to; i++ {
			own[i] = true
		}
	}
	for pending := append([]ID(nil), roots...); len(pending) > 0; {
		id := pending[len(pending)-1]
		if pending = pending[:len(pending)-1]; seen.get(id) != 0 || !g.Varying(id) {
			continue
		}
		switch n := &g.nodes[id]; {
		case n.kind == input && n.args[2] == 0:
			expose(int(n.args[0]), int(n.args[1]), int(n.args[1])+1)
		case n.kind == rowDot:
			d := g.dots[n.args[0]]
			expose(d.array, d.offset, d.offset+len(d.weights))
		case n.kind == operation:
			for i, operand := range g.operands(id) {
				if passesOn(n.op, i) {
					pending = append(pending, operand)
				}
			}
		}
		seen.set(id, 1)
	}
	counts := map[int]int{}
	for array, own := range elements {
		for _, exposed := range own {
			if exposed {
				counts[array]++
			}
		}
	}
	return counts
}
