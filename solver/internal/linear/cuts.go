package linear

import (
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
)

// scenarioRows brings the conditions of one chance constraint into the LP, in the scenarios where they are broken.
// Each such scenario has a slack column, which is free if it is discarded, and otherwise costs the penalty.
type scenarioRows struct {
	*chance
	allowance
	sample    *sample
	hopeless  []int32 // scenarios that fail whatever is decided. The allowance leaves them out, and so does the excess.
	penalty   float64 // for each unit of slack, or 0 if none may be used
	discarded map[int32]bool
	// firm scenarios may use no slack. Where a condition is broken in far more scenarios than may fail, one of them
	// is made firm. A penalty would take a row for each of them to do the same. It is nil if that proved infeasible.
	firm    map[int32]bool
	slacks  map[int32]*slack
	spare   []int32 // columns that no row names
	present map[cutKey]bool

	// At the last solve:
	priced bool    // some row has a price
	total  float64 // the penalty at which one scenario would pay
	// wideTotal is the total with the widest band, where it is steadiest.
	wideTotal float64

	// At the point last measured:
	active []*condition // those that may be broken
	excess []float64    // of the worst condition in each scenario, in lengths of its row; nil if none is active
	worst  []int32      // that condition's place in active
	room   []float64
}

type slack struct {
	column int32
	cuts   int
}

type cutKey struct {
	condition *condition
	scenario  int32
}

func newScenarioRows(c *chance, s *sample) *scenarioRows {
	return &scenarioRows{
		chance: c, allowance: s.allowanceOf(c), sample: s,
		discarded: map[int32]bool{}, firm: map[int32]bool{}, slacks: map[int32]*slack{}, present: map[cutKey]bool{},
	}
}

// setHopelessAside finds the scenarios in which a condition is a constant that fails. Their excess would not rank them among the worst.
func (r *scenarioRows) setHopelessAside(origin []float64) error {
	var constant []*condition
	for _, c := range r.conditions {
		if c.uses == nil && len(c.groups[0].Index) == 0 && c.mayVanish(r.sample.summaries) {
			c.move(origin, r.sample.summaries)
			constant = append(constant, c)
		}
	}
	if constant == nil {
		return nil
	}
	fails := make([]bool, r.sample.rows.Len())
	err := r.sample.scan(greatestBlock, func(room *room, _ int, b block) {
		for _, c := range constant {
			for i, v := range room.evaluate(c.function, b) {
				moved := func(g group) bool { return len(g.Index) > 0 && b.factor(g.factor)[i] != 0 }
				fails[b.first+i] = fails[b.first+i] || v > 0 && !slices.ContainsFunc(c.groups, moved)
			}
		}
	})
	var hopeless []int32
	for s, is := range fails {
		if is {
			hopeless = append(hopeless, int32(s))
		}
	}
	if weight := r.weigh(hopeless); weight <= r.budget {
		r.hopeless = hopeless
		r.setBudget(r.budget - weight)
	}
	return err
}

// mayVanish reports whether every coefficient of a decision is 0 in some scenario, by the range of its factor.
func (f *function) mayVanish(factors []summary) bool {
	return !slices.ContainsFunc(f.groups, func(g group) bool {
		own := factors[g.factor]
		return len(g.Index) > 0 && own.least != 0 && own.most != 0
	})
}

func (r *scenarioRows) weight(scenario int32) float64 { return r.sample.weight(int(scenario)) }

func (r *scenarioRows) weigh(scenarios []int32) (weight float64) {
	for _, s := range scenarios {
		weight += r.weight(s)
	}
	return weight
}

// spareWeight is the weight that may still be discarded.
func (r *scenarioRows) spareWeight() float64 {
	if r.sample.weights == nil {
		return r.budget - float64(len(r.discarded))
	}
	return r.budget - r.weigh(slices.Sorted(maps.Keys(r.discarded)))
}

// measure finds the excess of every scenario at x. Within the tolerance, a condition counts as met.
func measure(m *master, all []*scenarioRows, x []float64) error {
	n := m.sample.rows.Len()
	var busy []*scenarioRows
	m.moveMaxima(x)
	for _, r := range all {
		r.active, r.excess = r.active[:0], nil
		for _, c := range r.conditions {
			if c.size = c.move(x, m.sample.summaries); c.ceiling(m.sample.summaries) > c.leeway() {
				r.active = append(r.active, c)
			}
		}
		if len(r.active) > 0 {
			if r.room == nil {
				r.room, r.worst = make([]float64, n), make([]int32, n)
			}
			r.excess, busy = r.room, append(busy, r)
			m.work += n * len(r.active) / valuesPerEntry
		}
	}
	if busy == nil {
		return nil
	}
	err := m.sample.scan(greatestBlock, func(room *room, _ int, b block) {
		for _, r := range busy {
			excess, worst := r.excess[b.first:][:b.n], r.worst[b.first:][:b.n]
			for k, c := range r.active {
				room.evaluateMaxima(c.needs, b)
				leeway, unit := c.leeway(), 1/c.scale
				for i, v := range room.evaluate(c.function, b) {
					if v = (v - leeway) * unit; k == 0 || v > excess[i] {
						excess[i], worst[i] = v, int32(k)
					}
				}
			}
		}
	})
	for _, r := range busy {
		for _, s := range r.hopeless {
			r.excess[s] = -math.MaxFloat32
		}
	}
	return err
}

// valuesPerEntry are evaluated in the time that a solve takes for an entry of the LP.
const valuesPerEntry = 32

// leeway is the largest value that passes for met.
func (c *condition) leeway() float64 { return tolerance*(c.size+c.scale) - c.margin }

// failing returns the scenarios that are broken at the point last measured, the worst first.
func (r *scenarioRows) failing() (scenarios []int32) {
	for s, v := range r.excess {
		if v > 0 {
			scenarios = append(scenarios, int32(s))
		}
	}
	slices.SortFunc(scenarios, func(a, b int32) int { return byFalling(r.excess[a], r.excess[b], a, b) })
	return scenarios
}

// separate adds the worst of the cuts that x breaks, and at most a quota for each condition.
func (r *scenarioRows) separate(m *master, x []float64, quota int) (added int) {
	type broken struct {
		scenario int32
		by       float64
	}
	var found []broken
	for s, by := range r.excess {
		if by <= 0 || r.discarded[int32(s)] {
			continue
		} else if own := r.slacks[int32(s)]; own != nil {
			by -= x[own.column]
		}
		if by > 0 {
			found = append(found, broken{int32(s), by})
		}
	}
	slices.SortFunc(found, func(a, b broken) int { return byFalling(a.by, b.by, a.scenario, b.scenario) })
	counts, seen, taken := make([]int, len(r.active)), make([]int, len(r.active)), make([]int, len(r.active))
	for _, b := range found {
		counts[r.worst[b.scenario]]++
	}
	for _, b := range found {
		k := r.worst[b.scenario]
		c := r.active[k]
		// A condition with maxima has more than one tangent in a scenario.
		missing := !r.present[cutKey{c, b.scenario}] || c.uses != nil && b.by > tolerance
		if seen[k]++; r.penalty > 0 && r.firm != nil && counts[k] > 2*r.allowed+leastQuota {
			if seen[k] <= r.allowed || taken[k] > 0 || !missing && r.firm[b.scenario] {
				continue
			}
			r.firm[b.scenario] = true
		} else if taken[k] >= quota || !missing {
			continue
		}
		if taken[k], added = taken[k]+1, added+1; missing {
			r.addCut(m, c, b.scenario)
		}
		m.lp.Columns[r.slacks[b.scenario].column] = r.slackColumn(b.scenario)
	}
	return added
}

func (r *scenarioRows) addCut(m *master, c *condition, scenario int32) {
	own := r.slacks[scenario]
	if own == nil {
		if r.spare == nil {
			r.spare = []int32{m.lp.AddColumn(highs.Column{})}
		}
		own = &slack{column: r.spare[len(r.spare)-1]}
		if r.spare = r.spare[:len(r.spare)-1]; len(r.spare) == 0 {
			r.spare = nil
		}
		r.slacks[scenario], m.lp.Columns[own.column] = own, r.slackColumn(scenario)
	}
	tangent := m.sample.tangentAt(c.function, int(scenario))
	own.cuts, r.present[cutKey{c, scenario}] = own.cuts+1, true
	row := with(tangent, own.column, -c.scale)
	row.Upper -= c.margin
	m.addCut(cut{condition: c, owner: r, scenario: scenario, tangent: tangent}, row)
}

// forget is told of a cut that has left the LP.
func (r *scenarioRows) forget(c cut) {
	delete(r.present, cutKey{c.condition, c.scenario})
	own := r.slacks[c.scenario]
	if own.cuts--; own.cuts == 0 {
		delete(r.slacks, c.scenario)
		r.spare = append(r.spare, own.column)
	}
}

func (r *scenarioRows) slackColumn(scenario int32) highs.Column {
	switch {
	case r.discarded[scenario]:
		return highs.Column{Upper: math.Inf(1)}
	case r.penalty > 0 && !r.firm[scenario]:
		return highs.Column{Cost: r.penalty * r.weight(scenario) / r.usual, Upper: math.Inf(1)}
	}
	return highs.Column{}
}

// send gives the LP the penalty and the discarded scenarios.
func (r *scenarioRows) send(lp *highs.Program) {
	for scenario, own := range r.slacks {
		lp.Columns[own.column] = r.slackColumn(scenario)
	}
	for _, column := range r.spare {
		lp.Columns[column] = highs.Column{}
	}
}

func (r *scenarioRows) discard(scenarios []int32) {
	clear(r.discarded)
	for _, s := range scenarios {
		r.discarded[s] = true
	}
}
