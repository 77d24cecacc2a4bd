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
	sample  *rows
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

	anchor     []float64
	band       *rows // nil when it would save little
	correction average
	controlF   []float64
	bandValues buffers

	// Of the last point evaluated.
	ranked *rows
	mean   average
}

func (r *run) newStage(sample, control *rows, scales [][]float64) *stage {
	s := &stage{run: r, sample: sample, control: control, narrowing: 1}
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
	if s.goal == nil && s.Objective.Fixed {
		s.mean = average{gradient: make([]float64, len(p.X))}
		if err := s.evaluate(s.firstRow(), query{x: p.X, mean: &s.mean}); err != nil {
			return err
		}
	}
	near, err := s.nearAnchor(p)
	if err == nil && !near {
		err = s.setAnchor(p)
	}
	if s.goal == nil {
		// Most of a mean's sampling error is the same at every point, and no reason to stop.
		p.F, p.NoiseF = s.sign*s.mean.value, 0.02*s.mean.deviation/math.Sqrt(float64(s.sample.len()))
	}
	return err
}

// rankedValues evaluates every ranking's term on r, and the mean if it is asked to.
// It returns nil if an objective that is ranked is not finite.
func (s *stage) rankedValues(x []float64, r *rows, into *buffers, withMean bool) (func(*ranking) []float64, error) {
	q := query{x: x, blends: slices.Clone(s.blends)}
	for _, k := range s.rankings() {
		if k.term == ofObjective {
			q.f = into.of(k.term, r.len())
			continue
		}
		if q.z == nil {
			q.z = make([][]float64, len(s.Chance))
		}
		if q.z[k.term] = into.of(k.term, r.len()); s.exact || k.floating {
			q.blends[k.term].softness = 0
		}
	}
	if withMean {
		s.mean = average{gradient: make([]float64, len(x))}
		q.mean = &s.mean
	}
	if err := s.evaluate(r, q); err != nil || vec.FirstNonFinite(q.f) >= 0 {
		return nil, err
	}
	if s.goal != nil && s.goal.negate {
		vec.Affine(q.f, q.f, -1, 0)
	}
	s.ranked = r
	return func(k *ranking) []float64 { return into.of(k.term, r.len()) }, nil
}

// rank fills in the point, and reports whether the band can be trusted there.
func (s *stage) rank(p *sqp.Point, values func(*ranking) []float64) (trusted bool) {
	defer s.timeQuantile(time.Now())
	inBand := s.ranked == s.band
	for i, k := range s.rankings() {
		below := 0
		if inBand {
			below = k.below
		}
		result := k.evaluate(&s.selector, values(k), below)
		if low, _ := k.span(1); inBand && !k.holds(values(k), k.window[min(k.rank-low, len(k.window)-1)].Value) {
			return false
		}
		value := result.smooth + k.shift
		if s.exact {
			value = result.exact
		}
		if k == s.goal {
			p.F, p.NoiseF = s.goalSign()*value, result.noise
		} else {
			i += len(s.limits) - len(s.rankings())
			p.C[i], p.NoiseC[i] = value, result.noise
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
	step := Step{Scenarios: s.sample.len(), Objective: s.objective(p), Quantiles: slices.Clone(p.C[:len(s.limits)])}
	for _, k := range s.limits {
		step.Rates = append(step.Rates, float64(k.failing)/float64(k.size))
	}
	s.record(step)
}
