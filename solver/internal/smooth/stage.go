package smooth

import (
	"math"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/quantile"
	"github.com/chancery-opt/chancery/solver/internal/sqp"
)

// A stage is the smoothed problem on one sample, as an sqp.Problem. Its
// constraints are the limits on quantiles, then the deterministic ones.
type stage struct {
	e       *eval.Evaluator
	whole   *quantile.WorkingSet // the sample
	control *scenario.Rows       // a smaller sample, or nil
	maxima  []scenario.SoftMax
	chances []*quantile.Window // one for each chance constraint
	limits  []*quantile.Window // those of them that are imposed
	shifts  []float64          // added to each chance constraint, against the bias of smoothing
	goal    *quantile.Window   // nil for a mean
	// probability puts the goal's window at the first failure, at each snapshot.
	// Lowering that quantile, over and over, raises the probability of success.
	probability bool
	negate      bool // the goal's values, before they are ranked

	exact          bool    // asks for the true quantiles of the hard maximum
	reach          float64 // of the working set, in half-widths of its windows
	narrowing      float64
	leastSmoothing float64
	snapshot       snapshot

	// Of the last point evaluated.
	ranked *quantile.WorkingSet
	mean   eval.Average
}

func newStage(e *eval.Evaluator, sample, control *scenario.Rows, scales [][]float64) *stage {
	p, n, total := e.Problem, sample.Len(), e.All.Len()
	s := &stage{e: e, whole: &quantile.WorkingSet{Rows: sample, Values: e.Values}, control: control, reach: usualReach, maxima: e.Maxima(scales), shifts: make([]float64, len(p.Chance))}
	for c, chance := range p.Chance {
		allowed := (chance.Allowed(total)*n + total/2) / total
		s.chances = append(s.chances, &quantile.Window{Term: c, Size: n, Rank: n - 1 - allowed})
	}
	s.limits = slices.Clone(s.chances)
	if p.Measure != problem.Mean {
		s.goal = &quantile.Window{Term: eval.Objective, Size: n}
	}
	switch p.Measure {
	case problem.CVaR:
		s.goal.Tail, s.goal.Rank = 1-p.Level, order.QuantileRank(p.Level, n)
	case problem.Quantile:
		s.goal.Rank = order.QuantileRank(p.Level, n)
	case problem.Probability:
		s.probability, s.negate = true, p.Sign > 0
	}
	s.narrow(1)
	return s
}

func (s *stage) windows() []*quantile.Window {
	if s.goal == nil {
		return s.limits
	}
	return append([]*quantile.Window{s.goal}, s.limits...)
}

// narrow sets the windows to a share of their usual width. Parts have a spread
// of 1, so a window spans about half/side of it, and corners are rounded well within that.
func (s *stage) narrow(share float64) {
	const cornerShare = 0.08
	s.narrowing, s.snapshot.recent = share, recent{}
	for _, w := range s.windows() {
		if w.Centre(w.Rank, share); w.Term != eval.Objective {
			s.maxima[w.Term].Smoothing = max(s.leastSmoothing, cornerShare*float64(w.Half)/float64(w.Side()+w.Half+1))
		}
	}
}

// maximum is how a window's values come from the parts.
func (s *stage) maximum(w *quantile.Window) (m scenario.SoftMax) {
	if w.Term != eval.Objective {
		if m = s.maxima[w.Term]; s.exact || s.probability && w == s.goal {
			m.Smoothing = 0
		}
	}
	return m
}

func (s *stage) Equalities() []bool {
	return append(make([]bool, len(s.limits)), deterministic{s.e}.Equalities()...)
}

func (s *stage) randomMean() bool { return s.goal == nil && !s.e.Problem.Fixed }

func (s *stage) goalSign() float64 {
	if s.probability || s.goal.Term != eval.Objective {
		return 1
	}
	return s.e.Problem.Sign
}

func (s *stage) Values(p *sqp.Point) error {
	if err := (deterministic{s.e}).Values(p); err != nil {
		return err
	} else if err := s.fixedMean(p.X); err != nil {
		return err
	}
	near, err := s.nearSnapshot(p)
	if err == nil && !near {
		err = s.takeSnapshot(p)
	}
	s.setMean(p)
	return err
}

func (s *stage) fixedMean(x []float64) error {
	if s.goal != nil || !s.e.Problem.Fixed {
		return nil
	}
	s.mean = eval.WithGradient(x)
	return s.e.FixedObjective(x, &s.mean)
}

func (s *stage) setMean(p *sqp.Point) {
	const movingShare = 0.02 // of a mean's sampling error; the rest is the same at every point, and no reason to stop
	if s.goal == nil {
		p.F, p.NoiseF = s.e.Problem.Sign*s.mean.Value, movingShare*s.mean.Deviation/math.Sqrt(float64(s.whole.Rows.Len()))
	}
}

// evaluate sets the values of every window's term in the set, and the mean if it
// is asked to. It reports whether an objective that is ranked is finite.
func (s *stage) evaluate(x []float64, set *quantile.WorkingSet, withMean bool) (finite bool, err error) {
	q := eval.Query{X: x, Ranked: true}
	for _, w := range s.windows() {
		if w.Term == eval.Objective {
			q.F = set.Of(w)
			continue
		} else if q.Z == nil {
			q.Z, q.Max = make([][]float64, len(s.maxima)), make([]scenario.SoftMax, len(s.maxima))
		}
		q.Z[w.Term], q.Max[w.Term] = set.Of(w), s.maximum(w)
	}
	if withMean {
		s.mean, q.Mean = eval.WithGradient(x), &s.mean
	}
	rows, err := set.Read()
	if err != nil {
		return false, err
	} else if err := s.e.Evaluate(rows, q); err != nil || vec.FirstNonFinite(q.F) >= 0 {
		return false, err
	}
	if s.negate {
		vec.Affine(q.F, q.F, -1, 0)
	}
	return true, nil
}

// rank fills in the point from the set's values, and reports whether the set can be trusted there.
func (s *stage) rank(p *sqp.Point, set *quantile.WorkingSet) (trusted bool) {
	defer s.e.TimeQuantile(time.Now())
	s.ranked = set
	windows := s.windows()
	for i, w := range windows {
		half := w.Half
		if s.exact {
			half = 0
		}
		if !set.Rank(w, &s.e.Selector, half) {
			return false
		}
		value := w.Smooth
		if s.exact {
			value = w.Exact
		} else if w != s.goal {
			value += s.shifts[w.Term]
		}
		if i += len(s.limits) - len(windows); w == s.goal {
			p.F, p.NoiseF = s.goalSign()*value, w.Noise
		} else {
			p.C[i], p.NoiseC[i] = value, w.Noise
		}
	}
	return true
}

// rankOn evaluates the windows on a set, and reports whether it can be trusted there.
func (s *stage) rankOn(set *quantile.WorkingSet, p *sqp.Point) (finite bool, err error) {
	if set == s.snapshot.set {
		finite, err = s.evaluateSet(p.X)
	} else {
		finite, err = s.evaluate(p.X, set, false)
	}
	return finite && s.rank(p, set), err
}

func (s *stage) Gradients(p *sqp.Point) error {
	if s.goal == nil {
		vec.Axpy(p.Gradient, s.mean.Gradient, s.e.Problem.Sign)
	} else if gradient, err := s.windowGradient(p.X, s.goal); err != nil {
		return err
	} else if s.negate {
		vec.Affine(p.Gradient, gradient, -s.goalSign(), 0)
	} else {
		vec.Affine(p.Gradient, gradient, s.goalSign(), 0)
	}
	for i, w := range s.limits {
		gradient, err := s.windowGradient(p.X, w)
		if err != nil {
			return err
		}
		p.Jacobian[i] = vec.NewRow(gradient)
	}
	return deterministic{s.e}.Gradients(p)
}

// report adds the last point evaluated to the history.
func (s *stage) report(p *sqp.Point) {
	step := eval.Step{Scenarios: s.whole.Rows.Len(), Objective: s.e.Problem.Sign * p.F, Quantiles: slices.Clone(p.C[:len(s.limits)])}
	if s.probability {
		if step.Objective = float64(s.goal.Failing) / float64(s.goal.Size); !s.negate {
			step.Objective = 1 - step.Objective
		}
	}
	for _, w := range s.limits {
		step.Rates = append(step.Rates, float64(w.Failing)/float64(w.Size))
	}
	if len(s.limits) < len(s.maxima) {
		step.Rates, step.Quantiles = nil, nil
	}
	s.e.Record(step)
}
