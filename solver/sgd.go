package solver

import (
	"errors"
	"math"
	"time"

	"github.com/chancery-opt/chancery/internal/order"
)

// stochastic is Adam and Branda's method. Every scenario has a delayed value of
// g, from the last point at which its minibatch was visited, and the quantile is
// that of the delayed values.
type stochastic struct {
	*descent
	delayed   []*order.Tracker
	size      int // of a minibatch
	started   bool
	minibatch buffers
}

const stepsInHistory = 4 // for each epoch

// epoch visits the minibatches in a new random order.
func (s *stochastic) epoch() error {
	if !s.started {
		if err := s.begin(); err != nil {
			return err
		}
	}
	n := s.sample.len()
	reports := stepsInHistory
	if s.sample != s.all || s.steps < 100 {
		reports = 1
	}
	var recent, recentRows float64
	quantiles, positions := make([]order.Entry, len(s.delayed)), make([]int, s.size)
	for visited, b := range s.random.Perm(s.steps) {
		from := b * s.size
		size := min(s.size, n-from)
		for i := range size {
			positions[i] = from + i
		}
		objective, z, err := s.valuesOn(s.sample.pick(positions[:size]), &s.minibatch)
		if err != nil {
			return err
		}
		began := time.Now()
		for c, tracker := range s.delayed {
			tracker.Update(from, z[c])
			quantiles[c] = tracker.Quantile()
		}
		s.timeQuantile(began)
		if err := s.move(objective, quantiles); err != nil {
			return err
		}
		recent, recentRows = recent+objective.value*float64(size), recentRows+float64(size)
		if (visited+1)*reports/s.steps > visited*reports/s.steps {
			if err := s.report(recent/recentRows, quantiles); err != nil {
				return err
			}
			recent, recentRows = 0, 0
		}
	}
	return nil
}

func (s *stochastic) allValues() ([][]float64, error) {
	q := query{x: s.x, blends: s.blends}
	for c := range s.Chance {
		q.z = append(q.z, s.values.of(c, s.sample.len()))
	}
	return q.z, s.evaluate(s.sample, q)
}

func (s *stochastic) begin() error {
	if s.sample.len() > math.MaxInt32 {
		return errors.New("sgd takes at most 2,147,483,647 scenarios")
	}
	z, err := s.allValues()
	if err != nil {
		return err
	}
	defer s.timeQuantile(time.Now())
	for c, rank := range s.ranks {
		s.delayed = append(s.delayed, order.NewTracker(z[c], rank+1, s.random))
	}
	s.started = true
	return nil
}

func (s *stochastic) report(objective float64, quantiles []order.Entry) error {
	step := Step{Scenarios: s.sample.len(), Objective: objective}
	for c, tracker := range s.delayed {
		step.Quantiles = append(step.Quantiles, quantiles[c].Value)
		step.Rates = append(step.Rates, float64(tracker.Above(0))/float64(s.sample.len()))
	}
	if s.TraceExact {
		spent := s.evaluations
		z, err := s.allValues()
		if s.evaluations = spent; err != nil {
			return err
		}
		for c, rank := range s.ranks {
			step.Exact = append(step.Exact, s.selector.Window(z[c], rank, rank)[0].Value)
		}
	}
	s.record(step)
	return nil
}
