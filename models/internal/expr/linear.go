package expr

import (
	"cmp"
	"container/heap"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// A Term is a solver.Term.
type Term struct {
	Coefficient float64
	Variable    int // of x, then of the maxima; -1 for none
	Factor      int // from 1; 0 for none
}

// A LinearForm writes nodes as sums of terms, as solver.LinearForm does.
type LinearForm struct {
	Sums    [][]Term // for each root
	Maxima  [][][]Term
	Factors []ID
}

// mostTerms take about a gigabyte.
const mostTerms = 40_000_000

// Linearize returns the form of roots in which x meets only sums, products with what does not depend on x, max, min
// and abs. For any others it returns nil.
func (g *Graph) Linearize(variables int, roots []ID) *LinearForm {
	needed := g.needs(roots)
	for id, is := range needed {
		if is && !g.piecewiseLinear(ID(id)) {
			return nil
		}
	}
	l := &linearizer{Graph: g, variables: variables, weights: make([]weight, len(needed)), factors: map[ID]int{}, maxima: map[ID]int{}, large: map[ID]float64{}}
	l.findOffsets(needed)
	for _, root := range roots {
		l.form.Sums = append(l.form.Sums, l.sum(root, 1))
	}
	if l.work > mostTerms || l.undefined {
		return nil
	}
	return &l.form
}

// Curved marks the nodes that Linearize would not take.
func (g *Graph) Curved() []bool {
	curved := make([]bool, len(g.nodes))
	for id := range curved {
		curved[id] = g.Decided(ID(id)) && (!g.piecewiseLinear(ID(id)) || slices.ContainsFunc(g.operands(ID(id)), func(operand ID) bool { return curved[operand] }))
	}
	return curved
}

// needs marks the roots and all that they need.
func (g *Graph) needs(roots []ID) []bool {
	needed := make([]bool, len(g.nodes))
	for _, root := range roots {
		needed[root] = true
	}
	for id := len(needed) - 1; id >= 0; id-- {
		if needed[id] {
			for _, operand := range g.operands(ID(id)) {
				needed[operand] = true
			}
		}
	}
	return needed
}

func (g *Graph) piecewiseLinear(id ID) bool {
	n := &g.nodes[id]
	if n.kind != operation || n.degree == 0 {
		return true
	}
	switch n.op {
	case vec.Add, vec.Sub, vec.Neg, vec.Max, vec.Min, vec.Abs:
		return true
	case vec.Mul:
		return !g.Decided(n.args[0]) || !g.Decided(n.args[1])
	case vec.Div:
		return !g.Decided(n.args[1])
	case vec.Select:
		return !g.Decided(n.args[0])
	}
	return false
}

func (g *Graph) isExtreme(id ID) bool {
	n := &g.nodes[id]
	return n.kind == operation && n.degree > 0 && (n.op == vec.Max || n.op == vec.Min || n.op == vec.Abs)
}

// A weight is how much a node counts in a root: a number, plus multiples of random nodes.
type weight struct {
	plain   float64
	random  []multiple
	pending bool
}

type multiple struct {
	times float64
	node  ID
}

type linearizer struct {
	*Graph
	variables       int
	form            LinearForm
	offsets         []ID           // what each node comes to when x and the maxima are 0
	large           map[ID]float64 // what a node adds to that, and keeps out of it
	weights         []weight
	pending         descending
	factors, maxima map[ID]int
	work            int
	undefined       bool // a coefficient is not finite
}

type descending []ID

func (d descending) Len() int           { return len(d) }
func (d descending) Less(i, j int) bool { return d[i] > d[j] }
func (d descending) Swap(i, j int)      { d[i], d[j] = d[j], d[i] }
func (d *descending) Push(id any)       { *d = append(*d, id.(ID)) }
func (d *descending) Pop() (id any) {
	id, *d = (*d)[len(*d)-1], (*d)[:len(*d)-1]
	return id
}

// findOffsets goes forward, so that roots share the work, as the stocks of successive weeks do.
func (l *linearizer) findOffsets(needed []bool) {
	zero := l.Number(0)
	l.offsets = make([]ID, len(needed))
	for i, is := range needed {
		id, n := ID(i), l.nodes[i]
		switch l.offsets[id] = zero; {
		case !is || n.kind == variable || l.isExtreme(id):
		case n.degree == 0:
			l.offsets[id] = id
		case n.kind == rowDot:
			d := l.dots[n.args[0]]
			for j, w := range d.weights {
				if l.offsets[w] != zero {
					l.offsets[id] = l.Apply(vec.Add, l.offsets[id], l.Apply(vec.Mul, l.offsets[w], l.element(d, j)))
				}
			}
		default:
			var args []ID
			for _, arg := range l.operands(id) {
				args = append(args, l.offsets[arg])
			}
			l.setLargeApart(id, args)
			if product := n.op == vec.Mul || n.op == vec.Div; !(product && slices.Contains(args, zero)) && !(n.op == vec.Neg && args[0] == zero) {
				l.offsets[id] = l.Apply(n.op, args...)
			}
		}
	}
}

// setLargeApart takes a large number out of the offsets of a node's operands. In M*(1 - open), M would swallow the digits of the rest.
func (l *linearizer) setLargeApart(id ID, offsets []ID) {
	const large = 1e6
	n := l.nodes[id]
	if n.op != vec.Add && n.op != vec.Sub && n.op != vec.Mul {
		return
	}
	for i, operand := range n.args[:2] {
		number, known := l.Constant(operand)
		if !known || math.Abs(number) < large || math.IsInf(number, 0) {
			continue
		}
		other, otherKnown := l.Constant(offsets[1-i])
		switch {
		case n.op == vec.Mul && !otherKnown:
			continue
		case n.op == vec.Mul:
			number *= other
		case n.op == vec.Sub && i == 1:
			number = -number
		}
		l.large[id], offsets[i] = number, l.Number(0)
	}
}

func (g *Graph) element(d dot, j int) ID {
	element := g.Input(d.array, d.offset+j)
	if d.squared {
		return g.Apply(vec.Mul, element, element)
	}
	return element
}

// pass adds w, times a node that does not depend on x, to the weight of a node that does.
func (l *linearizer) pass(to ID, w weight, times ID) {
	const mostMultiples = 4 // more become one node, or a recursion with random growth would have ever more
	if !l.Decided(to) {
		return
	}
	into := &l.weights[to]
	if !into.pending {
		into.pending = true
		heap.Push(&l.pending, to)
	}
	add := func(m multiple) {
		if at := slices.IndexFunc(into.random, func(other multiple) bool { return other.node == m.node }); at >= 0 {
			into.random[at].times += m.times
		} else if m.times != 0 {
			into.random = append(into.random, m)
		}
	}
	if number, known := l.Constant(times); known {
		into.plain += w.plain * number
		for _, m := range w.random {
			add(multiple{m.times * number, m.node})
		}
	} else {
		add(multiple{w.plain, times})
		for _, m := range w.random {
			add(multiple{m.times, l.Apply(vec.Mul, m.node, times)})
		}
	}
	if len(into.random) > mostMultiples {
		sum := l.Number(0)
		for _, m := range into.random {
			sum = l.Apply(vec.Add, sum, l.Apply(vec.Mul, l.Number(m.times), m.node))
		}
		into.random = []multiple{{1, sum}}
	}
}

// sum goes backward from the root, as a derivative does.
func (l *linearizer) sum(root ID, sign float64) (terms []Term) {
	type leaf struct {
		id ID
		weight
	}
	var leaves, constants []leaf
	if l.work > mostTerms {
		return nil
	}
	one, minusOne := l.Number(1), l.Number(-1)
	for l.pass(root, weight{plain: sign}, one); len(l.pending) > 0; l.work++ {
		id := heap.Pop(&l.pending).(ID)
		n, w := l.nodes[id], l.weights[id]
		if l.large[id] != 0 {
			constants = append(constants, leaf{id, w})
		}
		switch l.weights[id] = (weight{}); {
		case n.kind == variable || l.isExtreme(id):
			leaves = append(leaves, leaf{id, w})
		case n.kind == rowDot:
			for j, operand := range l.dots[n.args[0]].weights {
				l.pass(operand, w, l.element(l.dots[n.args[0]], j))
			}
		case n.op == vec.Add:
			l.pass(n.args[0], w, one)
			l.pass(n.args[1], w, one)
		case n.op == vec.Sub:
			l.pass(n.args[0], w, one)
			l.pass(n.args[1], w, minusOne)
		case n.op == vec.Neg:
			l.pass(n.args[0], w, minusOne)
		case n.op == vec.Mul:
			l.pass(n.args[0], w, n.args[1])
			l.pass(n.args[1], w, n.args[0])
		case n.op == vec.Div:
			l.pass(n.args[0], w, l.Apply(vec.Div, one, n.args[1]))
		case n.op == vec.Select:
			l.pass(n.args[1], w, n.args[0])
			l.pass(n.args[2], w, l.Apply(vec.Sub, one, n.args[0]))
		}
	}
	add := func(coefficient float64, variable, factor int) {
		if l.undefined = l.undefined || math.IsNaN(coefficient) || math.IsInf(coefficient, 0) && variable >= 0; coefficient != 0 {
			terms = append(terms, Term{coefficient, variable, factor})
		}
	}
	for _, f := range leaves {
		variable, sign := int(l.nodes[f.id].args[0]), 1.0
		if l.isExtreme(f.id) {
			variable, sign = l.maximum(f.id)
		}
		add(sign*f.plain, variable, 0)
		for _, m := range f.random {
			add(sign*m.times, variable, l.factor(m.node))
		}
	}
	for _, c := range constants {
		add(l.large[c.id]*c.plain, -1, 0)
		for _, m := range c.random {
			add(l.large[c.id]*m.times, -1, l.factor(m.node))
		}
	}
	if number, known := l.Constant(l.offsets[root]); known {
		add(sign*number, -1, 0)
	} else {
		add(sign, -1, l.factor(l.offsets[root]))
	}
	slices.SortFunc(terms, func(a, b Term) int { return cmp.Or(a.Factor-b.Factor, a.Variable-b.Variable) })
	return terms
}

func (l *linearizer) factor(id ID) int {
	if l.factors[id] == 0 {
		l.form.Factors = append(l.form.Factors, id)
		l.factors[id] = len(l.form.Factors)
	}
	return l.factors[id]
}

// maximum returns the variable that a max, min or abs is, and its sign: a minimum is minus the maximum of the negatives.
func (l *linearizer) maximum(id ID) (variable int, sign float64) {
	n := l.nodes[id]
	if sign = 1; n.op == vec.Min {
		sign = -1
	}
	if l.maxima[id] == 0 {
		var pieces [][]Term
		if n.op == vec.Abs {
			pieces = [][]Term{l.sum(n.args[0], 1), l.sum(n.args[0], -1)}
		}
		seen := map[ID]bool{}
		for nested := []ID{id}; n.op != vec.Abs && len(nested) > 0; nested = nested[1:] {
			inner := nested[0]
			if seen[inner] {
				continue
			} else if seen[inner] = true; l.isExtreme(inner) && l.nodes[inner].op == n.op && l.maxima[inner] == 0 {
				nested = append(nested, l.operands(inner)...)
			} else {
				pieces = append(pieces, l.sum(inner, sign))
			}
		}
		l.form.Maxima = append(l.form.Maxima, pieces)
		l.maxima[id] = len(l.form.Maxima)
	}
	return l.variables + l.maxima[id] - 1, sign
}
