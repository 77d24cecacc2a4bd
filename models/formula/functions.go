package formula

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/rowwise"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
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
		if args[0].whole != nil {
			return scalar(b.Number(float64(args[0].whole.Rows)))
		} else if len(args[0].shape) == 0 {
			at.fail("len takes a vector or a table, and this is %v", args[0])
		}
		return scalar(b.Number(float64(args[0].shape[0])))
	}},
	"zeros": {0, func(b *builder, at position, args []value) (v value) {
		for _, arg := range args {
			if arg.whole != nil {
				v.shape, v.axes = append(v.shape, arg.whole.Rows), append(v.axes, &arg.whole.axis)
			} else {
				v.shape, v.axes = append(v.shape, b.integer(at, arg, "the size", 1, maxElements)), append(v.axes, nil)
			}
		}
		if len(args) > 2 || v.count() > maxElements {
			at.fail("zeros makes a vector or a matrix, of at most %d elements", maxElements)
		}
		b.spend(at, v.count())
		v.ids = slices.Repeat([]expr.ID{b.Number(0)}, v.count())
		return v
	}},
	"transpose": {1, func(b *builder, at position, args []value) value {
		b.spend(at, len(args[0].ids))
		return transposed(b.numeric(at, args[0]))
	}},
	"multiply": elementwise(vec.Mul, 2), "norm": {0, norm}, "normcdf": elementwise(vec.NormalCDF, 1),
	"where": {3, where}, "count": {0, count},
}

// definitions are functions of x in terms of the others.
var definitions = map[string]string{"log10": "log(x)/log(10)", "erf": "2*normcdf(x*sqrt(2)) - 1"}

func (t *tracer) call(n *term) value {
	f, isFunction := functions[n.name]
	l, isLaw := laws[n.name]
	_, isMeasure := measures[n.name]
	switch definition := definitions[n.name]; {
	case n.name == "previous" && t.previous != nil:
		return t.previous(t, n)
	case slices.Contains(rowwise.DateParts, n.name):
		n.at.fail(`a problem takes a part of a date in [random], as in %s = { column = "time", part = %[1]q }`, n.name)
	case isMeasure && t.measure == nil:
		n.at.fail("%s is a measure over scenarios, for the objective and the constraints", n.name)
	case isMeasure:
		return t.measure(t, n)
	case (isLaw || slices.Contains(lawWrappers, n.name)) && t.law == nil:
		n.at.fail("a law such as %s belongs in [random]: give it a name there, and use the name here", n.name)
	case isLaw:
		return t.law(n, t.lawArguments(n, l), (*drawer).draw)
	case slices.Contains(lawWrappers, n.name):
		return t.wrappedLaw(n)
	case !isFunction && definition == "":
		names := slices.Concat(slices.Sorted(maps.Keys(functions)), slices.Sorted(maps.Keys(definitions)))
		if t.law != nil {
			names = slices.Concat(slices.Sorted(maps.Keys(laws)), lawWrappers, names)
		}
		n.at.fail("unknown function %q%s", n.name, cmp.Or(meaningOf(n.name), suggest.OrList(n.name, append(names, "mean", "quantile", "cvar", "prob", "variance", "sd", "previous"))))
	case len(n.args) == 0 || f.arguments > 0 && len(n.args) != f.arguments || definition != "" && len(n.args) != 1:
		n.at.fail("%s takes %d argument(s), and has %d", n.name, max(f.arguments, 1), len(n.args))
	case definition != "":
		return t.evalWith(definition, map[string]value{"x": t.numeric(n.at, t.eval(n.args[0]))})
	case n.name == "where":
		return t.where(n)
	case (n.name == "sum" || n.name == "count") && len(n.args) == 1 && n.args[0].op == generatorForm:
		v, ok := t.generated(n.args[0])
		if !ok {
			return scalar(t.Number(0))
		}
		return f.apply(t.builder, n.at, []value{v})
	}
	return f.apply(t.builder, n.at, t.evalAll(n.args))
}

// where forgives an index that picks nothing, in a branch that a constant condition never takes.
func (t *tracer) where(n *term) value {
	args, untaken := []value{t.eval(n.args[0]), {}, {}}, 0
	if args[0].isCondition() && args[0].elements == nil {
		if truth, known := t.Constant(t.all(args[0].clauses...).truth); known && !math.IsNaN(truth) {
			untaken = 1 + int(truth)
		}
	}
	forgiven := false
	for i := 1; i < len(args); i++ {
		func() {
			if scopes := t.scopes; i == untaken {
				defer func() {
					cause := recover()
					if f, ok := cause.(*fault); ok && f.outside == n.at.source {
						forgiven, t.scopes = true, scopes
					} else if cause != nil {
						panic(cause)
					}
				}()
			}
			args[i] = t.eval(n.args[i])
		}()
	}
	if forgiven {
		return args[len(args)-untaken]
	}
	return where(t.builder, n.at, args)
}
