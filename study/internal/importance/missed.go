package importance

import (
	"cmp"
	"slices"

	"github.com/chancery-opt/chancery/internal/mixture"
	"github.com/chancery-opt/chancery/internal/vec"
)

const (
	// A part is followed down to negligibleShare of its constraint's risk. One that cannot be drawn from matters from
	// feltShare up, which leaves room for the error of an ascent.
	negligibleShare = 1e-4
	feltShare       = 3e-3
	// mostAlone parts of a constraint get an ascent each, the nearest to failing. The others share up to mostShared.
	// Beyond manyParts, which are dear to evaluate, only one is alone.
	mostAlone, mostShared, manyParts = 4, 3, 100
	// With up to mostRechecked parts, those that have failed are also surveyed, for another way of failing.
	mostRechecked = 32
	// missedDraws keeps this search's draws apart from those of the first.
	missedDraws = 1 << 20
)

// missed is what a second search has found of the parts that wide draws do not show.
type missed struct {
	seeds   []state
	chances map[int]float64 // of the parts that had not failed before: rough, or 1 if there is no estimate
	stalled []int
}

// addMissed looks for each part's own failures. Wide draws do not show a failure that takes many draws to move
// together, as that of a sum does. The proposal is returned as it is if nothing was missed.
func (s *search) addMissed(p *Proposal) (*Proposal, error) {
	const (
		newWay   = 1.15 // a factor by which two rough rates do not differ by chance
		moreRows = 4    // as such a failure has many means to estimate, and the error of each costs
	)
	s.draws = missedDraws
	m := s.findMissed(p)
	wider := &Proposal{Rates: p.Rates, dimensions: p.dimensions, components: s.cover(m.seeds, p.components)}
	if len(wider.components) > len(p.components) {
		if err := s.settle(wider, moreRows*refinedRows); err != nil {
			return nil, err
		}
	}
	for c, rate := range wider.Rates {
		if len(m.chances) > 0 || rate > newWay*p.Rates[c] {
			p = wider
			break
		}
	}
	p.Unsettled = m.stalled
	for part, chance := range m.chances {
		c := s.Chance[part]
		if s.drawn[part] < fewest && chance > feltShare*max(s.Risks[c], p.Rates[c]) {
			p.Unsettled = append(p.Unsettled, part)
		}
	}
	slices.Sort(p.Unsettled)
	return p, s.ctx.Err()
}

func (s *search) findMissed(p *Proposal) *missed {
	m := &missed{chances: map[int]float64{}}
	var parts []int
	for part := range s.Chance {
		if !s.seen[part] || len(s.Chance) <= mostRechecked {
			parts = append(parts, part)
		}
	}
	if parts == nil {
		return m
	}
	unseen := make([][]*profile, len(s.Risks))
	for _, own := range s.survey(parts) {
		c := s.Chance[own.part]
		switch {
		case s.seen[own.part]:
			if s.isAnotherWay(own, p) {
				m.seeds = append(m.seeds, state{z: own.peak, part: own.part})
			}
		case own.lowest < own.highest || fails(own.highest):
			unseen[c] = append(unseen[c], own)
		case s.Random != nil && s.Random(own.part):
			m.stalled = append(m.stalled, own.part)
		}
	}
	for _, profiles := range unseen {
		s.pursue(profiles, m)
	}
	return m
}

// isAnotherWay reports whether a part's peak is a failure that may matter, and that no component would draw.
func (s *search) isAnotherWay(own *profile, p *Proposal) bool {
	c := s.Chance[own.part]
	reach := Index(feltShare * max(s.Risks[c], p.Rates[c]))
	near := fails(own.highest) && vec.Dot(own.peak, own.peak) < reach*reach
	return near && len(s.uncoveredBy(p.components, []state{{z: own.peak, part: own.part}})) > 0
}

// pursue finds the failures of one constraint's parts, or shows them to be negligible.
func (s *search) pursue(profiles []*profile, m *missed) {
	slices.SortStableFunc(profiles, func(a, b *profile) int { return cmp.Compare(b.nearness(), a.nearness()) })
	alone := mostAlone
	if len(s.Chance) > manyParts {
		alone = 1
	}
	var shared []*profile
	for i, own := range profiles {
		switch {
		case i < alone:
			m.record(s.ascend(profiles[i:i+1]), own)
		case fails(own.highest):
			m.record(outcome{failures: []state{{z: own.peak, part: own.part}}, chance: 1})
		default:
			shared = append(shared, own)
		}
	}
	for round := 0; round < mostShared && len(shared) > 0; round++ {
		found := s.ascend(shared)
		m.record(found, shared...)
		if found.failures == nil {
			return
		}
		shared = slices.DeleteFunc(shared, func(own *profile) bool { return m.chances[own.part] > 0 })
	}
	m.record(outcome{stalled: true}, shared...)
}

func (m *missed) record(found outcome, sought ...*profile) {
	m.seeds = append(m.seeds, found.failures...)
	for _, failure := range found.failures {
		m.chances[failure.part] = found.chance
	}
	for _, own := range sought {
		if found.stalled {
			m.stalled = append(m.stalled, own.part)
		}
	}
}

// cover walks from the seeds, and returns the components with a few more for each part whose states they do not cover.
func (s *search) cover(seeds []state, components []component) []component {
	const (
		leastChains  = 32
		mostClusters = 4 // more would only scatter over failures that no component can draw
	)
	components = slices.Clone(components)
	byPart := make([][]state, len(s.Chance))
	for _, seed := range seeds {
		byPart[seed.part] = append(byPart[seed.part], seed)
	}
	parts := 0
	for _, own := range byPart {
		parts += min(len(own), 1)
	}
	chainsPerPart := max(BlockRows/max(parts, 1), leastChains)
	for part, own := range byPart {
		if own == nil || len(components) >= mostComponents {
			continue
		}
		starts := make([]state, chainsPerPart)
		for i := range starts {
			starts[i] = own[i*len(own)/chainsPerPart]
			starts[i].chain = i
		}
		all := s.walk(0, starts, 0)
		s.draws += burnIn + interval*statesPerChain
		left := s.uncoveredBy(components, all)
		if len(left) <= len(all)/2 {
			continue
		}
		add := func(fitted mixture.Component) {
			c := component{Component: fitted, chance: s.Chance[part], narrows: true}
			components = append(components, c)
			left = s.uncoveredBy([]component{c}, left)
		}
		add(fitStates(left, true))
		for i := 0; i < mostClusters && len(left) > len(all)/2; i++ {
			members, others := nextCluster(left)
			left = others
			add(fitStates(members, false))
		}
	}
	return components
}

// uncoveredBy returns those of one part's states that no component of its constraint covers.
func (s *search) uncoveredBy(components []component, states []state) []state {
	for _, c := range components {
		if len(states) > 0 && c.chance == s.Chance[states[0].part] {
			states = uncovered(states, c.Component, s.levels[c.chance])
		}
	}
	return states
}
