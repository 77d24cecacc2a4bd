package reduce

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// The groups step turns a risk within some rows into one among all. The constraint holds in the others anyway.
type groupsStep struct {
	task    *Task
	members []int     // for each chance constraint, its rows that have any weight
	shares  []float64 // and their share of the weight
}

func acceptGroups(t *Task) (step, error) {
	p := t.Problem
	if !slices.ContainsFunc(p.Chance, func(c problem.Chance) bool { return c.Split }) {
		return nil, nil
	}
	s := &groupsStep{task: t, members: make([]int, len(p.Chance)), shares: make([]float64, len(p.Chance))}
	space, total := scenario.NewWorkspace(pieceRows, p.Parts()), 0.0
	weights := slices.Repeat([]float64{1}, pieceRows)
	eachPiece(t.Rows, func(first int, b scenario.Block) {
		if t.Weights != nil {
			weights = t.Weights[first:]
		}
		g := space.Parts(b.Len)
		p.Model.Constraints(nil, p.Start, b, g)
		for _, weight := range weights[:b.Len] {
			total += weight
		}
		for c := range p.Chance {
			for i, margin := range g[p.FirstPart[c]][:b.Len] {
				if margin != problem.Outside && weights[i] > 0 {
					s.members[c]++
					s.shares[c] += weights[i]
				}
			}
		}
	})
	for c := range s.shares {
		s.shares[c] /= total
	}
	return s, nil
}

func (s *groupsStep) apply() *Task {
	inner := s.task.clone()
	for c := range inner.Problem.Chance {
		own := &inner.Problem.Chance[c]
		if !own.Split {
			continue
		}
		own.Within = &problem.Within{Risk: own.Risk, Share: s.shares[c], Scenarios: s.members[c]}
		if s.task.Weights != nil && s.members[c] > 0 {
			own.Risk *= s.shares[c]
		} else { // half a row keeps rounding from costing a whole one
			own.Risk = (float64(order.Share(own.Risk, s.members[c])) + 0.5) / float64(s.task.Len())
		}
	}
	return inner
}

func (*groupsStep) refine(*Answer) bool { return false }

func (s *groupsStep) invert(a *Answer) error {
	for c, chance := range s.task.Problem.Chance {
		count := &a.Counts[c]
		if !chance.Split {
			continue
		}
		count.Within = s.members[c]
		count.Price *= s.shares[c]
		if s.task.Weights == nil {
			count.Rate = float64(count.Failures) / float64(max(s.members[c], 1))
		} else if s.members[c] > 0 {
			count.Rate /= s.shares[c]
		}
	}
	a.Unlike = true
	return nil
}
