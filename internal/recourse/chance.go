package recourse

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/solver"
)

// A chanceSearch alternates two steps. The solver chooses the scenarios to give up, on the cuts and the conditions that are
// known. A descent then finds the best decisions for the others, and with them more cuts and conditions.
type chanceSearch struct {
	*search
	known []conditions
}

// chanceGap is far below the sampling error of a chance constraint's cost.
const chanceGap = 1e-5

// meetRisks goes on from the descent that left the chance constraints out.
func (s *search) meetRisks(ctx context.Context, d *descent) error {
	const mostRounds, mostPremiumRounds = 40, 6
	c := &chanceSearch{search: s, known: make([]conditions, len(s.Chance))}
	x := cmp.Or(d.best, d.last).x
	if d.ending == highs.Unbounded {
		x = s.decisionsOf(make([]float64, s.first), true)
	}
	if s.settings.Gap == 0 {
		s.gap = max(s.gap, chanceGap)
	}
	lowest, err := c.alternate(ctx, d, x, mostRounds)
	if err != nil || s.isSettled() {
		return err
	}
	paysPremium := s.best != nil && s.reacting >= 0 && s.best.cost-lowest > tolerance(&s.best.point, s.gap)
	if paysPremium && !s.plain.whole {
		own := &descent{sample: s.sample, master: s.newMaster(s.best.x), gap: s.gap, plan: plan{premium: true}}
		defer func() { own.master.close() }()
		if err := c.descend(ctx, own, s.best.x, s.best.misses); err != nil {
			return err
		}
		if _, err := c.alternate(ctx, own, s.best.x, mostPremiumRounds); err != nil {
			return err
		}
	}
	if paysPremium || s.plain.whole {
		return c.solveAtOnce(ctx)
	}
	return nil
}

// alternate returns the lowest cost that a descent reached.
func (c *chanceSearch) alternate(ctx context.Context, d *descent, x []float64, rounds int) (lowest float64, _ error) {
	lowest = math.Inf(1)
	if _, _, err := c.explain(ctx, c.known, x); err != nil {
		return 0, err
	}
	var tried [][][]bool
	for range rounds {
		chosen, err := c.choose(ctx, d)
		if chosen == nil || err != nil {
			return lowest, err
		}
		if d.best != nil && lowest-chosen.Objective <= tolerance(&d.best.point, c.gap) {
			break
		}
		x = c.decisionsOf(chosen.X(), true)
		c.latest = x
		misses, learnt, err := c.explain(ctx, c.known, x)
		if err != nil {
			return 0, err
		}
		if learnt && c.isFarFromRisks(misses) {
			continue
		}
		kept := c.keep(x, misses)
		if !learnt && slices.ContainsFunc(tried, func(old [][]bool) bool { return slices.EqualFunc(old, kept, slices.Equal) }) {
			break
		}
		tried = append(tried, kept)
		if err := c.descend(ctx, d, x, misses); err != nil || c.isSettled() {
			return lowest, err
		}
		if d.best != nil {
			lowest = min(lowest, d.best.cost)
		}
	}
	return lowest, nil
}

// isFarFromRisks reports whether the conditions still know too little for their choice to be worth a descent.
func (c *chanceSearch) isFarFromRisks(misses [][]float64) bool {
	const far = 2
	for k, own := range misses {
		if _, share := c.failing(own); share > far*c.risks[k] {
			return true
		}
	}
	return false
}

// choose returns nil if the solver finds no point.
func (c *chanceSearch) choose(ctx context.Context, d *descent) (*solver.Result, error) {
	result, err := c.solveOuter(ctx, d.master, math.Inf(1))
	if err != nil {
		return nil, err
	}
	isRelaxation := !d.plan.premium
	switch {
	case result.Status == solver.Unbounded: // since the cuts are too few
		result, err = c.solveOuter(ctx, d.master, math.Sqrt(endless))
	case result.Status == solver.Infeasible && result.Termination == solver.Converged && c.best == nil:
		c.proved = highs.Infeasible
	case result.Status == solver.Solved && result.Bound != nil && isRelaxation:
		c.bound = max(c.bound, *result.Bound)
	}
	if err != nil || result.Status != solver.Solved || c.isSettled() {
		return nil, err
	}
	return result, nil
}

// solveOuter keeps the decisions within so many times their sizes.
func (c *chanceSearch) solveOuter(ctx context.Context, m *master, radius float64) (*solver.Result, error) {
	m.forgetPlan()
	p := m.program.Clone()
	for j, v := range c.variables[:c.first] {
		p.Columns[j].Lower = max(v.lower, min(-radius*m.widths[j], v.upper))
		p.Columns[j].Upper = min(v.upper, max(radius*m.widths[j], v.lower))
	}
	o := newOuter(p, c.len())
	var constraints []int
	for k, known := range c.known {
		if known.list != nil {
			o.addChance(c.risks[k], known.list)
			constraints = append(constraints, k)
		}
	}
	result, err := o.solve(ctx, c.weights, solver.Settings{Gap: c.settings.Gap, Seed: c.settings.Seed, Threads: c.threads})
	if err != nil || result.Status != solver.Solved {
		return result, err
	}
	c.prices = make([]solver.Price, len(c.known))
	for place, k := range constraints {
		c.prices[k] = result.Chance[place].Price
	}
	return result, nil
}

// keep gives up the scenarios that the conditions show to fail at x, and then those that miss by most, as far as the risks allow.
func (c *chanceSearch) keep(x []float64, misses [][]float64) (kept [][]bool) {
	for k, own := range misses {
		var foreseen, others []int
		for i, miss := range own {
			if miss > 0 && c.known[k].margin(x, i) > 0 {
				foreseen = append(foreseen, i)
			} else if miss > 0 {
				others = append(others, i)
			}
		}
		byMiss := func(a, b int) int { return descending(own[a], own[b]) }
		slices.SortStableFunc(foreseen, byMiss)
		slices.SortStableFunc(others, byMiss)
		kept = append(kept, slices.Repeat([]bool{true}, len(own)))
		left := c.allowed(c.risks[k])
		for _, i := range slices.Concat(foreseen, others) {
			if c.share(i) <= left {
				left -= c.share(i)
				kept[k][i] = false
			}
		}
	}
	return kept
}

// descend finds the best decisions for the scenarios that are kept at x.
func (c *chanceSearch) descend(ctx context.Context, d *descent, x []float64, misses [][]float64) error {
	if d.plan.premium { // whose cuts hold for one plan alone
		d.master.close()
		d.master = c.newMaster(x)
	}
	d.plan.kept = c.keep(x, misses)
	d.radius = firstRadius
	var met []*survey
	d.observe = func(v *survey) { met = append(met, v) }
	if err := d.run(ctx, x); err != nil {
		return err
	}
	if d.ending == highs.Unbounded {
		c.proved, c.latest = highs.Unbounded, d.last.x
		return nil
	}
	for _, v := range met {
		for k := range v.barriers {
			b := &v.barriers[k]
			if b.kind.chance < 0 {
				continue
			}
			if _, err := c.learn(ctx, &c.known[b.kind.chance], v.x, b); err != nil {
				return err
			}
		}
	}
	if d.best == nil {
		return nil
	}
	_, err := c.try(ctx, d.best.x)
	c.takeGainsOf(ctx, d)
	return err
}

// solveAtOnce gives the engine the whole MILP where that is small, or is the only way to meet the risks with whole recourse.
func (c *chanceSearch) solveAtOnce(ctx context.Context) error {
	const smallMILP = 60_000 // coefficients
	size := c.len() * cmp.Or(c.held, c.plain).size
	switch {
	case c.stretch != nil, size > smallMILP && c.best != nil:
		return nil
	case size > largestLP:
		return remedy.Unsupported("with whole recourse, a chance constraint is one MILP of all scenarios, and %d are too many for that: use at most %d",
			c.len(), largestLP*c.len()/size)
	}
	reach, err := c.guessReach(ctx)
	if err != nil {
		return err
	}
	p, err := c.chanceProgram(ctx, c.risks, reach)
	if err != nil {
		return err
	}
	p.program.ChooseUnits()
	for k, known := range c.known {
		for _, own := range known.list {
			p.strengthen(k, c.risks[k], own)
		}
	}
	const polishing = 20 // times less work than a solve that has no other answer
	if !c.plain.whole {
		size *= polishing
	}
	found, err := solveWhole(ctx, p.program, *c.effort(size))
	if err != nil {
		return err
	}
	if p.guessed == "" && found.Status == highs.Infeasible && c.best == nil {
		c.proved = highs.Infeasible
	} else if p.guessed == "" {
		c.bound = max(c.bound, found.Bound)
	}
	o, err := c.try(context.WithoutCancel(ctx), found.X)
	c.takeGains(ctx, p.program, found, o)
	return err
}

// guessReach is more than a condition is likely to be missed by, in a scenario that fails: what all its limits add up to.
func (c *chanceSearch) guessReach(ctx context.Context) (reach float64, _ error) {
	second := cmp.Or(c.held, c.plain)
	err := c.inOrder(ctx, func(factors []float64, _ int) {
		total := 1.0
		for _, s := range append([]*stage{second}, c.tests...) {
			for i, r := range s.rows {
				shift := 0.0
				for _, t := range s.links[i] {
					if t.Variable == solver.NoVariable {
						shift += t.Coefficient * factors[t.Factor]
					}
				}
				if size := math.Abs(shift) + min(math.Abs(r.Lower), math.Abs(r.Upper)); size < farthest {
					total += size
				}
			}
		}
		reach = max(reach, total)
	})
	return reach, err
}
