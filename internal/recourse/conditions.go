package recourse

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver"
)

// A condition is a linear function of the first stage in each scenario. A scenario in which it is above 0 fails its chance constraint.
type condition struct {
	columns   []int32
	constants []float64
	// The slopes are by column. They are fixed, or else random has them by scenario too.
	fixed  []float64
	random [][]float64
}

func (c *condition) slope(k, scenario int) float64 {
	if c.random != nil {
		return c.random[k][scenario]
	}
	return c.fixed[k]
}

// at also returns the size of its terms.
func (c *condition) at(x []float64, scenario int) (value, size float64) {
	value, size = c.constants[scenario], math.Abs(c.constants[scenario])
	for k, j := range c.columns {
		term := c.slope(k, scenario) * x[j]
		value, size = value+term, size+math.Abs(term)
	}
	return value, size
}

// void is the constant of a condition in a scenario of which it says nothing.
const void = -1

// conditions are what is known of a chance constraint.
type conditions struct {
	list []*condition
	// slots are those of the list that hold the barriers of single scenarios, and used counts how many each scenario has filled.
	slots []*condition
	used  []int
}

// margin is the largest of the conditions in a scenario, or 0 if none is above that by more than rounding.
func (c *conditions) margin(x []float64, scenario int) (margin float64) {
	for _, own := range c.list {
		if value, size := own.at(x, scenario); value > missTolerance*size {
			margin = max(margin, value)
		}
	}
	return margin
}

// learn adds what a barrier says, unless the conditions foresaw most of its miss. It reports whether it did.
func (s *sample) learn(ctx context.Context, known *conditions, x []float64, b *barrier) (bool, error) {
	const foreseen = 0.5
	if known.margin(x, b.scenario) >= foreseen*b.miss {
		return false, nil
	}
	if b.kind.test.entries != nil {
		s.fillSlot(known, b)
		return true, nil
	}
	own, err := s.forAllScenarios(ctx, b)
	if err == nil {
		known.list = append(known.list, own)
	}
	return true, err
}

// forAllScenarios uses that a test's duals are feasible in every scenario, unless the recourse has random coefficients.
func (s *sample) forAllScenarios(ctx context.Context, b *barrier) (*condition, error) {
	test, fixed := b.kind.test, b.hasFixedSlope()
	own := s.newCondition(test, b.rows, fixed)
	for k := 0; fixed && k < len(own.columns); k++ {
		own.fixed = append(own.fixed, b.slope[own.columns[k]])
	}
	f := affine{slope: make([]float64, s.first)}
	stretched := make([]float64, 1+s.Factors)
	return own, s.inOrder(ctx, func(factors []float64, i int) {
		if s.stretch != nil {
			factors = s.stretch.apply(stretched, factors, s.stretch.by[b.kind.chance])
		}
		f.constant = b.level
		for k, row := range b.rows {
			f.add(b.duals[k], test.links[row], factors)
		}
		own.set(i, f)
		for _, j := range own.columns {
			f.slope[j] = 0
		}
	})
}

// newCondition is void in every scenario. It has the decisions that shift some rows of a test.
func (s *sample) newCondition(test *stage, rows []int, fixed bool) *condition {
	own := &condition{constants: slices.Repeat([]float64{void}, s.len())}
	for _, i := range rows {
		for _, t := range test.links[i] {
			if t.Variable != solver.NoVariable {
				own.columns = append(own.columns, int32(t.Variable))
			}
		}
	}
	own.columns = slices.Compact(slices.Sorted(slices.Values(own.columns)))
	for k := 0; !fixed && k < len(own.columns); k++ {
		own.random = append(own.random, make([]float64, s.len()))
	}
	return own
}

func (c *condition) set(scenario int, f affine) {
	c.constants[scenario] = min(max(f.constant, -farthest), farthest)
	for k := range c.random {
		c.random[k][scenario] = f.slope[c.columns[k]]
	}
}

func (s *sample) fillSlot(known *conditions, b *barrier) {
	if known.used == nil {
		known.used = make([]int, s.len())
	}
	if known.used[b.scenario] == len(known.slots) {
		slot := s.newCondition(b.kind.test, b.kind.test.varying, false)
		known.slots, known.list = append(known.slots, slot), append(known.list, slot)
	}
	known.slots[known.used[b.scenario]].set(b.scenario, b.affine)
	known.used[b.scenario]++
}

// explain tests every scenario at x, and learns from the failures that the conditions do not foresee. It returns the
// misses by chance constraint and scenario, and whether anything was learnt.
func (s *sample) explain(ctx context.Context, known []conditions, x []float64) (misses [][]float64, learnt bool, _ error) {
	const mostShared = 40 // new conditions for all scenarios, in one go
	for range known {
		misses = append(misses, make([]float64, s.len()))
	}
	groups := make([]findings, s.groups)
	err := s.pass(ctx, x, true, func(l *lane, group, i int) {
		for c := range known {
			factors := l.tested(c)
			test := l.test(c, factors)
			misses[c][i] = test.miss(factors)
			if misses[c][i] == 0 || known[c].margin(x, i) > 0 {
				continue
			}
			if test.entries != nil { // each scenario needs its own
				groups[group].kinds = nil
			}
			groups[group].addBarriers(c, i, test, factors)
		}
	})
	if err != nil {
		return nil, false, err
	}
	var barriers []barrier
	for _, f := range groups {
		barriers = append(barriers, f.barriers...)
	}
	slices.SortStableFunc(barriers, func(a, b barrier) int { return descending(a.miss, b.miss) })
	shared := make([]int, len(known))
	for k := range barriers {
		b := &barriers[k]
		if shared[b.kind.chance] == mostShared {
			continue
		}
		isNew, err := s.learn(ctx, &known[b.kind.chance], x, b)
		if err != nil {
			return nil, false, err
		}
		learnt = learnt || isNew
		if isNew && b.kind.test.entries == nil {
			shared[b.kind.chance]++
		}
	}
	return misses, learnt, nil
}

func descending(a, b float64) int { return cmp.Compare(b, a) }
