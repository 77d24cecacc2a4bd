package formula

import (
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/joint"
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
}

// A statistic is one call of a measure. While formulas are traced, a variable beyond the decisions stands in for it.
type statistic struct {
	at      position
	measure solver.Measure
	level   float64
	of      expr.ID // for a probability, the margin of its condition
	event   clause
	used    bool
}

type measureTerm struct {
	*statistic
	factor float64
	helper int // the place in x of a CVaR's level or a probability's width, once it has one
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
		s.of = s.event.margin
	} else {
		s.of = t.number(inner, "what "+n.name+" measures over the scenarios")
	}
	if inner := c.standsIn(s.of); inner != nil {
		inner.at.fail("a measure cannot stand inside another")
	}
	return s
}

func (c *compilation) readMeasure(t *tracer, n *term) value {
	const mostStatistics = 1000 // each takes a pass of its own
	s := c.readStatistic(t, n)
	if !c.Varying(s.of) && s.measure != solver.Probability {
		return scalar(s.of)
	} else if !c.Varying(s.of) {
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
		case isOperation && (op == vec.Add || op == vec.Sub):
			factors[args[0]] += factor
			factors[args[1]] += map[vec.Op]float64{vec.Add: factor, vec.Sub: -factor}[op]
		case isOperation && op == vec.Neg:
			factors[args[0]] -= factor
		case isOperation && op == vec.Mul && knownLeft:
			factors[args[1]] += factor * left
		case isOperation && op == vec.Mul && knownRight:
			factors[args[0]] += factor * right
		case isOperation && op == vec.Div && knownRight:
			factors[args[0]] += factor / right
		default:
			c.standsIn(id).at.fail("a measure can only be added to others, or multiplied by a finite constant")
		}
	}
	slices.Reverse(terms)
	return c.Sum(parts), terms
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
	if c.statistics == nil {
		return
	}
	whole := new(solver.Composition)
	for _, s := range c.statistics {
		own := solver.Statistic{Name: s.at.call(), Model: c.measuring(m, solver.Objective{Measure: s.measure, Level: s.level}, s.of)}
		for _, t := range c.inObjective {
			if t.statistic == s {
				own.Factor = t.factor
			}
		}
		whole.Statistics = append(whole.Statistics, own)
	}
	whole.Limits = c.writtenLimits(m)
	c.spec, c.statistics = m.spec, nil
	c.spec.Decisions, c.spec.Chance, c.spec.Constraints = slices.Clone(c.spec.Decisions), slices.Clone(c.spec.Chance), slices.Clone(c.spec.Constraints)
	sign := map[bool]float64{false: 1, true: -1}[c.spec.Objective.Maximize]
	c.objective = c.restate(c.objective, c.inObjective, sign)
	c.spec.Objective.Fixed = !c.Varying(c.objective)
	var means []limit
	restated := c.inObjective
	for _, l := range c.limits {
		if c.asChance(l) {
			continue
		} else if at := slices.IndexFunc(l.terms, func(t measureTerm) bool { return t.measure != solver.Mean }); at >= 0 && l.equal {
			l.terms[at].at.fail("only a mean can stand in an equality: write <= or >=")
		}
		l.margin = c.restate(l.margin, l.terms, 1)
		if restated = slices.Concat(restated, l.terms); c.Varying(l.margin) {
			means = append(means, l)
		} else {
			c.addConstraint(l.namedClause)
		}
	}
	for _, one := range means {
		c.deterministic, c.constraintLines = append(c.deterministic, one.margin), append(c.constraintLines, one.at.line)
	}
	equivalent := &Model{spec: c.spec, stored: m.stored, variables: m.variables}
	c.compilePrograms(equivalent)
	equivalent.offer = joint.NewOffer(equivalent, joint.Shortcuts{Evaluation: equivalent.jointEvaluation})
	for _, one := range means {
		levels := map[int]solver.Differentiable{}
		for _, t := range one.terms {
			if t.measure == solver.CVaR {
				levels[t.helper] = c.measuring(equivalent, solver.Objective{Measure: solver.Quantile, Level: t.level}, t.of)
			}
		}
		whole.Means = append(whole.Means, solver.MeanConstraint{Levels: levels, Name: one.name, Equal: one.equal, Linear: c.Linear(one.margin), Model: c.measuring(equivalent, solver.Objective{}, one.margin)})
	}
	for _, t := range restated {
		if t.measure == solver.Probability {
			if whole.Widths == nil {
				whole.Widths = map[int]solver.Model{}
			}
			whole.Widths[t.helper] = c.measuring(equivalent, solver.Objective{}, t.of)
		}
	}
	whole.Equivalent, m.composition = equivalent, whole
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

// asChance takes a limit on one probability for the chance constraint that it is.
func (c *compilation) asChance(l limit) bool {
	rest, known := c.Constant(l.margin)
	t := l.terms[0]
	if !known || len(l.terms) > 1 || t.measure != solver.Probability || l.equal {
		return false
	}
	risk, event := -rest/t.factor, c.not(t.event)
	if t.factor < 0 {
		risk, event = 1-risk, t.event
	}
	c.addLevel(l.name, c.share(l.at, scalar(c.Number(risk)), "the limit on a probability"), event.margin, l.at)
	return true
}

func (c *compilation) addLevel(name string, risk float64, margin expr.ID, at position) {
	for slices.ContainsFunc(c.spec.Chance, func(other solver.Chance) bool { return other.Name == name }) {
		name += "'"
	}
	c.addChance(solver.Chance{Name: name, Risk: risk}, namedClause{clause{margin: margin}, name, at})
}

// restate returns what has, at its best over some further decisions, the same mean as the sum. sign is 1 where less is better.
// A CVaR is that of Rockafellar and Uryasev (2000), a quantile is a level that a chance constraint holds, and a probability is smoothed.
func (c *compilation) restate(sum expr.ID, terms []measureTerm, sign float64) expr.ID {
	for i, t := range terms {
		part, less := t.of, sign*t.factor > 0
		switch t.measure {
		case solver.Probability:
			terms[i].helper = c.countVariables()
			steps := scalar(c.Apply(vec.Div, c.Apply(vec.Sub, t.of, c.Number(tiny/2)), c.addHelper()))
			part = c.evalWith("1/(1 + exp(min(max(1.7*z, -40), 40)))", map[string]value{"z": steps}).ids[0] // nearly normcdf(-z), and quicker
		case solver.CVaR:
			if !less {
				t.at.fail("cvar is the mean of the highest values, and here more of it would be better, which makes the problem non-convex: for the lowest values of a gain, use -cvar(-gain, level)")
			}
			terms[i].helper = c.countVariables()
			level := c.addHelper()
			part = c.Apply(vec.Add, level, c.Apply(vec.Div, c.Apply(vec.Max, c.Apply(vec.Sub, t.of, level), c.Number(0)), c.Number(1-t.level)))
		case solver.Quantile:
			if part = c.addHelper(); less {
				c.addLevel(t.at.call(), c.share(t.at, scalar(c.Number(1-t.level)), "the level"), c.Apply(vec.Sub, t.of, part), t.at)
			} else { // fewer than the level's share lie below the quantile
				c.addLevel(t.at.call(), math.Nextafter(t.level, 0), c.Apply(vec.Sub, part, t.of), t.at)
			}
		}
		sum = c.Apply(vec.Add, sum, c.Apply(vec.Mul, c.Number(t.factor), part))
	}
	return sum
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

// Composition implements solver.Composite.
func (m *Model) Composition() *solver.Composition { return m.composition }
