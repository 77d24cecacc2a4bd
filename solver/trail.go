package solver

import (
	"errors"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/sqp"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A trail is what the points of a frontier hand on. The decisions and every
// scenario's values are extrapolated from the last two, so a point needs no pass
// to find its band. It lands there, and the pass that counts its failures also
// gives the gradients that show whether it is optimal.
type trail struct {
	leader       *candidate // nil when the last point is no guide
	last, before waypoint
	impasse      *verdict // the best of a point that was infeasible
}

// A waypoint is the latest point that was verified at one risk.
type waypoint struct {
	*verdict
	logRisk float64
	optimum []float64 // as estimated from there
	values  buffers
}

const (
	longestLeap = 0.25 // in the logarithm of the risk
	reviewGain  = 0.4  // in sampling errors; the model's gain is twice the true one
)

// begin lets the candidate lead to the next point, if its optimum moves smoothly with the risk.
func (t *trail) begin(c *candidate, rough bool) {
	if t == nil {
		return
	}
	const fewestFailures = 1000
	noisy := slices.ContainsFunc(c.stage.limits, func(k *ranking) bool { return k.allowed() < fewestFailures })
	if t.leader = c; rough || noisy || c.stage.goal != nil && c.stage.goal.floating {
		t.lose()
	}
}

// note keeps a verdict's values, before another pass overwrites them.
func (t *trail) note(r *run, v *verdict) {
	t.last.verdict, t.last.logRisk, t.last.optimum = v, r.logRisk(), v.x
	for _, k := range t.leader.stage.rankings() {
		copy(t.last.values.of(k.term, k.size), r.values.of(k.term, k.size))
	}
}

func (t *trail) end(r *run, status Status) {
	if status == Infeasible {
		t.impasse = r.best
	}
	if v := t.last.verdict; status != Solved || v == nil || v.scales == nil {
		t.lose()
	}
}

func (r *run) logRisk() (sum float64) {
	for _, c := range r.Chance {
		sum += portable.Log(c.Risk)
	}
	return sum
}

func (t *trail) lose() { t.leader, t.last.verdict, t.before.verdict = nil, nil, nil }

// follow solves from the trail, and reports whether it could.
func (r *run) follow(result *Result) (bool, error) {
	t := r.trail
	if t == nil {
		return false, nil
	} else if t.impasse != nil { // what missed a higher risk is also the nearest to this one
		r.best = r.rejudge(*t.impasse)
		return true, nil
	}
	t.before, t.last = t.last, t.before // the older point's room goes to the new one
	c := t.leader
	if c == nil || t.before.logRisk-r.logRisk() > longestLeap*float64(len(r.Chance)) {
		t.lose()
		return false, nil
	}
	old := c.stage
	c.stage = r.newStage(r.all, old.control, c.scales.parts)
	c.stage.bandStore, c.stage.coreStore = old.bandStore, old.coreStore
	reaches := []float64{0.5, bandReach}
	if t.last.verdict == nil { // one point gives no direction
		reaches[0] = 1
	}
	r.current = t.extrapolate(r)
	v, err := r.leap(c, r.current, reaches)
	if v == nil {
		t.lose()
		return err != nil, err
	}
	c.X = v.x
	optimum, settled, err := c.Review(reviewed{c.stage, v}, reviewGain)
	if err != nil {
		return true, err
	} else if settled && v.feasible() {
		t.last.optimum, result.memory = optimum, r.remember(c)
		return true, nil
	}
	if err := c.stage.anchorAt(v.x, &t.last.values); err != nil {
		return true, err
	}
	if err := c.minimise(100+len(v.x)/10, refiningGain, true); err != nil {
		return true, err
	} else if c.outcome == sqp.NotFinite {
		t.lose()
		return false, nil
	}
	return true, r.settle(c, result)
}

// extrapolate predicts the optimum, and turns the last waypoint, which still
// holds the older point, into the values there.
func (t *trail) extrapolate(r *run) []float64 {
	older, newer := &t.last, &t.before
	ahead := (r.logRisk() - newer.logRisk) / (newer.logRisk - older.logRisk)
	continued := func(older, newer []float64) {
		vec.Affine(older, older, -ahead, 0)
		vec.Axpy(older, newer, 1+ahead)
	}
	if older.verdict == nil || !(math.Abs(ahead) <= 2) {
		older.optimum, continued = newer.optimum, func(older, newer []float64) { copy(older, newer) }
	}
	x := slices.Clone(older.optimum)
	continued(x, newer.optimum)
	r.clamp(x)
	for _, k := range t.leader.stage.rankings() {
		continued(older.values.of(k.term, k.size), newer.values.of(k.term, k.size))
	}
	older.verdict = nil
	return x
}

// leap lands near x by the predicted values, and verifies the point. It returns nil if they mislead.
func (r *run) leap(c *candidate, x, reaches []float64) (*verdict, error) {
	s := c.stage
	defer s.dropAnchor()
	for _, k := range s.rankings() {
		if vec.FirstNonFinite(r.trail.last.values.of(k.term, k.size)) >= 0 {
			return nil, nil
		}
	}
	c.Leap(x)
	for _, reach := range reaches {
		var err error
		s.core = nil
		if s.band, err = s.selectBand(s.whole, &r.trail.last.values, halfWidths(reach), 0); err != nil || s.band == nil {
			return nil, err
		}
		s.band.predicted = true
		if p, _, err := c.approach(1); err != nil {
			return nil, err
		} else if p != nil {
			v, err := r.consider(p.X)
			if err != nil || v.scales == nil || !v.finite() {
				return nil, err
			}
			return v, nil
		}
	}
	return nil, nil
}

// reviewed is a stage at a point whose verdict has just been made.
type reviewed struct {
	*stage
	verdict *verdict
}

func (r reviewed) Values(p *sqp.Point) error {
	err := errors.Join(deterministic{r.engine}.Values(p), r.fixedMean(p.X))
	if r.randomMean() {
		r.mean = r.verdict.mean
	}
	r.rank(p, r.whole)
	r.setMean(p)
	for i, k := range r.limits {
		p.C[i] = k.exact
	}
	return err
}
