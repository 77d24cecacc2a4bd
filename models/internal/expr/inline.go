package expr

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// An Inlined graph computes its inputs, each just before it is first needed, so that few are alive at once.
type Inlined struct {
	*Graph
	Roots []ID
	// Total is the sum of the inputs, which is finite only if all of them are.
	Total ID

	from   *Graph
	copies *byNode
	inputs map[[2]int]ID
	source func(array, element int) ID
}

// Inline copies the roots to a new graph, with the node that source names in place of each input that lies in a row.
// Nothing is simplified again, so every value keeps its bits.
func (g *Graph) Inline(roots []ID, source func(array, element int) ID) *Inlined {
	in := &Inlined{Graph: new(Graph), from: g, copies: newByNode(), inputs: map[[2]int]ID{}, source: source}
	defer in.copies.release()
	in.Total = in.Number(0)
	for _, id := range g.reachable(roots...) {
		if g.nodes[id].kind != input {
			in.copy(id)
		}
	}
	for _, root := range roots {
		in.Roots = append(in.Roots, in.copy(root))
	}
	return in
}

func (in *Inlined) copy(id ID) ID {
	copied, done := in.copies.lookUp(id)
	if done {
		return copied
	}
	var operands []ID
	for _, operand := range in.from.operands(id) {
		operands = append(operands, in.copy(operand))
	}
	switch n := in.from.nodes[id]; {
	case n.kind == input && n.args[2] == 0:
		copied = in.input(int(n.args[0]), int(n.args[1]))
	case n.kind == operation:
		copied = in.verbatim(n.op, operands...)
	case n.kind == rowDot:
		copied = in.dot(in.from.dots[n.args[0]], operands)
	case n.kind == call:
		copied = in.Call(in.from.calls[n.args[0]].run, operands...)
	default:
		copied = in.intern(n)
	}
	in.copies.set(id, copied)
	return copied
}

func (in *Inlined) input(array, element int) ID {
	value, done := in.inputs[[2]int{array, element}]
	if !done {
		value = in.copy(in.source(array, element))
		in.inputs[[2]int{array, element}], in.Total = value, in.verbatim(vec.Add, in.Total, value)
	}
	return value
}

// verbatim is Apply with nothing simplified. The node is taken to be nonlinear if it depends on x.
func (g *Graph) verbatim(op vec.Op, args ...ID) ID {
	n := node{key: key{kind: operation, op: op}}
	for i, arg := range args {
		n.args[i], n.varying = arg, n.varying || g.Varying(arg)
		if g.Decided(arg) {
			n.degree = 2
		}
	}
	return g.intern(n)
}

// dot adds its terms in the order of vec.Dots: in eight sums, of which the last eight terms have one each.
func (in *Inlined) dot(d dot, weights []ID) ID {
	sums, whole := slices.Repeat([]ID{in.Number(0)}, 8), vec.RoundUp(len(weights), 8)-8
	for j, weight := range weights {
		element, sum := in.input(d.array, d.offset+j), &sums[j%8]
		if j >= whole {
			sum = &sums[j+8-len(weights)]
		}
		if d.squared {
			element = in.verbatim(vec.Mul, element, element)
		}
		*sum = in.verbatim(vec.Add, *sum, in.verbatim(vec.Mul, weight, element))
	}
	return in.AddByHalves(sums)
}

// AddByHalves adds the second half of the terms to the first, until one is left. They must be a power of two, and are overwritten.
func (g *Graph) AddByHalves(terms []ID) ID {
	for half := len(terms) / 2; half > 0; half /= 2 {
		for i := range half {
			terms[i] = g.verbatim(vec.Add, terms[i], terms[i+half])
		}
	}
	return terms[0]
}

// InlinedLen is about the number of nodes that Inline would make for the graph's own.
func (g *Graph) InlinedLen() int {
	const perTerm = 3 // a square, a product and a sum
	n := len(g.nodes)
	for _, d := range g.dots {
		n += perTerm * len(d.weights)
	}
	return n
}
