package smooth

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/quantile"
	"github.com/chancery-opt/chancery/solver/internal/sqp"
)

const (
	// With so few scenarios, or so few that may fail, the best answer on the rows at hand lies some way from the smooth one.
	smallData, fewFailures = 20000, 20
	finishingSteps         = 25
	manyVariables          = 200
)

// finish turns the smooth optimum into one that meets the exact constraints.
func (s *search) finish(c *candidate) error {
	p, n := s.e.Problem, s.e.All.Len()
	isSmallGroup := func(c problem.Chance) bool { return c.Within != nil && c.Within.Share*float64(n) <= smallData }
	rough := n <= smallData || slices.ContainsFunc(p.Chance, isSmallGroup)
	rough = rough || slices.ContainsFunc(c.stage.limits, func(w *quantile.Window) bool { return w.Tied() || w.Allowed() < fewFailures })
	s.path.begin(c, rough)
	// A few decisions have settled once the objective has, as the search knows all of their curvature.
	c.settle = len(p.Start) > sqp.Memory && !rough && !c.stage.probability && (s.path == nil || s.path.leader == nil)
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
	if err := s.ensureBest(c.search.X); err != nil {
		return err
	}
	if err := s.enterCorner(c); err != nil || len(p.Chance) == 0 && s.best.Best.Feasible() {
		return err
	}
	// Rounded corners cost much when there are many, and hide a part that is flat at 0.
	if joint := p.Parts() > len(p.Chance); len(p.Chance) > 0 && (rough || c.scales.Flat || joint && len(p.Start) > manyVariables) {
		s.ending.Converged = s.ending.Converged && c.stage.probability
		if err := s.polish(c, s.best.Best.X); err != nil {
			return err
		}
	}
	if s.best.Best.Feasible() {
		return nil
	} else if s.ending.Converged, s.ending.Prices = false, nil; s.best.Best.Broken != nil {
		return nil
	}
	return s.seekFeasibility(c)
}

// seekFeasibility sets the objective aside. It lowers the CVaR of the most violated chance
// constraint, which is convex if its parts are (Rockafellar and Uryasev 2000), and then its risk itself.
func (s *search) seekFeasibility(c *candidate) error {
	x := s.best.Best.X
	for _, tail := range []bool{true, false} {
		var err error
		if x, err = s.lowerRisk(c, x, tail); err != nil {
			return err
		} else if s.best.Best.Feasible() {
			break
		}
	}
	if excess := float64(s.best.Best.Excess); excess*excess < float64(s.e.All.Len()) { // within a sampling error
		return s.polish(c, s.best.Best.X)
	}
	return nil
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
	)
	for attempt := range attempts {
		if err := c.removeBias(); err != nil {
			return err
		}
		p, err := c.correct(math.Pow(growingCaution, float64(attempt)))
		if err != nil || p == nil {
			return err
		}
		counted, err := s.consider(p.X)
		if err != nil {
			return err
		}
		misjudged := c.stage.randomMean() && math.Abs(s.e.Problem.Sign*counted.Objective-p.F) > trustedError*c.search.Noise()+1e-9*math.Abs(p.F)
		if counted.Feasible() && !misjudged || !counted.Finite() {
			return nil
		}
		c.activate(counted.Failures, nil)
		c.stage.dropSnapshot()
		if err := c.minimise(2*finishingSteps, finalGain, s.best); err != nil || c.outcome == sqp.NotFinite {
			return err
		}
	}
	return nil
}

// lowerRisk minimises the CVaR or the risk of the most violated chance constraint, while
// those that nearly hold go on holding. It returns the point that it reached.
func (s *search) lowerRisk(c *candidate, from []float64, tail bool) ([]float64, error) {
	const steps = 40
	p, stage, failures := s.e.Problem, newStage(s.e, s.e.All, nil, c.scales.Parts), s.best.Best.Failures
	excess := func(w *quantile.Window) int { return failures[w.Term] - w.Allowed() }
	stage.goal = slices.MaxFunc(stage.limits, func(a, b *quantile.Window) int { return excess(a) - excess(b) })
	stage.limits = slices.DeleteFunc(stage.limits, func(w *quantile.Window) bool { return w == stage.goal || excess(w) > w.Half/4 })
	if stage.probability, stage.negate = !tail, false; tail {
		stage.goal.Tail = p.Chance[stage.goal.Term].Risk
	}
	safest := &candidate{search: sqp.New(s.e.Account.Context, from, p.Lower, p.Upper, c.scales.Variables), scales: c.scales, stage: stage}
	safest.redundant = func([]float64) bool { return tail && stage.goal.Smooth < 0 } // it holds, and may fall for ever
	if err := safest.minimise(steps, exploringGain, nil); err != nil || safest.outcome == sqp.NotFinite {
		return from, err
	}
	point, err := safest.correct(1)
	if err == nil && point != nil {
		_, err = s.consider(point.X)
	}
	return safest.search.X, err
}
