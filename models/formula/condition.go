package formula

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// A clause is one comparison of two numbers.
type clause struct {
	truth  expr.ID // 1 or 0
	margin expr.ID // at most 0 where it is true; for an equality, 0
	equal  bool
	label  string // the keys of its element, if it has any
}

func single(c clause) value { return value{clauses: []clause{c}} }

// tiny makes the margin of a strict comparison positive at equality, and is lost in any other.
const tiny = 1e-290

func (b *builder) compare(at position, operator string, left, right value) value {
	if left.texts != nil || right.texts != nil || operator[0] != '<' && operator[0] != '>' && (left.column != nil && right.table != nil || right.column != nil && left.table != nil) {
		return b.compareKeys(at, operator, left, right)
	} else if operator[0] == '>' {
		operator, left, right = "<"+operator[1:], right, left
	}
	op := map[string]vec.Op{"<": vec.Less, "<=": vec.AtMost, "==": vec.Equal, "!=": vec.Equal}[operator]
	truths, margins := b.apply(at, op, left, right), b.apply(at, vec.Sub, left, right)
	result := value{clauses: []clause{}}
	if len(truths.shape) > 0 {
		result.elements = &truths
	}
	for i, truth := range truths.ids {
		c := clause{truth: truth, margin: margins.ids[i], equal: op == vec.Equal}
		if margin, isCount := b.countMargin(at, c.margin, operator); isCount {
			c.margin, c.equal, b.margins[truth] = margin, false, margin
		} else if operator == "<" {
			c.margin = b.Apply(vec.Add, c.margin, b.Number(tiny))
		}
		if operator == "!=" {
			c = b.not(c)
		}
		if truths.labelled() || len(truths.shape) == 2 {
			c.label = truths.label(i)
		}
		result.clauses, truths.ids[i] = append(result.clauses, c), c.truth
	}
	return result
}

func (b *builder) truthValue(holds bool) clause {
	if holds {
		return clause{truth: b.Number(1), margin: b.Number(-1)}
	}
	return clause{truth: b.Number(0), margin: b.Number(1)}
}

func (b *builder) condition(at position, v value) []clause {
	if !v.isCondition() {
		at.fail("a condition is needed, such as a <= b, and this is %v", v)
	}
	b.spend(at, len(v.clauses))
	return v.clauses
}

// all joins clauses into one inequality.
func (b *builder) all(clauses ...clause) clause {
	if len(clauses) == 0 {
		return b.truthValue(true)
	}
	var truths, margins []expr.ID
	for _, c := range clauses {
		if c.equal {
			c.margin = b.Apply(vec.Abs, c.margin)
		}
		truths, margins = append(truths, c.truth), append(margins, c.margin)
	}
	return clause{truth: b.reduce(vec.Min, truths), margin: b.reduce(vec.Max, margins)}
}

func (b *builder) not(c clause) clause {
	c = b.all(c)
	return clause{truth: b.Apply(vec.Sub, b.Number(1), c.truth), margin: b.Apply(vec.Sub, b.Number(tiny), c.margin)}
}

// choose is yes where truth is 1, and otherwise no.
func (b *builder) choose(at position, truth expr.ID, yes, no value) value {
	if !yes.isCondition() || !no.isCondition() {
		return b.branch(at, scalar(truth), yes, no)
	}
	y, n := b.all(yes.clauses...), b.all(no.clauses...)
	chosen := clause{truth: b.Apply(vec.Select, truth, y.truth, n.truth), margin: b.Apply(vec.Select, truth, y.margin, n.margin)}
	b.noteBranches(at, chosen.margin)
	return value{clauses: []clause{chosen}, elements: b.byElement(at, vec.Select, single(clause{truth: truth}), yes, no)}
}

func (b *builder) branch(at position, truths, yes, no value) value {
	result := b.apply(at, vec.Select, truths, yes, no)
	b.noteBranches(at, result.ids...)
	return result
}

// truths gives 1 or 0 for each element of a condition, or one number if it is on no vector.
func (b *builder) truths(v value) value {
	if v.elements != nil {
		return *v.elements
	}
	return scalar(b.all(v.clauses...).truth)
}

// unmatched is the elements of a condition that joins vectors of different sizes.
var unmatched = new(value)

// byElement applies op to the truths of conditions, if any of them is on a vector.
func (b *builder) byElement(at position, op vec.Op, conditions ...value) *value {
	var shape []int
	for _, v := range conditions {
		if v.elements == unmatched || v.elements != nil && shape != nil && !slices.Equal(shape, v.elements.shape) {
			return unmatched
		} else if v.elements != nil {
			shape = v.elements.shape
		}
	}
	if shape == nil {
		return nil
	}
	operands := make([]value, len(conditions))
	for i, v := range conditions {
		operands[i] = b.truths(v)
	}
	result := b.apply(at, op, operands...)
	return &result
}

func (b *builder) negation(at position, v value) value {
	whole := b.not(b.all(b.condition(at, v)...))
	return value{clauses: []clause{whole}, elements: b.byElement(at, vec.Sub, single(b.truthValue(true)), v)}
}

// logical cuts short on a constant, as Go does, so that t > 0 && x[t-1] > 0 is safe.
func (b *builder) logical(at position, operator string, left value, evalRight func() value) value {
	own := b.condition(at, left)
	a := b.all(own[max(len(own)-1, 0):]...)
	if operator == "||" {
		a = b.all(own...)
	}
	truth, known := b.Constant(a.truth)
	if known = known && left.elements == nil; known && (truth == 1) == (operator == "||") {
		return single(a)
	}
	right := evalRight()
	other := b.condition(at, right)
	switch {
	case known && operator == "||":
		return right
	case known:
		own = own[:len(own)-1]
		fallthrough
	case operator == "&&":
		return value{clauses: slices.Concat(own, other), elements: b.byElement(at, vec.Min, left, right)}
	}
	c := b.all(other...)
	either := clause{truth: b.Apply(vec.Max, a.truth, c.truth), margin: b.Apply(vec.Min, a.margin, c.margin)}
	return value{clauses: []clause{either}, elements: b.byElement(at, vec.Max, left, right)}
}

func where(b *builder, at position, args []value) value {
	if b.condition(at, args[0]); args[0].elements == unmatched {
		at.fail("where chooses by element, and this condition joins vectors of different sizes")
	} else if args[0].elements != nil {
		return b.branch(at, *args[0].elements, args[1], args[2])
	}
	return b.choose(at, b.all(args[0].clauses...).truth, args[1], args[2])
}

// withSlope restates a margin such as the shortage max(d − x, 0), which is flat wherever it holds, as d − x.
// A sum of such shortages is 0 just where the largest is.
func (b *builder) withSlope(margin expr.ID) expr.ID {
	var insides []expr.ID
	for pending := []expr.ID{margin}; len(pending) > 0; pending = pending[1:] {
		op, args, ok := b.Operation(pending[0])
		zero := slices.IndexFunc(args[:2], func(id expr.ID) bool { v, known := b.Constant(id); return known && v == 0 })
		switch {
		case ok && op == vec.Max && zero >= 0:
			insides = append(insides, args[1-zero])
		case ok && op == vec.Add && len(pending) < maxConstraints && len(insides) < maxConstraints:
			pending = append(pending, args[0], args[1])
		default:
			return margin
		}
	}
	return b.reduce(vec.Max, insides)
}
