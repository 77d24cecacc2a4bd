package expr

import (
	"math"

	"github.com/chancery-opt/chancery/internal/vec"
)

// Operation returns the operator and operands of a node that Apply made.
func (g *Graph) Operation(id ID) (op vec.Op, args [3]ID, ok bool) {
	n := g.nodes[id]
	return n.op, n.args, n.kind == operation
}

// VariableOf returns the place in x of a node that Variable made.
func (g *Graph) VariableOf(id ID) (j int, ok bool) {
	return int(g.nodes[id].args[0]), g.nodes[id].kind == variable
}

// Decided reports whether the node depends on x.
func (g *Graph) Decided(id ID) bool { return g.nodes[id].degree > 0 }

// Needed lists, in order, the roots and all that they need.
func (g *Graph) Needed(roots ...ID) []ID { return g.reachable(roots...) }

// Work is the number of operations that the roots take for each scenario.
func (g *Graph) Work(roots ...ID) (operations int) {
	for _, id := range g.reachable(roots...) {
		if n := &g.nodes[id]; n.kind == rowDot {
			operations += len(g.operands(id))
		} else if n.varying && n.kind != input {
			operations++
		}
	}
	return operations
}

// IsInput reports whether Input or Filled made the node.
func (g *Graph) IsInput(id ID) bool { return g.nodes[id].kind == input }

// A Leaf is x[Index], or element Index of an array.
type Leaf struct {
	Array int // -1 for x
	Index int
}

// An Evaluator computes a node, and all that it needs, in one scenario. It is slow, and knows no calls.
type Evaluator struct {
	graph  *Graph
	order  []ID
	values map[ID]float64
}

// Evaluator prepares to compute the node.
func (g *Graph) Evaluator(root ID) *Evaluator {
	return &Evaluator{graph: g, order: g.reachable(root), values: map[ID]float64{}}
}

// Len is the number of nodes that Run computes.
func (e *Evaluator) Len() int { return len(e.order) }

// Value is that of a node in the last Run.
func (e *Evaluator) Value(id ID) float64 { return e.values[id] }

// Run computes the nodes from their leaves.
func (e *Evaluator) Run(leaf func(Leaf) float64) {
	for _, id := range e.order {
		value := math.NaN()
		switch n := e.graph.nodes[id]; n.kind {
		case constant:
			value = math.Float64frombits(n.bits)
		case variable:
			value = leaf(Leaf{-1, int(n.args[0])})
		case input:
			value = leaf(Leaf{int(n.args[0]), int(n.args[1])})
		case operation:
			value = n.op.Apply(e.values[n.args[0]], e.values[n.args[1]], e.values[n.args[2]])
		case rowDot:
			d := e.graph.dots[n.args[0]]
			value = 0
			for j, weight := range d.weights {
				element := leaf(Leaf{d.array, d.offset + j})
				if d.squared {
					element *= element
				}
				value += e.values[weight] * element
			}
		}
		e.values[id] = value
	}
}

// Operands are the nodes that this one is computed from.
func (g *Graph) Operands(id ID) []ID { return g.operands(id) }
