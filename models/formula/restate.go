package formula

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/joint"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/solver"
)

// An equivalence is the problem in which every measure is a mean or a chance constraint, while it is being written.
type equivalence struct {
	means  []limit
	risks  map[int]expr.ID // of chance constraints, where the scenarios set them
	widths map[int]expr.ID // the margin that each variable smooths
	// pooling takes a limit on a sum of probabilities for one pooled chance constraint.
	pooling   bool
	pooled    []int
	couldPool bool // some limit is such a sum
}

// writeEquivalents completes the composition, with one that counts if that is linear.
func (c *compilation) writeEquivalents(m *Model, whole *solver.Composition) {
	second := *c
	if e := c.writeEquivalent(m, whole, false); !e.couldPool {
		return
	}
	counting := new(solver.Composition)
	second.builder = second.builder.fork()
	second.writeEquivalent(m, counting, true)
	if counting.Equivalent.(*Model).linear != nil {
		whole.Counting = counting
	}
}

// writeEquivalent turns the compilation into that of an equivalent model.
func (c *compilation) writeEquivalent(m *Model, whole *solver.Composition, pooling bool) *equivalence {
	c.deterministic, c.parts = slices.Clip(c.deterministic), slices.Clip(c.parts)
	c.constraintLines, c.partLines = slices.Clip(c.constraintLines), slices.Clip(c.partLines)
	c.spec = m.spec
	c.spec.Decisions = slices.Clone(c.spec.Decisions)
	c.spec.Chance = slices.Clone(c.spec.Chance)
	c.spec.Constraints = slices.Clone(c.spec.Constraints)
	e := &equivalence{risks: map[int]expr.ID{}, widths: map[int]expr.ID{}, pooling: pooling}
	c.restateObjective(e)
	for _, l := range c.limits {
		c.restateLimit(e, l)
	}
	for _, one := range e.means {
		c.deterministic = append(c.deterministic, one.margin)
		c.constraintLines = append(c.constraintLines, one.at.line)
	}
	equivalent := &Model{spec: c.spec, stored: m.stored, variables: m.variables}
	c.compilePrograms(equivalent)
	equivalent.offer = joint.NewOffer(equivalent, joint.Shortcuts{Evaluation: equivalent.jointEvaluation})
	for _, one := range e.means {
		whole.Means = append(whole.Means, c.meanConstraint(equivalent, one))
	}
	whole.Equivalent = equivalent
	whole.Widths, whole.Risks = c.meansOf(equivalent, e.widths), c.meansOf(equivalent, e.risks)
	whole.Pooled = e.pooled
	return e
}

func (c *compilation) meansOf(m *Model, nodes map[int]expr.ID) map[int]solver.Model {
	if len(nodes) == 0 {
		return nil
	}
	models := map[int]solver.Model{}
	for _, place := range slices.Sorted(maps.Keys(nodes)) {
		models[place] = c.measuring(m, solver.Objective{}, nodes[place])
	}
	return models
}

func (c *compilation) meanConstraint(m *Model, l limit) solver.MeanConstraint {
	levels := map[int]solver.Differentiable{}
	for _, t := range l.terms {
		switch t.measure {
		case solver.CVaR:
			levels[t.helper] = c.measuring(m, solver.Objective{Measure: solver.Quantile, Level: t.level}, t.of)
		case solver.Deviation:
			levels[t.helper+1] = c.measuring(m, solver.Objective{Measure: solver.Deviation}, t.of)
			fallthrough
		case solver.Variance:
			levels[t.helper] = c.measuring(m, solver.Objective{}, t.of)
		}
	}
	model := c.measuring(m, solver.Objective{}, l.margin)
	return solver.MeanConstraint{Name: l.name, Equal: l.equal, Linear: c.Linear(l.margin), Model: model, Levels: levels}
}

// restateObjective gives each variance and deviation a variable, which a constraint holds to it. Only a constraint can set its own levels.
func (c *compilation) restateObjective(e *equivalence) {
	sign := 1.0
	if c.spec.Objective.Maximize {
		sign = -1
	}
	rest, terms := c.objective, c.inObjective
	if c.counted != nil {
		rest, terms = c.counted.rest, slices.Concat(c.counted.terms, terms)
	}
	rest, terms = c.expandCounts(rest, terms)
	var others []measureTerm
	for _, t := range terms {
		if !t.isSpread() {
			others = append(others, t)
			continue
		}
		side, level := math.Copysign(1, sign*t.factor), c.addHelper()
		rest = c.Apply(vec.Add, rest, c.times(t.factor, level))
		held := namedClause{clause: clause{margin: c.times(-side, level)}, name: t.at.call(), at: t.at}
		c.restateLimit(e, limit{held, []measureTerm{{statistic: t.statistic, factor: side}}})
	}
	c.objective = c.restate(e, rest, others, sign)
	c.spec.Objective.Fixed = !c.Varying(c.objective)
}

func (c *compilation) restateLimit(e *equivalence, l limit) {
	l.margin, l.terms = c.expandCounts(l.margin, l.terms)
	if c.asChance(e, l) {
		return
	}
	for _, t := range l.terms {
		if l.equal && t.measure != solver.Mean && !t.isSpread() && c.Decided(t.of) {
			t.at.fail("only a mean, a variance or an sd can stand in an equality, and no count: write <= or >=")
		}
	}
	l.margin = c.restate(e, l.margin, l.terms, 1)
	if c.Varying(l.margin) {
		e.means = append(e.means, l)
	} else {
		c.addConstraint(l.namedClause)
	}
}

// expandCounts puts probabilities in the place of each mean that has counts in it.
func (c *compilation) expandCounts(rest expr.ID, terms []measureTerm) (expr.ID, []measureTerm) {
	var expanded []measureTerm
	for _, t := range terms {
		if t.counted == nil {
			expanded = append(expanded, t)
			continue
		}
		rest = c.Apply(vec.Add, rest, c.times(t.factor, t.counted.rest))
		for _, own := range t.counted.terms {
			expanded = append(expanded, measureTerm{statistic: own.statistic, factor: t.factor * own.factor})
		}
	}
	return rest, expanded
}

// asChance takes a limit in which the decisions move one probability, and nothing else, for the chance constraint that it is.
// Several with one factor are a pooled one.
func (c *compilation) asChance(e *equivalence, l limit) bool {
	var moved []measureTerm
	rest := l.margin
	for _, t := range l.terms {
		switch {
		case t.measure == solver.Probability && c.Decided(t.of):
			moved = append(moved, t)
		case t.measure == solver.Probability:
			rest = c.Apply(vec.Add, rest, c.times(t.factor, t.event.truth))
		case t.measure == solver.Mean:
			rest = c.Apply(vec.Add, rest, c.times(t.factor, t.of))
		default:
			return false
		}
	}
	unequal := slices.ContainsFunc(moved, func(t measureTerm) bool { return t.factor != moved[0].factor })
	if moved == nil || unequal || c.Decided(rest) || l.equal {
		return false
	}
	risk := c.Apply(vec.Div, c.Apply(vec.Neg, rest), c.Number(moved[0].factor*float64(len(moved))))
	if moved[0].factor < 0 {
		risk = c.Apply(vec.Sub, c.Number(1), risk)
	}
	if len(moved) > 1 {
		share, known := c.Constant(risk)
		e.couldPool = e.couldPool || !known || share >= 0 && share < 1
		if !e.pooling {
			return false
		}
		e.pooled = append(e.pooled, len(c.spec.Chance))
	}
	if c.Varying(risk) || len(moved) > 1 {
		const standIn = 0.5 // until the solver has the scenarios
		e.risks[len(c.spec.Chance)] = risk
		risk = c.Number(standIn)
	}
	var margins []expr.ID
	for _, t := range moved {
		if t.factor < 0 {
			margins = append(margins, t.event.margin)
		} else {
			margins = append(margins, c.not(t.event).margin)
		}
	}
	c.addLevel(l.name, c.share(l.at, scalar(risk), "the limit on a probability"), l.at, margins...)
	return true
}

func (c *compilation) addLevel(name string, risk float64, at position, margins ...expr.ID) {
	for slices.ContainsFunc(c.spec.Chance, func(other solver.Chance) bool { return other.Name == name }) {
		name += "'"
	}
	var clauses []namedClause
	for i, margin := range margins {
		clauses = append(clauses, namedClause{clause: c.atMostZero(margin), name: fmt.Sprintf("its condition [%d]", i), at: at})
	}
	c.addChance(solver.Chance{Name: name, Risk: risk}, clauses...)
}

// restate returns what has, at its best over some further decisions, the same mean as the sum. sign is 1 where less is better.
func (c *compilation) restate(e *equivalence, sum expr.ID, terms []measureTerm, sign float64) expr.ID {
	for i, t := range terms {
		terms[i].helper = c.countVariables()
		sum = c.Apply(vec.Add, sum, c.times(t.factor, c.restateTerm(e, terms[i], sign*t.factor > 0)))
	}
	return sum
}

// restateTerm writes a CVaR as Rockafellar and Uryasev (2000) do, a quantile as a level that a chance constraint holds, and smooths a probability.
func (c *compilation) restateTerm(e *equivalence, t measureTerm, lessIsBetter bool) expr.ID {
	with := func(formula string, helpers ...string) expr.ID {
		names := map[string]value{"e": scalar(t.of), "tail": scalar(c.Number(1 - t.level))}
		for _, name := range helpers {
			names[name] = scalar(c.addHelper())
		}
		return c.evalWith(formula, names).ids[0]
	}
	switch {
	case t.measure == solver.Probability && !c.Decided(t.of):
		return t.event.truth
	case t.measure == solver.Probability:
		e.widths[t.helper] = c.moving(t.of)
		return c.smoothed(t.of, c.addHelper())
	case t.measure == solver.Variance:
		return with("(e - centre)^2", "centre")
	case t.measure == solver.Deviation:
		return with("((e - centre)^2/max(spread, 1e-150) + spread)/2", "centre", "spread")
	case t.measure == solver.CVaR && lessIsBetter:
		return with("level + max(e - level, 0)/tail", "level")
	case t.measure == solver.CVaR:
		t.at.fail("cvar is the mean of the highest values, and here more of it would be better, which makes the problem non-convex: " +
			"for the lowest values of a gain, use -cvar(-gain, level)")
	case t.measure == solver.Quantile && lessIsBetter:
		level := c.addHelper()
		c.addLevel(t.at.call(), c.share(t.at, scalar(c.Number(1-t.level)), "the level"), t.at, c.Apply(vec.Sub, t.of, level))
		return level
	case t.measure == solver.Quantile: // fewer than the level's share lie below the quantile
		level := c.addHelper()
		c.addLevel(t.at.call(), math.Nextafter(t.level, 0), t.at, c.Apply(vec.Sub, level, t.of))
		return level
	}
	return t.of
}

// smoothed falls from 1 to 0 as the margin passes 0. Where the scenario settles the condition, it stays exact.
func (c *compilation) smoothed(margin, width expr.ID) expr.ID {
	if !c.Decided(margin) {
		return c.atMostZero(margin).truth
	}
	if op, args, ok := c.Operation(margin); ok && op == vec.Select && !c.Decided(args[0]) {
		return c.Apply(vec.Select, args[0], c.smoothed(args[1], width), c.smoothed(args[2], width))
	}
	steps := scalar(c.Apply(vec.Div, c.Apply(vec.Sub, margin, c.Number(tiny/2)), width))
	return c.evalWith("1/(1 + exp(min(max(1.7*z, -40), 40)))", map[string]value{"z": steps}).ids[0] // nearly normcdf(-z), and quicker
}

// moving leaves out the constants that stand for a margin where the scenario settles the condition. They say nothing of its spread.
func (c *compilation) moving(margin expr.ID) expr.ID {
	op, args, ok := c.Operation(margin)
	switch {
	case !ok || op != vec.Select || c.Decided(args[0]):
		return margin
	case !c.Decided(args[1]):
		return c.moving(args[2])
	case !c.Decided(args[2]):
		return c.moving(args[1])
	}
	return margin
}

func (c *compilation) addHelper() expr.ID {
	id := c.Variable(c.countVariables())
	c.spec.Decisions = append(c.spec.Decisions, solver.Decision{Name: fmt.Sprint("the level of measure ", len(c.spec.Decisions))})
	return id
}

func (c *compilation) countVariables() (variables int) {
	for _, d := range c.spec.Decisions {
		variables += max(d.Size, 1)
	}
	return variables
}

func (b *builder) times(factor float64, id expr.ID) expr.ID {
	return b.Apply(vec.Mul, b.Number(factor), id)
}
