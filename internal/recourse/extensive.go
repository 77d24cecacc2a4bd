package recourse

import (
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/solver"
)

// An extensive form has all scenarios of a sample in one programme. The first stage has its first columns.
type extensive struct {
	*sample
	program *highs.Program
	numbers *highs.Program // room for one scenario
}

// extensive leaves out the chance constraints. It calls more, if that is set, after adding each scenario.
func (s *sample) extensive(ctx context.Context, second *stage, more func(e *extensive, factors []float64, i int)) (*extensive, error) {
	e := &extensive{sample: s, program: s.firstStage(), numbers: s.library.NewProgram()}
	convex := true
	err := s.inOrder(ctx, func(factors []float64, i int) {
		e.addStage(second, factors, s.share(i))
		convex = convex && second.isConvex(e.numbers)
		if more != nil {
			more(e, factors, i)
		}
	})
	if err == nil && !convex {
		err = NotConvex{}
	}
	return e, err
}

func (e *extensive) addStage(second *stage, factors []float64, share float64) {
	p, first := e.program, int32(len(e.program.Columns))
	second.program(e.numbers, factors)
	for _, c := range e.numbers.Columns {
		c.Cost *= share
		p.AddColumn(c)
	}
	for _, t := range second.outside {
		if t.Variable == solver.NoVariable {
			p.Offset += share * t.Coefficient * factors[t.Factor]
		} else {
			p.Columns[t.Variable].Cost += share * t.Coefficient * factors[t.Factor]
		}
	}
	for i, own := range e.numbers.Rows {
		r := highs.Row{Values: slices.Clone(own.Values)}
		for _, j := range own.Index {
			r.Index = append(r.Index, first+j)
		}
		shift, places := 0.0, map[int]int{}
		for _, t := range second.links[i] {
			value := t.Coefficient * factors[t.Factor]
			if t.Variable == solver.NoVariable {
				shift += value
			} else if at, ok := places[t.Variable]; ok {
				r.Values[at] += value
			} else {
				places[t.Variable] = len(r.Index)
				r.Index, r.Values = append(r.Index, int32(t.Variable)), append(r.Values, value)
			}
		}
		r.Lower, r.Upper = shifted(own.Lower, shift), shifted(own.Upper, shift)
		p.AddRow(r)
	}
}

// solveExtensive is for a sample without its chance constraints. With no effort it takes all decisions for continuous.
func (s *sample) solveExtensive(ctx context.Context, effort *highs.Effort) (highs.Solution, error) {
	e, err := s.extensive(ctx, s.plain, nil)
	if err != nil {
		return highs.Solution{}, err
	}
	defer e.program.Close()
	for j := 0; effort == nil && j < len(e.program.Columns); j++ {
		e.program.Columns[j].Integer = false
	}
	e.program.ChooseUnits()
	if effort == nil {
		return e.program.Relax(ctx)
	}
	return solveWhole(ctx, e.program, *effort)
}

// A chanceProgram is the extensive form with a binary column for each scenario and chance constraint, which lets that fail.
type chanceProgram struct {
	*extensive
	failing [][]int32 // by chance constraint and scenario; 0 for a scenario without weight
	// exact says that every row can be missed as far as the bounds of its columns allow. Otherwise some have the reach that was guessed.
	exact bool
}

func (s *sample) chanceProgram(ctx context.Context, risks []float64, reach float64) (*chanceProgram, error) {
	c := &chanceProgram{exact: true}
	for range risks {
		c.failing = append(c.failing, make([]int32, s.len()))
	}
	second := s.plain
	if s.reacting >= 0 {
		second = s.held
	}
	var err error
	c.extensive, err = s.extensive(ctx, second, func(e *extensive, factors []float64, i int) {
		if k := s.reacting; k >= 0 {
			c.failing[k][i] = c.letFail(e.program, len(e.program.Rows)-len(s.Chance[k]), reach)
		}
		for k, rows := range s.Chance {
			if k != s.reacting {
				e.addStage(s.newStage(s.withDefinitions(rows, nil), nil, s.first, s.first), factors, 0)
				c.failing[k][i] = c.letFail(e.program, len(e.program.Rows)-len(rows), reach)
			}
		}
	})
	for k := 0; err == nil && k < len(risks); k++ {
		r := highs.Row{Lower: math.Inf(-1), Upper: s.allowed(risks[k]) * s.total}
		for i, j := range c.failing[k] {
			if j > 0 {
				r.Index, r.Values = append(r.Index, j), append(r.Values, s.share(i)*s.total)
			}
		}
		c.program.AddRow(r)
	}
	return c, err
}

// letFail adds a binary column that frees the rows from a number on.
func (c *chanceProgram) letFail(p *highs.Program, from int, reach float64) int32 {
	failing := p.AddColumn(highs.Column{Upper: 1, Integer: true})
	rows := slices.Clone(p.Rows[from:])
	p.Rows = p.Rows[:from]
	for _, r := range rows {
		for _, side := range []struct{ sign, bound float64 }{{1, r.Upper}, {-1, -r.Lower}} {
			if math.IsInf(side.bound, 1) {
				continue
			}
			own := highs.Row{Index: append(slices.Clip(r.Index), failing), Lower: math.Inf(-1), Upper: side.bound}
			most := -side.bound
			for k, j := range r.Index {
				value := side.sign * r.Values[k]
				own.Values = append(own.Values, value)
				if value != 0 {
					most += max(value*p.Columns[j].Lower, value*p.Columns[j].Upper)
				}
			}
			if math.IsInf(most, 1) {
				most, c.exact = reach, false
			}
			own.Values = append(own.Values, -most)
			if most > 0 {
				p.AddRow(own)
			}
		}
	}
	return failing
}

// strengthen adds what a condition with a fixed slope implies: only the scenarios that may fail together can lie beyond it (Luedtke 2014).
func (c *chanceProgram) strengthen(chance int, risk float64, own *condition) {
	if own.random != nil {
		return
	}
	order := make([]int, len(own.constants))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return descending(own.constants[a], own.constants[b]) })
	beyond, failing := 0, 0.0
	for ; beyond < len(order)-1; beyond++ {
		if failing += c.share(order[beyond]); failing > c.allowed(risk) {
			break
		}
	}
	limit := own.constants[order[beyond]]
	r := highs.Row{Index: own.columns, Values: own.fixed, Lower: math.Inf(-1), Upper: -limit}
	c.program.AddRow(r)
	for _, i := range order[:beyond] {
		if j := c.failing[chance][i]; j > 0 && own.constants[i] > limit {
			index, values := append(slices.Clip(r.Index), j), append(slices.Clip(r.Values), limit-own.constants[i])
			c.program.AddRow(highs.Row{Index: index, Values: values, Lower: r.Lower, Upper: -own.constants[i]})
		}
	}
}
