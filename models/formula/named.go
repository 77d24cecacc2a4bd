package formula

import (
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// byMoments gives a law's own parameters as formulas of its mean and deviation, and first what those two must meet.
var byMoments = map[string][]string{
	"lognormal": {"mean > 0 && sd >= 0", "log(mean) - log(1 + (sd/mean)^2)/2", "sqrt(log(1 + (sd/mean)^2))"},
	"gamma":     {"mean > 0 && sd > 0", "(mean/sd)^2", "mean/sd^2"},
	"gumbel":    {"sd > 0", "mean - 0.5772156649015329*sd*sqrt(6)/pi", "sd*sqrt(6)/pi"},
	"beta":      {"0 < mean < 1 && 0 < sd && sd^2 < mean*(1 - mean)", "mean*(mean*(1 - mean)/sd^2 - 1)", "(1 - mean)*(mean*(1 - mean)/sd^2 - 1)"},
	"weibull":   {"mean > 0 && mean/10000 <= sd <= 100*mean"}, // see weibullByMoments
}

// evalWith evaluates one of our own formulas.
func (b *builder) evalWith(formula string, names map[string]value) value {
	return b.evalTerm(parseExpression(&source{text: formula}), names)
}

// evalTerm knows these names and no others.
func (b *builder) evalTerm(n *term, names map[string]value) value {
	t := tracer{builder: b, scopes: []map[string]value{names}, global: func(string, position) (value, bool) { return value{}, false }}
	return t.eval(n)
}

// lawArguments puts them in the order of the law's parameters.
func (t *tracer) lawArguments(n *term, l law) []value {
	if len(n.args) != len(l.parameters) {
		n.at.fail("%s takes %d arguments, and has %d", l.signature(n.name), len(l.parameters), len(n.args))
	}
	if !slices.ContainsFunc(n.args, func(arg *term) bool { return arg.op == namedForm }) {
		return t.evalAll(n.args)
	}
	given, args := map[string]value{}, make([]value, len(n.args))
	for i, arg := range n.args {
		name := l.parameters[i]
		if arg.op == namedForm {
			name, arg = arg.name, arg.args[0]
		}
		given[name] = t.eval(arg)
	}
	names := slices.Sorted(maps.Keys(given))
	if formulas := byMoments[n.name]; formulas != nil && slices.Equal(names, []string{"mean", "sd"}) {
		t.each(n.at, func(ids ...expr.ID) expr.ID {
			holds := t.evalWith(formulas[0], map[string]value{"mean": scalar(ids[0]), "sd": scalar(ids[1])})
			if truth, known := t.Constant(t.all(holds.clauses...).truth); known && truth != 1 {
				n.at.fail("%s(mean=, sd=) needs %s", n.name, formulas[0])
			}
			return ids[0]
		}, given["mean"], given["sd"])
		if n.name == "weibull" {
			return t.weibullByMoments(n.at, given["mean"], given["sd"])
		}
		return []value{t.evalWith(formulas[1], given), t.evalWith(formulas[2], given)}
	} else if !slices.Equal(names, slices.Sorted(slices.Values(l.parameters))) {
		other := map[bool]string{true: ", or mean and sd"}[formulas != nil]
		n.at.fail("%s takes %s%s, and has %s", n.name, strings.Join(l.parameters, " and "), other, strings.Join(names, " and "))
	}
	for i, name := range l.parameters {
		args[i] = given[name]
	}
	return args
}

// weibullByMoments finds the shape by bisection, as the deviation's share of the mean falls with it.
func (b *builder) weibullByMoments(at position, mean, sd value) []value {
	const what = "the mean and the deviation of a weibull"
	parameter := func(which int) value {
		return b.each(at, func(ids ...expr.ID) expr.ID {
			m, s := b.constant(at, scalar(ids[0]), what), b.constant(at, scalar(ids[1]), what)
			low, high, wanted := 0.05, 1e5, portable.Log(1+portable.Mul(s/m, s/m))
			for range 80 {
				if shape := math.Sqrt(low * high); portable.LogGamma(1+2/shape)-portable.Mul(2, portable.LogGamma(1+1/shape)) > wanted {
					low = shape
				} else {
					high = shape
				}
			}
			return b.Number([...]float64{low, m / portable.Exp(portable.LogGamma(1+1/low))}[which])
		}, mean, sd)
	}
	return []value{parameter(0), parameter(1)}
}
