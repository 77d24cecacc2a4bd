package reduce

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// The groups step turns a risk within some rows into one among all. The constraint holds in the others anyway.
//
// Each group's constraint still passes over all rows. So where it can, the step keeps only those that come nearest to failing.
type groupsStep struct {
	task    *Task
	members []int     // for each chance constraint, its rows that have any weight
	shares  []float64 // and their share of the weight
	kept    []int     // nil for all rows
}

// A tail is the margins of one part in the rows of its group.
type tail struct {
	margins []float64
	rows    []int32
}

func acceptGroups(t *Task) (step, error) {
	p := t.Problem
	if !slices.ContainsFunc(p.Chance, func(c problem.Chance) bool { return c.Split }) {
		return nil, nil
	}
	s := &groupsStep{task: t, members: make([]int, len(p.Chance)), shares: make([]float64, len(p.Chance))}
	var tails []tail
	if t.ranksItsRows() {
		tails = make([]tail, p.Parts())
	}
	total, weights := 0.0, slices.Repeat([]float64{1}, pieceRows)
	t.eachMargins(p.Start, func(first int, g [][]float64) {
		if t.Weights != nil {
			weights = t.Weights[first:]
		}
		for _, weight := range weights[:len(g[0])] {
			total += weight
		}
		for c := range p.Chance {
			from, to := p.FirstPart[c], p.FirstPart[c+1]
			for i, margin := range g[from] {
				if margin == problem.Outside || !(weights[i] > 0) {
					continue
				}
				s.members[c]++
				s.shares[c] += weights[i]
				for k := from; tails != nil && k < to; k++ {
					tails[k].margins = append(tails[k].margins, g[k][i])
					tails[k].rows = append(tails[k].rows, int32(first+i))
				}
			}
		}
	})
	for c := range s.shares {
		s.shares[c] /= total
	}
	if tails != nil {
		s.keepHighest(tails)
	}
	return s, nil
}

// eachMargins gives the parts of the chance constraints, a piece of the rows at a time.
func (t *Task) eachMargins(x []float64, visit func(first int, g [][]float64)) {
	space := scenario.NewWorkspace(pieceRows, t.Problem.Parts())
	eachPiece(t.Rows, func(first int, b scenario.Block) {
		g := space.Parts(b.Len)
		t.Problem.Model.Constraints(nil, x, b, g)
		visit(first, g)
	})
}

// ranksItsRows reports whether the rows matter only through margins whose order, within a group, no decision changes.
func (t *Task) ranksItsRows() bool {
	p := t.Problem
	allSplit := !slices.ContainsFunc(p.Chance, func(c problem.Chance) bool { return !c.Split })
	if p.Linear == nil || !p.Fixed || !allSplit || t.Weights != nil || t.Measures != nil || t.Len() > math.MaxInt32 {
		return false
	}
	for _, part := range p.Linear.Parts {
		for _, term := range part.Terms {
			isMaximum := term.Variable >= p.Linear.Variables
			if isMaximum || term.Variable != problem.NoVariable && (part.Inside == 0 || term.Factor != part.Inside) {
				return false
			}
		}
	}
	return true
}

// keepHighest keeps more rows of each part than may fail. Wherever the risk is met, one of those holds, and so do all lower ones.
func (s *groupsStep) keepHighest(tails []tail) {
	const spare = 0.3 // more rows, from which a price is measured
	p, selector := s.task.Problem, new(order.Selector)
	var kept []int
	for c, chance := range p.Chance {
		count := min(int((1+spare)*float64(chance.Allowed(s.members[c])+2)), s.members[c])
		for _, own := range tails[p.FirstPart[c]:p.FirstPart[c+1]] {
			if vec.FirstNonFinite(own.margins) >= 0 {
				return
			}
			if count == 0 {
				continue
			}
			// Rounding at a large start may have made margins equal, so all of those stay.
			least := selector.At(own.margins, len(own.margins)-count).Value
			for i, margin := range own.margins {
				if margin >= least {
					kept = append(kept, int(own.rows[i]))
				}
			}
		}
	}
	slices.Sort(kept)
	s.kept = slices.Compact(kept)
}

// share is that of a constraint's rows, as a multiple of the weight that the inner task has.
func (s *groupsStep) share(c int) float64 {
	if s.kept != nil {
		return float64(s.members[c]) / float64(len(s.kept))
	}
	return s.shares[c]
}

func (s *groupsStep) apply() *Task {
	t, inner := s.task, s.task.clone()
	if s.kept != nil {
		inner.Rows, inner.Origin = []scenario.Block{t.gather(s.kept)}, t.scenarios(s.kept)
	}
	for c := range inner.Problem.Chance {
		own := &inner.Problem.Chance[c]
		if !own.Split {
			continue
		}
		own.Within = &problem.Within{Risk: own.Risk, Share: s.share(c)}
		if t.Weights != nil && s.members[c] > 0 {
			own.Risk *= s.shares[c]
		} else { // half a row keeps rounding from costing a whole one
			own.Risk = (float64(own.Allowed(s.members[c])) + 0.5) / float64(inner.Len())
		}
	}
	return inner
}

func (*groupsStep) refine(*Answer) bool { return false }

func (s *groupsStep) invert(a *Answer) error {
	if s.kept != nil {
		s.recount(a)
	}
	for c, chance := range s.task.Problem.Chance {
		count := &a.Counts[c]
		if !chance.Split {
			continue
		}
		count.Within = s.members[c]
		count.Price *= s.share(c)
		if s.task.Weights == nil {
			count.Rate = float64(count.Failures) / float64(max(s.members[c], 1))
		} else if s.members[c] > 0 {
			count.Rate /= s.shares[c]
		}
	}
	a.Unlike = true
	return nil
}

// recount counts the failures on all rows, and so checks that those which were left out hold.
func (s *groupsStep) recount(a *Answer) {
	p := s.task.Problem
	a.Scenarios = s.task.Len()
	failures := make([]int, len(p.Chance))
	s.task.eachMargins(a.X, func(_ int, g [][]float64) {
		for c := range p.Chance {
			worst := g[p.FirstPart[c]]
			for _, part := range g[p.FirstPart[c]+1 : p.FirstPart[c+1]] {
				for i, margin := range part {
					worst[i] = max(worst[i], margin)
				}
			}
			failures[c] += vec.Failures(worst)
		}
	})
	for c, chance := range p.Chance {
		a.Counts[c].Failures = failures[c]
		if a.Status == Solved && failures[c] > chance.Allowed(s.members[c]) {
			a.reject("The run ended with %q above its risk.", chance.Name)
		}
	}
}
