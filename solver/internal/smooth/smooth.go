// Package smooth minimises under smoothed quantiles by sequential quadratic
// programming, as Peña-Ordieres, Luedtke and Wächter (2020) do. It explores from
// several starts on a small sample, follows the best through growing samples, and
// finishes exactly on all scenarios.
package smooth

import (
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/quantile"
	"github.com/chancery-opt/chancery/solver/internal/scaling"
	"github.com/chancery-opt/chancery/solver/internal/sqp"
)

// A Method is the smooth method, with what it carries from one solve to the next.
type Method struct {
	// Memory is that of an earlier solve to go on from, or nil. Search replaces it with its own.
	Memory *Memory
	Path   *Path // of a frontier, or nil
	// Followed says that Search has taken the path's shortcut, which checks its own point.
	Followed bool
}

// A Memory is what a warm start keeps: the curvature and the scales.
type Memory struct {
	search      *sqp.Search
	scales      scaling.Scales
	constraints int
}

// Accepts takes every problem.
func (*Method) Accepts(*problem.Problem) error { return nil }

// The gain, in sampling errors, at which a sample has given what it can.
const (
	exploringGain = 0.02
	refiningGain  = 0.03
	finalGain     = 0.002
	// The last sample before all scenarios is where decisions settle cheaply. On all, sqp.Limits.Settle asks for more.
	preparingGain, settlingGain = 0.001, 0.01
)

// A search is one solve.
type search struct {
	e      *eval.Evaluator
	best   *incumbent.Incumbent
	path   *Path
	memory *Memory // for the next solve
	rivals *rivals // while they run
	ending incumbent.Ending
}

// Search leaves its answer with the incumbent.
func (m *Method) Search(e *eval.Evaluator, best *incumbent.Incumbent) (incumbent.Ending, error) {
	s := &search{e: e, best: best, path: m.Path}
	followed, err := s.followPath()
	if !followed {
		err = s.throughSamples(s.resume(m.Memory))
	}
	m.Memory, m.Followed = s.memory, followed
	m.Path.end(best.Best, err == nil && s.ending.Unbounded == "")
	return s.ending, err
}

func (s *search) throughSamples(candidates []*candidate) error {
	var control *scenario.Rows
	sizes := sampleSizes(s.e.Problem, s.e.All.Len())
	ahead := func(level int) bool { return level < len(sizes)-1 && sizes[level] <= mostRowsAhead }
	defer s.stopRivals()
	for level := 0; level < len(sizes); level++ {
		if r := s.rivals; r != nil && (!ahead(level) || candidates == nil) {
			if back, err := s.judgeRivals(); err != nil {
				return err
			} else if back != nil {
				level, candidates, control = 1, back, r.sample
				if back[0].outcome == sqp.Unbounded {
					candidates = nil
				}
			}
		}
		sample, err := s.e.Subsample(sizes[level])
		last := level == len(sizes)-1
		if err == nil && candidates == nil {
			candidates, err = s.explore(sample, level == 0 && ahead(1))
		}
		if err == nil && (last || level > 0 && len(candidates) > 0) {
			candidates, err = s.refine(candidates, sample, control, last)
		}
		switch {
		case err != nil:
			return err
		case len(candidates) == 0 && (level == 0 || last):
			return s.e.NotFinite(s.e.Problem.Start, "at the start; no other start that was tried did better")
		case len(candidates) == 0, candidates[0].outcome == sqp.Unbounded && !last:
			candidates = nil // the small sample misled: begin again on a larger one
		}
		if s.betterControl(sample, control) {
			control = sample
		}
	}
	return s.settle(candidates[0])
}

// betterControl reports whether a mean is to be corrected from the sample from now on. Only the control's
// curvature counts, and beside the sampling error of the decisions its error depends on its own rows alone.
func (s *search) betterControl(sample, control *scenario.Rows) bool {
	const (
		leastSmaller                = 25 // times, than all scenarios
		enoughRows, rowsPerDecision = 3000, 30
	)
	return control == nil || sample.Len() <= s.e.All.Len()/leastSmaller && control.Len() < max(enoughRows, rowsPerDecision*len(s.e.Problem.Start))
}

// mostGrowth from sample to sample keeps the next optimum within a few steps.
const mostGrowth = 8

// sampleSizes rise evenly to all scenarios, from a sample that shows every tail.
func sampleSizes(p *problem.Problem, all int) (sizes []int) {
	const (
		leastRows, leastInTail = 512, 40
		leastGrowth            = 2.5 // a sample nearer to all than this would save nothing
	)
	tail := 1.0
	for _, c := range p.Chance {
		tail = min(tail, c.Risk, 1-c.Risk)
	}
	if p.Measure == problem.Quantile || p.Measure == problem.CVaR {
		tail = min(tail, p.Level, 1-p.Level)
	}
	if first, total := max(leastRows, leastInTail/tail), float64(all); first <= total/leastGrowth {
		steps := math.Ceil(math.Log(total/first) / math.Log(mostGrowth))
		for i := range int(steps) {
			sizes = append(sizes, vec.RoundUp(int(first*math.Pow(total/first, float64(i)/steps)), vec.Lanes))
		}
	}
	return append(sizes, all)
}

func (s *search) refine(candidates []*candidate, sample, control *scenario.Rows, last bool) ([]*candidate, error) {
	gain := refiningGain
	if !last && sample.Len()*mostGrowth >= s.e.All.Len() && s.e.All.Len() > smallData && len(s.e.Problem.Start) > sqp.Memory {
		gain = preparingGain
	}
	if last && sample.Len() <= smallData {
		gain = finalGain
	}
	for i, c := range candidates {
		if c.outcome == sqp.Unbounded {
			continue
		}
		c.enter(s.e, sample, control)
		err := c.minimiseAll(c.refiningSteps(), gain, s.leader(i == 0))
		if err == nil && c.outcome == sqp.Stalled { // the delayed values may be to blame
			c.stage.dropSnapshot()
			err = c.minimiseAll(c.refiningSteps(), gain, s.leader(i == 0))
		}
		if err != nil {
			return nil, err
		}
	}
	return s.shortlist(candidates)
}

// leader gives the incumbent to the candidate that the history follows, and that an interrupt returns.
func (s *search) leader(leading bool) *incumbent.Incumbent {
	if !leading {
		return nil
	}
	return s.best
}

// settle ends a search that has reached all scenarios.
func (s *search) settle(c *candidate) error {
	const noiseAllowed = 3 // sampling errors: far out, a violation within them is rounding
	if c.outcome == sqp.Unbounded {
		point, err := s.consider(c.search.X)
		if err != nil || point.Feasible() || c.search.Violation(noiseAllowed) == 0 {
			s.ending.Unbounded = s.e.Problem.Name(vec.Furthest(c.search.X))
			return err
		}
	}
	// What narrow windows teach of the curvature misleads a later search, and with ties so do wide ones.
	if !slices.ContainsFunc(c.stage.limits, (*quantile.Window).Tied) {
		s.remember(c)
	}
	s.conclude(c)
	return s.finish(c)
}

// conclude takes the ending from the smooth optimum, whose wide windows give steady prices.
func (s *search) conclude(c *candidate) {
	if s.ending.Converged, s.ending.Exhausted = c.outcome == sqp.Converged, c.outcome == sqp.Unfinished; c.violation() > 0 {
		return
	}
	prices, unit := make([]float64, len(s.e.Problem.Chance)), 1.0
	if c.stage.probability { // the multipliers are in units of a quantile
		unit = c.stage.goal.Slope(c.search.NoiseF)
	}
	for i, w := range c.stage.limits {
		prices[w.Term] = 0 - s.e.Problem.Sign*max(c.search.Multipliers[i], 0)*w.Slope(c.search.NoiseC[i])/unit
	}
	if vec.FirstNonFinite(prices) < 0 {
		s.ending.Prices = prices
	}
	if !c.stage.probability {
		s.setGains(c.search.Multipliers)
	}
}

// setGains takes multipliers that end with those of the deterministic constraints.
func (s *search) setGains(multipliers []float64) {
	if first := len(multipliers) - len(s.e.Problem.Constraints); first >= 0 && vec.FirstNonFinite(multipliers) < 0 {
		s.ending.Gains = slices.Clone(multipliers[first:])
	}
}

// consider counts x, and tells a frontier's path of it.
func (s *search) consider(x []float64) (*incumbent.Point, error) {
	if s.path == nil || s.path.leader == nil {
		return s.best.Consider(x)
	}
	point, err := s.best.ConsiderScaled(x, s.path.leader.scales.Parts)
	if err == nil {
		s.path.note(s.e, point)
	}
	return point, err
}

func (s *search) remember(c *candidate) {
	p := s.e.Problem
	s.memory = &Memory{search: c.search.Resume(context.Background(), c.search.X, p.Lower, p.Upper), scales: c.scales, constraints: len(p.Constraints)}
}

// resume goes on from an earlier search, if there is one that fits.
func (s *search) resume(m *Memory) []*candidate {
	p, sameWidth := s.e.Problem, func(scales []float64, c problem.Chance) bool { return len(scales) == c.Width() }
	if m == nil || m.constraints != len(p.Constraints) || !slices.EqualFunc(m.scales.Parts, p.Chance, sameWidth) {
		return nil
	}
	return []*candidate{{search: m.search.Resume(s.e.Account.Context, p.Start, p.Lower, p.Upper), scales: m.scales}}
}
