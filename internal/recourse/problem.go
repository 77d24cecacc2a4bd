package recourse

import (
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/staged"
	"github.com/chancery-opt/chancery/solver"
)

// A Problem is a Form with the programmes that it leads to. Nothing changes it.
type Problem struct {
	Form

	first     int        // the number of variables in the first stage
	variables []variable // of both stages
	sign      float64    // -1 to maximise
	cost      solver.Sum // the objective, to be minimised
	reacting  int        // the chance constraint that uses the recourse, or -1
	stretch   *stretch   // nil to test scenarios as they are

	top *stage // the first stage
	// plain has the best recourse, and held the best that meets the reacting chance constraint too.
	plain, held *stage
	// mend finds by how much Rows must be missed, in a scenario that has no recourse.
	mend *stage
	// tests find by how much each chance constraint must be missed. loose is the reacting one's, with Rows free to be missed too.
	tests []*stage
	loose *stage
}

// Of returns a model's two-stage problem, or nil.
func Of(model any) *Problem { return staged.Of[*Problem](model) }

// New needs no engine. Its error may be a NotConvex.
func New(f Form) (*Problem, error) {
	p := &Problem{Form: f, variables: variablesOf(f.Spec.Decisions), sign: 1, reacting: -1}
	p.first = len(p.variables)
	p.variables = append(p.variables, variablesOf(f.Spec.Recourse)...)
	if f.Spec.Objective.Maximize {
		p.sign = -1
	}
	p.cost.Line = f.Objective.Line
	var sure, rest []solver.Term
	for _, t := range f.Objective.Terms {
		t.Coefficient *= p.sign
		p.cost.Terms = append(p.cost.Terms, t)
		if t.Variable < p.first && t.Factor == 0 {
			sure = append(sure, t)
		} else {
			rest = append(rest, t)
		}
	}
	if err := p.checkConvex(); err != nil {
		return nil, err
	}
	p.top = p.newStage(p.withDefinitions(f.Fixed, nil), sure, 0, p.first)
	p.plain = p.newStage(p.withDefinitions(f.Rows, rest), rest, p.first, len(p.variables))
	p.mend = p.newTest(nil, f.Rows)
	for c, rows := range f.Chance {
		if !p.reacts(rows) {
			p.tests = append(p.tests, p.newTest(nil, rows))
			continue
		}
		p.reacting = c
		both := slices.Concat(f.Rows, rows)
		p.held = p.newStage(p.withDefinitions(both, rest), rest, p.first, len(p.variables))
		p.tests = append(p.tests, p.newTest(f.Rows, rows))
		p.loose = p.newTest(nil, both)
	}
	return p, nil
}

// Reacting is the number of the chance constraint that uses the recourse, or -1.
func (p *Problem) Reacting() int { return p.reacting }

// HasWholeRecourse reports whether each scenario takes a MILP.
func (p *Problem) HasWholeRecourse() bool { return p.plain.whole }

// An Effort says what a scenario costs to evaluate, within a factor of ten or so.
type Effort int

// The efforts.
const (
	Lookup  Effort = iota // a few kept bases serve all scenarios
	SmallLP               // a tenth of a millisecond
	LargeLP               // a millisecond or more
	MILP
)

// Effort is that of one scenario.
func (p *Problem) Effort() Effort {
	const fewRows, smallEntries = 16, 1000
	switch {
	case p.plain.whole:
		return MILP
	case p.plain.keepsBases && p.plain.tallest <= fewRows && len(p.Chance) == 0:
		return Lookup
	case p.plain.size <= smallEntries:
		return SmallLP
	}
	return LargeLP
}

// BatchRows is the number of scenarios to give Costs at once. Each call starts afresh, so that its values depend on no other.
func (p *Problem) BatchRows() int {
	return [...]int{Lookup: 4096, SmallLP: 1024, LargeLP: 128, MILP: 16}[p.Effort()]
}

func findEngine() (*highs.Library, error) {
	library, err := highs.Find()
	if err != nil {
		return nil, fmt.Errorf("the problem has recourse, and %w", err)
	}
	return library, nil
}

// sureCost is the part of the cost that no scenario changes.
func (p *Problem) sureCost(x []float64) float64 {
	cost := p.top.constantCost()
	for j, v := range x {
		cost += p.top.columns[j].Cost * v
	}
	return cost
}
