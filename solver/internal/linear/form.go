package linear

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// A form is the problem as the LP has it: the least mean of a function, under rows and chance constraints.
// The columns are the decisions, then the maxima that are the same in every scenario, then any others.
type form struct {
	p           *problem.Problem
	columns     []highs.Column
	objective   *function
	constraints []*function
	chance      []*chance
	fixed       []fixedMaximum
	varying     []*maximum
	level       int32 // the column of a quantile
	strict      bool  // it has large coefficients of whole columns, which the usual tolerance would let leak
	// sometimesUndefined lists the parts that failingUndefined has rewritten.
	sometimesUndefined []int

	// What each variable of the model's form has become: a column, or else a varying maximum.
	column  []int32
	maximum []*maximum
	pieces  [][]problem.Sum
	builder rowBuilder
}

// A chance constraint lets some scenarios fail its conditions.
type chance struct {
	conditions []*condition
	pooled     bool                    // each part fails by itself, and they share the allowance
	split      bool                    // its conditions all select the rows of one group
	count      func(scenarios int) int // that may fail, of so many that count alike
	share      float64                 // of the weight that may fail, with room for rounding
}

// A condition holds where its function is at most 0.
type condition struct {
	*function
	part   int     // of the model, or ofObjective
	scale  float64 // the length of its row
	size   float64 // of its terms, at the point last moved to
	gate   int     // the one group that has decisions, if its factor is random and never negative; otherwise 0
	margin float64 // by which the LP must meet it, so that rounding cannot break it
}

const ofObjective = -1

// A fixedMaximum is a column that is at least each of its pieces.
type fixedMaximum struct {
	column int32
	pieces []*function
}

// newForm needs no scenario.
func newForm(p *problem.Problem) (*form, error) {
	if p.Linear == nil {
		return nil, Unsuited("it is not linear in its decisions")
	} else if p.Measure == problem.Probability {
		return nil, Unsuited("its objective is a probability")
	} else if p.Measure == problem.CVaR && p.Sign < 0 {
		return nil, Unsuited("it maximises a cvar, which is convex")
	}
	f := &form{p: p}
	for j := range p.Start {
		f.addVariable(highs.Column{Lower: p.Lower[j], Upper: p.Upper[j]})
	}
	for _, j := range p.Whole {
		f.columns[j].Integer = true
	}
	for _, pieces := range p.Linear.Maxima {
		f.addMaximum(pieces)
	}
	for _, sum := range p.Linear.Constraints {
		f.constraints = append(f.constraints, f.convert(sum.Terms).findNeeds())
	}
	for c, own := range p.Chance {
		f.chance = append(f.chance, &chance{count: own.Allowed, share: own.Risk * float64(own.Trials()) * (1 + weighted.Rounding/2), pooled: own.Pooled, split: own.Split})
		for part := p.FirstPart[c]; part < p.FirstPart[c+1]; part++ {
			f.addCondition(f.chance[c], part, p.Linear.Parts[part].Terms)
		}
	}
	f.setObjective()
	return f, nil
}

var free = highs.Column{Lower: math.Inf(-1), Upper: math.Inf(1)}

func (f *form) addVariable(c highs.Column) (variable int) {
	f.column, f.maximum, f.pieces = append(f.column, int32(len(f.columns))), append(f.maximum, nil), append(f.pieces, nil)
	f.columns = append(f.columns, c)
	return len(f.column) - 1
}

func (f *form) addMaximum(sums []problem.Sum) (variable int) {
	var pieces []*function
	never := func(sum problem.Sum) bool {
		return slices.ContainsFunc(sum.Terms, func(t problem.Term) bool { return math.IsInf(t.Coefficient, -1) && t.Factor == 0 })
	}
	if kept := slices.DeleteFunc(slices.Clone(sums), never); len(kept) > 0 {
		sums = kept
	}
	for _, sum := range sums {
		pieces = append(pieces, f.convert(sum.Terms))
	}
	if !slices.ContainsFunc(pieces, (*function).varies) {
		f.fixed = append(f.fixed, fixedMaximum{int32(len(f.columns)), pieces})
		return f.addVariable(free)
	}
	f.varying = append(f.varying, &maximum{number: len(f.varying), pieces: pieces})
	f.column, f.maximum, f.pieces = append(f.column, -1), append(f.maximum, f.varying[len(f.varying)-1]), append(f.pieces, sums)
	return len(f.column) - 1
}

func (f *function) varies() bool {
	return f.uses != nil || slices.ContainsFunc(f.groups, func(g group) bool { return g.factor > 0 })
}

// convert gives the function a first group for factor 0, even if that is empty.
func (f *form) convert(terms []problem.Term) *function {
	byFactor := func(a, b problem.Term) int { return cmp.Compare(a.Factor, b.Factor) }
	if !slices.IsSortedFunc(terms, byFactor) {
		terms = slices.SortedStableFunc(slices.Values(terms), byFactor)
	}
	converted, g := new(function), group{}
	finish := func(next int) {
		if g.Row = f.builder.take(0, 0); g.factor == 0 || g.constant != 0 || len(g.Index) > 0 {
			converted.groups = append(converted.groups, g)
		}
		g = group{factor: next}
	}
	for _, t := range terms {
		if t.Factor != g.factor {
			finish(t.Factor)
		}
		switch {
		case t.Variable == problem.NoVariable:
			g.constant += t.Coefficient
		case f.maximum[t.Variable] != nil:
			converted.uses = append(converted.uses, use{f.maximum[t.Variable], t.Coefficient, t.Factor})
		default:
			f.builder.add(f.column[t.Variable], t.Coefficient)
		}
	}
	finish(0)
	return converted
}

// findNeeds is for functions that are evaluated by themselves, and not as pieces.
func (f *function) findNeeds() *function {
	seen := map[*maximum]bool{}
	for pending := []*function{f}; len(pending) > 0; pending = pending[1:] {
		for _, u := range pending[0].uses {
			if !seen[u.maximum] {
				seen[u.maximum], f.needs, pending = true, append(f.needs, u.maximum), append(pending, u.pieces...)
			}
		}
	}
	slices.SortFunc(f.needs, func(a, b *maximum) int { return a.number - b.number })
	return f
}

// addCondition splits one with a single varying maximum, such as abs(x - demand) <= 1, into one for each piece.
func (f *form) addCondition(c *chance, part int, terms []problem.Term) {
	const mostTerms = 10_000 // in the pieces together; a recursion on a maximum would otherwise make ever more
	converted := f.convert(terms)
	if u := converted.uses; len(u) == 1 && u[0].factor == 0 && u[0].coefficient > 0 && len(terms)*len(u[0].pieces) <= mostTerms {
		at := slices.IndexFunc(terms, func(t problem.Term) bool { return t.Variable >= 0 && f.maximum[t.Variable] != nil })
		if !slices.ContainsFunc(u[0].pieces, func(piece *function) bool { return piece.uses != nil }) {
			for _, piece := range f.pieces[terms[at].Variable] {
				f.addCondition(c, part, slices.Concat(terms[:at], terms[at+1:], times(piece.Terms, u[0].coefficient)))
			}
			return
		}
	}
	c.conditions = append(c.conditions, &condition{function: converted.findNeeds(), part: part})
}

func times(terms []problem.Term, by float64) []problem.Term {
	terms = slices.Clone(terms)
	for i := range terms {
		terms[i].Coefficient *= by
	}
	return terms
}

// setObjective writes a quantile as the least level that a chance constraint allows,
// and a CVaR as Rockafellar and Uryasev (2000) do.
func (f *form) setObjective() {
	p := f.p
	terms := times(p.Linear.Objective.Terms, p.Sign)
	if p.Measure == problem.Mean {
		f.objective = f.convert(terms).findNeeds()
		return
	}
	level := f.addVariable(free)
	f.level = f.column[level]
	excess := append(terms, problem.Term{Coefficient: -1, Variable: level})
	terms = []problem.Term{{Coefficient: 1, Variable: level}}
	if p.Measure == problem.CVaR {
		above := f.addMaximum([]problem.Sum{{}, {Terms: excess}})
		terms = append(terms, problem.Term{Coefficient: 1 / (1 - p.Level), Variable: above})
	} else {
		f.chance = append(f.chance, beyondQuantile(p))
		f.addCondition(f.chance[len(p.Chance)], ofObjective, excess)
	}
	f.objective = f.convert(terms).findNeeds()
}

// beyondQuantile allows the scenarios that may be worse than the objective.
func beyondQuantile(p *problem.Problem) *chance {
	if p.Sign < 0 {
		below := func(n int) int { return order.QuantileRank(p.Level, n) }
		return &chance{count: below, share: p.Level * (1 - 2*weighted.Rounding)}
	}
	above := func(n int) int { return n - 1 - order.QuantileRank(p.Level, n) }
	return &chance{count: above, share: 1 - p.Level*(1-weighted.Rounding/2)}
}

// conditions visits those of all chance constraints.
func (f *form) conditions(yield func(*condition) bool) {
	for _, c := range f.chance {
		for _, own := range c.conditions {
			if !yield(own) {
				return
			}
		}
	}
}

// fixedCoefficients reports whether only the right-hand sides of the chance constraints are random.
func (f *form) fixedCoefficients() bool {
	for c := range f.conditions {
		if !c.fixedCoefficients() && c.gate == 0 {
			return false
		}
	}
	return true
}

// findGates marks each condition that fails by itself, and whose decisions all have one factor that is never negative, as those
// of a condition that selects rows have. Divided by that, it has a random right-hand side and no more.
func (f *form) findGates(factors []summary) {
	for _, c := range f.chance {
		for _, own := range c.conditions {
			own.gate = c.possibleGate(own)
			if factors[own.groups[own.gate].factor].least < 0 {
				own.gate = 0
			}
		}
	}
}

// possibleGate is the one random group of a condition that has decisions, or 0.
func (c *chance) possibleGate(own *condition) int {
	hasDecisions := func(g group) bool { return len(g.Index) > 0 }
	first := slices.IndexFunc(own.groups, hasDecisions)
	alone := len(c.conditions) == 1 || c.pooled || c.split
	if !alone || own.uses != nil || first <= 0 || slices.ContainsFunc(own.groups[first+1:], hasDecisions) {
		return 0
	}
	return first
}

// mayBeGated reports whether gates could leave no random coefficient.
func (f *form) mayBeGated() bool {
	for _, c := range f.chance {
		for _, own := range c.conditions {
			if !own.fixedCoefficients() && c.possibleGate(own) == 0 {
				return false
			}
		}
	}
	return true
}

func (f *form) chanceOf(part int) int {
	next, _ := slices.BinarySearch(f.p.FirstPart, part+1)
	return next - 1
}

func (f *form) partName(part int) string {
	c := f.chanceOf(part)
	if chance := f.p.Chance[c]; len(chance.Parts) > 0 {
		return chance.Name + ": " + chance.Parts[part-f.p.FirstPart[c]]
	}
	return f.p.Chance[c].Name
}
