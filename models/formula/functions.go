package formula

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/expr"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A function takes a number of arguments, where 0 means one or more.
type function struct {
	arguments int
	apply     func(b *builder, at position, args []value) value
}

func elementwise(op vec.Op, arguments int) function {
	return function{arguments, func(b *builder, at position, args []value) value { return b.apply(at, op, args...) }}
}

// extreme reduces one argument, and compares several element by element.
func extreme(op vec.Op) function {
	return function{0, func(b *builder, at position, args []value) value {
		if len(args) == 1 {
			b.spend(at, len(args[0].ids))
			return scalar(b.reduce(op, b.numeric(at, args[0]).ids))
		}
		return b.each(at, func(ids ...expr.ID) expr.ID { return b.reduce(op, ids) }, args...)
	}}
}

func rounding(round func(float64) float64) function {
	return function{1, func(b *builder, at position, args []value) value {
		return b.each(at, func(ids ...expr.ID) expr.ID {
			return b.Number(round(b.constant(at, scalar(ids[0]), "what is rounded")))
		}, args...)
	}}
}

func sum(b *builder, at position, args []value) value {
	b.spend(at, len(args[0].ids))
	return scalar(b.Sum(b.numeric(at, args[0]).ids))
}

var functions = map[string]function{
	"abs": elementwise(vec.Abs, 1), "sqrt": elementwise(vec.Sqrt, 1), "exp": elementwise(vec.Exp, 1), "log": elementwise(vec.Log, 1),
	"sin": elementwise(vec.Sin, 1), "cos": elementwise(vec.Cos, 1), "tan": elementwise(vec.Tan, 1), "tanh": elementwise(vec.Tanh, 1),
	"pow": elementwise(vec.Pow, 2), "min": extreme(vec.Min), "max": extreme(vec.Max),
	"floor": rounding(math.Floor), "ceil": rounding(math.Ceil),
	"sum":     {1, sum},
	"float64": {1, func(b *builder, at position, args []value) value { return b.numeric(at, args[0]) }},
	"dot": {2, func(b *builder, at position, args []value) value {
		product := b.product(at, args[0], args[1])
		if len(args[0].shape) == 2 || len(args[1].shape) == 2 {
			return product
		} else if len(args[0].shape) != len(args[1].shape) {
			at.fail("dot takes two vectors, and has %v and %v", args[0], args[1])
		}
		return sum(b, at, []value{product})
	}},
	"cumsum": {1, func(b *builder, at position, args []value) value {
		total := b.Number(0)
		if len(args[0].shape) != 1 {
			at.fail("cumsum takes a vector, and this is %v", args[0])
		}
		return b.each(at, func(ids ...expr.ID) expr.ID {
			total = b.Apply(vec.Add, total, ids[0])
			return total
		}, args...)
	}},
	"len": {1, func(b *builder, at position, args []value) value {
		if len(args[0].shape) == 0 {
			at.fail("len takes a vector, and this is %v", args[0])
		}
		return scalar(b.Number(float64(args[0].shape[0])))
	}},
	"zeros": {1, func(b *builder, at position, args []value) value {
		size := b.integer(at, args[0], "the size", 1, maxElements)
		b.spend(at, size)
		return vector(slices.Repeat([]expr.ID{b.Number(0)}, size))
	}},
	"where": {3, where}, "count": {0, count},
}

func (t *tracer) call(n *term) value {
	f, isFunction := functions[n.name]
	l, isLaw := laws[n.name]
	_, isMeasure := measures[n.name]
	switch {
	case isMeasure:
		n.at.fail("%s can only be the whole objective", n.name)
	case isLaw && t.law == nil:
		n.at.fail("a law such as %s belongs in [random]: give it a name there, and use the name here", n.name)
	case isLaw && len(n.args) != len(l.parameters):
		n.at.fail("%s takes %d arguments, and has %d", l.signature(n.name), len(l.parameters), len(n.args))
	case isLaw:
		return t.law(n, t.evalAll(n.args))
	case !isFunction:
		names := slices.Sorted(maps.Keys(functions))
		if t.law != nil {
			names = append(slices.Sorted(maps.Keys(laws)), names...)
		}
		n.at.fail("unknown function %q%s", n.name, cmp.Or(meaningOf(n.name), suggest.OrList(n.name, append(names, "mean", "quantile", "cvar", "prob"))))
	case len(n.args) == 0 || f.arguments > 0 && len(n.args) != f.arguments:
		n.at.fail("%s takes %d argument(s), and has %d", n.name, max(f.arguments, 1), len(n.args))
	}
	return f.apply(t.builder, n.at, t.evalAll(n.args))
}
