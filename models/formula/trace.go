package formula

import (
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// A tracer runs formulas on symbols, which unrolls them into the graph.
type tracer struct {
	*builder
	// global resolves a name of the file, and globals lists them for suggestions.
	global  func(name string, at position) (value, bool)
	globals func() []string
	scopes  []map[string]value
	// law handles a call to a law. It is nil outside [random].
	law func(t *term, args []value, draw drawing) value
	// measure handles a call to a measure. It is nil where only constants and laws are known.
	measure func(t *tracer, n *term) value
	// previous handles a call to previous. It is nil outside a problem file.
	previous func(t *tracer, n *term) value
	// clips lets an index lie before the start of its vector, as those of a rule's first elements do.
	clips      bool
	iterations int // the product of the lengths of the loops around this point
}

func (t *tracer) scopeOf(name string) map[string]value {
	for _, scope := range slices.Backward(t.scopes) {
		if _, ok := scope[name]; ok {
			return scope
		}
	}
	return nil
}

func (t *tracer) lookUp(n *term) value {
	if scope := t.scopeOf(n.name); scope != nil {
		return scope[n.name]
	}
	if v, ok := t.global(n.name, n.at); ok {
		return v
	}
	switch n.name {
	case "pi":
		return scalar(t.Number(math.Pi))
	case "inf":
		return scalar(t.Number(math.Inf(1)))
	case "true", "false":
		return single(t.truthValue(n.name == "true"))
	}
	names := t.globals()
	for _, scope := range t.scopes {
		names = append(names, slices.Sorted(maps.Keys(scope))...)
	}
	if n.name == "not" {
		n.at.fail("unknown name %q%s", n.name, meaningOf(n.name))
	}
	n.at.fail("unknown name %q%s", n.name, suggest.OrList(n.name, names))
	return value{}
}

var arithmetic = map[string]vec.Op{"+": vec.Add, "-": vec.Sub, "/": vec.Div, "^": vec.Pow}

func (t *tracer) evalAll(terms []*term) []value {
	values := make([]value, len(terms))
	for i, n := range terms {
		values[i] = t.eval(n)
	}
	return values
}

func (t *tracer) eval(n *term) value {
	t.spend(n.at, 1)
	switch n.op {
	case numberForm:
		return scalar(t.Number(n.number))
	case nameForm:
		return t.lookUp(n)
	case callForm:
		return t.call(n)
	case textForm:
		return value{ids: []expr.ID{t.Number(0)}, texts: []string{tabular.Clean(n.name)}, literal: true}
	case fieldForm:
		table := t.lookUp(n.args[0])
		if table.table != nil {
			n.at.fail("%s is a row: write %s.%s[%[1]s]", n.args[0].name, table.table.name, n.name)
		} else if table.whole == nil {
			n.args[0].at.fail("only a table has columns, and this is %v", table)
		}
		return t.columnValue(table.whole.column(n.at, n.name))
	case namedForm:
		n.at.fail("only the arguments of a law can have names; a comparison is written ==")
	case listForm:
		if len(n.args) == 1 && n.args[0].op == generatorForm {
			return t.eval(n.args[0])
		}
		return t.stack(n.at, t.evalAll(n.args))
	case generatorForm:
		v, ok := t.generated(n)
		if !ok {
			n.at.fail("this gives nothing, and only sum, count and a list of conditions can be empty")
		}
		return v
	case indexForm:
		return t.index(n)
	case sliceForm:
		n.at.fail("a slice cannot stand for part of a key")
	case negateForm:
		return t.apply(n.at, vec.Neg, t.eval(n.args[0]))
	case "!":
		return t.negation(n.at, t.eval(n.args[0]))
	case "&&", "||":
		return t.logical(n.at, n.op, t.eval(n.args[0]), func() value { return t.eval(n.args[1]) })
	case chainForm:
		return t.chain(n)
	}
	left := t.eval(n.args[0])
	return t.binary(n.at, n.op, left, t.eval(n.args[1]))
}

func (t *tracer) binary(at position, operator string, left, right value) value {
	if op, ok := arithmetic[operator]; ok {
		result := t.apply(at, op, left, right)
		if op == vec.Div {
			t.noteBranches(at, result.ids...)
		}
		return result
	}
	switch operator {
	case "*":
		return t.product(at, left, right)
	case "@":
		return t.matrixProduct(at, left, right)
	case "%":
		rest := scalar(t.Number(math.Mod(t.constant(at, left, "the left of %"), t.constant(at, right, "the right of %"))))
		rest.keyed = left.keyed
		return rest
	}
	return t.compare(at, operator, left, right)
}

// chain joins comparisons, and evaluates an operand once, as it may call a law.
func (t *tracer) chain(n *term) value {
	left := t.eval(n.args[0].args[0])
	compare := func(link *term) value {
		right := t.eval(link.args[1])
		result := t.compare(link.at, link.op, left, right)
		left = right
		return result
	}
	result := compare(n.args[0])
	for _, link := range n.args[1:] {
		result = t.logical(link.at, "&&", result, func() value { return compare(link) })
	}
	return result
}

func (t *tracer) number(n *term, what string) expr.ID {
	v := t.eval(n)
	if v.isCondition() || v.whole != nil || len(v.shape) > 0 {
		n.at.fail("%s must be one number, and this is %v", what, v)
	}
	return t.numeric(n.at, v).ids[0]
}
