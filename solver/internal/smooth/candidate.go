package smooth

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/scaling"
	"github.com/chancery-opt/chancery/solver/internal/sqp"
)

// A candidate is one line of search, carried from sample to sample.
type candidate struct {
	search  *sqp.Search
	stage   *stage
	scales  scaling.Scales
	outcome sqp.Outcome
	score   float64 // the objective, to be minimised
	noise   float64 // of the score
	settle  bool    // see sqp.Limits
	// redundant, if set, reports whether a point is on the way to an optimum that is known.
	redundant func(x []float64) bool
}

// refiningSteps grow with the variables, as a limited memory learns their curvature slowly.
func (c *candidate) refiningSteps() int { return 100 + len(c.search.X)/10 }

// minimise runs the search on the candidate's stage. If lead is not nil, it and the history follow each step.
func (c *candidate) minimise(steps int, gain float64, lead *incumbent.Incumbent) (err error) {
	const (
		mostRounds  = 30  // of moving a probability's window
		settledRank = 0.3 // sampling errors, within which that window has reached the first failure
	)
	s, limits := c.stage, sqp.Limits{Iterations: steps, Gain: gain, Settle: c.settle}
	if lead != nil {
		limits.Step = func() bool { lead.Current = c.search.X; s.report(&c.search.Point); return true }
	} else if c.redundant != nil {
		limits.Step = func() bool { return !c.redundant(c.search.X) }
	}
	if !s.probability {
		c.outcome, err = c.search.Minimise(s, limits)
		c.score, c.noise = c.search.F, c.search.Noise()
		return err
	}
	for range mostRounds {
		s.goal.Rank = -1
		s.dropSnapshot()
		if c.outcome, err = c.search.Minimise(s, limits); err != nil || c.outcome == sqp.NotFinite {
			return err
		} else if _, err := sqp.Evaluate(s, c.search.X); err != nil {
			return err
		}
		size, failing := float64(s.goal.Size), float64(s.goal.Failing)
		c.score, c.noise = failing/size, math.Sqrt(failing*(1-failing/size)+1)/size
		if failing == 0 || c.outcome == sqp.Unbounded { // a probability has its bounds
			c.outcome = sqp.Converged
			break
		} else if math.Abs(size-failing-float64(s.goal.Rank)) <= settledRank*c.noise*size {
			break
		}
	}
	return nil
}

// negligible is a violation, in scaled variables, that the exact finish removes.
const negligible = 1e-6

// violation is what lies beyond a sampling error.
func (c *candidate) violation() float64 {
	if v := c.search.Violation(1); v > negligible {
		return v
	}
	return 0
}

// shortfall compares infeasible candidates in terms that do not depend on their scales.
func (c *candidate) shortfall() (sum float64) {
	for _, w := range c.stage.limits {
		sum += float64(max(w.Failing-w.Allowed(), 0)) / float64(w.Size)
	}
	for i, constraint := range c.stage.e.Problem.Constraints {
		if value := c.search.C[len(c.stage.limits)+i]; value > negligible || constraint.Equal && value < -negligible {
			sum += 1 + math.Abs(value)
		}
	}
	return sum
}

// shortlist keeps the best candidate, and others that lie in other basins and might yet win on a larger sample.
func (s *search) shortlist(candidates []*candidate) ([]*candidate, error) {
	const mostKept, mayWin = 3, 3.5 // the latter in sampling errors of the difference
	candidates = slices.DeleteFunc(candidates, func(c *candidate) bool { return c.outcome == sqp.NotFinite })
	slices.SortStableFunc(candidates, func(a, b *candidate) int {
		if a.violation() > 0 && b.violation() > 0 {
			return cmp.Compare(a.shortfall(), b.shortfall())
		}
		return cmp.Or(cmp.Compare(a.violation(), b.violation()), cmp.Compare(a.score, b.score))
	})
	if len(candidates) == 0 {
		return candidates, nil
	}
	first := candidates[0]
	kept := []*candidate{first}
	s.best.Current = first.search.X
	for _, c := range candidates[1:] {
		apart := len(kept) < mostKept && c.violation() == 0 && c.score-first.score < mayWin*math.Hypot(c.noise, first.noise) && first.stage.whole.Rows != s.e.All
		for i := 0; apart && i < len(kept); i++ {
			var err error
			if apart, err = kept[i].ridgeBefore(c); err != nil {
				return nil, err
			}
		}
		if apart {
			kept = append(kept, c)
		}
	}
	return kept, nil
}

// ridgeBefore reports whether the Lagrangian is clearly higher halfway to other than at both ends.
func (c *candidate) ridgeBefore(other *candidate) (bool, error) {
	const clearly = 0.3 // sampling errors; most of an error is the same at all three points
	var heights [3]float64
	for i := range heights {
		p, err := sqp.Evaluate(c.stage, vec.Interpolate(c.search.X, other.search.X, float64(i)/2))
		if err != nil {
			return false, err
		}
		heights[i] = p.F + vec.Dot(p.C, c.search.Multipliers)
	}
	return !(heights[1] <= max(heights[0], heights[2])+clearly*c.search.Noise()), nil
}
