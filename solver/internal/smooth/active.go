package smooth

import (
	"cmp"
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/quantile"
	"github.com/chancery-opt/chancery/solver/internal/sqp"
)

// isNear reports whether a chance constraint has used half of its failures, so that it may bind on the next sample.
func isNear(w *quantile.Window, failures int) bool { return 2*failures > w.Allowed() }

// enter gives the candidate a stage. Of many chance constraints, it imposes those that were near on the last.
func (c *candidate) enter(e *eval.Evaluator, sample, control *scenario.Rows) {
	old := c.stage
	if c.stage = newStage(e, sample, control, c.scales.Parts); old != nil {
		c.stage.widen(old.reach / reachGrowth) // one step too long may be chance
	}
	if len(e.Problem.Chance) <= problem.ManyChances {
		return
	}
	c.stage.limits = nil
	for i := 0; old != nil && i < len(old.limits); i++ {
		if w := old.limits[i]; isNear(w, w.Failing) || i < len(c.search.Multipliers) && c.search.Multipliers[i] > 0 {
			c.stage.limits = append(c.stage.limits, c.stage.chances[w.Term])
		}
	}
}

// activate imposes the chance constraints that have come near: the worst of them, and no
// more at once than could bind. It reports whether one of those is violated.
func (c *candidate) activate(failures []int, worst []float64) (violated bool) {
	s := c.stage
	near := slices.DeleteFunc(slices.Clone(s.chances), func(w *quantile.Window) bool { return !isNear(w, failures[w.Term]) || slices.Contains(s.limits, w) })
	if !slices.ContainsFunc(near, func(w *quantile.Window) bool { return failures[w.Term] > w.Allowed() }) {
		return false
	}
	slices.SortStableFunc(near, func(a, b *quantile.Window) int {
		if order := failures[b.Term]*(a.Allowed()+1) - failures[a.Term]*(b.Allowed()+1); order != 0 || worst == nil {
			return order
		}
		return cmp.Compare(worst[b.Term], worst[a.Term])
	})
	s.limits = append(s.limits, near[:min(len(near), len(c.search.X)+1)]...)
	s.dropSnapshot()
	s.narrow(s.narrowing)
	return true
}

// minimiseAll is minimise under all chance constraints, by constraint generation where they are many.
func (c *candidate) minimiseAll(steps int, gain float64, lead *incumbent.Incumbent) error {
	s, e := c.stage, c.stage.e
	check := func() (bool, error) {
		q := eval.Query{X: c.search.X, Max: s.maxima, Tallies: make([]eval.Tally, len(s.chances)), Worst: true}
		if len(s.limits) == len(s.chances) || s.whole.Rows == e.All && e.All.Len() > smallData { // the final count will show them
			return false, nil
		} else if err := e.Evaluate(s.whole.Rows, q); err != nil {
			return false, err
		}
		var failures []int
		var worst []float64
		for _, t := range q.Tallies {
			failures, worst = append(failures, t.Failures), append(worst, t.Worst)
		}
		return c.activate(failures, worst), nil
	}
	for start := c.search.X; ; {
		if err := c.minimise(steps, gain, lead); err != nil || c.outcome == sqp.NotFinite {
			return err
		} else if again, err := check(); !again {
			return err
		} else if c.outcome != sqp.Converged { // it may have run off for lack of them
			c.search = sqp.New(e.Account.Context, start, e.Problem.Lower, e.Problem.Upper, c.scales.Variables)
		}
	}
}
