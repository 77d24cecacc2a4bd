package smooth

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/quantile"
	"github.com/chancery-opt/chancery/solver/internal/sqp"
)

const (
	// With so few scenarios, or so few that may fail, the best answer on the rows at hand lies some way from the smooth one.
	smallData, fewFailures = 20000, 20
	finishingSteps         = 25
)

// finish turns the smooth optimum into one that meets the exact constraints.
func (s *search) finish(c *candidate) error {
	p, n := s.e.Problem, s.e.All.Len()
	rough := n <= smallData || slices.ContainsFunc(c.stage.limits, func(w *quantile.Window) bool { return w.Tied() || w.Allowed() < fewFailures })
	s.path.begin(c, rough)
	c.settle = !rough && !c.stage.probability && (s.path == nil || s.path.leader == nil)
	if c.violation() == 0 {
		if err := s.restoreFeasibility(c); err != nil {
			return err
		}
	}
	if rough && c.violation() == 0 {
		if err := s.narrowWindows(c); err != nil {
			return err
		}
	}
	plainMiss := !rough && len(p.Chance) == 1 && c.violation() > 0 && p.Broken(c.search.X, s.e.Typical) == nil
	if err := s.seekFeasibility(c, plainMiss); err != nil {
		return err
	}
	narrowMiss := s.best.Best.Excess > 0 && float64(s.best.Best.Excess) < math.Sqrt(float64(n))
	if (rough || narrowMiss) && len(p.Chance) > 0 && s.best.Best.Broken == nil {
		return s.polish(c)
	}
	return nil
}

// seekFeasibility looks for the lowest risk unless the best point is feasible. A miss that is plain needs no count first.
func (s *search) seekFeasibility(c *candidate, plainMiss bool) error {
	from, failures := c.search.X, make([]int, len(s.e.Problem.Chance))
	if s.best.Best != nil || !plainMiss {
		if err := s.ensureBest(c.search.X); err != nil || s.best.Best.Feasible() || s.best.Best.Broken != nil {
			return err
		}
		from, failures = s.best.Best.X, s.best.Best.Failures
	}
	if err := s.lowerRisk(c, from, failures); err != nil {
		return err
	} else if err := s.ensureBest(c.search.X); err != nil {
		return err
	}
	return s.bisect(c.search.X)
}

func (s *search) ensureBest(x []float64) (err error) {
	if s.best.Best == nil {
		_, err = s.consider(x)
	}
	return err
}

// narrowWindows halves the windows down to a few ranks, or to a hundredth of their width.
func (s *search) narrowWindows(c *candidate) error {
	widest := 0
	for _, w := range c.stage.windows() {
		widest = max(widest, w.Half)
	}
	for share := 0.5; share*float64(widest) >= 2 && share > 0.01; share /= 2 {
		c.stage.narrow(share)
		if err := c.minimise(finishingSteps, finalGain, nil); err != nil || c.outcome == sqp.NotFinite || c.outcome == sqp.Unbounded {
			return err
		} else if err := s.restoreFeasibility(c); err != nil {
			return err
		}
	}
	return nil
}

// restoreFeasibility moves the smooth optimum until its exact quantiles are just below zero, and counts it.
func (s *search) restoreFeasibility(c *candidate) error {
	const (
		attempts, growingCaution = 6, 4
		trustedError             = 0.05 // of a corrected mean, in sampling errors
		crossedShare             = 20   // one in so many of a window's half may be recounted
	)
	stage := c.stage
	for attempt := range attempts {
		if err := c.removeBias(); err != nil {
			return err
		}
		p, predicted, err := c.correct(math.Pow(growingCaution, float64(attempt)))
		if err != nil || p == nil {
			return err
		}
		counted, err := s.consider(p.X)
		if err != nil {
			return err
		}
		misjudged := stage.randomMean() && math.Abs(s.e.Problem.Sign*counted.Objective-p.F) > trustedError*c.search.Noise()+1e-9*math.Abs(p.F)
		if counted.Feasible() && !misjudged || !counted.Finite() {
			return nil
		}
		// A few scenarios outside the working set have crossed: recount rather than evaluate all again.
		set := stage.snapshot.set
		stale := misjudged || attempt > 0 || set == nil
		for i := 0; i < len(stage.limits) && !stale; i++ {
			w := stage.limits[i]
			crossed := counted.Failures[w.Term] - predicted[i]
			set.Recount(w, crossed)
			stale = !set.Covers(w, w.Half) || crossedShare*max(crossed, -crossed) > w.Half
		}
		if stage.snapshot.core = nil; stale {
			stage.dropSnapshot()
			if err := c.minimise(2*finishingSteps, finalGain, s.best); err != nil || c.outcome == sqp.NotFinite {
				return err
			}
		}
	}
	return nil
}

// bisect moves a feasible best point, which was chosen for safety alone, as far towards x as it can.
func (s *search) bisect(x []float64) error {
	const halvings = 14
	safe, near, far := s.best.Best, 0.0, 1.0
	for i := 0; i < halvings && safe.Feasible(); i++ {
		share := (near + far) / 2
		trial := vec.Interpolate(x, safe.X, share)
		s.e.Problem.Clamp(trial)
		if point, err := s.consider(trial); err != nil {
			return err
		} else if point.Feasible() {
			far = share
		} else {
			near = share
		}
	}
	return nil
}

// lowerRisk finds the lowest risk that the most violated chance constraint can
// reach, while those that hold go on holding.
func (s *search) lowerRisk(c *candidate, from []float64, failures []int) error {
	const steps = 40
	p, stage := s.e.Problem, newStage(s.e, s.e.All, nil, c.scales.Parts)
	excess := func(w *quantile.Window) int { return failures[w.Term] - w.Allowed() }
	stage.goal, stage.probability, stage.negate = slices.MaxFunc(stage.limits, func(a, b *quantile.Window) int { return excess(a) - excess(b) }), true, false
	stage.limits = slices.DeleteFunc(stage.limits, func(w *quantile.Window) bool { return w == stage.goal || excess(w) > w.Half/4 })
	safest := &candidate{search: sqp.New(s.e.Account.Context, from, p.Lower, p.Upper, c.scales.Variables), scales: c.scales, stage: stage}
	if err := safest.minimise(steps, exploringGain, nil); err != nil || safest.outcome == sqp.NotFinite {
		return err
	}
	point, _, err := safest.correct(1)
	if err == nil && point != nil {
		_, err = s.consider(point.X)
	}
	return err
}
