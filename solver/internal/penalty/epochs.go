package penalty

import (
	"errors"
	"math"
	"time"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/solver/internal/eval"
)

// batchEpoch is one step on all scenarios in use.
func (d *descent) batchEpoch() error {
	objective, z, err := d.valuesOn(d.sample, d.e.Values)
	if err != nil {
		return err
	}
	began, n := time.Now(), d.sample.Len()
	step := eval.Step{Scenarios: n, Objective: objective.Value}
	var quantiles []order.Entry
	for c, rank := range d.ranks {
		quantiles = append(quantiles, d.e.Selector.At(z[c], rank))
		step.Quantiles, step.Rates = append(step.Quantiles, quantiles[c].Value), append(step.Rates, float64(eval.Failures(z[c]))/float64(n))
	}
	if d.e.TimeQuantile(began); d.given.TraceExact {
		step.Exact = step.Quantiles
	}
	if err := d.move(objective, quantiles); err != nil {
		return err
	}
	d.e.Record(step)
	return nil
}

// stochastic is the state of sgd. Every scenario has a delayed value of g, from the last
// point at which its minibatch was visited, and the quantile is that of the delayed values.
type stochastic struct {
	descent   *descent
	delayed   []*order.Tracker
	size      int     // of a minibatch
	shuffled  []int32 // the scenarios; nil before the first epoch
	minibatch eval.Buffers
}

// An epoch of many steps has several in the history.
const manySteps, stepsInHistory = 100, 4

// epoch deals the scenarios into minibatches in a new random order.
func (s *stochastic) epoch() error {
	d := s.descent
	if s.shuffled == nil {
		if err := s.begin(); err != nil {
			return err
		}
	}
	reports := stepsInHistory
	if d.sample != d.e.All || d.steps < manySteps {
		reports = 1
	}
	var recent, recentRows float64
	quantiles, positions := make([]order.Entry, len(s.delayed)), make([]int, s.size)
	d.e.Random.Shuffle(len(s.shuffled), func(i, j int) { s.shuffled[i], s.shuffled[j] = s.shuffled[j], s.shuffled[i] })
	for visited := range d.steps {
		minibatch := s.shuffled[visited*s.size : min((visited+1)*s.size, len(s.shuffled))]
		size := len(minibatch)
		for i, row := range minibatch {
			positions[i] = int(row)
		}
		objective, z, err := d.valuesOn(d.sample.Pick(positions[:size]), &s.minibatch)
		if err != nil {
			return err
		}
		began := time.Now()
		for c, tracker := range s.delayed {
			for i, row := range minibatch {
				tracker.Set(int(row), z[c][i])
			}
			quantiles[c] = tracker.Quantile()
		}
		d.e.TimeQuantile(began)
		if err := d.move(objective, quantiles); err != nil {
			return err
		}
		recent, recentRows = recent+objective.Value*float64(size), recentRows+float64(size)
		if (visited+1)*reports/d.steps > visited*reports/d.steps {
			if err := s.report(recent/recentRows, quantiles); err != nil {
				return err
			}
			recent, recentRows = 0, 0
		}
	}
	return nil
}

func (d *descent) allValues() ([][]float64, error) {
	q := eval.Query{X: d.x, Max: d.maxima, Z: d.e.Margins(d.e.Values, d.sample.Len())}
	return q.Z, d.e.Evaluate(d.sample, q)
}

func (s *stochastic) begin() error {
	d := s.descent
	if d.sample.Len() > math.MaxInt32 {
		return errors.New("sgd takes at most 2,147,483,647 scenarios")
	}
	z, err := d.allValues()
	if err != nil {
		return err
	}
	defer d.e.TimeQuantile(time.Now())
	for c, rank := range d.ranks {
		s.delayed = append(s.delayed, order.NewTracker(z[c], rank+1, d.e.Random))
	}
	s.shuffled = make([]int32, d.sample.Len())
	for i := range s.shuffled {
		s.shuffled[i] = int32(i)
	}
	return nil
}

func (s *stochastic) report(objective float64, quantiles []order.Entry) error {
	d := s.descent
	step := eval.Step{Scenarios: d.sample.Len(), Objective: objective}
	for c, tracker := range s.delayed {
		step.Quantiles = append(step.Quantiles, quantiles[c].Value)
		step.Rates = append(step.Rates, float64(tracker.Above(0))/float64(d.sample.Len()))
	}
	if d.given.TraceExact {
		spent := d.e.Account.Evaluations
		z, err := d.allValues()
		if d.e.Account.Evaluations = spent; err != nil {
			return err
		}
		for c, rank := range d.ranks {
			step.Exact = append(step.Exact, d.e.Selector.At(z[c], rank).Value)
		}
	}
	d.e.Record(step)
	return nil
}
