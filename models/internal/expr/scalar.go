package expr

import (
	"math"
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/vec"
)

// A tape evaluates nodes that depend on no scenario, one number each.
type tape struct {
	steps []node // with operands as positions in steps
	flows []flow // in reverse order
}

// A flow adds adjoint[from]·value[partial] to adjoint[to].
type flow struct{ from, to, partial ID }

// newTape puts each node's position in place.
func (g *Graph) newTape(roots, differentiated []ID, place *byNode) *tape {
	var flows [][3]ID
	needed := slices.Clone(roots)
	for _, id := range slices.Backward(g.reachable(differentiated...)) {
		g.eachPartial(id, func(operand, partial ID) {
			flows, needed = append(flows, [3]ID{id, operand, partial}), append(needed, partial)
		})
	}
	needed = g.reachable(needed...)
	t := &tape{steps: make([]node, len(needed))}
	for i, id := range needed {
		n := g.nodes[id]
		for k, operand := range g.operands(id) {
			n.args[k] = place.get(operand)
		}
		t.steps[i] = n
		place.set(id, ID(i))
	}
	for _, f := range flows {
		t.flows = append(t.flows, flow{place.get(f[0]), place.get(f[1]), place.get(f[2])})
	}
	return t
}

func (t *tape) forward(values, x []float64) {
	for i := range t.steps {
		switch n := &t.steps[i]; n.kind {
		case constant:
			values[i] = math.Float64frombits(n.bits)
		case variable:
			values[i] = x[n.args[0]]
		default:
			values[i] = n.op.Apply(values[n.args[0]], values[n.args[1]], values[n.args[2]])
		}
	}
}

// backward adds to grad what the adjoints imply, and clears them.
func (t *tape) backward(adjoints, values, grad []float64) {
	for _, f := range t.flows {
		adjoints[f.to] += vec.Weigh.Apply(adjoints[f.from], values[f.partial], 0)
	}
	for i := range t.steps {
		if n := &t.steps[i]; n.kind == variable {
			grad[n.args[0]] += adjoints[i]
		}
	}
	clear(adjoints)
}

// A Function is a node that depends on x alone. It is safe for concurrent use.
type Function struct {
	tape    *tape
	root    int
	scratch sync.Pool
}

// Function compiles a node that is not varying.
func (g *Graph) Function(root ID) *Function {
	place := newByNode()
	defer place.release()
	f := &Function{tape: g.newTape([]ID{root}, []ID{root}, place)}
	f.root = int(place.get(root))
	f.scratch.New = func() any {
		return &[2][]float64{make([]float64, len(f.tape.steps)), make([]float64, len(f.tape.steps))}
	}
	return f
}

// Len is the number of its steps.
func (f *Function) Len() int { return len(f.tape.steps) }

// Value evaluates the function.
func (f *Function) Value(x []float64) float64 {
	s := f.scratch.Get().(*[2][]float64)
	defer f.scratch.Put(s)
	f.tape.forward(s[0], x)
	return s[0][f.root]
}

// Gradient adds the gradient to grad.
func (f *Function) Gradient(x, grad []float64) {
	s := f.scratch.Get().(*[2][]float64)
	defer f.scratch.Put(s)
	f.tape.forward(s[0], x)
	s[1][f.root] = 1
	f.tape.backward(s[1], s[0], grad)
}

// Variables lists, in order, those that the function depends on.
func (f *Function) Variables() []int {
	variables := []int{}
	for i := range f.tape.steps {
		if n := &f.tape.steps[i]; n.kind == variable {
			variables = append(variables, int(n.args[0]))
		}
	}
	slices.Sort(variables)
	return variables
}
