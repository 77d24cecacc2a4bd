package solver

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A descent is what the paper's two methods share. They minimise
// mean f + Σ λ·½·max(q, 0)² by projected gradient steps, for a rising λ.
type descent struct {
	*run
	Descent
	set       *projection
	x         []float64
	metric    []float64 // the square of each variable's scale
	blends    []blend
	ranks     []int
	penalties []float64 // λ of each chance constraint
	step      float64   // α
	stride    float64   // how far the objective alone would move the point in an epoch
	tightness float64   // divides the gap that calibrate aims at

	// The scenarios in use.
	sample *rows
	steps  int // in an epoch
}

func (r *run) descend(result *Result) error {
	if r.Objective.Measure != Mean {
		return fmt.Errorf("an objective other than a mean is beyond %s: use the method %s", result.Method, Auto)
	}
	set, err := r.newProjection()
	if err != nil {
		return err
	}
	n := r.all.len()
	d := &descent{run: r, Descent: r.settings.Descent, set: set, x: slices.Clone(r.start), metric: filled(len(r.start), 1), blends: r.plainBlends()}
	set.apply(d.x, d.metric)
	r.current, result.Descent = slices.Clone(d.x), &d.Descent

	if d.Minibatch = min(cmp.Or(d.Minibatch, min(max(n/1000, 10), 1024)), n); result.Method == Batch {
		d.Minibatch = n
	}
	err = d.followSchedule()
	if err == errDiverged {
		result.Status, result.Message, err = Stopped, "The steps diverged, and this is the last point that was finite: try a smaller step or penalty.", nil
	} else if err == nil {
		r.current = d.x
	}
	if err == nil {
		_, err = r.consider(r.current)
	}
	return err
}

var errDiverged = errors.New("the steps diverged")

// use turns to a set of scenarios, and returns what runs an epoch on them.
func (d *descent) use(sample *rows, minibatch int) (epoch func() error) {
	n := sample.len()
	d.sample, d.steps, d.ranks = sample, 1, nil
	for _, c := range d.Chance {
		d.ranks = append(d.ranks, n-1-Allowed(c.Risk, n))
	}
	if d.settings.Method == Batch {
		return d.batchEpoch
	}
	d.steps = (n + minibatch - 1) / minibatch
	return (&stochastic{descent: d, size: minibatch}).epoch
}

// move takes one step, given the gradient of the mean objective and the
// quantile of each chance constraint with the scenario that realises it.
func (d *descent) move(objective average, quantiles []order.Entry) error {
	direction := objective.gradient
	vec.Affine(direction, direction, d.sign, 0)
	for c, q := range quantiles {
		if q.Value > 0 {
			weight := []float64{d.penalties[c] * q.Value}
			if err := d.weightedGradient(direction, d.x, d.sample.pick([]int{q.Index}), weight, c, d.blends[c]); err != nil {
				return err
			}
		}
	}
	if vec.FirstNonFinite(direction) >= 0 || objective.value-objective.value != 0 {
		if len(d.history) == 0 && slices.Equal(d.x, d.current) {
			return d.notFinite(d.x, "at the start")
		}
		return errDiverged
	}
	next, step := make([]float64, len(d.x)), d.step
	if d.settings.Descent.Step == 0 { // scales that were measured elsewhere must not throw the point away
		step = min(step, 2*longestStride/d.length(direction))
	}
	for j, slope := range direction {
		next[j] = d.x[j] - step*d.metric[j]*slope
	}
	if d.set.apply(next, d.metric); !(math.Abs(next[runaway(next)]) < 1e100) {
		return errDiverged
	}
	d.current, d.x = d.x, next
	return nil
}

// valuesOn evaluates the mean objective with its gradient, and every chance constraint.
func (d *descent) valuesOn(r *rows, into *buffers) (average, [][]float64, error) {
	mean := average{gradient: make([]float64, len(d.x))}
	q := query{x: d.x, blends: d.blends, mean: &mean}
	for c := range d.Chance {
		q.z = append(q.z, into.of(c, r.len()))
	}
	if d.Objective.Fixed {
		if err := d.evaluate(d.firstRow(), query{x: d.x, mean: &mean}); err != nil {
			return mean, nil, err
		}
		q.mean = nil
	}
	err := d.evaluate(r, q)
	return mean, q.z, err
}
