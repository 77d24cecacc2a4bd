package linear

import (
	"cmp"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
)

// keepTheBest discards the worst scenarios that fail at the point last measured, and allows no slack in the others.
func (p *penalty) keepTheBest() {
	for _, r := range p.rows {
		failing := r.failing()
		r.discard(failing[:min(len(failing), r.allowed)])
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
		if dual, k := s.Duals[p.m.firstCut()+i], (key{c.owner, c.scenario}); c.owner != nil && dual < 0 && c.owner.allowed > 0 && !c.owner.discarded[c.scenario] && c.condition.spread(p.m.sample.summaries) > c.condition.allowance() {
			if prices[k] == 0 {
				cuts = append(cuts, c)
			}
			prices[k] += dual * c.condition.scale
		}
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
		room, more := map[*scenarioRows]int{}, false
		for _, r := range p.rows {
			room[r] = (r.allowed - len(r.discarded) + 1) / 2
		}
		for _, c := range p.binding(s) {
			if room[c.owner] > 0 {
				c.owner.discarded[c.scenario], room[c.owner], more = true, room[c.owner]-1, true
			}
		}
		if !more || round == mostRounds {
			return s, nil
		}
	}
	if s.Status == highs.Unbounded {
		p.o.x, p.o.unbounded = s.X, true
	}
	return highs.Solution{}, err
}

// polish is a local search from the point last measured: it discards a binding scenario,
// and takes back the one that then fails least. It takes at most as much work as all before it.
func (p *penalty) polish() error {
	const leastWork, tried = 2e6, 8
	s, err := p.spend()
	limit := p.m.work + max(p.m.work/2, leastWork)
	for improved := s.X != nil; improved && err == nil; {
		binding := p.binding(s)
		improved = false
		for _, c := range binding[:min(len(binding), tried*len(p.rows))] {
			if p.m.work > limit {
				return nil
			} else if err := measure(p.m, p.rows, s.X); err != nil {
				return err
			}
			p.keepTheBest()
			c.owner.discarded[c.scenario] = true
			next, err := p.relax()
			if failing := slices.DeleteFunc(c.owner.failing(), func(s int32) bool { return s == c.scenario }); err == nil && next.Status == highs.Optimal && len(failing) >= c.owner.allowed {
				delete(c.owner.discarded, failing[len(failing)-1])
				next, err = p.relax()
			}
			if err != nil {
				return err
			}
			if improved = next.Status == highs.Optimal && lower(next.Objective, s.Objective); improved {
				break
			}
		}
		if improved {
			s, err = p.spend()
			improved = s.X != nil
		}
	}
	return err
}
