// Package penalty has the two methods of Adam and Branda (2018). They minimise
// mean f + Σ λ·½·max(q, 0)² by projected gradient steps, for a rising penalty λ.
package penalty

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// Parameters is a solver.Descent.
type Parameters struct {
	Minibatch                int
	Step, Penalty            float64
	Levels, Epochs           int
	PenaltyGrowth, StepDecay float64
	TraceExact               bool
}

// A Method is sgd or batch.
type Method struct {
	Name  string
	Batch bool
	Given Parameters
	Used  Parameters // set by Search, with all that would give the same run if it were given
}

// Accepts takes a mean as the objective, and a set that it can project onto.
func (m *Method) Accepts(p *problem.Problem) error {
	if p.Whole != nil {
		return fmt.Errorf("whole decisions are beyond %s: use the method auto", m.Name)
	} else if p.Measure != problem.Mean {
		return fmt.Errorf("an objective other than a mean is beyond %s: use the method auto", m.Name)
	}
	for i, c := range p.Constraints {
		if i > 0 || !c.Linear {
			return fmt.Errorf("the constraint %q is beyond %s, which can project only onto bounds and one linear constraint, such as a simplex: use the method auto", c.Name, m.Name)
		}
	}
	return nil
}

// A descent is one solve.
type descent struct {
	e           *eval.Evaluator
	best        *incumbent.Incumbent
	given, used *Parameters
	batch       bool
	set         *projection
	x           []float64
	metric      []float64 // the square of each variable's scale
	maxima      []scenario.SoftMax
	penalties   []float64 // λ of each chance constraint
	step        float64   // α
	stride      float64   // how far the objective alone would move the point in an epoch
	tightness   float64   // divides the gap that calibrate aims at

	record record

	// The scenarios in use.
	sample, probe *scenario.Rows
	ranks         []int
	steps         int // in an epoch
}

// By default an epoch has a thousand steps, unless that makes a minibatch too noisy, or larger than a block.
const usualSteps, leastMinibatch, greatestMinibatch = 1000, 10, 1024

var errDiverged = errors.New("the steps diverged")

// Search leaves its answer with the incumbent.
func (m *Method) Search(e *eval.Evaluator, best *incumbent.Incumbent) (ending incumbent.Ending, err error) {
	p, n := e.Problem, e.All.Len()
	m.Used = m.Given
	if m.Used.Minibatch = min(cmp.Or(m.Given.Minibatch, min(max(n/usualSteps, leastMinibatch), greatestMinibatch)), n); m.Batch {
		m.Used.Minibatch = n
	}
	d := &descent{
		e: e, best: best, given: &m.Given, used: &m.Used, batch: m.Batch, set: newProjection(e),
		x: slices.Clone(p.Start), metric: slices.Repeat([]float64{1}, len(p.Start)), maxima: e.Maxima(nil),
	}
	d.set.apply(d.x, d.metric)
	best.Current = slices.Clone(d.x)
	if err = d.followSchedule(); err == nil {
		best.Current, ending.Exhausted = d.x, true
		if ending.Prices, err = d.prices(); err != nil {
			return ending, err
		}
	}
	if ending.Diverged = err == errDiverged; err != nil && !ending.Diverged && err != eval.ErrEpochs && e.Account.Context.Err() == nil {
		return ending, err
	}
	if failure := d.countBest(); failure != nil || ending.Diverged {
		return ending, failure
	} else if best.Best.Excess*best.Best.Excess > n { // beyond a sampling error, the penalty says nothing of a price
		ending.Prices = nil
	}
	return ending, err
}

// use turns to a set of scenarios, and returns what runs an epoch on them.
func (d *descent) use(sample *scenario.Rows, minibatch int) (epoch func() error) {
	n := sample.Len()
	d.sample, d.steps, d.ranks = sample, 1, nil
	for _, c := range d.e.Problem.Chance {
		d.ranks = append(d.ranks, n-1-c.Allowed(n))
	}
	if d.batch {
		return d.batchEpoch
	}
	d.steps = (n + minibatch - 1) / minibatch
	return (&stochastic{descent: d, size: minibatch}).epoch
}

// move takes one step, given the gradient of the mean objective and the
// quantile of each chance constraint with the scenario that realises it.
func (d *descent) move(objective eval.Average, quantiles []order.Entry) error {
	const runaway = 1e100 // whose square is still finite
	direction := objective.Gradient
	vec.Affine(direction, direction, d.e.Problem.Sign, 0)
	for c, q := range quantiles {
		if q.Value > 0 {
			if err := d.e.Gradient(direction, d.x, d.sample.Pick([]int{q.Index}), []float64{d.penalties[c] * q.Value}, c, d.maxima[c]); err != nil {
				return err
			}
		}
	}
	if vec.FirstNonFinite(direction) >= 0 || objective.Value-objective.Value != 0 {
		if len(d.e.Account.History) == 0 && slices.Equal(d.x, d.best.Current) {
			return d.e.NotFinite(d.x, "at the start")
		}
		return errDiverged
	}
	next, step := make([]float64, len(d.x)), d.step
	if d.given.Step == 0 { // scales that were measured elsewhere must not throw the point away
		step = min(step, 2*longestStride/d.length(direction))
	}
	for j, slope := range direction {
		next[j] = d.x[j] - step*d.metric[j]*slope
	}
	if d.set.apply(next, d.metric); !(math.Abs(next[vec.Furthest(next)]) < runaway) {
		return errDiverged
	}
	if d.sample == d.e.All {
		d.record.add(d.x, d.e.Problem.Sign*objective.Value, quantiles, d.penalties)
	}
	d.best.Current, d.x = d.x, next
	return nil
}

// valuesOn evaluates the mean objective with its gradient, and every chance constraint.
func (d *descent) valuesOn(r *scenario.Rows, into *eval.Buffers) (eval.Average, [][]float64, error) {
	mean := eval.WithGradient(d.x)
	q := eval.Query{X: d.x, Max: d.maxima, Mean: &mean, Z: d.e.Margins(into, r.Len())}
	if d.e.Problem.Fixed {
		if err := d.e.FixedObjective(d.x, &mean); err != nil {
			return mean, nil, err
		}
		q.Mean = nil
	}
	err := d.e.Evaluate(r, q)
	return mean, q.Z, err
}
