package reduce

import (
	"math"
	"slices"
)

// The smoothing step narrows the widths of smoothed probabilities in stages, and then tightens the constraints that the true ones break.
type smoothingStep struct {
	task   *Task
	stage  int
	start  []float64
	widths map[int]float64 // by variable
	means  []Mean
}

// widthShares are those of the first stages, as shares of the deviation of a condition's margin.
var widthShares = []float64{0.5, 0.15, 0.05}

func acceptSmoothing(_ *Loop, t *Task) step {
	if len(t.Widths) == 0 {
		return nil
	}
	return &smoothingStep{task: t, start: t.Problem.Start, widths: map[int]float64{}, means: slices.Clone(t.Means)}
}

func (s *smoothingStep) apply() *Task {
	inner := s.task.clone()
	inner.Widths, inner.Memory = nil, nil
	inner.Means, inner.Approximate = s.means, true
	p := inner.Problem
	p.StartAt(s.start)
	for j, margin := range s.task.Widths {
		if s.stage < len(widthShares) {
			s.widths[j] = widthShares[s.stage] * margin.spread(s.start, s.task)
		}
		p.Lower[j], p.Upper[j] = s.widths[j], s.widths[j]
		p.Start[j] = s.widths[j]
	}
	return inner
}

func (s *smoothingStep) refine(a *Answer) bool {
	const mostStages = 12
	if a.Status == Unbounded || a.Status == Stopped {
		return false
	}
	s.start = a.X
	s.stage++
	narrowing, solved := s.stage < len(widthShares), a.Status == Solved
	broken := false
	for i, excess := range s.trueExcesses(a.X) {
		if excess == 0 {
			continue
		}
		broken = true
		if solved {
			a.reject("The run ended at a point that breaks %q.", s.means[i].Name)
		}
		if !narrowing {
			s.means[i].shift += math.Ldexp(excess, (s.stage-len(widthShares))/2)
		}
	}
	return narrowing || solved && broken && s.stage <= mostStages
}

// trueExcesses has, for each constraint on a mean, by how much x breaks it when nothing is smoothed.
func (s *smoothingStep) trueExcesses(x []float64) []float64 {
	const sharp = 1e-305 // a width that smooths nothing
	x = slices.Clone(x)
	for j := range s.widths {
		x[j] = sharp
	}
	excesses := make([]float64, len(s.means))
	for i, mean := range s.task.Means {
		if value := mean.on(s.task).Value(x); value > 0 || mean.Equal {
			excesses[i] = value
		}
	}
	return excesses
}

func (*smoothingStep) invert(*Answer) error { return nil }
