// Package expr holds straight-line computations as a graph, differentiates them
// in reverse mode, and compiles them to run on blocks of scenarios.
//
// Equal subexpressions are one node, constants are folded, and what depends on
// no scenario is computed once for each point, outside the vector code.
package expr

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// An ID names a node. Its operands have lower IDs.
type ID int32

type kind uint8

const (
	constant   kind = iota
	variable        // args[0] is its index in x
	input           // element args[1] of array args[0]; args[2] is 1 if Job.Fill supplies it
	operation       // of vec
	rowDot          // args[0] indexes Graph.dots
	call            // args[0] indexes Graph.calls
	accumulate      // adds Weigh(args[0], args[1]) to the adjoint of the uniform node args[2]
)

type key struct {
	kind kind
	op   vec.Op
	args [3]ID
	bits uint64
}

type node struct {
	key
	varying bool  // differs between scenarios
	degree  uint8 // in x: 0, 1 for linear, or 2 for anything else
}

// A dot is the inner product of a stretch of an array's row, or of its squares, with uniform nodes.
// It reads the rows as they lie, with no transposition.
type dot struct {
	array, offset int
	squared       bool
	weights       []ID
}

// A Func computes a lane of dst from the same lane of args. Its context is the one given to Run.
type Func func(context any, dst []float64, args [][]float64)

type external struct {
	run  Func
	args []ID
}

// A Graph grows as nodes are asked for. It is not safe for concurrent use.
type Graph struct {
	nodes []node
	known index
	dots  []dot
	calls []external
}

// Len is the number of nodes.
func (g *Graph) Len() int { return len(g.nodes) }

// Clone returns a graph that can be used, and grow, while this one does.
func (g *Graph) Clone() *Graph {
	return &Graph{slices.Clip(g.nodes), index{slices.Clone(g.known.slots), g.known.count}, slices.Clip(g.dots), slices.Clip(g.calls)}
}

func (g *Graph) add(n node) ID {
	if len(g.nodes) == cap(g.nodes) {
		g.nodes = slices.Grow(g.nodes, len(g.nodes)) // append would copy a large graph five times over
	}
	g.nodes = append(g.nodes, n)
	return ID(len(g.nodes) - 1)
}

func (g *Graph) intern(n node) ID {
	g.known.makeRoom(g.nodes)
	slot := g.known.slot(g.nodes, n.key)
	if *slot == 0 {
		*slot = g.add(n) + 1
		g.known.count++
	}
	return *slot - 1
}

// Number is a constant.
func (g *Graph) Number(v float64) ID { return g.intern(node{key: key{bits: math.Float64bits(v)}}) }

// Variable is x[j].
func (g *Graph) Variable(j int) ID {
	return g.intern(node{key: key{kind: variable, args: [3]ID{ID(j)}}, degree: 1})
}

// Input is an element of one of the arrays that each scenario has.
func (g *Graph) Input(array, element int) ID {
	return g.intern(node{key: key{kind: input, args: [3]ID{ID(array), ID(element)}}, varying: true})
}

// Filled is an input that Job.Fill supplies. It lies in no row, so it is never part of a dot.
func (g *Graph) Filled(array, element int) ID {
	return g.intern(node{key: key{kind: input, args: [3]ID{ID(array), ID(element), 1}}, varying: true})
}

// Call is a function that has no derivative, and differs between scenarios.
func (g *Graph) Call(run Func, args ...ID) ID {
	g.calls = append(g.calls, external{run, args})
	return g.add(node{key: key{kind: call, args: [3]ID{ID(len(g.calls) - 1)}}, varying: true})
}

// Constant returns the node's value, if it is known now.
func (g *Graph) Constant(id ID) (float64, bool) {
	return math.Float64frombits(g.nodes[id].bits), g.nodes[id].kind == constant
}

// Varying reports whether the node depends on the scenario.
func (g *Graph) Varying(id ID) bool { return g.nodes[id].varying }

// Linear reports whether the node is affine in x.
func (g *Graph) Linear(id ID) bool { return g.nodes[id].degree < 2 }

func (g *Graph) is(id ID, v float64) bool {
	value, known := g.Constant(id)
	return known && value == v
}

// Apply is an operation of package vec that has a rule of differentiation.
func (g *Graph) Apply(op vec.Op, args ...ID) ID {
	n, folds := node{key: key{kind: operation, op: op}}, true
	var values [3]float64
	for i, arg := range args {
		value, known := g.Constant(arg)
		n.args[i], values[i], folds = arg, value, folds && known
		n.varying, n.degree = n.varying || g.nodes[arg].varying, max(n.degree, g.nodes[arg].degree)
	}
	if folds {
		return g.Number(op.Apply(values[0], values[1], values[2]))
	}
	a, b := n.args[0], n.args[1]
	if simpler, ok := g.simplify(op, a, b, n.args[2]); ok {
		return simpler
	}
	switch {
	case op == vec.Add || op == vec.Sub || op == vec.Neg || n.degree == 0:
	case op == vec.Mul && min(g.nodes[a].degree, g.nodes[b].degree) == 0:
	case op == vec.Div && g.nodes[b].degree == 0:
	default:
		n.degree = 2
	}
	if (op == vec.Add || op == vec.Mul) && a > b {
		n.args[0], n.args[1] = b, a
	}
	return g.intern(n)
}

// simplify never drops an operand that might be NaN.
func (g *Graph) simplify(op vec.Op, a, b, c ID) (ID, bool) {
	negated := func(id ID) (ID, bool) {
		return g.nodes[id].args[0], g.nodes[id].kind == operation && g.nodes[id].op == vec.Neg
	}
	condition, decided := g.Constant(a)
	switch {
	case op == vec.Add && g.is(a, 0), op == vec.Mul && g.is(a, 1):
		return b, true
	case (op == vec.Add || op == vec.Sub) && g.is(b, 0), (op == vec.Mul || op == vec.Div) && g.is(b, 1):
		return a, true
	case op == vec.Mul && g.is(b, -1):
		return g.Apply(vec.Neg, a), true
	case op == vec.Select && decided && condition == 0:
		return c, true
	case op == vec.Select && decided && condition == 1, op == vec.Select && b == c:
		return b, true
	case op == vec.Pow:
		return g.power(a, b)
	}
	if inner, ok := negated(a); ok && op == vec.Neg {
		return inner, true
	} else if ok && op == vec.Add {
		return g.Apply(vec.Sub, b, inner), true
	}
	if inner, ok := negated(b); ok && op == vec.Add {
		return g.Apply(vec.Sub, a, inner), true
	}
	return 0, false
}

// power writes the common powers with operations that have a vector form.
func (g *Graph) power(base, exponent ID) (ID, bool) {
	y, known := g.Constant(exponent)
	switch x, fixed := g.Constant(base); {
	case fixed && x > 0 && x != 1:
		return g.Apply(vec.Exp, g.Apply(vec.Mul, exponent, g.Apply(vec.Log, base))), true
	case !known || y == 0 || math.Abs(y) > 64 || y != math.Trunc(y) && y != 0.5:
		return 0, false
	case y == 0.5:
		return g.Apply(vec.Sqrt, base), true
	}
	product := g.Number(1)
	for n := int(math.Abs(y)); n > 0; n >>= 1 {
		if n&1 == 1 {
			product = g.Apply(vec.Mul, product, base)
		}
		if n > 1 {
			base = g.Apply(vec.Mul, base, base)
		}
	}
	if y < 0 {
		product = g.Apply(vec.Div, g.Number(1), product)
	}
	return product, true
}

// Sum adds the terms.
func (g *Graph) Sum(terms []ID) ID {
	if d, ok := g.asDot(terms); ok {
		n := node{key: key{kind: rowDot, args: [3]ID{ID(len(g.dots))}}, varying: true}
		for _, w := range d.weights {
			n.degree = max(n.degree, g.nodes[w].degree)
		}
		g.dots = append(g.dots, d)
		return g.add(n)
	}
	sum := g.Number(0)
	for _, term := range terms {
		sum = g.Apply(vec.Add, sum, term)
	}
	return sum
}

func (g *Graph) asDot(terms []ID) (d dot, ok bool) {
	const shortest = 24 // below it, transposing is quicker
	if len(terms) < shortest {
		return d, false
	}
	for i, term := range terms {
		n := g.nodes[term]
		if n.kind != operation || n.op != vec.Mul {
			return d, false
		}
		element, weight := g.nodes[n.args[0]], n.args[1]
		if !element.varying {
			element, weight = g.nodes[weight], n.args[0]
		}
		squared := element.kind == operation && element.op == vec.Mul && element.args[0] == element.args[1]
		if squared {
			element = g.nodes[element.args[0]]
		}
		if i == 0 {
			d.array, d.offset, d.squared = int(element.args[0]), int(element.args[1]), squared
		}
		if element.kind != input || squared != d.squared || g.nodes[weight].varying || element.args != [3]ID{ID(d.array), ID(d.offset + i)} {
			return d, false
		}
		d.weights = append(d.weights, weight)
	}
	return d, true
}

func (g *Graph) operands(id ID) []ID {
	switch n := &g.nodes[id]; n.kind {
	case operation:
		return n.args[:rules[n.op].operands]
	case rowDot:
		return g.dots[n.args[0]].weights
	case call:
		return g.calls[n.args[0]].args
	case accumulate:
		return n.args[:]
	}
	return nil
}

// reachable lists, in order, the roots and all that they need.
func (g *Graph) reachable(roots ...ID) []ID {
	seen := newByNode()
	defer seen.release()
	var found []ID
	for pending := slices.Clone(roots); len(pending) > 0; {
		id := pending[len(pending)-1]
		if pending = pending[:len(pending)-1]; seen.get(id) == 0 {
			seen.set(id, 1)
			found, pending = append(found, id), append(pending, g.operands(id)...)
		}
	}
	const sparse = 16 // of fewer nodes than one in so many, sorting is quicker than looking at all
	if sparse*len(found) < len(g.nodes) {
		slices.Sort(found)
		return found
	}
	found = found[:0]
	for id := range ID(len(g.nodes)) {
		if seen.get(id) != 0 {
			found = append(found, id)
		}
	}
	return found
}

// Arrays reports which arrays the roots read, of those that lie in rows.
func (g *Graph) Arrays(roots ...ID) map[int]bool {
	used := map[int]bool{}
	for _, id := range g.reachable(roots...) {
		if n := g.nodes[id]; n.kind == input && n.args[2] == 0 {
			used[int(n.args[0])] = true
		} else if n.kind == rowDot {
			used[g.dots[n.args[0]].array] = true
		}
	}
	return used
}
