package linear

import (
	"cmp"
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
		if t.short(best.X) && t.penalty < mostPenalty*penalty {
			t.setPenalty(raising * t.penalty)
		}
		if !global || t.m.whole == nil {
			t.offer(s)
		}
		if round >= leastRounds && !t.short(best.X) && best.Objective-t.balance.bound <= t.enoughGap()*math.Abs(best.Objective) {
			break
		}
	}
	for i, j := range t.joints {
		copy(j.discarded, chosen[i])
	}
	t.setLevels()
	if t.priceSingles(best); t.short(best.X) || t.o.closed() || global && t.m.whole != nil {
		return nil
	}
	return t.spend(best)
}

// enoughGap is where play may end. Among thousands of failures its bound lags far behind its point,
// which is then within a quarter of the gap of where it would end, and within a sampling error of it.
func (t *tails) enoughGap() float64 {
	const manyAllowed, widening = 2000, 10
	if !t.o.thorough && slices.ContainsFunc(t.joints, func(j *joint) bool { return j.allowed > manyAllowed }) {
		return widening * t.o.gap
	}
	return t.o.gap
}

// spend takes back the discarded scenarios that a solution meets anyway, and discards those that bind in their place.
// Play leaves many such where conditions outnumber the decisions, since few then have a price at a time.
func (t *tails) spend(s highs.Solution) (err error) {
	const mostRounds, shares = 200, 4 // of the failures that are left, one of which a round spends
	for round, more := 0, true; more && round < mostRounds; round++ {
		more = false
		for _, j := range t.joints {
			room := j.budget - t.discardFailing(j, s.X)
			priced := slices.DeleteFunc(slices.Clone(j.tails), func(own *tail) bool { return t.price(s, own) == 0 })
			slices.SortStableFunc(priced, func(a, b *tail) int { return cmp.Compare(t.price(s, b)*b.scale, t.price(s, a)*a.scale) })
			each := max(int(room/j.usual)/shares/max(len(priced), 1), 1)
			for _, own := range priced {
				spent := j.discardNext(own, each, room)
				room -= spent
				more = more || spent > 0
			}
		}
		before := s.Objective
		t.setLevels()
		if s, err = t.m.relax(); err != nil || s.Status != highs.Optimal {
			return err
		}
		t.offer(s)
		more = more && lower(s.Objective, before)
	}
	return nil
}

// discardNext discards so many more scenarios from the top of a tail, as far as there is room, and returns their weight.
func (j *joint) discardNext(own *tail, count int, room float64) (spent float64) {
	for _, member := range own.members {
		if j.discarded[member] {
			continue
		}
		if count == 0 || spent+j.weight(member) > room {
			break
		}
		j.discarded[member] = true
		spent += j.weight(member)
		count--
	}
	return spent
}

// discardFailing discards just the scenarios that fail at x, and returns their weight.
func (t *tails) discardFailing(j *joint, x []float64) (weight float64) {
	failing := make([]bool, len(j.discarded))
	for _, own := range j.tails {
		sum, size := own.groups[own.gate].Dot(x)
		for k := 0; k < len(own.values) && own.values[k] > max(own.level, tolerance*size-sum); k++ {
			if !failing[own.members[k]] {
				failing[own.members[k]] = true
				weight += j.weight(own.members[k])
			}
		}
	}
	j.discarded = failing
	return weight
}

// mostPenalty is a multiple of the usual costs. Beyond it the LP would lose the other costs to rounding.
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
			own.load(j, price)
		}
	}
}

// load shares out a step below many equal values, which would be too much for one scenario.
func (own *tail) load(j *joint, price float64) {
	const leastShared, reach = 4, 4 // equal values; and the scenarios that share, as a multiple of them
	loads, values := j.loads, own.values[:len(own.members)]
	least := own.members[0] // loaded so far
	lowest := loads[least]  // its load, which is stored only when another takes over
	equal := 0
	for k, member := range own.members {
		equal++
		if load := loads[member]; load < lowest {
			loads[least] = lowest
			least, lowest = member, load
		}
		below := own.floor
		if k+1 < len(values) {
			below = values[k+1]
		}
		worth := float64(price * (values[k] - below))
		switch {
		case worth == 0:
			continue
		case equal >= leastShared:
			loads[least] = lowest
			j.fill(own.members[max(k+1-reach*equal, 0):k+1], worth)
			lowest = loads[least]
		case j.weights == nil:
			lowest += worth
		default:
			lowest += worth / j.weights[least]
		}
		equal = 0
	}
	loads[least] = lowest
}

// fill raises the lowest loads of some members to one level, by this much in all.
func (j *joint) fill(members []int32, worth float64) {
	level := math.Inf(1)
	for last := -1.0; ; {
		sum, weight := worth, 0.0
		for _, member := range members {
			if j.loads[member] <= level {
				sum += j.weight(member) * j.loads[member]
				weight += j.weight(member)
			}
		}
		if weight == last || weight == 0 {
			break
		}
		level, last = min(level, sum/weight), weight
	}
	for _, member := range members {
		j.loads[member] = max(j.loads[member], level)
	}
}

// discardHeaviest also renews the bound and the prices.
func (t *tails) discardHeaviest() {
	b, selector, gain := &t.balance, &t.m.sample.e.Selector, 0.0
	for _, j := range t.joints {
		var price float64
		if j.weights == nil {
			price = j.discardByCount(selector)
		} else {
			price = j.discardByWeight()
		}
		t.o.prices[j.chance] = price / b.weight
		gain += j.budget * j.threshold
		for member, load := range j.loads {
			gain += j.weight(int32(member)) * max(load-j.threshold, 0)
		}
	}
	b.bound = (b.intercept - gain) / b.weight
	if b.global {
		t.o.raise(b.bound)
	}
	t.setLevels()
}

// discardByCount sets the threshold, and discards the members of most merit. It returns the usual load near the threshold.
func (j *joint) discardByCount(selector *order.Selector) (price float64) {
	n := len(j.loads)
	rank, window := max(n-j.allowed, 0), priceWindow(j.allowed)
	j.threshold = 0
	if rank > 0 {
		j.threshold = selector.At(j.loads, rank).Value
		price = (selector.At(j.loads, max(rank-window, 0)).Value + selector.At(j.loads, min(rank+window, n)-1).Value) / 2
	}
	j.setMerits()
	last := selector.At(j.merits, rank)
	for s, merit := range j.merits {
		j.discarded[s] = !(order.Entry{Value: merit, Index: s}).Before(last)
	}
	return price
}

// discardByWeight is discardByCount as a knapsack is filled, greedily.
func (j *joint) discardByWeight() (price float64) {
	byLoad := falling(j.loads)
	j.threshold = 0
	if rank := fitting(byLoad, j.weight, j.budget); rank < len(byLoad) {
		window := priceWindow(rank)
		j.threshold = j.loads[byLoad[rank]]
		price = (j.loads[byLoad[max(rank-window, 0)]] + j.loads[byLoad[min(rank+window, len(byLoad)-1)]]) / 2
	}
	j.setMerits()
	clear(j.discarded)
	for _, member := range packed(falling(j.merits), j.weight, j.budget) {
		j.discarded[member] = true
	}
	return price
}

// setMerits lowers each load to the least above it, in the tail where that is most: alone, discarding it gains nothing.
func (j *joint) setMerits() {
	const (
		lowering   = 1 - 1e-12 // puts a scenario before those that wait for it
		negligible = 0.25      // of the threshold
	)
	clear(j.merits)
	for _, own := range j.tails {
		least := math.Inf(1)
		for _, member := range own.members {
			if least *= lowering; j.loads[member] < least {
				least = j.loads[member]
			}
			if least > j.merits[member] {
				j.merits[member] = least
			}
			if least < negligible*j.threshold {
				break
			}
		}
	}
}
