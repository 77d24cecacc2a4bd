package linear

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
)

// keepTheBest discards the worst scenarios that fail at the point last measured, and allows no slack in the others.
func (p *penalty) keepTheBest() {
	for _, r := range p.rows {
		r.discard(packed(r.failing(), r.weight, r.budget))
		r.penalty = 0
	}
}

// binding returns the cuts that have a price, the highest first, and one for each scenario.
// It leaves out conditions that bind in all scenarios alike.
func (p *penalty) binding(s highs.Solution) (cuts []cut) {
	type key struct {
		owner    *scenarioRows
		scenario int32
	}
	prices := map[key]float64{}
	for i, c := range p.m.cuts {
		dual, k := s.Duals[p.m.firstCut()+i], key{c.owner, c.scenario}
		mayBeDiscarded := c.owner != nil && c.owner.allowed > 0 && !c.owner.discarded[c.scenario]
		if dual >= 0 || !mayBeDiscarded || c.condition.spread(p.m.sample.summaries) <= c.condition.leeway() {
			continue
		}
		if prices[k] == 0 {
			cuts = append(cuts, c)
		}
		prices[k] += dual * c.condition.scale
	}
	slices.SortStableFunc(cuts, func(a, b cut) int {
		return cmp.Compare(prices[key{a.owner, a.scenario}], prices[key{b.owner, b.scenario}])
	})
	return cuts
}

// spend solves for the scenarios that the point last measured keeps, and discards binding ones while more may fail.
func (p *penalty) spend() (s highs.Solution, err error) {
	const mostRounds = 50
	p.keepTheBest()
	for round := 1; ; round++ {
		before := s
		if s, err = p.relax(); err != nil || s.Status != highs.Optimal {
			break
		}
		if p.offer(s); before.X == nil || lower(s.Objective, before.Objective) { // scenarios that tie gain only together
			p.keepTheBest()
		}
		more := p.discardBinding(s)
		if !more || round == mostRounds {
			return s, nil
		}
	}
	if s.Status == highs.Unbounded {
		p.o.x, p.o.unbounded = s.X, true
	}
	return highs.Solution{}, err
}

// discardBinding spends half of what may still fail on the dearest scenarios, and reports whether it found any.
func (p *penalty) discardBinding(s highs.Solution) (more bool) {
	spare, turns := map[*scenarioRows]float64{}, map[*scenarioRows]int{}
	for _, r := range p.rows {
		spare[r] = r.spareWeight()
		turns[r] = (int(math.Ceil(spare[r]/r.usual)) + 1) / 2
	}
	for _, c := range p.binding(s) {
		r := c.owner
		if weight := r.weight(c.scenario); turns[r] > 0 && weight <= spare[r] {
			r.discarded[c.scenario] = true
			spare[r] -= weight
			turns[r]--
			more = true
		}
	}
	return more
}

// polish is a local search from the point last measured. It exchanges one scenario, or where that gains nothing a
// run of them, since a gap in one tail may lie a few scenarios deep. It takes at most as much work as all before it.
func (p *penalty) polish() error {
	const leastWork = 5e5
	s, err := p.spend()
	for limit := p.m.work + max(p.m.work/2, leastWork); s.X != nil && err == nil; s, err = p.spend() {
		if improved, err := p.improve(s, limit); !improved {
			return err
		}
	}
	return err
}

// improve tries exchanges from the solution last found, until one gains or the work reaches a limit.
func (p *penalty) improve(s highs.Solution, limit int) (bool, error) {
	const tried, longestRun = 8, 16 // scenarios, for each chance constraint
	binding := p.binding(s)
	for run := 1; run <= longestRun; run *= 2 {
		for _, c := range binding[:min(len(binding), max(tried/run, 2)*len(p.rows))] {
			if p.m.work > limit {
				return false, nil
			}
			next, err := p.exchange(s, binding, c, run)
			if err != nil || next.Status == highs.Optimal && lower(next.Objective, s.Objective) {
				return err == nil, err
			}
		}
	}
	return false, nil
}

// exchange discards c, and each scenario that binds in the place of the last, up to a run of them. It takes back as many that then fail least.
func (p *penalty) exchange(s highs.Solution, bound []cut, c cut, run int) (next highs.Solution, err error) {
	if err := measure(p.m, p.rows, s.X); err != nil {
		return next, err
	}
	p.keepTheBest()
	var added []int32
	before := map[int32]float64{}
	for scenario := range c.owner.discarded {
		before[scenario] = c.owner.excess[scenario]
	}
	for {
		c.owner.discarded[c.scenario], added = true, append(added, c.scenario)
		if next, err = p.relax(); err != nil || next.Status != highs.Optimal {
			return next, err
		}
		binding := p.binding(next)
		at := slices.IndexFunc(binding, func(other cut) bool {
			return other.owner == c.owner && !slices.ContainsFunc(bound, func(old cut) bool { return old.owner == c.owner && old.scenario == other.scenario })
		})
		if len(added) == min(run, c.owner.allowed) || at < 0 {
			break
		}
		c = binding[at]
	}
	failing := slices.DeleteFunc(c.owner.failing(), func(s int32) bool { return slices.Contains(added, s) })
	spare := c.owner.budget - c.owner.weigh(added)
	if spare < 0 {
		return highs.Solution{Status: highs.Infeasible}, nil
	}
	if c.owner.weigh(failing) <= spare {
		return next, nil
	}
	if run > 1 { // those beyond the run in its own tail would undo it, and they are the ones whose excess has grown
		const further = 8 // times the move
		ahead := func(s int32) float64 { return c.owner.excess[s] + further*max(c.owner.excess[s]-before[s], 0) }
		slices.SortStableFunc(failing, func(a, b int32) int { return cmp.Compare(ahead(b), ahead(a)) })
	}
	for _, scenario := range failing[fitting(failing, c.owner.weight, spare):] {
		delete(c.owner.discarded, scenario)
	}
	return p.relax()
}
