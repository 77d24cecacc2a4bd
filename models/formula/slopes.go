package formula

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// A margin that is written with min, max or if is often flat on one side of 0: a reservoir that releases its target has the margin 0
// however full it is, and an empty stock the same margin however much is lacking. The solver follows slopes, so it gets
// another margin, which holds in just the same scenarios.

// mostAnalysed nodes take about a second. Margins beyond that stay as they are written.
const mostAnalysed = 1_500_000

// withSlope returns the margin itself if it finds nothing flat.
func (b *builder) withSlope(margin expr.ID) expr.ID {
	if b.Linear(margin) || b.analysed > mostAnalysed {
		return margin
	}
	sloped, known := b.sloped[margin]
	if !known {
		sloped = b.findSlope(margin)
		b.sloped[margin] = sloped
	}
	return sloped
}

func (b *builder) findSlope(margin expr.ID) expr.ID {
	if opposite, is := b.opposite(margin); is {
		if sloped := b.withSlope(opposite); sloped != opposite {
			return b.Apply(vec.Sub, b.Number(tiny), sloped)
		}
		below := affine{}.plus(-1, b.affineOf(opposite))
		if _, constant, _ := b.shortages(below); constant < 0 {
			if sloped, is := b.asTolerance(below); is {
				return b.Apply(vec.Add, sloped, b.Number(tiny))
			}
		}
		return margin
	}
	f := b.affineOf(margin)
	top, found := b.lastBranching(f)
	if !found {
		return margin
	}
	if e, is := b.extremeOf(top); is {
		return b.throughExtreme(margin, f, e)
	}
	op, args, _ := b.Operation(top)
	switch {
	case op == vec.Select:
		return b.throughChoice(margin, f, top)
	case top == margin: // an equality
		if choice, is := b.flagIn(b.affineOf(args[0])); is {
			_, sides, _ := b.Operation(choice)
			side := func(i int) expr.ID { return b.Apply(vec.Abs, b.replaced(args[0], choice, sides[i])) }
			return b.withSlope(b.Apply(vec.Select, sides[0], side(1), side(2)))
		}
		if sloped, is := b.asShortages(b.affineOf(args[0])); is {
			return sloped
		}
		if sloped, is := b.asShortages(affine{}.plus(-1, b.affineOf(args[0]))); is {
			return sloped
		}
	}
	return margin
}

// flagIn recognises a form whose one atom chooses among constants, as a flag does that an if sets.
func (b *builder) flagIn(f affine) (choice expr.ID, is bool) {
	if len(f.terms) != 1 {
		return 0, false
	}
	choice = f.atoms()[0]
	seen := map[expr.ID]bool{}
	for pending := []expr.ID{choice}; len(pending) > 0; pending = pending[1:] {
		id := pending[0]
		if _, known := b.Constant(id); known || seen[id] {
			continue
		}
		op, args, ok := b.Operation(id)
		if !ok || op != vec.Select {
			return 0, false
		}
		seen[id] = true
		pending = append(pending, args[1], args[2])
	}
	b.analysed += len(seen)
	return choice, true
}

// opposite returns, for a strict comparison or a negation, the margin that holds just where it fails.
func (b *builder) opposite(margin expr.ID) (expr.ID, bool) {
	op, args, ok := b.Operation(margin)
	at := slices.Index(args[:2], b.Number(tiny))
	switch {
	case ok && op == vec.Sub && at == 0:
		return args[1], true
	case ok && op == vec.Add && at >= 0:
		return b.Apply(vec.Neg, args[1-at]), true
	}
	return 0, false
}

// lastBranching returns the latest atom that depends on decisions and has several formulas.
func (b *builder) lastBranching(f affine) (last expr.ID, found bool) {
	for atom := range f.terms {
		op, _, ok := b.Operation(atom)
		branches := ok && (op == vec.Min || op == vec.Max || op == vec.Select || op == vec.Abs)
		if branches && b.Decided(atom) {
			last, found = max(last, atom), true
		}
	}
	return last, found
}

// An extremum is a node that is the greater or the lesser of two pieces.
type extremum struct {
	id       expr.ID
	pieces   [2]expr.ID
	greatest bool
}

// extremeOf also knows a choice that is made by comparing its two sides, as in if stock < 0 { stock = 0 }.
func (b *builder) extremeOf(id expr.ID) (extremum, bool) {
	op, args, ok := b.Operation(id)
	if ok && (op == vec.Min || op == vec.Max) {
		return extremum{id, [2]expr.ID(args[:2]), op == vec.Max}, true
	}
	if !ok || op != vec.Select {
		return extremum{}, false
	}
	test, compared, ok := b.Operation(args[0])
	if !ok || test != vec.Less && test != vec.AtMost {
		return extremum{}, false
	}
	lead := b.affineOf(compared[1]).plus(-1, b.affineOf(compared[0]))
	step := b.affineOf(args[1]).plus(-1, b.affineOf(args[2]))
	if len(lead.terms) == 0 {
		return extremum{}, false
	}
	atom := lead.atoms()[0]
	ratio := step.terms[atom] / lead.terms[atom]
	rest := step.plus(-ratio, lead)
	return extremum{id, [2]expr.ID(args[1:]), ratio > 0}, ratio != 0 && len(rest.terms) == 0 && rest.constant == 0
}

// with is the form in which a node stands in for one of its atoms.
func (b *builder) with(f affine, atom, by expr.ID) affine {
	b.analysed += len(f.terms)
	replaced := f.plus(f.terms[atom], b.affineOf(by))
	delete(replaced.terms, atom)
	return replaced
}

// throughExtreme sees the margin as the extreme of two, and leaves out one that settles nothing.
func (b *builder) throughExtreme(margin expr.ID, f affine, e extremum) expr.ID {
	needsBoth := e.greatest == (f.terms[e.id] > 0)
	for i, piece := range e.pieces {
		least, most := b.span(b.with(f, e.id, piece))
		if needsBoth && most <= 0 || !needsBoth && least > 0 {
			return b.withSlope(b.replaced(margin, e.id, e.pieces[1-i]))
		}
	}
	if sloped := b.bySides(margin, f, e); sloped != margin {
		return sloped
	}
	if sloped, is := b.asTolerance(f); is {
		return sloped
	}
	return margin
}

// bySides looks into both pieces of a min or max that is all of the margin, or that gathers several conditions, as min(stock) does.
func (b *builder) bySides(margin expr.ID, f affine, e extremum) expr.ID {
	op, _, _ := b.Operation(e.id)
	gathers := slices.ContainsFunc(e.pieces[:], func(piece expr.ID) bool { _, is := b.extremeOf(piece); return is })
	if op == vec.Select || len(f.terms) > 1 && !gathers {
		return margin
	}
	sides := [2]expr.ID{b.replaced(margin, e.id, e.pieces[0]), b.replaced(margin, e.id, e.pieces[1])}
	sloped := [2]expr.ID{b.withSlope(sides[0]), b.withSlope(sides[1])}
	switch {
	case sloped == sides:
		return margin
	case e.greatest == (f.terms[e.id] > 0):
		return b.Apply(vec.Max, sloped[0], sloped[1])
	}
	return b.Apply(vec.Min, sloped[0], sloped[1])
}

// shortages writes a form as a constant plus a sum of max(inside, 0), if it can.
func (b *builder) shortages(f affine) (insides []expr.ID, constant float64, ok bool) {
	type shortage struct {
		over, base expr.ID
		factor     float64
	}
	var found []shortage
	for len(f.terms) > 0 && b.analysed <= mostAnalysed {
		top, _ := b.lastBranching(f)
		e, is := b.extremeOf(top)
		if !is || f.terms[top] == 0 || e.greatest != (f.terms[top] > 0) {
			return nil, 0, false
		}
		forms := [2]affine{b.with(f, top, e.pieces[0]), b.with(f, top, e.pieces[1])}
		base := 0
		if len(forms[1].terms) < len(forms[0].terms) {
			base = 1
		}
		if len(forms[base].terms) > len(f.terms) {
			return nil, 0, false
		}
		found = append(found, shortage{e.pieces[1-base], e.pieces[base], f.terms[top]})
		f = forms[base]
	}
	if len(f.terms) > 0 {
		return nil, 0, false
	}
	for _, s := range found {
		insides = append(insides, b.Apply(vec.Mul, b.Number(s.factor), b.Apply(vec.Sub, s.over, s.base)))
	}
	return insides, f.constant, insides != nil
}

// asShortages restates a sum of shortages, which is 0 just where the largest is.
func (b *builder) asShortages(f affine) (expr.ID, bool) {
	insides, constant, ok := b.shortages(f)
	if !ok || constant != 0 {
		return 0, false
	}
	return b.largest(insides), true
}

func (b *builder) largest(margins []expr.ID) expr.ID {
	for i, margin := range margins {
		margins[i] = b.withSlope(margin)
	}
	return b.reduce(vec.Max, margins)
}

// asTolerance is asShortages, also where their sum may reach a small tolerance. The largest sum of
// one or more insides is that of the shortages where there are any, and goes on falling where there are none.
func (b *builder) asTolerance(f affine) (expr.ID, bool) {
	const mostTolerance = 1e-2
	insides, constant, ok := b.shortages(f)
	switch {
	case !ok || constant > 0 || constant < -mostTolerance:
		return 0, false
	case constant == 0:
		return b.largest(insides), true
	}
	most := insides[0]
	for _, inside := range insides[1:] {
		most = b.Apply(vec.Max, b.Apply(vec.Add, inside, b.Apply(vec.Max, most, b.Number(0))), most)
	}
	return b.Apply(vec.Add, most, b.Number(constant)), true
}

// throughChoice restates a margin that a condition chooses. If the decisions move that, and one choice settles the matter, it is logic.
func (b *builder) throughChoice(margin expr.ID, f affine, choice expr.ID) expr.ID {
	_, args, _ := b.Operation(choice)
	side := func(i int) expr.ID { return b.replaced(margin, choice, args[1+i]) }
	if !b.Decided(args[0]) {
		yes, no := b.withSlope(side(0)), b.withSlope(side(1))
		if yes == side(0) && no == side(1) {
			return margin
		}
		return b.Apply(vec.Select, args[0], yes, no)
	}
	for i := range 2 {
		least, most := b.span(b.with(f, choice, args[1+i]))
		if least <= 0 && most > 0 || math.IsNaN(least) {
			continue
		}
		chosen, other := b.clauseOf(args[0]), b.atMostZero(b.withSlope(side(1-i)))
		if i == 1 {
			chosen = b.not(chosen)
		}
		if most <= 0 {
			return b.either(chosen, other).margin
		}
		return b.all(b.not(chosen), other).margin
	}
	return margin
}
