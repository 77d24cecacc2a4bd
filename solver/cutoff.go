package solver

import (
	"context"
	"math"

	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/reduce"
)

// A ruleSearch is for rules that have a min or a max. One that is cut off in every scenario has no slope to follow, and
// one long step can leave it so. So besides the usual search, it takes short steps from the best decisions that see nothing.
type ruleSearch struct {
	ctx      context.Context
	model    Model
	task     *reduce.Task
	settings Settings
	results  []*Result
	best     *Result
}

func solveRules(ctx context.Context, model Model, t *reduce.Task, settings Settings) (*Result, error) {
	s := &ruleSearch{ctx: ctx, model: model, task: t, settings: settings}
	s.settings.Warm = nil
	if err := s.run(); err != nil {
		return nil, err
	}
	if last := s.results[len(s.results)-1]; last.Termination == Interrupted {
		s.best.Status, s.best.Termination, s.best.Message = last.Status, last.Termination, last.Message
	}
	for _, r := range s.results {
		if r != s.best {
			s.best.Epochs += r.Epochs
			s.best.Seconds += r.Seconds
			s.best.Timing.Other += r.Seconds
		}
	}
	return s.best, nil
}

func (s *ruleSearch) run() error {
	if _, err := s.solve(nil, nil); err != nil || s.ctx.Err() != nil {
		return err
	}
	x := s.task.Problem.Start
	if s.settings.Start == nil {
		static, err := s.solve(s.task.Problem.Blind, nil)
		if err != nil {
			return err
		}
		x = static.X()
	}
	x, err := s.creep(x)
	if err != nil || s.ctx.Err() != nil {
		return err
	}
	_, err = s.solve(nil, x)
	return err
}

// creep solves within short steps of x, and moves there. Where that gains nothing it tries shorter ones, once.
func (s *ruleSearch) creep(x []float64) ([]float64, error) {
	const mostRounds, leastGain, shrinking = 10, 1e-4, 0.2
	steps, reach := s.shortSteps(x), 1.0
	var last *Result
	for round := 0; round < mostRounds && s.ctx.Err() == nil; round++ {
		box := map[int][2]float64{}
		for j, step := range steps {
			box[j] = [2]float64{x[j] - reach*step, x[j] + reach*step}
		}
		r, err := s.solve(box, x)
		if err != nil {
			return nil, err
		}
		switch {
		case last == nil || last.Status != Solved || s.gain(last, r) > leastGain*math.Abs(last.Objective):
			last, x = r, r.X()
		case reach == 1:
			reach = shrinking
		default:
			return x, nil
		}
	}
	return x, nil
}

// shortSteps has, for each constant and slope that can cut an element off, a change that moves the element by a share of its range.
func (s *ruleSearch) shortSteps(x []float64) map[int]float64 {
	const share = 0.25
	effects, steps, first := s.task.Effects(x), map[int]float64{}, 0
	for _, d := range s.model.Spec().Decisions {
		slope := first + len(d.Sees)
		for i, seen := range d.Sees {
			if seen == 0 {
				continue
			}
			constant := first + i
			ends := s.task.Problem.Blind[constant]
			steps[constant] = share * (ends[1] - ends[0])
			if math.IsInf(steps[constant], 1) {
				steps[constant] = 2 * share * max(math.Abs(x[constant]), 1)
			}
			for range seen {
				size := effects[slope] / effects[constant] // of what it sees
				if !(size > 0) || math.IsInf(size, 1) {
					size = 1
				}
				steps[slope] = steps[constant] / size
				slope++
			}
		}
		first += d.width()
	}
	return steps
}

// gain is how much better next is than a result that is solved.
func (s *ruleSearch) gain(solved, next *Result) float64 {
	if next.Status != Solved {
		return math.Inf(-1)
	}
	return s.task.Problem.Sign * (solved.Objective - next.Objective)
}

// solve narrows the bounds, and keeps the result if it is the best.
func (s *ruleSearch) solve(bounds map[int][2]float64, start []float64) (*Result, error) {
	own := within(s.task, bounds)
	own.Problem.StartAt(start)
	r, err := new(session).solveOnce(s.ctx, s.model, own, s.settings)
	if err != nil {
		return nil, err
	}
	if bounds != nil {
		r.Bound = nil // which holds only within these
	}
	s.results = append(s.results, r)
	switch {
	case s.best == nil, s.best.Status != Solved && s.best.Status != Unbounded && r.Status == Solved:
		s.best = r
	case s.best.Status == Solved && s.gain(s.best, r) >= 0:
		s.best = r
	}
	if r.Status == Solved && r == s.best {
		r.Message = "All constraints hold on these scenarios. " + r.Caveat()
	}
	return r, nil
}

// within is the task with other bounds on some variables.
func within(t *reduce.Task, bounds map[int][2]float64) *reduce.Task {
	narrowed := func(p *problem.Problem) *problem.Problem {
		p = p.Clone()
		for j, own := range bounds {
			p.Lower[j], p.Upper[j] = own[0], own[1]
		}
		return p
	}
	own := *t
	own.Problem = narrowed(t.Problem)
	if t.Measures != nil {
		own.Measures = new(*t.Measures)
		own.Measures.Equivalent, own.Measures.Counting = narrowed(t.Measures.Equivalent), nil
	}
	return &own
}
