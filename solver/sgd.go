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
	started   bool
	minibatch buffers
}

const stepsInHistory = 4 // for each epoch

// epoch visits the minibatches in a new random order, and returns their mean objective.
func (s *stochastic) epoch() (float64, error) {
	if !s.started {
		if err := s.begin(); err != nil {
			return 0, err
		}
	}
	n, total := s.all.len(), 0.0
	var recent, recentRows float64
	quantiles, positions := make([]order.Entry, len(s.delayed)), make([]int, s.Minibatch)
	for visited, b := range s.random.Perm(s.steps) {
		from := b * s.Minibatch
		size := min(s.Minibatch, n-from)
		for i := range size {
			positions[i] = from + i
		}
		objective, z, err := s.valuesOn(s.all.pick(positions[:size]), &s.minibatch)
		if err != nil {
			return 0, err
		}
		began := time.Now()
		for c, tracker := range s.delayed {
			tracker.Update(from, z[c])
			quantiles[c] = tracker.Quantile()
		}
		s.timeQuantile(began)
		if err := s.move(objective, quantiles); err != nil {
			return 0, err
		}
		total += objective.value * float64(size) / float64(n)
		recent, recentRows = recent+objective.value*float64(size), recentRows+float64(size)
		if (visited+1)*stepsInHistory/s.steps > visited*stepsInHistory/s.steps {
			if err := s.report(recent/recentRows, quantiles); err != nil {
				return 0, err
			}
			recent, recentRows = 0, 0
		}
	}
	return total, nil
}

func (s *stochastic) allValues() ([][]float64, error) {
	q := query{x: s.x, blends: s.blends}
	for c := range s.Chance {
		q.z = append(q.z, s.values.of(c, s.all.len()))
	}
	return q.z, s.evaluate(s.all, q)
}

func (s *stochastic) begin() error {
	if s.all.len() > math.MaxInt32 {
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
	step := Step{Scenarios: s.all.len(), Objective: objective}
	for c, tracker := range s.delayed {
		step.Quantiles = append(step.Quantiles, quantiles[c].Value)
		step.Rates = append(step.Rates, float64(tracker.Above(0))/float64(s.all.len()))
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
