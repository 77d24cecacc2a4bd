package solver

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/sqp"
	"github.com/chancery-opt/chancery/internal/vec"
)

// smallData is where the best answer on the rows at hand lies some way from the smooth one.
const smallData = 20000

// finish turns the smooth optimum into one that meets the exact constraints.
func (r *run) finish(c *candidate) error {
	s := c.stage
	rough := r.all.len() <= smallData
	for _, k := range s.limits {
		rough = rough || k.tied() || k.size-k.rank <= 20
	}
	r.trail.begin(c, rough)
	if c.violation() == 0 {
		if err := r.land(c); err != nil {
			return err
		}
	}
	if rough && c.violation() == 0 {
		if err := r.narrowWindows(c); err != nil {
			return err
		}
	}
	if err := r.mend(c, !rough && len(s.limits) == 1 && c.violation() > 0 && r.broken(c.X) == nil); err != nil {
		return err
	}
	narrowMiss := r.best.excess > 0 && r.best.excess < math.Sqrt(float64(r.all.len()))
	if (rough || narrowMiss) && len(r.Chance) > 0 && r.best.broken == nil {
		return r.polish(c)
	}
	return nil
}

// mend looks for the lowest risk unless the best point is feasible. A miss that is plain needs no count first.
func (r *run) mend(c *candidate, plainMiss bool) error {
	from, failures := c.X, make([]int, len(r.Chance))
	if r.best != nil || !plainMiss {
		if err := r.ensureBest(c.X); err != nil || r.best.feasible() || r.best.broken != nil {
			return err
		}
		from, failures = r.best.x, r.best.failures
	}
	if err := r.lowerRisk(c, from, failures); err != nil {
		return err
	}
	if err := r.ensureBest(c.X); err != nil {
		return err
	}
	return r.retreat(c.X)
}

func (r *run) ensureBest(x []float64) (err error) {
	if r.best == nil {
		_, err = r.consider(x)
	}
	return err
}

func (r *run) narrowWindows(c *candidate) error {
	s, widest := c.stage, 0
	for _, k := range s.rankings() {
		widest = max(widest, k.half)
	}
	for share := 0.5; share*float64(widest) >= 2 && share > 0.01; share /= 2 {
		s.narrow(share)
		if err := c.minimise(25, finalGain, false); err != nil || c.outcome == sqp.NotFinite || c.outcome == sqp.Unbounded {
			return err
		}
		if err := r.land(c); err != nil {
			return err
		}
	}
	return nil
}

// land shifts each limit until its exact quantile is just below zero, and verifies the point.
func (r *run) land(c *candidate) error {
	s := c.stage
	for attempt := range 6 {
		if err := c.removeBias(); err != nil {
			return err
		}
		p, predicted, err := c.approach(math.Pow(4, float64(attempt)))
		if err != nil || p == nil {
			return err
		}
		v, err := r.consider(p.X)
		if err != nil {
			return err
		}
		misjudged := s.randomMean() && math.Abs(r.sign*v.objective-p.F) > 0.05*c.Noise()+1e-9*math.Abs(p.F)
		if v.feasible() && !misjudged || !v.finite() {
			return nil
		}
		// A few scenarios outside the band have crossed: recount rather than evaluate all again.
		stale := misjudged || attempt > 0 || s.band == nil
		for i := 0; i < len(s.limits) && !stale; i++ {
			k := s.limits[i]
			crossed := v.failures[k.term] - predicted[i]
			s.band.edges[k].below -= crossed
			low, high := k.span(k.half)
			stale = !s.band.covers(k, low, high) || 20*max(crossed, -crossed) > k.half
		}
		if s.core = nil; stale {
			s.dropAnchor()
			if err := c.minimise(50, finalGain, true); err != nil || c.outcome == sqp.NotFinite {
				return err
			}
		}
	}
	return nil
}

// exactly evaluates the true quantiles. Steps are now tiny, so that the core of
// the band is enough, and a mean is taken to be linear.
func (c *candidate) exactly(x []float64) (sqp.Point, error) {
	s := c.stage
	s.exact = true
	defer func() { s.exact = false }()
	p, err := sqp.Evaluate(landing{s, &c.Point}, x)
	if err == nil && p.Finite() && s.band != nil && s.ranked == s.band {
		s.core, err = s.selectBand(s.band, s.band.values, func(k *ranking) int {
			if k == s.goal {
				return k.half/12 + extraBandRows
			}
			return k.half/12 + extraBandRows + min(max(k.failing-k.allowed(), k.allowed()-k.failing), k.half/8)
		}, 0)
	}
	return p, err
}

// A landing is a stage close to a point whose gradient is known.
type landing struct {
	*stage
	from *sqp.Point
}

func (l landing) Values(p *sqp.Point) error {
	for _, b := range []*band{l.core, l.band} {
		if b == nil {
			continue
		}
		if near, err := l.rankOn(b, p); err != nil {
			return err
		} else if !near {
			continue
		}
		if l.randomMean() {
			p.F = l.from.F + vec.Dot(l.from.Gradient, p.X) - vec.Dot(l.from.Gradient, l.from.X)
		} else if err := l.fixedMean(p.X); err != nil {
			return err
		} else {
			l.setMean(p)
		}
		return deterministic{l.engine}.Values(p)
	}
	if l.band != nil && l.band.predicted {
		p.F = math.NaN()
		return nil
	} else if l.band != nil {
		l.dropAnchor()
	}
	return l.stage.Values(p)
}

// removeBias solves again with shifted limits while smoothing misplaces one by
// more than a single step can be trusted to mend.
func (c *candidate) removeBias() error {
	s := c.stage
	for range 4 {
		exact, err := c.exactly(c.X)
		if err != nil || !exact.Finite() {
			return err
		}
		far := false
		for i := range s.limits {
			matters := exact.C[i] > 0 || c.Multipliers[i] > 0
			far = far || matters && math.Abs(exact.C[i]-c.C[i]) > 4*c.NoiseC[i]+1e-9
		}
		if !far {
			break
		}
		for i, k := range s.limits {
			k.shift += exact.C[i] - c.C[i]
		}
		s.core = nil
		if err := c.minimise(25, finalGain, false); err != nil {
			return err
		}
	}
	return nil
}

// approach corrects the step until the exact quantiles are just below zero. It
// returns the best such point, with the failures that it expects of each limit.
func (c *candidate) approach(caution float64) (best *sqp.Point, failing []int, err error) {
	s, x := c.stage, c.X
	margins := make([]float64, len(s.limits))
	for i := range margins {
		size := 0.0
		for j, slope := range c.Jacobian[i] {
			size += math.Abs(slope * x[j])
		}
		// Half a scenario's worth, and clear of the rounding of another program.
		ranks := math.Sqrt(float64(min(s.limits[i].rank, s.limits[i].size-1-s.limits[i].rank) + 1))
		margins[i] = caution * max(min(0.3/ranks, 0.01)*c.NoiseC[i], 1e-10*size, 1e-14)
	}
	var first sqp.Point
	correct := c.Correct
	for round := range 16 {
		p, err := c.exactly(x)
		if err != nil {
			return best, failing, err
		}
		if round == 0 {
			first = p
		} else if c.astray(&p, &first) && first.X != nil { // the curvature is wrong: do without it
			x, correct, first.X = c.X, c.Restore, nil
			continue
		}
		if !p.Finite() {
			break
		}
		holds, near := s.broken(x) == nil, true
		targets := slices.Clone(p.C)
		for i := range s.limits {
			holds = holds && p.C[i] <= -1e-3*margins[i]
			near = near && (c.Multipliers[i] <= 0 || p.C[i] > -3*margins[i])
			if round >= 8 && best == nil {
				margins[i] *= 3
			}
			targets[i] += margins[i]
		}
		if holds && (best == nil || p.F < best.F) {
			best, failing = &p, failing[:0]
			for _, k := range s.limits {
				failing = append(failing, k.failing)
			}
		}
		if holds && (near || round >= 8) {
			break
		}
		next := correct(x, targets)
		if round >= 3 && round%2 == 1 && len(s.Constraints) == 0 { // a steep scenario makes full steps overshoot
			for j := range next {
				next[j] = (next[j] + x[j]) / 2
			}
		}
		x = next
	}
	return best, failing, nil
}

// astray reports whether a correction has made a limit much worse.
func (c *candidate) astray(p, first *sqp.Point) bool {
	for i := range c.stage.limits {
		if p.C[i] > 2*math.Abs(first.C[i])+3*c.NoiseC[i] {
			return true
		}
	}
	return !p.Finite()
}

// retreat moves a feasible best point, which was chosen for safety alone, as far towards x as it can.
func (r *run) retreat(x []float64) error {
	safe, near, far := r.best, 0.0, 1.0
	for i := 0; i < 14 && safe.feasible(); i++ {
		share := (near + far) / 2
		trial := between(x, safe.x, share)
		r.clamp(trial)
		if v, err := r.consider(trial); err != nil {
			return err
		} else if v.feasible() {
			far = share
		} else {
			near = share
		}
	}
	return nil
}

// lowerRisk finds the lowest risk that the most violated chance constraint can
// reach, while those that hold go on holding.
func (r *run) lowerRisk(c *candidate, from []float64, failures []int) error {
	s := r.newStage(r.all, nil, c.scales.parts)
	excess := func(k *ranking) int { return failures[k.term] - k.allowed() }
	s.goal = slices.MaxFunc(s.limits, func(a, b *ranking) int { return excess(a) - excess(b) })
	s.limits = slices.DeleteFunc(s.limits, func(k *ranking) bool { return k == s.goal || excess(k) > k.half/4 })
	s.goal.floating = true
	rescue := &candidate{Search: sqp.New(from, r.lower, r.upper, c.scales.variables), scales: c.scales, stage: s}
	if err := rescue.minimise(40, exploringGain, false); err != nil || rescue.outcome == sqp.NotFinite {
		return err
	}
	p, _, err := rescue.approach(1)
	if err == nil && p != nil {
		_, err = r.consider(p.X)
	}
	return err
}
