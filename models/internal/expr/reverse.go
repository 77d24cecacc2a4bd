package expr

import (
	"cmp"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// A sweep carries the seeds back from the roots. Much of it need not wait for the end of the forward pass: the slope
// of a period's profit, say, is known in that period. Doing it then finds its operands in registers, and keeps fewer
// for later. So each new node has a time, which is the last forward node that it needs.
type sweep struct {
	*compiler
	factors *byNode // see chooseRecomputed
	// terms of a node's adjoint form a list that starts at its entry in first.
	terms []term
	first *byNode
	sums  []ID
}

type term struct{ value, next ID }

// reverse returns the accumulations into uniform nodes, and the adjoint of each rowDot. It fills in times.
func (c *compiler) reverse(roots, seeds []ID) (sums []ID, dots map[ID]ID) {
	g, times, s := c.Graph, c.times, sweep{compiler: c, factors: newByNode(), terms: make([]term, 1), first: newByNode()}
	defer s.factors.release()
	defer s.first.release()
	forward, dots := g.reachable(roots...), map[ID]ID{}
	s.chooseRecomputed(forward)
	for _, id := range slices.Backward(forward) {
		if g.nodes[id].varying && g.nodes[id].kind != input {
			times.set(id, id)
		}
		for _, operand := range g.operands(id) {
			if g.nodes[operand].kind == input {
				times.set(operand, id) // its first use
			}
		}
	}
	for i, root := range roots {
		if g.nodes[root].degree > 0 {
			s.send(root, seeds[i], g.Number(1))
		}
	}
	for _, id := range slices.Backward(forward) {
		if s.first.get(id) == 0 {
			continue
		} else if adjoint := s.adjoint(id); g.nodes[id].kind == rowDot {
			dots[id] = adjoint
		} else {
			g.eachPartial(id, func(operand, partial ID) { s.send(operand, adjoint, partial) })
		}
	}
	return s.sums, dots
}

func (s *sweep) time(id ID) ID {
	time, known := s.times.lookUp(id)
	if !known && s.nodes[id].varying {
		for _, operand := range s.operands(id) {
			time = max(time, s.time(operand))
		}
		s.times.set(id, time)
	}
	return time
}

func (s *sweep) send(to, adjoint, partial ID) {
	if s.factors.get(partial) == recomputed && s.time(adjoint) > partial+nearInTime {
		partial = s.again(partial)
	}
	if !s.nodes[to].varying {
		sum := s.add(node{key: key{kind: accumulate, args: [3]ID{adjoint, partial, to}}, varying: true})
		s.time(sum)
		s.sums = append(s.sums, sum)
		return
	}
	// A sign moves out of the product, where the sum takes it for nothing.
	negative := false
	for _, factor := range []*ID{&adjoint, &partial} {
		if n := s.nodes[*factor]; n.kind == operation && n.op == vec.Neg {
			*factor, negative = n.args[0], !negative
		}
	}
	// Weigh keeps the NaN of a branch that was not taken out of the sum. Scenarios and decisions are finite.
	op := vec.Weigh
	if kind := s.nodes[partial].kind; kind == constant || kind == input || kind == variable {
		op = vec.Mul
	}
	value := s.Apply(op, adjoint, partial)
	if negative {
		value = s.Apply(vec.Neg, value)
	}
	s.time(value)
	s.terms = append(s.terms, term{value, s.first.get(to)})
	s.first.set(to, ID(len(s.terms)-1))
}

// adjoint adds a node's terms from the earliest on.
func (s *sweep) adjoint(id ID) ID {
	var room [8]ID
	values := room[:0]
	for at := s.first.get(id); at != 0; at = s.terms[at].next {
		values = append(values, s.terms[at].value)
	}
	slices.Reverse(values)
	slices.SortStableFunc(values, func(a, b ID) int { return cmp.Compare(s.time(a), s.time(b)) })
	sum := values[0]
	for _, value := range values[1:] {
		sum = s.Apply(vec.Add, sum, value)
		s.time(sum)
	}
	return sum
}
