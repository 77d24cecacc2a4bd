package recourse

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/solver"
)

// An extensive form has all scenarios of a sample in one programme. The first stage has its first columns.
type extensive struct {
	*sample
	program               *highs.Program
	numbers               *highs.Program // room for one scenario
	columnNames, rowNames []name
	variableNames         map[int]string
}

// extensive leaves out the chance constraints. It calls more, if that is set, after adding each scenario.
func (s *sample) extensive(ctx context.Context, second *stage, more func(e *extensive, factors []float64, i int)) (*extensive, error) {
	e := &extensive{sample: s, program: s.firstStage(), numbers: s.library.NewProgram()}
	e.variableNames = map[int]string{}
	e.nameColumns(s.top, 0)
	for _, own := range s.top.names {
		e.rowNames = append(e.rowNames, name{of: own})
	}
	convex := true
	err := s.inOrder(ctx, func(factors []float64, i int) {
		e.addStage(second, factors, i)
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

func (e *extensive) nameColumns(own *stage, row int) {
	for _, number := range own.numbers {
		if e.variableNames[number] == "" {
			e.variableNames[number] = e.nameOf(number)
		}
		e.columnNames = append(e.columnNames, name{e.variableNames[number], row})
	}
}

func (e *extensive) addRow(r highs.Row, own name) {
	e.program.AddRow(r)
	e.rowNames = append(e.rowNames, own)
}

func (e *extensive) addStage(second *stage, factors []float64, scenario int) {
	share, row := e.share(scenario), e.rows.Scenario(scenario)+1
	e.nameColumns(second, row)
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
		e.addRow(r, name{second.names[i], row})
	}
}

// solveExtensive is for a sample without its chance constraints. With no effort it takes all decisions for continuous.
func (s *sample) solveExtensive(ctx context.Context, effort *highs.Effort) (found highs.Solution, _ *highs.Program, _ error) {
	e, err := s.extensive(ctx, s.plain, nil)
	if err != nil {
		return found, nil, err
	}
	defer e.program.Close()
	for j := 0; effort == nil && j < len(e.program.Columns); j++ {
		e.program.Columns[j].Integer = false
	}
	e.program.ChooseUnits()
	if effort == nil {
		found, err = e.program.Relax(ctx)
	} else {
		found, err = solveWhole(ctx, e.program, *effort)
	}
	return found, e.program, err
}

// A chanceProgram is the extensive form with a binary column for each scenario and chance constraint, which lets that fail.
type chanceProgram struct {
	*extensive
	failing [][]int32 // by chance constraint and scenario; 0 for a scenario without weight
	// guessed names a condition that nothing keeps from being missed by any amount, so that it has been given a reach. It is "" if the programme is exact.
	guessed string
}

func (s *sample) chanceProgram(ctx context.Context, risks []float64, reach float64) (*chanceProgram, error) {
	c := new(chanceProgram)
	others := make([]*stage, len(risks))
	for k, rows := range s.Chance {
		c.failing = append(c.failing, make([]int32, s.len()))
		if k != s.reacting {
			others[k] = s.newStage(s.withDefinitions(rows, nil), nil, s.first, s.first)
		}
	}
	second := cmp.Or(s.held, s.plain)
	_, err := s.extensive(ctx, second, func(e *extensive, factors []float64, i int) {
		c.extensive = e
		if s.reacting >= 0 {
			c.letFail(s.reacting, i, second, reach)
		}
		for k, own := range others {
			if own != nil {
				e.addStage(own, factors, i)
				c.letFail(k, i, own, reach)
			}
		}
	})
	for k := 0; err == nil && k < len(risks); k++ {
		r := highs.Row{Lower: math.Inf(-1), Upper: s.allowed(risks[k]) * s.total}
		if s.weights == nil {
			r.Upper = math.Floor(r.Upper)
		}
		for i, j := range c.failing[k] {
			if j > 0 {
				r.Index, r.Values = append(r.Index, j), append(r.Values, s.weight(i))
			}
		}
		c.addRow(r, name{of: s.Spec.Chance[k].Name + " risk"})
	}
	return c, err
}

// letFail adds a binary column that frees the rows of a chance constraint, which are the last of the stage that has just been added.
func (c *chanceProgram) letFail(chance, scenario int, added *stage, reach float64) {
	p := c.program
	needed := neededAtMost(p, len(p.Columns)-len(added.columns), len(p.Rows)-len(added.rows))
	failing := p.AddColumn(highs.Column{Upper: 1, Integer: true})
	c.failing[chance][scenario] = failing
	c.columnNames = append(c.columnNames, name{c.Spec.Chance[chance].Name + " fails", c.rows.Scenario(scenario) + 1})
	from := len(p.Rows) - len(c.Chance[chance])
	rows, names := slices.Clone(p.Rows[from:]), slices.Clone(c.rowNames[from:])
	p.Rows, c.rowNames = p.Rows[:from], c.rowNames[:from]
	for i, r := range rows {
		for _, side := range []struct{ sign, bound float64 }{{1, r.Upper}, {-1, -r.Lower}} {
			if math.IsInf(side.bound, 1) {
				continue
			}
			own := highs.Row{Index: append(slices.Clip(r.Index), failing), Lower: math.Inf(-1), Upper: side.bound}
			most := -side.bound
			for k, j := range r.Index {
				value, upper := side.sign*r.Values[k], p.Columns[j].Upper
				own.Values = append(own.Values, value)
				if limit, ok := needed[j]; ok {
					upper = min(upper, limit)
				}
				if value != 0 {
					most += max(value*p.Columns[j].Lower, value*upper)
				}
			}
			if math.IsInf(most, 1) {
				most, c.guessed = reach, names[i].of
			}
			own.Values = append(own.Values, 0-max(most, 0))
			c.addRow(own, names[i])
		}
	}
}

// neededAtMost has, for each of a scenario's columns that has a cost or none, the value at which it meets by itself all the rows that it helps.
// Some best recourse has no more of it, as that never has more shortfall than demand.
func neededAtMost(p *highs.Program, firstColumn, firstRow int) map[int32]float64 {
	needed := map[int32]float64{}
	for j := firstColumn; j < len(p.Columns); j++ {
		if c := p.Columns[j]; c.Cost >= 0 && !math.IsInf(c.Lower, -1) {
			needed[int32(j)] = c.Lower
		}
	}
	for _, r := range p.Rows[firstRow:] {
		for _, side := range []struct{ sign, bound float64 }{{1, r.Upper}, {-1, -r.Lower}} {
			if math.IsInf(side.bound, 1) {
				continue
			}
			worst := -side.bound // by which the row can be missed
			for k, j := range r.Index {
				if value := side.sign * r.Values[k]; value != 0 {
					worst += max(value*p.Columns[j].Lower, value*p.Columns[j].Upper)
				}
			}
			for k, j := range r.Index {
				if _, ok := needed[j]; ok && side.sign*r.Values[k] < 0 {
					needed[j] = max(needed[j], p.Columns[j].Lower+worst/math.Abs(r.Values[k]))
				}
			}
		}
	}
	for j := range needed {
		if p.Columns[j].Integer {
			needed[j] = math.Ceil(needed[j])
		}
	}
	return needed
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
