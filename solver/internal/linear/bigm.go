package linear

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/solver/internal/integer"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// chooseWhole starts from the relaxed solution, at which the excesses are measured. It solves a MILP
// for the scenarios that the point keeps, in which those near the limit may be exchanged, and goes on from its point.
func (p *penalty) chooseWhole(relaxed highs.Solution) error {
	const (
		mostRounds, nodes = 8, 200
		narrowest, widest = 4, 16 // discarded scenarios that may be taken back, with twice as many kept ones
	)
	m, o := p.m, p.o
	x := relaxed.X
	for round, width := 0, narrowest; round < mostRounds && width <= widest && m.context().Err() == nil && !o.closed(); round++ {
		free, box := make([][]int32, len(p.rows)), impliedBounds(m.lp.Columns, m.lp.Rows[:m.firstCut()])
		for c, r := range p.rows {
			worst := r.ranked(r.allowed + 2*width*(round+1))
			fixed := min(max(r.allowed-width, 0), len(r.failing()))
			r.discard(worst[:fixed])
			if r.penalty = 0; round > 0 && r.allowed > 0 {
				free[c] = worst[fixed:min(len(worst), r.allowed+2*width)]
			} else {
				r.discard(worst[:min(r.allowed, len(worst))])
			}
			for _, s := range worst {
				if own := r.active[r.worst[s]]; !r.discarded[s] && !r.present[cutKey{own, s}] {
					r.addCut(m, own, s)
				}
			}
			r.send(m.lp)
		}
		effort := o.effort(nodes)
		effort.Light = true
		s, err := m.solve(func() *highs.Program { program, _ := p.bigM(free, box); return program }, effort)
		if err != nil {
			return err
		}
		better, err := p.takeWhole(s)
		if !better && round > 0 {
			width *= 2
		}
		if err != nil || better && m.allWhole() {
			return err
		} else if err := measure(m, p.rows, firstOf(o.x, x)); err != nil {
			return err
		}
	}
	return nil
}

// anneal goes on from the best point, or from the relaxed one.
func (p *penalty) anneal() error {
	m := p.m
	walk, err := newWalk(m)
	if err == nil {
		_, err = p.incumbent.Consider(m.decisions(firstOf(p.o.x, p.o.nearest)))
	}
	if err == nil {
		err = integer.Anneal(m.sample.e, p.incumbent, walk)
	}
	if best := p.incumbent.Best; err == nil && best.Feasible() {
		_, err = p.takeWhole(highs.Solution{X: append(m.columnsOf(best), make([]float64, m.own-len(m.form.columns))...)})
	}
	return err
}

// takeWhole offers a MILP's solution, and improves its continuous decisions.
func (p *penalty) takeWhole(s highs.Solution) (better bool, err error) {
	if s.X == nil {
		return false, nil
	}
	if s.X = s.X[:p.m.own]; p.m.recourse != nil {
		_, err = p.m.recourse.separate(&s)
	}
	if err = cmp.Or(err, measure(p.m, p.rows, s.X)); err != nil {
		return false, err
	}
	before, had := p.o.objective, p.o.x != nil
	if p.offer(s); p.m.context().Err() == nil {
		defer p.m.fix(s.X)()
		_, err = p.spend()
	}
	return p.o.x != nil && (!had || p.o.objective < before), err
}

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
		count := highs.Row{Lower: math.Inf(-1), Upper: float64(r.allowed - len(r.discarded))}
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
			count.Index, count.Values = append(count.Index, open), append(count.Values, 1)
		}
		program.AddRow(count)
	}
	return program, exact
}

// boundLevel gives a quantile the least value that it has in any scenario, if the LP has more of them than may exceed it.
func (p *penalty) boundLevel(box []interval) {
	r, level := p.rows[len(p.rows)-1], &box[p.m.form.level]
	if len(r.slacks) <= r.allowed {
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
		tinyAllowed, tinyCuts = 20, 1000
		mostEntries           = 2e6 // of the cuts that are there from the start; the rest come as they are broken
	)
	m, o, n := p.m, p.o, p.m.sample.rows.Len()
	allowed, cuts, entries := 0, 0, 0
	for _, r := range p.rows {
		allowed, cuts = allowed+r.allowed, cuts+n*len(r.conditions)
		for _, c := range r.conditions {
			entries += n * len(sizesOf(c.function, m.sample.summaries, &m.form.builder).index)
		}
	}
	effort := o.effort(0)
	if !o.thorough {
		if effort.Nodes = usualNodes; allowed > 0 && (o.x != nil && allowed > tinyAllowed || cuts > tinyCuts) {
			return nil
		}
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
			for _, own := range r.conditions {
				if entries <= mostEntries && allowed > 0 && !r.present[cutKey{own, s}] {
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
