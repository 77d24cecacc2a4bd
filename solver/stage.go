package solver

import (
	"math"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/sqp"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A stage is the smoothed problem on one sample, as an sqp.Problem. Its
// constraints are the limits, then the deterministic ones.
//
// Only an anchor is evaluated on the whole sample. Near it, the band of
// scenarios that were close to a quantile is evaluated again and the rest keep
// their delayed values; a mean is that of a smaller control sample, corrected to
// agree with the anchor to first order. A point that has drifted too far for
// this becomes the next anchor.
type stage struct {
	*run
	whole   *band // the sample
	control *rows // may be nil
	blends  []blend
	goal    *ranking // nil for a mean
	limits  []*ranking
	// exact asks for the true quantiles of the hard maximum.
	exact     bool
	narrowing float64
	// haze is a least softness. Far from the answer it lets a step see all the
	// parts of a joint constraint, where the hard maximum shows one at a time.
	haze float64

	anchor               []float64
	band                 *band // nil when it would save little
	core                 *band // the middle of the band, which is enough for exact values
	correction           average
	bandStore, coreStore []float64
	controlF             []float64

	// Of the last point evaluated.
	ranked *band
	mean   average
}

func (r *run) newStage(sample, control *rows, scales [][]float64) *stage {
	s := &stage{run: r, whole: &band{rows: sample, values: r.values}, control: control, narrowing: 1}
	n, total := sample.len(), r.all.len()
	for c, chance := range r.Chance {
		allowed := (Allowed(chance.Risk, total)*n + total/2) / total
		s.limits = append(s.limits, &ranking{term: c, size: n, rank: n - 1 - allowed})
		s.blends = append(s.blends, blend{scales: scales[c]})
	}
	switch o := r.Objective; o.Measure {
	case Quantile, CVaR:
		s.goal = &ranking{term: ofObjective, size: n, rank: quantileRank(o.Level, n), tail: o.Measure == CVaR, tailShare: 1 - o.Level}
	case Probability:
		s.goal = &ranking{term: ofObjective, size: n, floating: true, negate: !o.Maximize}
	}
	s.narrow(1)
	return s
}

func (s *stage) rankings() []*ranking {
	if s.goal == nil {
		return s.limits
	}
	return append([]*ranking{s.goal}, s.limits...)
}

// narrow sets the windows to a share of their usual width. Parts have a spread
// of 1, so a window spans about half/tail of it, and corners are rounded well within that.
func (s *stage) narrow(share float64) {
	s.narrowing = share
	for _, k := range s.rankings() {
		if k.centre(k.rank, share); k.term != ofObjective {
			s.blends[k.term].softness = max(s.haze, 0.08*float64(k.half)/float64(min(k.rank, k.size-1-k.rank)+k.half+1))
		}
	}
}

func (s *stage) Equalities() []bool {
	return append(make([]bool, len(s.limits)), deterministic{s.engine}.Equalities()...)
}

func (s *stage) randomMean() bool { return s.goal == nil && !s.Objective.Fixed }

func (s *stage) goalSign() float64 {
	if s.goal != nil && s.goal.floating {
		return 1
	}
	return s.sign
}

func (s *stage) reading() reading {
	if s.goal != nil && s.goal.term == ofObjective {
		return forEverything
	}
	return forConstraints
}

func (s *stage) Values(p *sqp.Point) error {
	if err := (deterministic{s.engine}).Values(p); err != nil {
		return err
	}
	if err := s.fixedMean(p.X); err != nil {
		return err
	}
	near, err := s.nearAnchor(p)
	if err == nil && !near {
		err = s.setAnchor(p)
	}
	s.setMean(p)
	return err
}

func (s *stage) fixedMean(x []float64) error {
	if s.goal != nil || !s.Objective.Fixed {
		return nil
	}
	s.mean = average{gradient: make([]float64, len(x))}
	return s.evaluate(s.firstRow(), query{x: x, mean: &s.mean})
}

func (s *stage) setMean(p *sqp.Point) {
	if s.goal == nil {
		// Most of a mean's sampling error is the same at every point, and no reason to stop.
		p.F, p.NoiseF = s.sign*s.mean.value, 0.02*s.mean.deviation/math.Sqrt(float64(s.whole.len()))
	}
}

// evaluateRankings sets the band's values of every ranking's term, and the mean if it
// is asked to. It reports whether an objective that is ranked is finite.
func (s *stage) evaluateRankings(x []float64, b *band, withMean bool) (finite bool, err error) {
	q := query{x: x, blends: slices.Clone(s.blends)}
	for _, k := range s.rankings() {
		if k.term == ofObjective {
			q.f = b.of(k)
			continue
		}
		if q.z == nil {
			q.z = make([][]float64, len(s.Chance))
		}
		if q.z[k.term] = b.of(k); s.exact || k.floating {
			q.blends[k.term].softness = 0
		}
	}
	if withMean {
		s.mean = average{gradient: make([]float64, len(x))}
		q.mean = &s.mean
	}
	if err := s.evaluate(b.rows, q); err != nil || vec.FirstNonFinite(q.f) >= 0 {
		return false, err
	}
	if s.goal != nil && s.goal.negate {
		vec.Affine(q.f, q.f, -1, 0)
	}
	return true, nil
}

// rank fills in the point from the band's values, and reports whether the band can be trusted there.
func (s *stage) rank(p *sqp.Point, b *band) (trusted bool) {
	defer s.timeQuantile(time.Now())
	s.ranked = b
	for i, k := range s.rankings() {
		half := k.half
		if s.exact {
			half = 0
		}
		if low, high := k.span(half); !b.covers(k, low, high) {
			return false
		}
		k.statistic = k.evaluate(&s.selector, b.of(k), b.below(k), half)
		if b.edges != nil && !b.edges[k].holds(k, b.of(k), k.quantile) {
			return false
		}
		value := k.smooth + k.shift
		if s.exact {
			value = k.exact
		}
		if k == s.goal {
			p.F, p.NoiseF = s.goalSign()*value, k.noise
		} else {
			i += len(s.limits) - len(s.rankings())
			p.C[i], p.NoiseC[i] = value, k.noise
		}
	}
	return true
}

func (s *stage) Gradients(p *sqp.Point) error {
	if s.goal == nil {
		vec.Axpy(p.Gradient, s.mean.gradient, s.sign)
	} else {
		factor := s.goalSign()
		if s.goal.negate {
			factor = -factor
		}
		if err := s.rankingGradient(p.Gradient, p.X, s.goal); err != nil {
			return err
		}
		vec.Affine(p.Gradient, p.Gradient, factor, 0)
	}
	for i, k := range s.limits {
		if err := s.rankingGradient(p.Jacobian[i], p.X, k); err != nil {
			return err
		}
	}
	return deterministic{s.engine}.Gradients(p)
}

func (s *stage) rankingGradient(grad, x []float64, k *ranking) error {
	var mix blend
	if k.term != ofObjective {
		if mix = s.blends[k.term]; k.floating {
			mix.softness = 0
		}
	}
	return s.weightedGradient(grad, x, s.ranked.pick(k.positions()), k.weights, k.term, mix)
}

// objective is the value at the last point evaluated, with the user's sign.
func (s *stage) objective(p *sqp.Point) float64 {
	if s.goal == nil || !s.goal.floating {
		return s.sign * p.F
	}
	failing := float64(s.goal.failing) / float64(s.goal.size)
	if s.goal.negate {
		return failing
	}
	return 1 - failing
}

// report adds the point to the history.
func (s *stage) report(p *sqp.Point) {
	if len(s.limits) < len(s.Chance) {
		return
	}
	step := Step{Scenarios: s.whole.len(), Objective: s.objective(p), Quantiles: slices.Clone(p.C[:len(s.limits)])}
	for _, k := range s.limits {
		step.Rates = append(step.Rates, float64(k.failing)/float64(k.size))
	}
	s.record(step)
}
