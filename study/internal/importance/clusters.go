package importance

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/mixture"
	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/vec"
)

const (
	mostComponents = 160
	// A component covers a state if it is at least so likely to draw it as a law that drew nothing but failures.
	// One that is centred on a flat limit has about 0.08 there.
	covering = 0.01
	// significant is the number of standard errors from which a mean or a variance is believed.
	significant = 2.5
)

// moments are weighted sums over points.
type moments struct {
	total, squares float64 // of the weights
	first, second  []float64
}

func (m *moments) add(z []float64, weight float64) {
	if m.first == nil {
		m.first, m.second = make([]float64, len(z)), make([]float64, len(z))
	}
	m.total, m.squares = m.total+weight, m.squares+portable.Mul(weight, weight)
	for j, v := range z {
		term := portable.Mul(weight, v)
		m.first[j], m.second[j] = m.first[j]+term, m.second[j]+portable.Mul(term, v)
	}
}

func (m *moments) effective() float64 { return m.total * m.total / m.squares }

// A share is the failures that a component has drawn. The tempered moments have the roots of the weights: they lie
// between the component and the truth, and are steadier than the exact ones while the two are far apart.
type share struct{ exact, tempered moments }

// So many effective points tell a mean or a total, and so many a variance.
const fewest, fewestForSpreads = 15, 80

// update reports whether the component is settled, or needs another step.
func (s *share) update(c *mixture.Component) (settled bool) {
	widen := c.SD != nil
	if points := s.exact.effective(); points >= fewestForSpreads || points >= fewest && !widen {
		c.Mean, c.SD = s.exact.fit(points, widen)
		return true
	} else if points = s.tempered.effective(); points >= 2*fewest && widen {
		c.Mean, c.SD = s.tempered.fit(points, widen)
		return false
	}
	return true
}

// fit takes out what noise explains in so many independent points, since every coordinate's error multiplies the
// variance of the weights. No deviation is below 1, which would leave that variance unbounded.
func (m *moments) fit(points float64, widen bool) (mean, sd []float64) {
	mean = make([]float64, len(m.first))
	variances, scores := make([]float64, len(mean)), make([]float64, len(mean))
	var small, rest, wide, widths float64
	for j := range mean {
		mean[j] = m.first[j] / m.total
		square := portable.Mul(mean[j], mean[j])
		variances[j] = max(m.second[j]/m.total-square, 1)
		if scores[j] = square * points / variances[j]; scores[j] <= significant*significant {
			small, rest = small+1, rest+scores[j]
		}
		if variances[j] > 1+portable.Mul(significant, math.Sqrt(2/points)) && widen {
			wide, widths = wide+1, widths+variances[j]
		} else {
			variances[j] = 1
		}
	}
	dense := rest > small+portable.Mul(significant, math.Sqrt(2*small)) // many small means are real
	for j, variance := range variances {
		if !dense && scores[j] <= significant*significant {
			mean[j] = 0
		}
		if variance > 1 {
			if sd == nil {
				sd = slices.Repeat([]float64{1}, len(mean))
			}
			sd[j] = math.Sqrt(max(variance, (variance+widths/wide)/2)) // too narrow costs more than too wide
		}
	}
	return mean, sd
}

// leastVariance keeps a narrowed coordinate well above a half, below which the variance of the weights may be unbounded.
const leastVariance = 0.65

// narrow lessens the deviations of the moved coordinates, if those are narrow as a whole. Each term of
// a sum that is held low is a little narrower than its law, and forty such misfits multiply.
func (m *moments) narrow(c *mixture.Component) {
	points, pooled := m.effective(), 0.0
	var moved []int
	variance := func(j int) float64 { return m.second[j]/m.total - portable.Mul(m.first[j]/m.total, m.first[j]/m.total) }
	for j := range m.first {
		if mean, sd := c.At(j); sd <= 1 && mean*mean*points > significant*significant {
			moved = append(moved, j)
			pooled += variance(j)
		}
	}
	count := float64(len(moved))
	if moved == nil || pooled/count > 1-portable.Mul(significant, math.Sqrt(2/points/count)) {
		return
	}
	if c.SD == nil {
		c.SD = slices.Repeat([]float64{1}, len(m.first))
	}
	c.SD = slices.Clone(c.SD)
	for _, j := range moved {
		c.SD[j] = math.Sqrt(min(max((variance(j)+pooled/count)/2, leastVariance), 1))
	}
}

func fitStates(states []state, widen bool) (c mixture.Component) {
	var m moments
	for _, s := range states {
		m.add(s.z, 1)
	}
	c.Mean, c.SD = m.fit(max(float64(len(states))/2, 1), widen) // a chain's states resemble one another
	return c
}

// uncovered returns the states that a component does not cover.
func uncovered(states []state, c mixture.Component, risk float64) []state {
	if len(states) == 0 {
		return nil
	}
	z, ratios := mixture.NewPoints(len(states[0].z), len(states)), make([]float64, len(states))
	for i, s := range states {
		for j, v := range s.z {
			z[j][i] = v
		}
	}
	c.LogRatios(ratios, z)
	least, i := portable.Log(covering/risk), -1
	return slices.DeleteFunc(slices.Clone(states), func(state) bool { i++; return ratios[i] >= least })
}

// cluster adds components until the states are covered. For each part it first tries one for
// all of them, with a variance for each draw, which suits a part that fails in every direction.
func (s *search) cluster(states []state, components []component) []component {
	byPart := make([][]state, len(s.Chance))
	for _, own := range states {
		byPart[own.part] = append(byPart[own.part], own)
	}
	add := func(part int, c mixture.Component) {
		components = append(components, component{Component: c, chance: s.Chance[part]})
		byPart[part] = uncovered(byPart[part], c, s.levels[s.Chance[part]])
	}
	earlier := slices.Clone(components)
	for part, all := range byPart {
		for _, c := range earlier {
			if c.chance == s.Chance[part] {
				byPart[part] = uncovered(byPart[part], c.Component, s.levels[c.chance])
			}
		}
		if len(byPart[part]) > len(all)/2 && len(components) < mostComponents {
			add(part, fitStates(all, true))
		}
	}
	for added := true; added; {
		added = false
		for part := range byPart { // in turn, so that none takes all the room
			if len(byPart[part]) > 0 && len(components) < mostComponents {
				members, others := nextCluster(byPart[part])
				byPart[part], added = others, true
				add(part, fitStates(members, false))
			}
		}
	}
	return components
}

// nextCluster starts from the state nearest the origin, and moves to the mean of those that lie in its direction.
func nextCluster(states []state) (members, others []state) {
	const (
		moves   = 4
		leaders = 6   // the states furthest along a direction, which set what counts as lying in it
		reach   = 0.6 // of the leaders' distance
	)
	seed := slices.MinFunc(states, func(a, b state) int { return cmp.Compare(vec.Dot(a.z, a.z), vec.Dot(b.z, b.z)) })
	direction, along := slices.Clone(seed.z), make([]float64, len(states))
	for range moves {
		var foreign []float64
		for i, s := range states {
			if along[i] = vec.Dot(direction, s.z) / math.Sqrt(vec.Dot(direction, direction)); s.chain != seed.chain {
				foreign = append(foreign, along[i])
			}
		}
		slices.Sort(foreign)
		least := 0.0
		for _, v := range foreign[max(len(foreign)-leaders, 0):] {
			least += reach * v / float64(min(len(foreign), leaders))
		}
		members, others = nil, nil
		clear(direction)
		for i, s := range states {
			if s.chain == seed.chain || along[i] >= max(least, 1) {
				members = append(members, s)
				vec.Axpy(direction, s.z, 1)
			} else {
				others = append(others, s)
			}
		}
	}
	return members, others
}
