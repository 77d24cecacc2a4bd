package smooth

import (
	"errors"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/quantile"
	"github.com/chancery-opt/chancery/solver/internal/sqp"
)

// A Path follows the optimum as the risk falls, by predictor-corrector continuation
// (Allgower and Georg 1990). The decisions and every scenario's values are extrapolated
// from the last two points, so a point needs no pass to find its working set. The pass
// that counts its failures also gives the gradients that show whether it is optimal.
type Path struct {
	leader       *candidate // nil when the last point is no guide
	last, before pathPoint
	infeasible   *incumbent.Point // the best at a risk that could not be met
}

// A pathPoint is the latest point that was counted at one risk.
type pathPoint struct {
	counted bool
	scaled  bool
	logRisk float64
	optimum []float64 // as estimated from there
	values  eval.Buffers
}

const (
	longestPrediction = 0.25 // in the logarithm of the risk
	reviewGain        = 0.4  // in sampling errors; the model's gain is twice the true one
	leastFailures     = 1000 // with fewer, the optimum moves too roughly to be predicted
)

// begin lets the candidate lead to the next point, if its optimum moves smoothly with the risk.
func (t *Path) begin(c *candidate, rough bool) {
	if t == nil {
		return
	}
	if t.leader = c; rough || c.stage.probability || slices.ContainsFunc(c.stage.limits, func(w *quantile.Window) bool { return w.Allowed() < leastFailures }) {
		t.lose()
	}
}

// note keeps a point's values, before another pass overwrites them.
func (t *Path) note(e *eval.Evaluator, point *incumbent.Point) {
	t.last.counted, t.last.scaled, t.last.logRisk, t.last.optimum = true, point.Scaled, logRisk(e.Problem), point.X
	for _, w := range t.leader.stage.windows() {
		copy(t.last.values.Of(w.Term, w.Size), e.Values.Of(w.Term, w.Size))
	}
}

func (t *Path) end(best *incumbent.Point, finished bool) {
	if t == nil {
		return
	} else if finished && !best.Feasible() {
		t.infeasible = best
	}
	if !finished || !best.Feasible() || !t.last.counted || !t.last.scaled {
		t.lose()
	}
}

func (t *Path) lose() { t.leader, t.last.counted, t.before.counted = nil, false, false }

func logRisk(p *problem.Problem) (sum float64) {
	for _, c := range p.Chance {
		sum += portable.Log(c.Risk)
	}
	return sum
}

// followPath solves from the path, and reports whether it could.
func (s *search) followPath() (bool, error) {
	t, p := s.path, s.e.Problem
	if t == nil {
		return false, nil
	} else if t.infeasible != nil { // what missed a higher risk is also the nearest to this one
		s.best.Reconsider(*t.infeasible)
		return true, nil
	}
	t.before, t.last = t.last, t.before // the older point's room goes to the new one
	c := t.leader
	if c == nil || t.before.logRisk-logRisk(p) > longestPrediction*float64(len(p.Chance)) {
		t.lose()
		return false, nil
	}
	old := c.stage
	c.settle = false
	c.enter(s.e, s.e.All, old.control)
	c.stage.snapshot = old.snapshot // for its stores
	c.stage.dropSnapshot()
	reaches := []float64{0.5, usualReach}
	if !t.last.counted { // one point gives no direction
		reaches[0] = 1
	}
	s.best.Current = t.predict(p)
	point, err := s.correctPrediction(c, s.best.Current, reaches)
	if point == nil {
		t.lose()
		return err != nil, err
	}
	c.search.X = point.X
	optimum, settled, err := c.search.Review(counted{c.stage, point}, reviewGain)
	if err != nil {
		return true, err
	} else if settled && point.Feasible() {
		t.last.optimum = optimum
		c.outcome = sqp.Converged
		s.remember(c)
		s.conclude(c)
		return true, nil
	}
	if err := c.stage.snapshotAt(point.X, &t.last.values); err != nil {
		return true, err
	} else if err := c.minimiseAll(c.refiningSteps(), refiningGain, s.best); err != nil {
		return true, err
	} else if c.outcome == sqp.NotFinite {
		t.lose()
		return false, nil
	}
	return true, s.settle(c)
}

// predict extrapolates the optimum, and turns the last point's values, which are still the older point's, into those there.
func (t *Path) predict(p *problem.Problem) []float64 {
	const furthest = 2 // times the distance between the two points
	older, newer := &t.last, &t.before
	ahead := (logRisk(p) - newer.logRisk) / (newer.logRisk - older.logRisk)
	continued := func(older, newer []float64) {
		vec.Affine(older, older, -ahead, 0)
		vec.Axpy(older, newer, 1+ahead)
	}
	if !older.counted || !(math.Abs(ahead) <= furthest) {
		older.optimum, continued = newer.optimum, func(older, newer []float64) { copy(older, newer) }
	}
	x := slices.Clone(older.optimum)
	continued(x, newer.optimum)
	p.Clamp(x)
	for _, w := range t.leader.stage.windows() {
		continued(older.values.Of(w.Term, w.Size), newer.values.Of(w.Term, w.Size))
	}
	older.counted = false
	return x
}

// correctPrediction meets the limits near x by the predicted values, and counts the point. It returns nil if they mislead.
func (s *search) correctPrediction(c *candidate, x, reaches []float64) (*incumbent.Point, error) {
	stage, values := c.stage, &s.path.last.values
	defer stage.dropSnapshot()
	if slices.ContainsFunc(stage.windows(), func(w *quantile.Window) bool { return vec.FirstNonFinite(values.Of(w.Term, w.Size)) >= 0 }) {
		return nil, nil
	}
	c.search.Predict(x)
	for _, reach := range reaches {
		stage.snapshot.core, stage.snapshot.predicted = nil, true
		if stage.selectSet(values, reach, 0); stage.snapshot.set == nil {
			return nil, nil
		} else if p, err := c.correct(1); err != nil {
			return nil, err
		} else if p != nil {
			point, err := s.consider(p.X)
			if err != nil || !point.Scaled || !point.Finite() {
				return nil, err
			}
			return point, nil
		}
	}
	return nil, nil
}

// counted is a stage at a point that has just been counted.
type counted struct {
	stage *stage
	point *incumbent.Point
}

func (c counted) Equalities() []bool           { return c.stage.Equalities() }
func (c counted) Gradients(p *sqp.Point) error { return c.stage.Gradients(p) }

func (c counted) Values(p *sqp.Point) error {
	s := c.stage
	err := errors.Join(deterministic{s.e}.Values(p), s.fixedMean(p.X))
	if s.randomMean() {
		s.mean = c.point.Mean
	}
	s.rank(p, s.whole)
	s.setMean(p)
	for i, w := range s.limits {
		p.C[i] = w.Exact
	}
	return err
}
