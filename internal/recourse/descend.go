package recourse

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
)

// A descent is the L-shaped method, with a cut for each group of scenarios and a trust region (Linderoth and Wright 2003).
type descent struct {
	sample *sample
	master *master
	plan   plan
	gap    float64
	radius float64
	// observe, if set, sees each survey.
	observe func(*survey)

	best  *survey // nil until a point has passed every test
	last  *survey
	bound float64
	far   highs.Solution // the master's last, without the trust region
	// ending is Stopped if the descent could go no further before the gap was closed.
	ending highs.Status
}

const (
	// firstRadius is in the sizes of the decisions. A start from a few scenarios is about that near.
	firstRadius = 0.05
	// endless is a radius at which an objective that still falls is taken to fall without end.
	endless = 1e11
	// exactGap is as near as the engine's tolerances let a bound come.
	exactGap = 1e-8
)

// tolerance is the gain that is too small to seek.
func tolerance(p *point, gap float64) float64 { return gap*math.Abs(p.cost) + exactGap/10*p.size }

// run starts at x, which meets the first stage's own constraints. Without x, it asks the master.
func (d *descent) run(ctx context.Context, x []float64) (err error) {
	const mostRepeats, mostPasses = 4, 2000
	d.best, d.bound = nil, math.Inf(-1)
	hoped := math.Inf(-1)
	if x == nil {
		x, hoped, err = d.next(ctx)
	}
	for passes, repeats := 0, 0; x != nil && err == nil; passes++ {
		if repeats == mostRepeats || passes == mostPasses {
			d.ending = highs.Stopped
			return nil
		}
		if d.last, err = d.sample.survey(ctx, x, d.plan); err != nil {
			return err
		}
		d.judge(hoped)
		d.master.add(d.last, math.Pow(10, float64(repeats))-1)
		if d.observe != nil {
			d.observe(d.last)
		}
		x, hoped, err = d.next(ctx)
		if repeats++; !slices.Equal(x, d.last.x) {
			repeats = 0
		}
	}
	return err
}

// judge takes the last point if it is the best, and fits the radius to how well the master foresaw its cost.
func (d *descent) judge(hoped float64) {
	const mostShrinking = 4
	v := d.last
	switch {
	case len(v.barriers) > 0:
	case d.best == nil:
		d.best = v
	case v.cost < d.best.cost:
		if d.best.cost-v.cost > (d.best.cost-hoped)/2 && d.isOnEdge(v.x) {
			d.radius *= 2
		}
		d.best = v
		d.master.prune()
	case v.cost-d.best.cost > d.best.cost-hoped:
		d.radius /= min(1+(v.cost-d.best.cost)/(d.best.cost-hoped), mostShrinking)
	}
}

func (d *descent) isOnEdge(x []float64) bool {
	const near = 0.99
	for j, v := range x {
		if math.Abs(v-d.best.x[j]) >= near*d.radius*d.master.widths[j] {
			return true
		}
	}
	return false
}

// next returns the point to survey, with the cost that the master hopes for there. At the end it returns none.
func (d *descent) next(ctx context.Context) (x []float64, hoped float64, _ error) {
	const widening = 4
	centre := d.last.x
	if d.best != nil {
		centre = d.best.x
	}
	var far *highs.Solution // without the trust region
	for ; d.radius < endless; d.radius *= widening {
		near, err := d.master.lowest(ctx, centre, d.radius)
		if errors.Is(err, highs.ErrFailed) && d.best != nil {
			break
		} else if err != nil {
			return nil, 0, err
		}
		gain, enough := 0.0, 0.0
		if near.Status == highs.Optimal {
			x, gain = d.master.decisionsOf(near.X, d.master.isWhole()), math.Inf(1)
		}
		if near.Status == highs.Optimal && d.best != nil {
			gain, enough = d.best.cost-near.Objective, tolerance(&d.best.point, d.gap)
		}
		if gain > enough {
			return x, near.Objective, nil
		}
		if far == nil {
			far = new(highs.Solution)
			*far, err = d.master.lowest(ctx, centre, math.Inf(1))
			if errors.Is(err, highs.ErrFailed) { // which the engine may say of an unbounded programme
				far.Status = highs.Unbounded
			} else if err != nil || d.ends(far) {
				return nil, 0, err
			}
		}
		if gain > enough/10 {
			return x, near.Objective, nil
		}
	}
	d.ending = highs.Stopped
	if (far == nil || far.Status == highs.Unbounded) && d.best != nil && d.hasRunAway() {
		d.ending = highs.Unbounded
	}
	return nil, 0, nil
}

func (d *descent) hasRunAway() bool {
	for j, v := range d.best.x {
		if math.Abs(v) > math.Sqrt(endless)*d.master.widths[j] {
			return true
		}
	}
	return false
}

// ends takes the master's own optimum as a bound, and reports whether that settles the descent.
func (d *descent) ends(far *highs.Solution) bool {
	d.ending, d.far = far.Status, *far
	switch {
	case far.Status == highs.Infeasible && d.best != nil: // by the slack that barriers were given to spare
		d.ending = highs.Stopped
		return true
	case far.Status == highs.Optimal:
		d.bound = max(d.bound, far.Bound)
		return d.best != nil && d.best.cost-far.Objective <= tolerance(&d.best.point, d.gap)
	}
	return far.Status == highs.Infeasible
}

// runWhole is run, first with any whole decisions taken for continuous, which finds most cuts far sooner.
func (d *descent) runWhole(ctx context.Context, x []float64) error {
	const roughGap = 1e-3
	if !d.master.top.whole {
		return d.run(ctx, x)
	}
	rough := *d
	rough.gap = max(d.gap, roughGap)
	rough.observe = nil
	d.master.continual = true
	err := rough.run(ctx, x)
	d.master.continual = false
	d.last, d.best, d.bound, d.ending = rough.last, nil, rough.bound, rough.ending
	if err != nil || rough.ending == highs.Infeasible || rough.ending == highs.Unbounded {
		return err
	}
	d.radius = max(rough.radius, 1)
	err = d.run(ctx, nil)
	d.bound = max(d.bound, rough.bound)
	return err
}
