package importance

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/mixture"
	"github.com/chancery-opt/chancery/internal/portable"
)

const (
	// survivors of a block go on to the next level, and then take stepsPerLevel to spread out again.
	survivors     = BlockRows / 5
	stepsPerLevel = 6
	// mostLevels leaves room for margins that rise in steps, of which a level may cut off little.
	mostLevels = 80
)

// An ascent is a subset simulation (Au and Beck 2001): a block of points is held above ever higher levels of a score,
// each of which a known share of them had passed. The product of the shares is the chance of the last level.
type ascent struct {
	*search
	profiles []*profile
	z, next  mixture.Points
	scores   []float64
	step     float64
	chance   float64
}

// An outcome is how an ascent ended. With neither failures nor a stall, its parts are negligible.
type outcome struct {
	failures []state
	chance   float64
	stalled  bool
}

// ascend looks for the failures of any of some parts of one constraint.
func (s *search) ascend(profiles []*profile) outcome {
	a := &ascent{search: s, profiles: profiles, step: 0.6, chance: 1}
	a.z, a.next = mixture.NewPoints(s.Dimensions, BlockRows), mixture.NewPoints(s.Dimensions, BlockRows)
	s.draws++
	s.normals(a.z, s.draws, 0)
	a.scores, _ = a.score(a.z)
	negligible := negligibleShare * s.Risks[s.Chance[profiles[0].part]]
	for level := 0; level < mostLevels && s.ctx.Err() == nil; level++ {
		ranked := slices.Sorted(slices.Values(a.scores))
		lowest, highest := ranked[0], ranked[BlockRows-1]
		least := ranked[BlockRows-survivors]
		switch {
		case fails(least):
			return a.failures()
		case a.chance < negligible:
			return outcome{}
		case lowest == highest:
			top := slices.MaxFunc(profiles, func(p, q *profile) int { return cmp.Compare(a.scaled(p, p.highest), a.scaled(q, q.highest)) })
			if a.scaled(top, top.highest) <= highest { // a ceiling, which no point has passed however far out
				return outcome{}
			}
			least = math.Nextafter(highest, math.Inf(1))
			a.leap(top)
		default:
			least = max(least, math.Nextafter(lowest, math.Inf(1)))
			a.keep(least)
		}
		a.spreadAbove(least)
	}
	return outcome{stalled: true}
}

// scaled makes the margins of several parts comparable.
func (a *ascent) scaled(p *profile, margin float64) float64 {
	if fails(margin) {
		return math.Inf(1)
	}
	if p.sd > 0 && !math.IsInf(p.sd, 1) {
		return margin / p.sd
	}
	return margin
}

// score returns the highest scaled margin at each point, and its part.
func (a *ascent) score(z mixture.Points) (scores []float64, parts []int) {
	scores, parts = slices.Repeat([]float64{math.Inf(-1)}, BlockRows), make([]int, BlockRows)
	margins := a.Margins(0, z, 0)
	for _, p := range a.profiles {
		for row, margin := range margins[p.part] {
			if own := a.scaled(p, margin); own > scores[row] {
				scores[row], parts[row] = own, p.part
			}
		}
	}
	return scores, parts
}

func (a *ascent) failures() (found outcome) {
	scores, parts := a.score(a.z)
	for row, score := range scores {
		if fails(score) {
			found.failures = append(found.failures, state{z: pointAt(a.z, row), part: parts[row]})
		}
	}
	found.chance = a.chance * float64(len(found.failures)) / BlockRows
	return found
}

// keep replaces the points below a level with copies of the others.
func (a *ascent) keep(least float64) {
	var kept, lost []int
	for row, score := range a.scores {
		if score >= least {
			kept = append(kept, row)
		} else {
			lost = append(lost, row)
		}
	}
	a.chance *= float64(len(kept)) / BlockRows
	for i, row := range lost {
		from := kept[i%len(kept)]
		setPoint(a.z, row, pointAt(a.z, from))
		a.scores[row] = a.scores[from]
	}
}

// leap leaves a flat stretch for a point that is known to lie higher. As no point had left it, few would.
func (a *ascent) leap(to *profile) {
	const unseen = 3.0 / BlockRows // the most that a share may be, if none of a block shows it
	a.chance *= unseen
	for row := range a.scores {
		setPoint(a.z, row, to.peak)
		a.scores[row] = a.scaled(to, to.highest)
	}
}

func (a *ascent) spreadAbove(least float64) {
	for range stepsPerLevel {
		a.draws++
		a.propose(a.next, a.z, slices.Repeat([]float64{a.step}, BlockRows), a.draws, 0)
		scores, _ := a.score(a.next)
		moved := 0.0
		for row, score := range scores {
			if score < least {
				continue
			}
			moved++
			a.scores[row] = score
			for j := range a.z {
				a.z[j][row] = a.next[j][row]
			}
		}
		a.step = min(a.step*portable.Exp(moved/BlockRows-acceptance), 1)
	}
}
