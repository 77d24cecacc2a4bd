package reduce

import (
	"math"
	"slices"
)

// The smoothing step narrows the widths of smoothed probabilities in stages, and then tightens the constraints
// that the true ones break. Last it has the point probed with nothing smoothed.
type smoothingStep struct {
	task     *Task
	stage    int
	start    []float64
	widths   map[int]float64 // by variable
	means    []Mean
	checking bool    // the stages are over
	last     *Answer // of the last stage
}

// widthShares are those of the first stages, as shares of the deviation of a condition's margin.
var widthShares = []float64{0.5, 0.15, 0.05}

func acceptSmoothing(t *Task) (step, error) {
	if len(t.Widths) == 0 {
		return nil, nil
	}
	return &smoothingStep{task: t, start: t.Problem.Start, widths: map[int]float64{}, means: slices.Clone(t.Means)}, nil
}

// sharp is a width that smooths nothing.
const sharp = 1e-305

func (s *smoothingStep) apply() *Task {
	inner := s.task.clone()
	inner.Widths, inner.Memory = nil, nil
	inner.Means, inner.Approximate = s.means, true
	if s.checking {
		inner.Means, inner.CheckOnly = s.task.Means, true
	}
	p := inner.Problem
	p.StartAt(s.start)
	for j, margin := range s.task.Widths {
		if s.checking {
			s.widths[j] = sharp
		} else if s.stage < len(widthShares) {
			s.widths[j] = widthShares[s.stage] * margin.spread(s.start, s.task)
		}
		p.Lower[j], p.Upper[j] = s.widths[j], s.widths[j]
		p.Start[j] = s.widths[j]
	}
	return inner
}

func (s *smoothingStep) refine(a *Answer) bool {
	const mostStages = 12
	if s.checking {
		a.follow(s.last)
		return false
	}
	if a.Status == Unbounded || a.Status == Stopped {
		return false
	}
	s.start, s.last = a.X, a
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
	tightening := solved && broken && s.stage <= mostStages
	s.checking = !narrowing && !tightening
	return true
}

// follow gives the answer of probes what only the search before them knows. Where they find nothing that holds, that search has the last word.
func (a *Answer) follow(searched *Answer) {
	if a.cause != nil {
		return
	}
	if a.Status != Solved {
		*a = *searched
		return
	}
	a.Termination, a.Heuristic = searched.Termination, searched.Heuristic
	for c, count := range searched.Counts {
		a.Counts[c].Price, a.Counts[c].Priced = count.Price, count.Priced
	}
}

// trueExcesses has, for each constraint on a mean, by how much x breaks it when nothing is smoothed.
func (s *smoothingStep) trueExcesses(x []float64) []float64 {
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
