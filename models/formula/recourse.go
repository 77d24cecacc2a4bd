package formula

import (
	"errors"
	"slices"

	"github.com/chancery-opt/chancery/internal/recourse"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/staged"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/solver"
)

// secondStage is what a problem with recourse has beyond its Spec.
type secondStage struct {
	recourse    []solver.Decision
	objectiveAt position
	always      []namedClause   // the constraints that must hold in every scenario
	sure        []namedClause   // the others
	held        [][]namedClause // the conditions of each chance constraint, as they were written
	reacting    string          // the name of the one that uses the recourse
}

// stages is the name under which a Model embeds its offer, so that the field is not exported.
type stages = staged.Offer

// reacts reports whether a node depends on a recourse decision. Their variables come last.
func (c *compilation) reacts(root expr.ID) bool {
	first := c.countVariables()
	return c.recourse != nil && slices.ContainsFunc(c.Needed(root), func(id expr.ID) bool {
		j, is := c.VariableOf(id)
		return is && j >= first && j < firstStandIn
	})
}

// takeForSecondStage reports whether a constraint belongs there.
func (c *compilation) takeForSecondStage(one namedClause) bool {
	if c.recourse == nil {
		return false
	}
	c.refuseMeasure(one.margin)
	if c.Varying(one.margin) || c.reacts(one.margin) {
		c.always = append(c.always, one)
		return true
	}
	c.sure = append(c.sure, one)
	return false
}

func (c *compilation) refuseMeasure(root expr.ID) {
	if s := c.standsIn(root); s != nil {
		s.at.refuse("with recourse, a measure can only stand in the objective: " +
			"put a limit on a probability in a [[chance]], or use a decision rule (sees) in place of the recourse")
	}
}

// refuse is fail, for features that do not go together.
func (p position) refuse(message string) {
	panic(&fault{line: p.lineNumber(), message: message, excerpt: excerpt(p.text, p.offset), cause: remedy.Unsupported("%s", message)})
}

// takeReactingChance adds a chance constraint that uses the recourse, and reports whether it is one.
func (c *compilation) takeReactingChance(e *entry, chance solver.Chance, clauses []namedClause) bool {
	const reason = "a scenario has one recourse, which cannot be the best for two chance constraints that may fail apart"
	at := slices.IndexFunc(clauses, func(one namedClause) bool { return c.reacts(one.margin) })
	switch {
	case clauses == nil:
		return false
	case c.recourse != nil && e.get("by") != nil:
		clauses[0].at.refuse("a risk within each group does not go with recourse: solve each group's rows apart, or use a decision rule (sees) in place of the recourse")
	case at < 0:
		return false
	case c.reacting != "":
		clauses[at].at.refuse("only one chance constraint may use recourse decisions, and " + c.reacting + " does: " + reason + ". Put all the conditions in one")
	case e.get("each").flag() && len(clauses) > 1:
		clauses[at].at.refuse("only one chance constraint may use recourse decisions, and each makes several: " + reason + ". Let the conditions hold together")
	}
	c.reacting = `"` + chance.Name + `"`
	c.addChance(chance, namedClause{clause: c.truthValue(true), at: clauses[at].at}) // whose margin the engine gives
	c.held[len(c.held)-1] = clauses
	return true
}

// stagedRoots are the nodes of the second stage.
func (c *compilation) stagedRoots() (roots []expr.ID) {
	for _, one := range slices.Concat(c.always, slices.Concat(c.held...)) {
		roots = append(roots, one.margin)
	}
	return roots
}

// linkStages compiles what a model with recourse needs, in place of its objective, its gradients and its linear form.
func (c *compilation) linkStages(m *Model) {
	c.checkStagedObjective()
	objective := namedClause{clause: clause{margin: c.objective}, at: c.objectiveAt}
	clauses := slices.Concat([]namedClause{objective}, c.sure, c.always, slices.Concat(c.held...))
	linear := c.linearStages(clauses)
	var rows []recourse.Row
	for i, one := range clauses {
		rows = append(rows, recourse.Condition(one.name, sumOf(linear.Sums[i], one.at.lineNumber()), one.equal))
	}
	take := func(n int) (taken []recourse.Row) {
		taken, rows = rows[:n:n], rows[n:]
		return taken
	}
	m.spec.Recourse = c.recourse
	form := recourse.Form{Spec: m.spec, Factors: len(linear.Factors), Evaluate: m.Factors}
	form.Objective = take(1)[0].Sum
	form.Fixed = take(len(c.sure))
	form.Rows = take(len(c.always))
	for _, own := range c.held {
		form.Chance = append(form.Chance, take(len(own)))
	}
	for _, pieces := range linear.Maxima {
		var sums []solver.Sum
		for _, terms := range pieces {
			sums = append(sums, sumOf(terms, 0))
		}
		form.Maxima = append(form.Maxima, sums)
	}
	problem, err := recourse.New(form)
	if concave, ok := errors.AsType[recourse.NotConvex](err); ok {
		at := slices.IndexFunc(clauses, func(one namedClause) bool { return one.at.lineNumber() == concave.Line })
		clauses[at].at.refuse(err.Error())
	}
	m.stages = staged.NewOffer(problem)
	m.factors = c.compile(linear.Factors, nil)
	m.constraints = c.compile(slices.Concat(c.parts...), nil)
}

// absorbMeasures makes one measure of an objective with recourse that adds up means, or that adds a CVaR to a sure cost.
func (c *compilation) absorbMeasures() {
	if c.recourse == nil {
		return
	}
	isSure := !c.Varying(c.objective) && !c.reacts(c.objective)
	for _, t := range c.inObjective {
		if t.measure == solver.CVaR && t.factor > 0 && isSure && len(c.inObjective) == 1 {
			c.spec.Objective.Measure, c.spec.Objective.Level = solver.CVaR, t.level
		} else if t.measure != solver.Mean {
			t.at.refuse(onlyMeans)
		}
		c.objective = c.Apply(vec.Add, c.objective, c.times(t.factor, t.of))
		t.used = false
	}
	c.inObjective = nil
}

const onlyMeans = "with recourse, the objective is a mean, or a cvar to minimise. To weigh a mean against the cvar of a loss, add a decision level, " +
	"and write level + max(loss - level, 0)/0.05 for cvar(loss, 0.95). For other measures, use a decision rule (sees) in place of the recourse"

func (c *compilation) checkStagedObjective() {
	o := c.spec.Objective
	if o.Measure != solver.Mean && (o.Measure != solver.CVaR || o.Maximize) {
		c.objectiveAt.refuse(onlyMeans)
	}
}

func (c *compilation) linearStages(clauses []namedClause) *expr.LinearForm {
	var roots []expr.ID
	for _, one := range clauses {
		roots = append(roots, one.margin)
	}
	if form := c.Linearize(len(c.domains), roots); form != nil {
		return form
	}
	for _, one := range clauses {
		if !c.Linear(one.margin) && c.Linearize(len(c.domains), []expr.ID{one.margin}) == nil {
			one.at.refuse("a problem with recourse must be linear in its decisions, and this is not: " +
				"write it with sums, max and min, or use a decision rule (sees) in place of the recourse, which takes any formula")
		}
	}
	c.root.fail("a coefficient of the problem is not finite, or the problem is too large")
	return nil
}

// reactingMargins follows the compiled parts, which leave a gap for the chance constraint that uses the recourse.
func (m *Model) reactingMargins(x []float64, b solver.Block, g [][]float64) {
	p := recourse.Of(m)
	if p == nil || p.Reacting() < 0 {
		return
	}
	part := 0
	for _, chance := range m.spec.Chance[:p.Reacting()] {
		part += chance.Width()
	}
	p.Margins(p.Reacting(), x, b, g[part])
}

// refuseGradients ends the running task if the model has recourse.
func (m *Model) refuseGradients() {
	if recourse.Of(m) != nil {
		solver.Fail(remedy.Unsupported("a problem with recourse has no gradients"))
	}
}
