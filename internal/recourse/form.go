// Package recourse solves and evaluates linear problems in two stages, on the LP engine.
//
// The second stage of one scenario is a subproblem. A lane takes scenarios through their subproblems in a fixed order, so
// that no result depends on the number of threads. A search solves all scenarios as one programme where that is small, and
// otherwise by the L-shaped method. What has a chance constraint is handed to package solver, as linear cuts.
package recourse

import (
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver"
)

// A Form is a two-stage problem. Its terms number the first stage's variables, then the second's, and then the maxima.
type Form struct {
	Spec   solver.Spec
	Maxima [][]solver.Sum // as in solver.LinearForm

	Factors  int
	Evaluate func(b solver.Block, factors [][]float64)

	Objective solver.Sum
	// Fixed rows have only the first stage, and nothing random. Rows hold in every scenario.
	Fixed, Rows []Row
	// Chance has the conditions of each of Spec.Chance. Those of at most one use the recourse.
	Chance [][]Row
}

// A Row keeps a sum between two bounds.
type Row struct {
	solver.Sum
	Lower, Upper float64
	Name         string
}

// Condition is the row for a sum that is at most 0, or is 0.
func Condition(name string, sum solver.Sum, equal bool) Row {
	if equal {
		return Row{Sum: sum, Name: name}
	}
	return Row{Sum: sum, Lower: math.Inf(-1), Name: name}
}

// Constraints are those that a row without factors makes for a Spec.
func (r Row) Constraints() (constraints []solver.Constraint) {
	for _, terms := range r.sides() {
		constraints = append(constraints, linearConstraint(r.Name, terms, r.Lower == r.Upper))
	}
	if !math.IsInf(r.Lower, -1) && r.Lower != r.Upper {
		constraints[len(constraints)-1].AtLeast = true
	}
	return constraints
}

// sides has a sum for each finite bound, which must be at most 0. An equality has one.
func (r Row) sides() (sums [][]solver.Term) {
	add := func(sign, bound float64) {
		terms := []solver.Term{{Coefficient: -sign * bound, Variable: solver.NoVariable}}
		for _, t := range r.Terms {
			t.Coefficient *= sign
			terms = append(terms, t)
		}
		sums = append(sums, terms)
	}
	if !math.IsInf(r.Upper, 1) {
		add(1, r.Upper)
	}
	if !math.IsInf(r.Lower, -1) && r.Lower != r.Upper {
		add(-1, r.Lower)
	}
	return sums
}

// A NotConvex error is for a maximum that something would gain from raising. An LP would raise it beyond all its sums.
type NotConvex struct{ Line int }

func (NotConvex) Error() string {
	return "with recourse, max and abs can only be kept low, and min kept high: for a choice between cases, add a binary decision, " +
		"or else use a decision rule (sees) in place of the recourse"
}

type variable struct {
	lower, upper float64
	whole        bool
}

func variablesOf(decisions []solver.Decision) (variables []variable) {
	const rounding = 1e-9
	element := func(values []float64, i int, none float64) float64 {
		if len(values) == 0 {
			return none
		}
		return values[min(i, len(values)-1)]
	}
	for _, d := range decisions {
		for i := range max(d.Size, 1) {
			v := variable{element(d.Min, i, math.Inf(-1)), element(d.Max, i, math.Inf(1)), d.IsWhole(i)}
			if v.whole {
				v.lower, v.upper = math.Ceil(v.lower-rounding)+0, math.Floor(v.upper+rounding)
			}
			variables = append(variables, v)
		}
	}
	return variables
}

// checkConvex sees the maxima whose coefficients are not random. A subproblem sees the others.
func (p *Problem) checkConvex() error {
	rows := slices.Concat(p.Fixed, p.Rows, slices.Concat(p.Chance...), []Row{Condition("", p.cost, false)})
	for _, r := range rows {
		for _, defined := range p.withDefinitions([]Row{r}, nil) {
			for _, t := range defined.Terms {
				isDefined := defined.Name == definition && t == defined.Terms[0]
				gains := t.Factor == 0 && t.Coefficient < 0 || defined.Lower == defined.Upper
				if p.isMaximum(t.Variable) && gains && !isDefined {
					return NotConvex{r.Line}
				}
			}
		}
	}
	return nil
}

func (p *Problem) isMaximum(variable int) bool {
	return variable >= len(p.variables) && variable < len(p.variables)+len(p.Maxima)
}

// definition names a row that keeps a maximum, which is its first term, above one of its sums.
const definition = "\x00"

// withDefinitions puts those of the maxima that some rows or a cost use before the rows.
func (p *Problem) withDefinitions(rows []Row, cost []solver.Term) []Row {
	var definitions []Row
	defined := map[int]bool{}
	var define func(terms []solver.Term)
	define = func(terms []solver.Term) {
		for _, t := range terms {
			if !p.isMaximum(t.Variable) || defined[t.Variable] {
				continue
			}
			defined[t.Variable] = true
			for _, sum := range p.Maxima[t.Variable-len(p.variables)] {
				own := append([]solver.Term{{Coefficient: -1, Variable: t.Variable}}, sum.Terms...)
				definitions = append(definitions, Condition(definition, solver.Sum{Terms: own}, false))
				define(sum.Terms)
			}
		}
	}
	define(cost)
	for _, r := range rows {
		define(r.Terms)
	}
	return append(definitions, rows...)
}

// reacts reports whether any of the rows has a recourse decision.
func (p *Problem) reacts(rows []Row) bool {
	isRecourse := func(t solver.Term) bool { return t.Variable >= p.first && t.Variable < len(p.variables) }
	return slices.ContainsFunc(p.withDefinitions(rows, nil), func(r Row) bool { return slices.ContainsFunc(r.Terms, isRecourse) })
}

// asMean restates a CVaR as the least mean of level + max(cost - level, 0)/(1 - share), with the level as a last
// decision of the first stage (Rockafellar and Uryasev 2000).
func (p *Problem) asMean() (*Problem, error) {
	renumbered := func(sum solver.Sum) solver.Sum {
		sum.Terms = slices.Clone(sum.Terms)
		for k, t := range sum.Terms {
			if t.Variable >= p.first {
				sum.Terms[k].Variable++
			}
		}
		return sum
	}
	rows := func(rows []Row) []Row {
		rows = slices.Clone(rows)
		for i := range rows {
			rows[i].Sum = renumbered(rows[i].Sum)
		}
		return rows
	}
	f := p.Form
	f.Spec.Decisions = append(slices.Clip(f.Spec.Decisions), solver.Decision{Name: "the level of the CVaR"})
	f.Spec.Objective = solver.Objective{}
	f.Fixed, f.Rows = rows(f.Fixed), rows(f.Rows)
	f.Chance, f.Maxima = nil, nil
	for _, own := range p.Chance {
		f.Chance = append(f.Chance, rows(own))
	}
	for _, sums := range p.Maxima {
		var own []solver.Sum
		for _, sum := range sums {
			own = append(own, renumbered(sum))
		}
		f.Maxima = append(f.Maxima, own)
	}
	excess := renumbered(p.Objective)
	excess.Terms = append(excess.Terms, solver.Term{Coefficient: -1, Variable: p.first})
	f.Objective.Terms = []solver.Term{
		{Coefficient: 1, Variable: p.first},
		{Coefficient: 1 / (1 - p.Spec.Objective.Level), Variable: len(p.variables) + 1 + len(f.Maxima)},
	}
	f.Maxima = append(f.Maxima, []solver.Sum{excess, {}})
	mean, err := New(f)
	if err != nil {
		return nil, fmt.Errorf("the objective's CVaR: %w", err)
	}
	mean.stretch = p.stretch
	return mean, nil
}
