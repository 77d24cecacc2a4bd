package recourse

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver"
)

// A plan says which scenarios must meet the chance constraints. The zero value asks that of none.
type plan struct {
	kept [][]bool // by chance constraint and scenario
	// premium makes a kept scenario pay for the recourse that meets the constraint. Without it the costs are lower bounds.
	premium bool
}

// A point is what a pass has found at some decisions.
type point struct {
	x     []float64
	cost  float64
	size  float64   // of the cost's parts, which may cancel
	means []float64 // of the recourse
	// stranded is the first scenario that has no recourse, or nil.
	stranded *Stranded
}

// A survey is a point with the cuts that it gives.
type survey struct {
	point
	costs    []affine // below each group's part of the cost
	barriers []barrier
}

// A barrier is a function of the first stage that must be at most 0 for a scenario to pass a test.
type barrier struct {
	affine
	kind     barrierKind
	scenario int
	miss     float64
	// The barrier is level plus these multiples of the shifts of the test's rows.
	rows  []int
	duals []float64
	level float64
}

// Of the barriers of a kind, the one that is missed most stands for all.
type barrierKind struct {
	chance  int // or -1 for the constraints
	test    *stage
	support uint64 // a hash of the rows
}

// findings are those of one group in a pass.
type findings struct {
	point
	slope    affine
	barriers []barrier
	kinds    map[barrierKind]int
}

func (s *sample) newFindings() []findings {
	all := make([]findings, s.groups)
	for g := range all {
		all[g].slope.slope = make([]float64, s.first)
		all[g].means = make([]float64, len(s.variables)-s.first)
	}
	return all
}

// addRecourse takes that of the lane's scenario.
func (f *findings) addRecourse(l *lane, i int, share float64, best, stranded *subproblem) (cost float64) {
	cost = best.cost(l.factors)
	f.cost += share * cost
	f.size += share * math.Abs(cost)
	for j := range f.means {
		f.means[j] += share * best.y[j]
	}
	if stranded != nil && f.stranded == nil {
		f.stranded = &Stranded{i, stranded.unmet(l.factors)}
	}
	return cost
}

// addBarriers takes one from each piece of a test that is missed. It reports whether there was any.
func (f *findings) addBarriers(chance, scenario int, test *subproblem, factors []float64) (missed bool) {
	for k := range test.pieces {
		own := &test.pieces[k]
		miss := test.missOf(own, factors)
		if miss == 0 {
			continue
		}
		missed = true
		kind := barrierKind{chance: chance, test: test.stage, support: supportOf(test, own)}
		at, known := f.kinds[kind]
		if known && f.barriers[at].miss >= miss {
			continue
		}
		if !known {
			if f.kinds == nil {
				f.kinds = map[barrierKind]int{}
			}
			at = len(f.barriers)
			f.kinds[kind] = at
			f.barriers = append(f.barriers, barrier{})
		}
		f.barriers[at] = newBarrier(test, own, factors)
		f.barriers[at].kind, f.barriers[at].scenario = kind, scenario
	}
	return missed
}

func supportOf(test *subproblem, own *piece) (hash uint64) {
	const prime = 1099511628211 // of FNV
	for _, i := range own.rows {
		if test.duals[i] != 0 {
			hash = (hash ^ uint64(i+1)) * prime
		}
	}
	return hash
}

func newBarrier(test *subproblem, own *piece, factors []float64) barrier {
	b := barrier{miss: test.y[own.miss], level: test.y[own.miss]}
	b.slope = make([]float64, len(test.x))
	for _, i := range own.rows {
		if dual := test.duals[i]; dual != 0 && test.links[i] != nil {
			b.rows, b.duals = append(b.rows, i), append(b.duals, dual)
			b.level -= dual * test.shifts[i]
			b.add(dual, test.links[i], factors)
		}
	}
	b.constant += b.level
	return b
}

// gather adds up the groups, in order.
func (s *sample) gather(x []float64, groups []findings) *survey {
	const mostBarriers = 400
	sure := s.sureCost(x)
	v := &survey{point: point{x: x, cost: sure, size: math.Abs(sure), means: make([]float64, len(groups[0].means))}}
	for _, f := range groups {
		v.cost += f.cost
		v.size += f.size
		v.stranded = cmp.Or(v.stranded, f.stranded)
		for j, mean := range f.means {
			v.means[j] += mean
		}
		f.slope.constant = 0
		f.slope.constant = f.cost - f.slope.at(x)
		v.costs = append(v.costs, f.slope)
		v.barriers = append(v.barriers, f.barriers...)
	}
	slices.SortStableFunc(v.barriers, func(a, b barrier) int { return cmp.Compare(b.miss, a.miss) })
	seen := map[barrierKind]bool{}
	v.barriers = slices.DeleteFunc(v.barriers, func(b barrier) bool {
		repeats := seen[b.kind] && b.hasFixedSlope()
		seen[b.kind] = true
		return repeats
	})
	v.barriers = v.barriers[:min(len(v.barriers), mostBarriers)]
	return v
}

// hasFixedSlope reports whether the barriers of its kind differ only in their constants.
func (b *barrier) hasFixedSlope() bool {
	isRandomSlope := func(t solver.Term) bool { return t.Factor != 0 && t.Variable != solver.NoVariable }
	test := b.kind.test
	return test.entries == nil && !slices.ContainsFunc(b.rows, func(i int) bool { return slices.ContainsFunc(test.links[i], isRandomSlope) })
}

// survey takes the recourse for continuous.
func (s *sample) survey(ctx context.Context, x []float64, plan plan) (*survey, error) {
	groups := s.newFindings()
	err := s.pass(ctx, x, true, func(l *lane, group, i int) {
		f := &groups[group]
		hold := false
		for c, kept := range plan.kept {
			if !kept[i] {
				continue
			}
			factors := l.tested(c)
			missed := f.addBarriers(c, i, l.test(c, factors), factors)
			hold = hold || plan.premium && c == s.reacting && !missed
		}
		best, stranded := l.react(hold, s.start(i))
		f.addRecourse(l, i, s.share(i), best, stranded)
		best.addSlope(&f.slope, s.share(i), l.factors)
		if stranded != nil {
			f.addBarriers(-1, i, stranded, l.factors)
		}
	})
	if err != nil {
		return nil, err
	}
	return s.gather(x, groups), nil
}

// An outcome is a point as a validation would see it: with whole recourse, and the chance constraints met wherever they can be.
type outcome struct {
	point
	costs  []float64   // of each scenario, without the sure cost
	misses [][]float64 // by chance constraint and scenario
}

func (s *sample) assess(ctx context.Context, x []float64) (*outcome, error) {
	groups := s.newFindings()
	o := &outcome{costs: make([]float64, s.len())}
	for range s.Chance {
		o.misses = append(o.misses, make([]float64, s.len()))
	}
	err := s.pass(ctx, x, false, func(l *lane, group, i int) {
		for c := range o.misses {
			o.misses[c][i] = l.miss(c)
		}
		best, stranded := l.react(s.reacting >= 0 && o.misses[s.reacting][i] == 0, s.start(i))
		o.costs[i] = groups[group].addRecourse(l, i, s.share(i), best, stranded)
	})
	if err != nil {
		return nil, err
	}
	o.point = s.gather(x, groups).point
	return o, nil
}
