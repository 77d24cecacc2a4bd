package reduce

import (
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// The probability step asks, after the search on a smoothed probability, whether a few more rows can be won. A share of
// the margins is at most 0 just when that quantile of them is, and the methods find the best quantile more exactly.
type probabilityStep struct {
	task   *Task
	best   *Answer
	stride float64 // the share that the next round asks for, beyond the best
	rounds int
}

// Beyond mostProbabilityRows, the rows that smoothing can miss are no share to speak of.
const mostProbabilityRows = 5000

func acceptProbability(t *Task) (step, error) {
	p := t.Problem
	if p.Measure != problem.Probability || p.Fixed || t.CheckOnly || t.Len() > mostProbabilityRows {
		return nil, nil
	}
	return &probabilityStep{task: t}, nil
}

// leastStride is below the share of any row that matters, and above the rounding of a sum of weights.
const leastStride = 1e-7

func (s *probabilityStep) apply() *Task {
	if s.best == nil {
		return s.task
	}
	inner := s.task.clone()
	inner.Memory, inner.Aside = nil, true
	p := inner.Problem
	p.StartAt(s.best.X)
	p.Measure, p.Level, p.Sign = problem.Quantile, s.level(), -p.Sign
	return inner
}

// level is that of the quantile which must get to the other side of 0.
func (s *probabilityStep) level() float64 {
	if s.task.Problem.Sign < 0 {
		return s.best.Objective + s.stride
	}
	return s.best.Objective - s.stride
}

func (s *probabilityStep) refine(a *Answer) bool {
	const mostRounds = 16
	s.rounds++
	switch {
	case s.best == nil:
		s.best, s.stride = new(*a), leastStride
	case s.takes(a):
		s.stride = max(2*s.stride, 1/float64(s.task.Len()))
	case s.stride > leastStride:
		s.stride = leastStride
	default:
		s.rounds = mostRounds
	}
	*a = *s.best.endedAs(a)
	if level := s.level(); level <= 0 || level >= 1 {
		s.stride = leastStride
	}
	return a.Status == Solved && a.cause == nil && s.rounds < mostRounds && s.level() > 0 && s.level() < 1
}

// takes moves the best answer to the point of a round, if that has the better probability.
func (s *probabilityStep) takes(a *Answer) bool {
	p := s.task.Problem
	if a.Status != Solved {
		return false
	}
	share := Function{Model: p.Model, Measure: problem.Probability}.measure(a.X, s.task)
	if !(p.Sign*share < p.Sign*s.best.Objective) {
		return false
	}
	s.best.X, s.best.Objective = a.X, share
	for c, count := range a.Counts {
		s.best.Counts[c].Failures, s.best.Counts[c].Rate = count.Failures, count.Rate
	}
	return true
}

func (*probabilityStep) invert(*Answer) error { return nil }
