package formula

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// A clause is one comparison of two numbers.
type clause struct {
	truth   expr.ID // 1 or 0
	margin  expr.ID // at most 0 where it is true; for an equality, 0
	equal   bool
	atLeast bool   // it was written with > or >=
	label   string // the keys of its element, if it has any
}

func single(c clause) value { return value{clauses: []clause{c}} }

// tiny makes the margin of a strict comparison positive at equality, and is lost in any other.
const tiny = 1e-290

var comparingOps = map[string]vec.Op{"<": vec.Less, "<=": vec.AtMost, "==": vec.Equal, "!=": vec.Equal}

func (b *builder) compare(at position, operator string, left, right value) value {
	atLeast := operator[0] == '>'
	namesRow := func(cell, row value) bool { return row.table != nil && (cell.column != nil || b.isText(cell)) }
	if left.texts != nil || right.texts != nil || operator[0] != '<' && operator[0] != '>' && (namesRow(left, right) || namesRow(right, left)) {
		return b.compareKeys(at, operator, left, right)
	} else if operator[0] == '>' {
		operator, left, right = "<"+operator[1:], right, left
	}
	op := comparingOps[operator]
	truths, margins := b.apply(at, op, left, right), b.apply(at, vec.Sub, left, right)
	result := value{clauses: []clause{}}
	if len(truths.shape) > 0 {
		result.elements = &truths
	}
	for i, truth := range truths.ids {
		c := clause{truth: truth, margin: margins.ids[i], equal: op == vec.Equal}
		if b.isBoundless(c.margin) && !c.equal {
			c = b.truthValue(true)
		} else if margin, isCount := b.countMargin(at, c.margin, operator); isCount {
			c.margin, c.equal, b.margins[truth] = margin, false, margin
		} else if operator == "<" {
			c.margin = b.Apply(vec.Add, c.margin, b.leastPositive(c.margin))
		}
		c.atLeast = atLeast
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

// isBoundless recognises the margin of x <= inf, where x is not random.
func (b *builder) isBoundless(margin expr.ID) bool {
	op, args, ok := b.Operation(margin)
	if !ok || op != vec.Sub || b.Varying(margin) {
		return false
	}
	left, knownLeft := b.Constant(args[0])
	right, knownRight := b.Constant(args[1])
	return knownLeft && math.IsInf(left, -1) || knownRight && math.IsInf(right, 1)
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

// atMostZero is the clause that has this margin.
func (b *builder) atMostZero(margin expr.ID) clause {
	return clause{truth: b.Apply(vec.AtMost, margin, b.Number(0)), margin: margin}
}

// leastPositive is the least value above 0 that a margin can have. A solver's tolerance would lose tiny, so whole numbers get 1.
func (b *builder) leastPositive(margin expr.ID) expr.ID {
	if b.isWhole(margin) {
		return b.Number(1)
	}
	return b.Number(tiny)
}

// all joins clauses into one inequality.
func (b *builder) all(clauses ...clause) clause {
	if len(clauses) == 0 {
		return b.truthValue(true)
	}
	clauses = slices.Clone(clauses)
	var truths, margins []expr.ID
	for i, c := range clauses {
		if c.equal {
			clauses[i].margin = b.Apply(vec.Abs, c.margin)
		}
		truths, margins = append(truths, c.truth), append(margins, clauses[i].margin)
	}
	truth := b.reduce(vec.Min, truths)
	if len(clauses) == 1 || !b.selects(clauses...) {
		return clause{truth: truth, margin: b.reduce(vec.Max, margins)}
	}
	g := b.gateOf(clauses[0])
	for _, c := range clauses[1:] {
		g = b.bothGates(g, b.gateOf(c))
	}
	return clause{truth: truth, margin: b.gatedMargin(g)}
}

// either joins two inequalities.
func (b *builder) either(first, second clause) clause {
	truth := b.Apply(vec.Max, first.truth, second.truth)
	if !b.selects(first, second) {
		return clause{truth: truth, margin: b.Apply(vec.Min, first.margin, second.margin)}
	}
	return clause{truth: truth, margin: b.gatedMargin(b.eitherGate(b.gateOf(first), b.gateOf(second)))}
}

// selects reports whether the decisions move some of the clauses, and some have a part that they do not move.
func (b *builder) selects(clauses ...clause) bool {
	return slices.ContainsFunc(clauses, b.isGated) && slices.ContainsFunc(clauses, func(c clause) bool { return b.Decided(c.margin) })
}

func (b *builder) not(c clause) clause {
	c = b.all(c)
	truth := b.Apply(vec.Sub, b.Number(1), c.truth)
	if g, is := b.gates[c.margin]; is {
		opposite := gate{holds: g.fails, fails: g.holds, core: b.Apply(vec.Sub, b.leastPositive(g.core), g.core)}
		return clause{truth: truth, margin: b.gatedMargin(opposite)}
	}
	return clause{truth: truth, margin: b.Apply(vec.Sub, b.leastPositive(c.margin), c.margin)}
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
	either := b.either(a, b.all(other...))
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
