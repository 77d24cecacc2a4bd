package recourse

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/solver"
)

// An outer model is a programme with chance constraints that are made of conditions. It has one stage, so package solver takes it.
type outer struct {
	spec  solver.Spec
	form  solver.LinearForm
	block solver.Block // with a column for each factor
}

func newOuter(p *highs.Program, scenarios int) *outer {
	o := &outer{block: solver.Block{Len: scenarios}}
	o.spec.Objective.Fixed = true
	o.form.Objective.Terms = []solver.Term{{Coefficient: p.Offset, Variable: solver.NoVariable}}
	for j, c := range p.Columns {
		if j == 0 || c.Integer != p.Columns[j-1].Integer {
			o.spec.Decisions = append(o.spec.Decisions, solver.Decision{Name: fmt.Sprint("column ", j), Integer: c.Integer})
		}
		d := &o.spec.Decisions[len(o.spec.Decisions)-1]
		d.Size++
		d.Min, d.Max = append(d.Min, c.Lower), append(d.Max, c.Upper)
		if c.Cost != 0 {
			o.form.Objective.Terms = append(o.form.Objective.Terms, solver.Term{Coefficient: c.Cost, Variable: j})
		}
	}
	for _, r := range p.Rows {
		o.addRow(r)
	}
	return o
}

func (o *outer) addRow(r highs.Row) {
	own := Row{Lower: r.Lower, Upper: r.Upper, Name: fmt.Sprint("row ", len(o.spec.Constraints))}
	for k, j := range r.Index {
		if r.Values[k] != 0 {
			own.Terms = append(own.Terms, solver.Term{Coefficient: r.Values[k], Variable: int(j)})
		}
	}
	o.spec.Constraints = append(o.spec.Constraints, own.Constraints()...)
	for _, terms := range own.sides() {
		o.form.Constraints = append(o.form.Constraints, solver.Sum{Terms: terms})
	}
}

func linearConstraint(name string, terms []solver.Term, equal bool) solver.Constraint {
	c := solver.Constraint{Name: name, Equal: equal, Linear: true, Variables: []int{}}
	for _, t := range terms {
		if t.Variable != solver.NoVariable {
			c.Variables = append(c.Variables, t.Variable)
		}
	}
	slices.Sort(c.Variables)
	one := []float64{1}
	c.Value = func(x []float64) (value float64) {
		for _, t := range terms {
			value += valueOf(t, x, one)
		}
		return value
	}
	c.Gradient = func(_, grad []float64) { (&affine{slope: grad}).add(1, terms, one) }
	return c
}

// addColumn returns its factor.
func (o *outer) addColumn(values []float64) int {
	o.spec.Columns = append(o.spec.Columns, solver.Column{Name: fmt.Sprint("factor ", len(o.spec.Columns))})
	o.block.Columns = append(o.block.Columns, values)
	o.form.Factors++
	return o.form.Factors
}

func (o *outer) addChance(risk float64, known []*condition) {
	chance := solver.Chance{Name: fmt.Sprint("chance ", len(o.spec.Chance)), Risk: risk}
	for k, own := range known {
		terms := []solver.Term{{Coefficient: 1, Variable: solver.NoVariable, Factor: o.addColumn(own.constants)}}
		for place, j := range own.columns {
			if own.random != nil {
				terms = append(terms, solver.Term{Coefficient: 1, Variable: int(j), Factor: o.addColumn(own.random[place])})
			} else if own.fixed[place] != 0 {
				terms = append(terms, solver.Term{Coefficient: own.fixed[place], Variable: int(j)})
			}
		}
		o.form.Parts = append(o.form.Parts, solver.Sum{Terms: terms})
		chance.Parts = append(chance.Parts, fmt.Sprint("cut ", k))
	}
	o.spec.Chance = append(o.spec.Chance, chance)
}

func (o *outer) solve(ctx context.Context, weights []float64, settings solver.Settings) (*solver.Result, error) {
	if weights != nil {
		o.addColumn(weights)
		o.spec.Weights = o.spec.Columns[len(o.spec.Columns)-1].Name
	}
	settings.Method = solver.Linear
	settings.Progress = func(solver.Step) {}
	result, err := solver.Solve(ctx, o, solver.Table{Columns: o.spec.Columns, Blocks: []solver.Block{o.block}}, settings)
	if err == nil && ctx.Err() != nil {
		err = ctx.Err()
	}
	return result, err
}

func (o *outer) Spec() solver.Spec              { return o.spec }
func (o *outer) LinearForm() *solver.LinearForm { return &o.form }

func (o *outer) Factors(b solver.Block, factors [][]float64) {
	for k := range factors {
		copy(factors[k], b.Columns[k])
	}
}

func (o *outer) Objective(x []float64, b solver.Block, f []float64) {
	evaluateSum(o.form.Objective, x, b, f)
}

func (o *outer) Constraints(x []float64, b solver.Block, g [][]float64) {
	for k, part := range o.form.Parts {
		evaluateSum(part, x, b, g[k])
	}
}

func (o *outer) ObjectiveGradient(x []float64, b solver.Block, w, f, grad []float64) {
	o.Objective(x, b, f)
	addGradient(o.form.Objective, b, w, grad)
}

func (o *outer) ConstraintGradient(_ []float64, b solver.Block, w [][]float64, grad []float64) {
	for k, part := range o.form.Parts {
		addGradient(part, b, w[k], grad)
	}
}

func evaluateSum(sum solver.Sum, x []float64, b solver.Block, values []float64) {
	values = values[:b.Len]
	clear(values)
	constant := 0.0
	for _, t := range sum.Terms {
		times := t.Coefficient
		if t.Variable != solver.NoVariable {
			times *= x[t.Variable]
		}
		if t.Factor == 0 {
			constant += times
			continue
		}
		for i, factor := range b.Columns[t.Factor-1][:b.Len] {
			values[i] += times * factor
		}
	}
	for i := range values {
		values[i] += constant
	}
}

func addGradient(sum solver.Sum, b solver.Block, w, grad []float64) {
	for _, t := range sum.Terms {
		for i := 0; t.Variable != solver.NoVariable && i < b.Len; i++ {
			if t.Factor == 0 {
				grad[t.Variable] += w[i] * t.Coefficient
			} else {
				grad[t.Variable] += w[i] * t.Coefficient * b.Columns[t.Factor-1][i]
			}
		}
	}
}

// solveWhole is Program.Solve, except that a large M, which misleads the engine, goes through the solver's treatment of it.
func solveWhole(ctx context.Context, p *highs.Program, effort highs.Effort) (highs.Solution, error) {
	if !hasLargeM(p) {
		p.Strict = true
		return p.Solve(ctx, effort)
	}
	result, err := newOuter(p, 1).solve(ctx, nil, solver.Settings{Gap: max(effort.Gap, exactGap), Threads: 1})
	if err != nil {
		return highs.Solution{}, err
	}
	found := highs.Solution{Bound: math.Inf(-1)}
	switch result.Status {
	case solver.Solved:
		found.X, found.Objective = result.X(), result.Objective
	case solver.Infeasible:
		found.Status = highs.Infeasible
	case solver.Unbounded:
		found.Status = highs.Unbounded
	default:
		return found, errNumbers
	}
	if result.Bound != nil {
		found.Bound = *result.Bound
	}
	return found, nil
}

// hasLargeM reports whether a whole column dwarfs a continuous one in some row.
func hasLargeM(p *highs.Program) bool {
	const large = 1e4 // times the engine's tolerance on whole numbers is still negligible
	return rowWithM(p, large) >= 0
}

// rowWithM returns the first row in which a whole column is more than so many times the continuous ones, or -1.
func rowWithM(p *highs.Program, large float64) int {
	return slices.IndexFunc(p.Rows, func(r highs.Row) bool {
		whole, continuous := 0.0, 0.0
		for k, j := range r.Index {
			if c := p.Columns[j]; c.Integer {
				whole = max(whole, math.Abs(r.Values[k]))
			} else {
				continuous = max(continuous, math.Abs(r.Values[k])*c.Unit)
			}
		}
		return continuous > 0 && whole > large*continuous
	})
}
