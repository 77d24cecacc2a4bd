package smooth

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/quantile"
	"github.com/chancery-opt/chancery/solver/internal/sqp"
)

// exactly evaluates the true quantiles.
func (c *candidate) exactly(x []float64) (sqp.Point, error) {
	s := c.stage
	s.exact = true
	defer func() { s.exact = false }()
	p, err := sqp.Evaluate(nearby{s, &c.search.Point}, x)
	if err == nil && p.Finite() && s.snapshot.set != nil && s.ranked == s.snapshot.set {
		s.selectCore()
	}
	return p, err
}

// nearby is a stage close to a point whose gradient is known. Steps are now tiny,
// so that the core of the working set is enough, and a mean is taken to be linear.
type nearby struct {
	stage *stage
	from  *sqp.Point
}

func (n nearby) Equalities() []bool           { return n.stage.Equalities() }
func (n nearby) Gradients(p *sqp.Point) error { return n.stage.Gradients(p) }

func (n nearby) Values(p *sqp.Point) error {
	s := n.stage
	for _, set := range []*quantile.WorkingSet{s.snapshot.core, s.snapshot.set} {
		if set == nil {
			continue
		} else if near, err := s.rankOn(set, p); err != nil {
			return err
		} else if !near {
			continue
		}
		if s.randomMean() {
			p.F = n.from.F + vec.Dot(n.from.Gradient, p.X) - vec.Dot(n.from.Gradient, n.from.X)
		} else if err := s.fixedMean(p.X); err != nil {
			return err
		} else {
			s.setMean(p)
		}
		return deterministic{s.e}.Values(p)
	}
	if s.snapshot.predicted {
		p.F = math.NaN()
		return nil
	} else if s.snapshot.set != nil {
		s.dropSnapshot()
	}
	return s.Values(p)
}

// removeBias solves again with shifted limits while smoothing misplaces one by
// more than a single step can be trusted to mend.
func (c *candidate) removeBias() error {
	const mostRounds, trustedErrors = 4, 4
	const settlingSteps = 8 // a smooth problem needs five; one with a kink never settles
	s, smooth := c.stage, c.search
	for round := range mostRounds {
		exact, err := c.exactly(smooth.X)
		if err != nil || !exact.Finite() {
			return err
		}
		far := c.settle && round == 0
		for i := range s.limits {
			matters := exact.C[i] > 0 || smooth.Multipliers[i] > 0
			far = far || matters && math.Abs(exact.C[i]-smooth.C[i]) > trustedErrors*smooth.NoiseC[i]+1e-9
		}
		if !far {
			break
		}
		for i, w := range s.limits {
			s.shifts[w.Term] += exact.C[i] - smooth.C[i]
		}
		s.snapshot.core = nil
		steps, gain := finishingSteps, finalGain
		if c.settle {
			steps, gain = settlingSteps, settlingGain
		}
		if err := c.minimise(steps, gain, nil); err != nil {
			return err
		}
	}
	return nil
}

// margins are how far below zero correct aims: a third of a scenario's worth, and clear of the rounding of another program.
func (c *candidate) margins(caution float64) (margins []float64) {
	const scenarios, mostErrors, rounding, least = 0.3, 0.01, 1e-10, 1e-14
	for i, w := range c.stage.limits {
		size := 0.0
		for j, slope := range c.search.Jacobian[i].All {
			size += math.Abs(slope * c.search.X[j])
		}
		margins = append(margins, caution*max(min(scenarios/math.Sqrt(float64(w.Side()+1)), mostErrors)*c.search.NoiseC[i], rounding*size, least))
	}
	return margins
}

// correct repeats second-order corrections until the exact quantiles are just below zero, and returns the best such point.
func (c *candidate) correct(caution float64) (best *sqp.Point, _ error) {
	const (
		mostRounds, patientRounds = 16, 8
		leastMargin, mostMargin   = 1e-3, 3 // the part of a margin that a point must keep, and may
	)
	s, x, margins, correction := c.stage, c.search.X, c.margins(caution), c.search.Correct
	if c.settle { // the errors of the learnt curvature would unsettle the decisions again
		correction = c.search.Restore
	}
	for round := range mostRounds {
		p, err := c.exactly(x)
		if err != nil || !p.Finite() {
			return best, err
		}
		holds, near, targets := s.e.Problem.Broken(x, s.e.Typical) == nil, true, slices.Clone(p.C)
		for i := range s.limits {
			holds = holds && p.C[i] <= -leastMargin*margins[i]
			near = near && (c.search.Multipliers[i] <= 0 || p.C[i] > -mostMargin*margins[i])
			targets[i] += margins[i]
		}
		if holds && (best == nil || p.F < best.F) {
			best = &p
		}
		if holds && (near || round >= patientRounds) {
			break
		}
		x = correction(x, targets)
	}
	return best, nil
}
