package solver

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/sqp"
)

// A memory is what a result keeps for a warm start: the curvature and the scales.
type memory struct {
	search      *sqp.Search
	scales      survey
	constraints int
}

func (r *run) remember(c *candidate) *memory {
	return &memory{search: c.Resume(c.X, r.lower, r.upper), scales: c.scales, constraints: len(r.Constraints)}
}

// warmStart resumes an earlier search, if there is one that fits.
func (r *run) warmStart() []*candidate {
	if r.settings.Warm == nil || r.settings.Start != nil {
		return nil
	}
	m, sameWidth := r.settings.Warm.memory, func(scales []float64, chance Chance) bool { return len(scales) == chance.Width() }
	if m == nil || m.constraints != len(r.Constraints) || !slices.EqualFunc(m.scales.parts, r.Chance, sameWidth) {
		return nil
	}
	return []*candidate{{Search: m.search.Resume(r.start, r.lower, r.upper), scales: m.scales}}
}
