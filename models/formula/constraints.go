package formula

import (
	"fmt"
	"slices"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/solver"
)

// A namedClause is one of those that a formula in a list of conditions makes.
type namedClause struct {
	clause
	name    string
	at      position
	formula *term // nil for a clause that nobody wrote
}

func (c *compilation) clausesOf(t *tracer, list *entry, limit int) (clauses []namedClause) {
	for _, e := range list.items() {
		formula := parseExpression(e.source())
		var own []clause
		text := tidy(e.text)
		if formula.op != generatorForm {
			own = t.condition(formula.at, t.eval(formula))
		} else if v, ok := t.generated(formula); ok {
			own, text = t.condition(formula.at, v), tidy(e.text[:formula.at.offset])
		}
		if len(clauses)+len(own) > limit {
			formula.at.fail("this makes %d conditions, and the limit is %d", len(clauses)+len(own), limit)
		}
		for i, one := range own {
			if clauses = append(clauses, namedClause{one, text, formula.at, formula}); one.label != "" {
				clauses[len(clauses)-1].name += " [" + one.label + "]"
			} else if len(own) > 1 {
				clauses[len(clauses)-1].name += fmt.Sprintf(" [%d]", i)
			}
		}
	}
	return clauses
}

func (c *compilation) readConstraints(t *tracer) {
	for _, one := range c.clausesOf(t, c.root.get("constraints"), maxLinearConstraints) {
		if c.takeForSecondStage(one) {
			continue
		}
		rest, terms := c.splitMeasures(c.withoutDivisor(one.margin))
		if c.Varying(rest) {
			one.at.fail("this constraint is random, so it belongs in a [[chance]], with a risk, or in a measure such as mean or cvar")
		}
		if terms != nil {
			one.margin = c.keepStrict(one.margin, rest, terms)
			c.limits = append(c.limits, limit{one, terms})
			continue
		}
		one.margin = rest
		c.addConstraint(one)
	}
}

func (c *compilation) addConstraint(one namedClause) {
	f := c.Function(one.margin)
	c.spend(one.at, f.Len())
	c.deterministic, c.constraintLines = append(c.deterministic, one.margin), append(c.constraintLines, one.at.line)
	c.spec.Constraints = append(c.spec.Constraints, solver.Constraint{Name: one.name, Equal: one.equal, AtLeast: one.atLeast, Linear: c.Linear(one.margin), Value: f.Value, Gradient: f.Gradient, Variables: f.Variables()})
}

func (c *compilation) readChance(t *tracer, e *entry, index int) {
	e.allowOnly("name", "risk", "hold", "rows", "each", "by")
	chance := solver.Chance{Name: fmt.Sprintf("chance%d", index+1)}
	if name := e.get("name"); name != nil {
		chance.Name = name.string()
	}
	if chance.Name == "" || slices.ContainsFunc(c.spec.Chance, func(other solver.Chance) bool { return other.Name == chance.Name || other.Group == chance.Name }) {
		e.fail("each [[chance]] needs a name of its own, and %q is not one", chance.Name)
	}
	if e.get("risk") == nil || len(e.get("hold").items())+len(e.get("rows").items()) == 0 {
		e.fail("[[chance]] %q needs a risk, such as 0.05, and hold, a list of conditions", chance.Name)
	}
	risk, at := c.fixed(e.get("risk"))
	if number := c.constant(at, risk, "the risk"); !(number > 0 && number < 1) {
		e.get("risk").fail("the risk of %q is %v: it must lie strictly between 0 and 1", chance.Name, number)
	} else if chance.Risk = number; e.get("risk").kind == unstable.String {
		chance.Risk = c.share(at, risk, "the risk")
	}
	by := c.readGrouping(t, e.get("by"), chance.Name)
	written := append(c.rowsOfChance(e, chance.Name), c.clausesOf(t, e.get("hold"), 10*maxConstraints)...)
	c.noteVectorConditions(chance.Name, written)
	if c.takeReactingChance(e, chance, written) {
		return
	}
	var clauses []namedClause
	for _, one := range written {
		if one.equal {
			one.clause = c.equalityByChance(one)
		}
		// A condition that always holds, such as x <= inf, is no part.
		if margin, known := c.Constant(one.margin); !known || !(margin <= 0) {
			clauses = append(clauses, one)
		}
	}
	switch {
	case clauses == nil:
		c.addByGroup(by, chance, namedClause{clause: c.truthValue(true), at: at})
	case e.get("each").flag() && len(clauses) > 1:
		seen := map[string]bool{}
		for _, one := range clauses {
			if !seen[one.name] {
				c.addByGroup(by, solver.Chance{Name: chance.Name + ": " + one.name, Risk: chance.Risk, Group: chance.Name}, one)
			}
			seen[one.name] = true
		}
	default:
		c.addByGroup(by, chance, clauses...)
	}
}

// equalityByChance accepts an equality that can hold in many scenarios: of data, of whole decisions, or of a shortage with 0.
func (c *compilation) equalityByChance(one namedClause) clause {
	inequality := c.all(one.clause)
	if !c.movesInSteps(inequality.margin) && c.withSlope(inequality.margin) == inequality.margin {
		one.at.fail("an equality almost never holds by chance: give it a tolerance, as in abs(a - b) <= 0.01")
	}
	return inequality
}

func (c *compilation) addChance(chance solver.Chance, clauses ...namedClause) {
	var parts []expr.ID
	for _, one := range clauses {
		margin := c.withSlope(one.margin)
		if len(clauses) > 1 && c.Varying(margin) && !c.Decided(margin) { // how nearly it holds is nothing to the others
			c.ungated = append(c.ungated, ungatedPart{len(c.parts), len(parts), margin})
			margin = c.gatedMargin(c.gateOf(one.clause))
		}
		parts = append(parts, margin)
		c.partLines = append(c.partLines, one.at.line)
		if len(clauses) > 1 {
			chance.Parts = append(chance.Parts, one.name)
		}
	}
	if c.recourse != nil {
		c.held = append(c.held, clauses)
	}
	c.spec.Chance, c.parts = append(c.spec.Chance, chance), append(c.parts, parts)
}
