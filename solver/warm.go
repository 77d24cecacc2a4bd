package solver

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/sqp"
)

// A memory is what a result keeps for a warm start: the curvature, the scales,
// and the last few optima of a sweep over the risk.
type memory struct {
	search      *sqp.Search
	scales      survey
	constraints int
	scenarios   int
	trail       []optimum
}

type optimum struct {
	logRisk float64
	x       []float64
}

func (r *run) logRisk() (sum float64) {
	for _, c := range r.Chance {
		sum += portable.Log(c.Risk)
	}
	return sum
}

func (r *run) recall() *memory {
	if r.settings.Warm == nil || r.settings.Start != nil {
		return nil
	}
	m, sameWidth := r.settings.Warm.memory, func(scales []float64, chance Chance) bool { return len(scales) == chance.Width() }
	if m == nil || m.constraints != len(r.Constraints) || !slices.EqualFunc(m.scales.parts, r.Chance, sameWidth) {
		return nil
	}
	return m
}

func (r *run) remember(c *candidate) *memory {
	m := &memory{search: c.Resume(c.X, r.lower, r.upper), scales: c.scales, constraints: len(r.Constraints), scenarios: r.all.len()}
	if old := r.recall(); old != nil && old.scenarios == m.scenarios {
		m.trail = slices.Clone(old.trail[max(len(old.trail)-2, 0):])
	}
	m.trail = append(m.trail, optimum{r.logRisk(), c.X})
	return m
}

// warmStart resumes an earlier search. Along a sweep, it predicts the optimum from the trail.
func (r *run) warmStart() (c *candidate, predicted bool) {
	m := r.recall()
	if m == nil {
		return nil, false
	}
	x, first, last := slices.Clone(r.start), m.trail[0], m.trail[len(m.trail)-1]
	ahead := (r.logRisk() - last.logRisk) / (last.logRisk - first.logRisk)
	if predicted = m.scenarios == r.all.len() && math.Abs(ahead) <= 1.5; predicted {
		for j := range x {
			x[j] = last.x[j] + ahead*(last.x[j]-first.x[j])
		}
		r.clamp(x)
	}
	return &candidate{Search: m.search.Resume(x, r.lower, r.upper), scales: m.scales}, predicted
}
