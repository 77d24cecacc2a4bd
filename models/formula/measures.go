package formula

import (
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/solver"
)

// A composition is the measures that stand in sums and in constraints.
type composition struct {
	statistics  []*statistic
	byStandIn   map[expr.ID]*statistic
	inObjective []measureTerm
	limits      []limit
	counted     *counted // the objective apart from its measures, if that has counts
}

// A statistic is one call of a measure. While formulas are traced, a variable beyond the decisions stands in for it.
type statistic struct {
	at      position
	measure solver.Measure
	level   float64
	of      expr.ID // for a probability, the margin of its condition
	event   clause
	used    bool
	divides bool     // a limit, which has been multiplied by it
	counted *counted // for a mean that has counts in it
}

func (s *statistic) isSpread() bool {
	return s.measure == solver.Variance || s.measure == solver.Deviation
}

// A counted value is a rest plus counts of conditions that the decisions move. The counts jump, but their means are probabilities.
type counted struct {
	rest  expr.ID
	terms []measureTerm
}

// splitCounts returns nil if a node adds up no such count.
func (c *compilation) splitCounts(root expr.ID, at position) *counted {
	const mostCounted = 400 // each probability adds a variable
	if len(c.branches) == 0 || !c.Varying(root) || c.Linear(root) {
		return nil
	}
	f, sum := c.affineOf(root), &tally{}
	var rest []expr.ID
	for len(f.terms) > 0 && c.analysed <= mostAnalysed {
		atom, _ := c.lastBranching(f)
		step, is := c.stepOf(atom)
		if is && f.terms[atom] != 0 {
			_, args, _ := c.Operation(atom)
			sum = sum.plus(f.terms[atom]*step, tally{weights: map[expr.ID]float64{args[0]: 1}})
			f = c.with(f, atom, args[2])
			continue
		}
		if f.terms[atom] == 0 {
			break
		}
		rest = append(rest, c.times(f.terms[atom], atom))
		delete(f.terms, atom)
	}
	for _, atom := range f.atoms() {
		rest = append(rest, c.times(f.terms[atom], atom))
	}
	if len(sum.weights) == 0 || len(sum.weights) > mostCounted {
		return nil
	}
	split := &counted{rest: c.Apply(vec.Add, c.Sum(rest), c.Number(f.constant))}
	for _, truth := range slices.Sorted(maps.Keys(sum.weights)) {
		event := c.clauseOf(truth)
		s := &statistic{at: at, measure: solver.Probability, of: event.margin, event: event}
		split.terms = append(split.terms, measureTerm{statistic: s, factor: sum.weights[truth]})
	}
	return split
}

// stepOf recognises a choice between two values that differ by a constant, on a random condition that the decisions move.
func (c *compilation) stepOf(id expr.ID) (step float64, is bool) {
	op, args, ok := c.Operation(id)
	if !ok || op != vec.Select || !c.Decided(args[0]) || !c.Varying(args[0]) {
		return 0, false
	}
	difference := c.affineOf(args[1]).plus(-1, c.affineOf(args[2]))
	return difference.constant, len(difference.terms) == 0
}

// followed returns the nodes whose slopes the solver follows in the place of one that may be counted.
func (split *counted) followed(whole expr.ID) []expr.ID {
	if split == nil {
		return []expr.ID{whole}
	}
	ids := []expr.ID{split.rest}
	for _, t := range split.terms {
		ids = append(ids, t.of)
	}
	return ids
}

type measureTerm struct {
	*statistic
	factor float64
	helper int // the place in x of the first variable that restating it adds
}

// A limit is a constraint whose margin is the sum of its clause's and its terms.
type limit struct {
	namedClause
	terms []measureTerm
}

const firstStandIn = 1 << 30

func (c *compilation) readStatistic(t *tracer, n *term) *statistic {
	s := &statistic{at: n.at, measure: measures[n.name]}
	leveled := s.measure == solver.Quantile || s.measure == solver.CVaR
	if leveled && len(n.args) != 2 {
		n.at.fail("%s takes a formula and a level, as in %[1]s(loss, 0.95)", n.name)
	} else if !leveled && len(n.args) != 1 {
		n.at.fail("%s takes one argument", n.name)
	} else if leveled {
		s.level = c.share(n.args[1].at, t.eval(n.args[1]), "the level")
	}
	if inner := n.args[0]; s.measure == solver.Probability {
		s.event = t.all(t.condition(inner.at, t.eval(inner))...)
		s.of = c.withSlope(s.event.margin)
	} else {
		s.of = t.number(inner, "what "+n.name+" measures over the scenarios")
	}
	if inner := c.standsIn(s.of); inner != nil {
		inner.at.fail("a measure cannot stand inside another; for the spread around a mean, write variance(e) or sd(e)")
	}
	if s.measure == solver.Mean {
		s.counted = c.splitCounts(s.of, n.at)
	}
	return s
}

func (c *compilation) readMeasure(t *tracer, n *term) value {
	const mostStatistics = 1000 // each takes a pass of its own
	s := c.readStatistic(t, n)
	fixed := !c.Varying(s.of) && !c.reacts(s.of)
	if fixed && s.isSpread() {
		return scalar(c.Number(0))
	} else if fixed && s.measure != solver.Probability {
		return scalar(s.of)
	} else if fixed {
		n.at.fail("nothing in this condition is random, so it has no probability")
	} else if c.byStandIn == nil {
		c.byStandIn = map[expr.ID]*statistic{}
	} else if len(c.statistics) == mostStatistics {
		n.at.fail("the problem has over %d measures, which is the limit", mostStatistics)
	}
	id := c.Variable(firstStandIn + len(c.statistics))
	c.statistics, c.byStandIn[id] = append(c.statistics, s), s
	return scalar(id)
}

// standsIn returns a statistic that the nodes depend on, or nil.
func (c *compilation) standsIn(ids ...expr.ID) *statistic {
	if c.statistics != nil {
		for _, id := range c.Needed(ids...) {
			if s := c.byStandIn[id]; s != nil {
				return s
			}
		}
	}
	return nil
}

// splitMeasures writes a node as a rest that has no measure, plus measures times constants.
func (c *compilation) splitMeasures(root expr.ID) (rest expr.ID, terms []measureTerm) {
	if c.standsIn(root) == nil {
		return root, nil
	}
	needed, holds := c.Needed(root), map[expr.ID]bool{}
	for _, id := range needed {
		holds[id] = c.byStandIn[id] != nil || slices.ContainsFunc(c.Operands(id), func(operand expr.ID) bool { return holds[operand] })
	}
	factors, parts := map[expr.ID]float64{root: 1}, []expr.ID(nil)
	for _, id := range slices.Backward(needed) {
		factor := factors[id]
		op, args, isOperation := c.Operation(id)
		if !isOperation {
			args = [3]expr.ID{}
		}
		left, knownLeft := c.Constant(args[0])
		right, knownRight := c.Constant(args[1])
		switch s := c.byStandIn[id]; {
		case factor == 0:
		case !holds[id]:
			parts = append(parts, c.Apply(vec.Mul, c.Number(factor), id))
		case s != nil && factor-factor == 0:
			terms, s.used = append(terms, measureTerm{statistic: s, factor: factor}), true
		case isOperation && op == vec.Add:
			factors[args[0]] += factor
			factors[args[1]] += factor
		case isOperation && op == vec.Sub:
			factors[args[0]] += factor
			factors[args[1]] -= factor
		case isOperation && op == vec.Neg:
			factors[args[0]] -= factor
		case isOperation && op == vec.Mul && knownLeft:
			factors[args[1]] += factor * left
		case isOperation && op == vec.Mul && knownRight:
			factors[args[0]] += factor * right
		case isOperation && op == vec.Div && knownRight:
			factors[args[0]] += factor / right
		default:
			c.refuseFormula(id)
		}
	}
	slices.Reverse(terms)
	return c.Sum(parts), terms
}

// refuseFormula shows how to state a formula of measures that is no sum.
func (c *compilation) refuseFormula(id expr.ID) {
	const rule = "a measure can only be added to others, or multiplied by a finite constant"
	s := c.standsIn(id)
	op, args, _ := c.Operation(id)
	if op == vec.Div && c.standsIn(args[1]) != nil {
		above, below := "a", "b"
		if c.byStandIn[args[0]] != nil && c.byStandIn[args[1]] != nil {
			above, below = c.byStandIn[args[0]].at.call(), c.byStandIn[args[1]].at.call()
		}
		s.at.fail("%s. To limit a ratio, multiply by its positive divisor, and write a constant k for the limit, as in %s <= k*%s or the same with >=. For the best ratio, optimise %[2]s - k*%[3]s, "+
			"set the constant k to the ratio that results, and repeat until it settles", rule, above, below)
	}
	s.at.fail("%s; for the spread around a mean, write variance(e) or sd(e)", rule)
}

// keepStrict returns the rest of a limit. A share of the scenarios can equal its limit exactly, so a strict one moves
// by less than any scenario's share, and by more than a solver's rounding.
func (c *compilation) keepStrict(margin, rest expr.ID, terms []measureTerm) expr.ID {
	const forOne, forSum = 1e-11, 1e-7 // a sum may be smoothed, and is then checked less finely
	op, args, ok := c.Operation(margin)
	strict := ok && op == vec.Add && slices.Contains(args[:2], c.Number(tiny))
	_, expanded := c.expandCounts(rest, terms)
	if !strict || slices.ContainsFunc(expanded, func(t measureTerm) bool { return t.measure != solver.Probability }) {
		return rest
	}
	step := forOne
	if len(expanded) > 1 {
		step = forSum
	}
	return c.Apply(vec.Add, rest, c.Number(step*math.Abs(expanded[0].factor)))
}

// withoutDivisor multiplies a limit on a ratio by its divisor, if that is a measure that cannot be negative.
func (c *compilation) withoutDivisor(margin expr.ID) expr.ID {
	if c.statistics == nil {
		return margin
	}
	f := c.affineOf(margin)
	if len(f.terms) != 1 {
		return margin
	}
	ratio := f.atoms()[0]
	op, args, ok := c.Operation(ratio)
	divisor := c.byStandIn[args[1]]
	if !ok || op != vec.Div || divisor == nil || divisor.measure != solver.Probability && !divisor.isSpread() {
		return margin
	}
	divisor.divides = true
	return c.Apply(vec.Add, c.times(f.terms[ratio], args[0]), c.times(f.constant, args[1]))
}

func (c *compilation) refuseStrayMeasures() {
	if s := c.standsIn(slices.Concat(c.parts...)...); s != nil {
		s.at.fail("a measure belongs in the objective or in constraints, and not in a [[chance]]")
	}
	c.statistics = slices.DeleteFunc(c.statistics, func(s *statistic) bool { return !s.used })
}

func (c *compilation) measured() (ids []expr.ID) {
	for _, s := range c.statistics {
		ids = append(ids, s.of)
	}
	for _, l := range c.limits {
		ids = append(ids, l.margin)
	}
	return ids
}

// compose gives the model its statistics, and an equivalent in which every measure is a mean or a chance constraint.
func (c *compilation) compose(m *Model) {
	if c.statistics == nil && c.counted == nil {
		return
	}
	whole := new(solver.Composition)
	for _, s := range c.statistics {
		own := solver.Statistic{Name: s.at.call(), Model: c.measuring(m, solver.Objective{Measure: s.measure, Level: s.level}, s.of)}
		own.Divisor = s.divides
		own.Event = s.measure == solver.Probability && !c.Decided(s.of)
		for _, t := range c.inObjective {
			if t.statistic == s {
				own.Factor = t.factor
			}
		}
		whole.Statistics = append(whole.Statistics, own)
	}
	whole.Limits = c.writtenLimits(m)
	c.statistics = nil
	c.writeEquivalents(m, whole)
	m.composition = whole
}

func (c *compilation) writtenLimits(m *Model) (limits []solver.MeasureLimit) {
	for _, l := range c.limits {
		rest := c.measuring(m, solver.Objective{Fixed: !c.Varying(l.margin)}, l.margin)
		factors := map[int]float64{}
		for _, t := range l.terms {
			factors[slices.Index(c.statistics, t.statistic)] += t.factor
		}
		limits = append(limits, solver.MeasureLimit{Name: l.name, Equal: l.equal, Rest: rest, Factors: factors})
	}
	return limits
}

// measuring is a model with the decisions and columns of another, and nothing but an objective.
func (c *compilation) measuring(m *Model, objective solver.Objective, of expr.ID) *Model {
	f := []expr.ID{of}
	return &Model{
		spec:      solver.Spec{Name: m.spec.Name, Decisions: m.spec.Decisions, Columns: m.spec.Columns, Objective: objective, Weights: m.spec.Weights},
		objective: ready(c.compile(f, nil)), objectiveGradient: ready(c.compile(f, f)),
		constraints: c.compile(nil, nil), chanceGradients: func() []*expr.Program { return nil },
		stored: m.stored, variables: m.variables, sampling: m.sampling, banks: m.banks, drawn: m.drawn,
	}
}

// Composition implements solver.Composite.
func (m *Model) Composition() *solver.Composition { return m.composition }
