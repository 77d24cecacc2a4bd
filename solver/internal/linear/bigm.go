package linear

import (
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// ranked returns the worst scenarios at the point last measured, whether or not they fail.
func (r *scenarioRows) ranked(count int) (scenarios []int32) {
	if n := len(r.excess); n > 0 && count > 0 {
		for _, entry := range slices.Backward(new(order.Selector).Window(r.excess, max(n-count, 0), n-1)) {
			scenarios = append(scenarios, int32(entry.Index))
		}
	}
	return scenarios
}

// bigM lets a binary column open the slack of each free scenario. It is exact if the box bounds every such slack.
func (p *penalty) bigM(free [][]int32, box []interval) (program *highs.Program, exact bool) {
	const farthest = 1e3 // lengths of a row. It stands in where the box gives no limit.
	program, exact = p.m.lp.Clone(), true
	most := map[int32]float64{}
	for _, c := range p.m.cuts {
		if c.owner != nil {
			column := c.owner.slacks[c.scenario].column
			most[column] = max(most[column], (rangeOf(c.tangent, box).most-c.tangent.Upper)/c.condition.scale)
		}
	}
	for c, r := range p.rows {
		count := highs.Row{Lower: math.Inf(-1), Upper: r.spareWeight()}
		for _, s := range free[c] {
			own := r.slacks[s]
			if own == nil {
				continue
			}
			limit := most[own.column]
			if !(limit <= farthest) {
				limit, exact = farthest, false
			}
			open := program.AddColumn(highs.Column{Upper: 1, Integer: true})
			program.Columns[own.column].Upper = limit
			program.AddRow(highs.Row{Index: []int32{own.column, open}, Values: []float64{1, -limit}, Lower: math.Inf(-1)})
			count.Index, count.Values = append(count.Index, open), append(count.Values, r.weight(s))
		}
		program.AddRow(count)
	}
	return program, exact
}

// boundLevel gives a quantile the least value that it has in any scenario, if the LP has more of them than may exceed it.
func (p *penalty) boundLevel(box []interval) {
	r, level := p.rows[len(p.rows)-1], &box[p.m.form.level]
	if r.weigh(slices.Sorted(maps.Keys(r.slacks))) <= r.budget {
		return
	}
	least, most := math.Inf(1), level.most
	*level = interval{}
	for _, c := range p.m.cuts {
		if c.owner == r {
			least = min(least, rangeOf(c.tangent, box).least-c.tangent.Upper)
		}
	}
	*level = interval{least, most}
}

// prove solves the whole MILP, with a binary column for each scenario, if it is asked to or the problem is tiny.
func (p *penalty) prove() error {
	const (
		tinyCuts, tinyNodes = 250, 200 // which take under a second
		mostWithNoPoint     = 1000     // cuts, if a point or a proof that there is none is still to be found
		mostEntries         = 2e6      // of the cuts that are there from the start; the rest come as they are broken
	)
	m, o, n := p.m, p.o, p.m.sample.rows.Len()
	allowed, cuts := 0, 0
	for _, r := range p.rows {
		allowed, cuts = allowed+r.allowed, cuts+n*len(r.conditions)
	}
	effort := o.effort(0)
	switch {
	case o.thorough:
	case o.provedApart && o.x != nil && allowed > 0:
		return nil
	case allowed == 0 || o.x == nil && cuts <= mostWithNoPoint:
		effort.Nodes, effort.Light = usualNodes, allowed > 0
	case cuts <= tinyCuts:
		effort.Nodes, effort.Light = tinyNodes, true
	default:
		return nil
	}
	entries := 0
	for c := range m.form.conditions {
		entries += n * len(sizesOf(c.function, m.sample.summaries, &m.form.builder).index)
	}
	if err := measure(m, p.rows, firstOf(o.x, o.nearest)); err != nil {
		return err
	}
	rows := slices.Clone(m.lp.Rows[:m.firstCut()])
	if o.x != nil && m.recourse == nil {
		rows = append(rows, m.costRow(o.objective))
	}
	box, free := impliedBounds(m.lp.Columns, rows), make([][]int32, len(p.rows))
	for _, r := range p.rows {
		r.penalty = 0
		r.discard(nil)
		for s := range int32(n) {
			_, hopeless := slices.BinarySearch(r.hopeless, s)
			for _, own := range r.conditions {
				if entries <= mostEntries && allowed > 0 && !r.present[cutKey{own, s}] && !hopeless {
					r.addCut(m, own, s)
				}
			}
		}
		r.send(m.lp)
	}
	if m.form.p.Measure == problem.Quantile {
		p.boundLevel(box)
	}
	exact := true
	var program *highs.Program
	s, err := m.solve(func() *highs.Program {
		for c, r := range p.rows {
			free[c] = slices.Sorted(maps.Keys(r.slacks))
		}
		program, exact = p.bigM(free, box)
		return program
	}, effort)
	switch {
	case err != nil:
		return err
	case s.Status == highs.Infeasible && exact && o.x == nil:
		o.conflict = m.conflict(program, p.cutRows())
	case exact && (s.Status == highs.Optimal || s.Status == highs.Stopped):
		if bound := s.Bound; o.x != nil {
			o.raise(min(bound, o.objective)) // the box holds only the points that cost no more
		} else {
			o.raise(bound)
		}
	}
	_, err = p.takeWhole(s)
	return err
}
