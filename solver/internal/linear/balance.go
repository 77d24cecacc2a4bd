package linear

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/order"
)

// A balance is a Lagrangian relaxation of the choice of scenarios. Each step down a tail is worth its
// height times the LP's price, and is gained only if all the scenarios above it are discarded. If that worth
// is loaded onto those scenarios in any way, no choice gains more than the largest loads. Loading the least
// loaded, again and again, makes that bound tight, as in Boob and others (2020) for the densest subgraph.
type balance struct {
	weight    float64 // of all sweeps; the loads and the intercept are sums with these weights
	intercept float64 // the objective with nothing discarded, by the LP's tangents
	sweeps    int
	bound     float64
	global    bool // the bound holds for the problem, and not only for some values of its whole decisions
}

// search begins with every level at its floor, which is a bound.
func (t *tails) search() error {
	if err := t.collect(); err != nil {
		return err
	}
	m, o := t.m, t.o
	s, err := m.relax()
	switch {
	case err != nil:
		return err
	case s.Status == highs.Infeasible:
		o.conflict = m.conflict(m.lp, t.rows())
		return nil
	case s.Status == highs.Unbounded:
		return t.confirmUnbounded()
	}
	o.raise(s.Bound)
	o.nearest, o.prices = s.X, make([]float64, len(m.form.chance))
	if t.joints == nil {
		if t.priceSingles(s); m.whole == nil {
			t.offer(s)
			return nil
		}
		return t.solveWhole()
	}
	if err = t.play(s, true); err != nil {
		return err
	}
	return t.searchNeighbourhoods()
}

// confirmUnbounded looks for a feasible point, since the levels do not change the directions that are open.
func (t *tails) confirmUnbounded() error {
	t.setLevels()
	s, err := t.m.relax()
	if t.o.x, t.o.unbounded = s.X, s.X != nil; err == nil && s.X == nil {
		return Unsuited("it is either unbounded or infeasible")
	}
	return err
}

func (t *tails) price(s highs.Solution, own *tail) float64 { return max(-s.Duals[own.row], 0) }

func (t *tails) priceSingles(s highs.Solution) {
	for _, own := range t.all {
		if own.spacing > 0 {
			t.o.prices[own.chance] = t.price(s, own) * own.spacing
		}
	}
}

// play is fictitious play (Brown 1951) from a solution of the LP: the scenarios with the largest loads are
// discarded, and the LP's prices for that choice add to the loads. It leaves the best choice that it has seen.
func (t *tails) play(s highs.Solution, global bool) (err error) {
	const (
		leastRounds, mostRounds = 12, 120
		patience                = 25 // rounds without a gain
		mostSweeps              = 8  // for each LP, where those cost far less
		entryCost               = 10 // of an LP's solve, in values swept
		penaltyRoom, raising    = 2, 1.5
	)
	t.balance = balance{global: global, bound: math.Inf(-1)}
	var best highs.Solution
	values, penalty := 1, 0.0
	for _, j := range t.joints {
		clear(j.loads)
		for _, own := range j.tails {
			values, penalty = values+len(own.values), max(penalty, penaltyRoom*t.price(s, own)*own.scale)
		}
	}
	if penalty == 0 {
		penalty = t.m.costSize()
	}
	t.setPenalty(max(penalty, t.penalty))
	sweeps, chosen := min(1+entryCost*t.m.lp.Entries()/values, mostSweeps), make([][]bool, len(t.joints))
	for round, gained := 0, 0; round < mostRounds && round < gained+patience; round++ {
		for range sweeps {
			t.sweep(s)
		}
		t.discardHeaviest()
		if s, err = t.m.relax(); err != nil {
			return err
		} else if s.Status != highs.Optimal {
			return highs.ErrFailed
		}
		if short := t.short(s.X); best.X == nil || t.short(best.X) || !short && s.Objective < best.Objective {
			best, gained = s, round
			for i, j := range t.joints {
				chosen[i] = append(chosen[i][:0], j.discarded...)
			}
		}
		if t.short(s.X) && t.penalty < mostPenalty*penalty {
			t.setPenalty(raising * t.penalty)
		}
		if !global || t.m.whole == nil {
			t.offer(s)
		}
		if round >= leastRounds && !t.short(best.X) && best.Objective-t.balance.bound <= t.o.gap*math.Abs(best.Objective) {
			break
		}
	}
	for i, j := range t.joints {
		copy(j.discarded, chosen[i])
	}
	t.setLevels()
	t.priceSingles(best)
	return nil
}

// mostPenalty is a multiple of the first. Beyond it the LP would lose the other costs to rounding.
const mostPenalty = 1e4

// sweep adds the worth of each step, at the prices of s, to the least loaded scenario above it.
func (t *tails) sweep(s highs.Solution) {
	b := &t.balance
	b.sweeps++
	weight := float64(b.sweeps) // later prices are better
	b.weight, b.intercept = b.weight+weight, b.intercept+weight*s.Bound
	for _, j := range t.joints {
		for _, own := range j.tails {
			price := weight * t.price(s, own)
			if price == 0 {
				continue
			}
			b.intercept += price * (own.values[0] - own.level)
			least := &j.loads[own.members[0]]
			for k, member := range own.members {
				if j.loads[member] < *least {
					least = &j.loads[member]
				}
				*least += float64(price * (own.values[k] - own.below(k)))
			}
		}
	}
}

// below is the level once the scenarios down to k are discarded.
func (own *tail) below(k int) float64 {
	if k+1 < len(own.values) {
		return own.values[k+1]
	}
	return own.floor
}

func (t *tails) discardHeaviest() {
	b, gain := &t.balance, 0.0
	for _, j := range t.joints {
		n := len(j.loads)
		rank, window := max(n-j.allowed, 0), priceWindow(j.allowed)
		near := t.m.sample.e.Selector.Window(j.loads, max(rank-window, 0), min(rank+window, n)-1)
		last, sum := near[min(rank, window)], 0.0
		for _, entry := range near {
			sum += entry.Value
		}
		if t.o.prices[j.chance] = sum / float64(2*window) / b.weight; rank == 0 {
			t.o.prices[j.chance] = 0
		}
		for s, load := range j.loads {
			if j.discarded[s] = !(order.Entry{Value: load, Index: s}).Before(last); j.discarded[s] {
				gain += load
			}
		}
	}
	if b.bound = (b.intercept - gain) / b.weight; b.global {
		t.o.raise(b.bound)
	}
	t.setLevels()
}

// threshold is the least load of those that the balance would discard, or 0 if it can discard all.
func (j *joint) threshold() float64 {
	if len(j.loads) <= j.allowed {
		return 0
	}
	return slices.Sorted(slices.Values(j.loads))[len(j.loads)-j.allowed]
}
