package expr

import (
	"math"

	"github.com/chancery-opt/chancery/internal/vec"
)

// A rule gives the derivative of y = op(a, b, c) by operand i.
type rule struct {
	operands int
	partial  func(g *Graph, i int, y, a, b ID) ID
}

var rules [vec.NormalCDF + 1]rule

func init() {
	slopes := func(values ...float64) rule {
		return rule{len(values), func(g *Graph, i int, _, _, _ ID) ID { return g.Number(values[i]) }}
	}
	unary := func(partial func(g *Graph, y, a ID) ID) rule {
		return rule{1, func(g *Graph, _ int, y, a, _ ID) ID { return partial(g, y, a) }}
	}
	product := rule{2, func(g *Graph, i int, _, a, b ID) ID {
		if a == b { // a square needs only one term
			return [2]ID{g.Apply(vec.Add, a, a), g.Number(0)}[i]
		}
		return [2]ID{b, a}[i]
	}}
	// At a tie the first operand of min and max takes the derivative.
	extreme := func(greatest bool) rule {
		return rule{2, func(g *Graph, i int, _, a, b ID) ID {
			if greatest {
				a, b = b, a
			}
			if i == 0 {
				return g.Apply(vec.AtMost, a, b)
			}
			return g.Apply(vec.Less, b, a)
		}}
	}
	rules = [...]rule{
		vec.Add: slopes(1, 1), vec.Sub: slopes(1, -1), vec.Neg: slopes(-1),
		vec.Less: slopes(0, 0), vec.AtMost: slopes(0, 0), vec.Equal: slopes(0, 0),
		vec.Mul: product, vec.Weigh: product,
		vec.Min: extreme(false), vec.Max: extreme(true),
		vec.Div: {2, func(g *Graph, i int, y, _, b ID) ID {
			inverse := g.Apply(vec.Div, g.Number(1), b)
			if i == 0 {
				return inverse
			}
			return g.Apply(vec.Neg, g.Apply(vec.Mul, y, inverse))
		}},
		vec.Abs: unary(func(g *Graph, _, a ID) ID {
			return g.Apply(vec.Sub, g.Apply(vec.Less, g.Number(0), a), g.Apply(vec.Less, a, g.Number(0)))
		}),
		vec.Sqrt: unary(func(g *Graph, y, _ ID) ID { return g.Apply(vec.Div, g.Number(0.5), g.offZero(y)) }),
		vec.Exp:  unary(func(_ *Graph, y, _ ID) ID { return y }),
		vec.Log:  unary(func(g *Graph, _, a ID) ID { return g.Apply(vec.Div, g.Number(1), a) }),
		vec.Sin:  unary(func(g *Graph, _, a ID) ID { return g.Apply(vec.Cos, a) }),
		vec.Cos:  unary(func(g *Graph, _, a ID) ID { return g.Apply(vec.Neg, g.Apply(vec.Sin, a)) }),
		vec.Tan:  unary(func(g *Graph, y, _ ID) ID { return g.Apply(vec.Add, g.Number(1), g.Apply(vec.Mul, y, y)) }),
		vec.Tanh: unary(func(g *Graph, y, _ ID) ID { return g.Apply(vec.Sub, g.Number(1), g.Apply(vec.Mul, y, y)) }),
		vec.NormalCDF: unary(func(g *Graph, _, a ID) ID {
			return g.Apply(vec.Mul, g.Number(1/math.Sqrt(2*math.Pi)), g.Apply(vec.Exp, g.Apply(vec.Mul, g.Number(-0.5), g.Apply(vec.Mul, a, a))))
		}),
		vec.Select: {3, func(g *Graph, i int, _, condition, _ ID) ID {
			return [3]ID{g.Number(0), condition, g.Apply(vec.Sub, g.Number(1), condition)}[i]
		}},
		vec.Pow: {2, func(g *Graph, i int, y, a, b ID) ID {
			if i == 0 {
				return g.Apply(vec.Weigh, b, g.Apply(vec.Pow, g.offZero(a), g.Apply(vec.Sub, b, g.Number(1))))
			}
			return g.Apply(vec.Weigh, y, g.Apply(vec.Log, a))
		}},
	}
}

// offZero keeps the slope of a root finite at zero, where a decision often sits on its bound.
func (g *Graph) offZero(id ID) ID {
	return g.Apply(vec.Select, g.Apply(vec.Equal, id, g.Number(0)), g.Number(1e-8), id)
}

// eachPartial visits the operands of an operation through which a derivative flows.
func (g *Graph) eachPartial(id ID, visit func(operand, partial ID)) {
	n := g.nodes[id]
	if n.kind != operation || n.degree == 0 {
		return
	}
	for i, operand := range n.args[:rules[n.op].operands] {
		if g.nodes[operand].degree > 0 {
			if partial := rules[n.op].partial(g, i, id, n.args[0], n.args[1]); !g.is(partial, 0) {
				visit(operand, partial)
			}
		}
	}
}
