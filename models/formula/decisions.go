package formula

import (
	"math"
	"slices"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/solver"
)

// readDecisions takes those that are fixed before anything is seen.
func (c *compilation) readDecisions() {
	for _, e := range c.root.get("decisions").members() {
		if e.get("sees") == nil && !e.get("recourse").flag() {
			c.spec.Decisions = append(c.spec.Decisions, c.readDecision(e))
		}
	}
	if len(c.root.get("decisions").members()) == 0 && c.imported == nil {
		c.root.fail("the problem has no [decisions]")
	}
}

// readRecourse comes after all other decisions, so that its variables follow theirs.
func (c *compilation) readRecourse() {
	for _, e := range c.root.get("decisions").members() {
		if !e.get("recourse").flag() {
			continue
		}
		if c.spec.Decisions == nil {
			e.fail("every decision has recourse = true, so nothing is to be decided now: leave that out of those that cannot wait for the scenario")
		}
		c.recourse = append(c.recourse, c.readDecision(e))
	}
}

func (c *compilation) readDecision(e *entry) solver.Decision {
	d, own := c.declareDecision(e)
	if e.get("ahead") != nil {
		e.fail("ahead belongs to a rule, and %s has no sees", e.key)
	}
	for i := range own.count() {
		low, high := boundsOf(d, i)
		own.ids = append(own.ids, c.newVariable(domain{low, high, d.Integer}))
	}
	c.anyWhole = c.anyWhole || d.Integer
	c.decisions[e.key] = own
	return d
}

func (c *compilation) newVariable(d domain) expr.ID {
	c.domains = append(c.domains, d)
	return c.Variable(len(c.domains) - 1)
}

// declareDecision also returns its shape, without any ids.
func (c *compilation) declareDecision(e *entry) (solver.Decision, value) {
	if e.kind != unstable.Table {
		e.fail("decision %s must be a table, such as { min = 0, max = 1 } or {}", e.key)
	}
	e.allowOnly("size", "over", "min", "max", "start", "unit", "integer", "binary", "recourse", "sees", "ahead")
	d, own := solver.Decision{Name: e.key, Integer: e.get("integer").flag(), Line: e.line}, c.extent(e)
	for side, n := range own.shape {
		d.Size, d.Columns = own.count(), side*n
		if side == len(own.axes) {
			own.axes = append(own.axes, &axis{name: e.key})
		}
	}
	d.Min, d.Max, d.Start = c.numbersOf(e, "min", own), c.numbersOf(e, "max", own), c.numbersOf(e, "start", own)
	if e.get("unit") != nil {
		d.Unit = e.get("unit").string()
	}
	if e.get("binary").flag() {
		makeBinary(&d, e)
	}
	if err := (solver.Spec{Decisions: []solver.Decision{d}}).Check(); err != nil {
		e.fail("%v", err)
	}
	return d, own
}

// numbersOf reads a key of a decision that has a number for all its elements, or one for each.
func (c *compilation) numbersOf(e *entry, key string, own value) []float64 {
	if e.get(key) == nil {
		return nil
	}
	v, at := c.fixed(e.get(key))
	if len(v.shape) > 0 && !slices.Equal(v.shape, own.shape) {
		at.fail("the %s of %s is %v, which does not fit its size: %[2]s is %[4]v", key, e.key, v, own)
	}
	for side := range v.shape {
		pair(at, own.axis(side), v.axis(side))
	}
	return c.constants(at, v, "the "+key+" of "+e.key)
}

func boundsOf(d solver.Decision, i int) (low, high float64) {
	return elementOr(d.Min, i, math.Inf(-1)), elementOr(d.Max, i, math.Inf(1))
}

// elementOr is element i of values that may be one for all, or none.
func elementOr(values []float64, i int, none float64) float64 {
	if len(values) == 0 {
		return none
	}
	return values[min(i, len(values)-1)]
}

// makeBinary keeps bounds of 0 and 1 that fix some elements.
func makeBinary(d *solver.Decision, e *entry) {
	if slices.ContainsFunc(slices.Concat(d.Min, d.Max), func(bound float64) bool { return bound < 0 || bound > 1 }) || e.get("integer") != nil && !d.Integer {
		e.fail("decision %s is binary, so it is 0 or 1; for other whole numbers, write integer = true with a min and a max", e.key)
	}
	if d.Integer = true; d.Min == nil {
		d.Min = []float64{0}
	}
	if d.Max == nil {
		d.Max = []float64{1}
	}
}
