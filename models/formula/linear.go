package formula

import (
	"cmp"
	"maps"
	"slices"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/solver"
)

// linearize finds the linear form, if the problem has one.
func (c *compilation) linearize(m *Model) {
	form := c.Linearize(c.countVariables(), slices.Concat([]expr.ID{c.objective}, c.deterministic, slices.Concat(c.parts...)))
	if form == nil {
		if len(c.deterministic) > maxConstraints {
			cmp.Or(c.root.get("constraints"), c.root).fail("this makes %d conditions, and the limit is %d, or %d if the whole problem is linear", len(c.deterministic), maxConstraints, maxLinearConstraints)
		}
		return
	}
	convert := func(sums [][]expr.Term, lines []int) (converted []solver.Sum) {
		for i, terms := range sums {
			sum := sumOf(terms, 0)
			if lines != nil {
				sum.Line = lines[i]
			}
			converted = append(converted, sum)
		}
		return converted
	}
	m.linear = &solver.LinearForm{
		Objective:   convert(form.Sums[:1], nil)[0],
		Constraints: convert(form.Sums[1:][:len(c.deterministic)], c.constraintLines), Parts: convert(form.Sums[1+len(c.deterministic):], c.partLines),
	}
	for _, pieces := range form.Maxima {
		m.linear.Maxima = append(m.linear.Maxima, convert(pieces, nil))
	}
	for _, part := range slices.Sorted(maps.Keys(c.insides)) {
		inside := c.insides[part]
		if !slices.Contains(form.Factors, inside) {
			form.Factors = append(form.Factors, inside)
		}
		m.linear.Parts[part].Inside = 1 + slices.Index(form.Factors, inside)
	}
	m.linear.Factors = len(form.Factors)
	m.factors = c.compile(form.Factors, nil)
}

// findNonlinear returns the error that an export would give, or nil.
func (c *compilation) findNonlinear(file string) error {
	const reason = "only a problem that is linear in its decisions can be exported, and this is not: solve it with run, and check the answer with validate"
	curved := c.Curved()
	var lines []int
	if curved[c.objective] && c.counted == nil {
		lines = append(lines, c.objectiveAt.lineNumber())
	}
	for i, id := range slices.Concat(c.deterministic, slices.Concat(c.parts...)) {
		if curved[id] {
			lines = append(lines, slices.Concat(c.constraintLines, c.partLines)[i])
			break
		}
	}
	for _, s := range c.statistics {
		if curved[s.of] && s.counted == nil || s.isSpread() {
			lines = append(lines, s.at.lineNumber())
		}
	}
	for _, l := range c.limits {
		if curved[l.margin] {
			lines = append(lines, l.at.lineNumber())
		}
	}
	if lines == nil {
		return nil
	}
	return (&fault{line: slices.Min(lines), message: reason, cause: remedy.Unsupported(reason)}).in(file)
}

func sumOf(terms []expr.Term, line int) solver.Sum {
	sum := solver.Sum{Terms: make([]solver.Term, len(terms)), Line: line}
	for k, t := range terms {
		sum.Terms[k] = solver.Term(t)
	}
	return sum
}

// LinearForm implements solver.LinearModel.
func (m *Model) LinearForm() *solver.LinearForm { return m.linear }

// Factors implements solver.LinearModel.
func (m *Model) Factors(b solver.Block, factors [][]float64) {
	m.factors.Run(m.job(nil, b, factors...))
}
