package reduce

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
)

// The weights step offers a linear problem's weights to the method as they are, without the rows that have none.
type weightsStep struct{ task *Task }

func acceptWeights(t *Task) (step, error) {
	if t.Weights == nil || t.Problem.Linear == nil {
		return nil, nil
	}
	return &weightsStep{t}, nil
}

func (s *weightsStep) apply() *Task {
	t, inner := s.task, s.task.clone()
	inner.ForEngine = true
	if !slices.Contains(t.Weights, 0) {
		return inner
	}
	var rows []int
	inner.Weights = nil
	for row, w := range t.Weights {
		if w > 0 {
			rows = append(rows, row)
			inner.Weights = append(inner.Weights, w)
		}
	}
	inner.Rows, inner.Origin = []scenario.Block{t.gather(rows)}, t.scenarios(rows)
	return inner
}

func (*weightsStep) refine(*Answer) bool  { return false }
func (*weightsStep) invert(*Answer) error { return nil }
