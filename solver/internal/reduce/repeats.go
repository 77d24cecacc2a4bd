package reduce

import (
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// mostTightenings of the risks are tried, where the rows stand for the weights only roughly.
const mostTightenings = 8

// The repeats step repeats the rows by their weights. If it has to round those, it tightens the risks until the true ones are met.
type repeatsStep struct {
	task      *Task
	rows      scenario.Block
	origin    []int
	exact     bool
	chance    []problem.Chance // with the risks of the search
	tightened int
}

func acceptRepeats(t *Task) (step, error) {
	if t.Weights == nil || t.ForEngine {
		return nil, nil
	}
	rows, exact := t.repeats()
	return &repeatsStep{task: t, rows: t.gather(rows), origin: t.scenarios(rows), exact: exact, chance: slices.Clone(t.Problem.Chance)}, nil
}

func (s *repeatsStep) apply() *Task {
	inner := s.task.clone()
	inner.Rows, inner.Origin = []scenario.Block{s.rows}, s.origin
	inner.Weights, inner.Memory = nil, nil
	inner.Approximate = !s.exact
	copy(inner.Problem.Chance, s.chance)
	return inner
}

func (s *repeatsStep) refine(a *Answer) bool {
	solved := a.Status == Solved
	over := s.task.recount(a)
	if !solved || over == nil || s.tightened == mostTightenings {
		return false
	}
	least := 1 / float64(s.rows.Len)
	for _, c := range over {
		excess := max(a.Counts[c].Rate-s.task.Problem.Chance[c].Risk, least)
		s.chance[c].Risk = max(s.chance[c].Risk-math.Ldexp(excess, s.tightened/2), least/2)
	}
	s.tightened++
	return true
}

func (s *repeatsStep) invert(a *Answer) error {
	if !s.exact {
		a.Bound = nil
		a.Notes = append(a.Notes, fmt.Sprintf("The search rounded the weights to multiples of 1 in %d; the result is measured with the true ones.", s.rows.Len))
	}
	return s.task.remeasure(a, nil)
}

// repeats lists rows of equal weight that stand for the true ones.
func (t *Task) repeats() (rows []int, exact bool) {
	const (
		mostExact, leastRounded = 2_000_000, 20_000 // rows
		finer                   = 8                 // rounded rows for each true one
		mostValues              = 64 << 20
	)
	width := 1
	for _, values := range t.Rows[0].Columns {
		width += len(values) / t.Rows[0].Len
	}
	n, room := len(t.Weights), mostValues/width
	counts, exact := weighted.Repeats(t.Weights, min(mostExact, room))
	if !exact {
		counts, exact = weighted.Repeats(t.Weights, min(max(finer*n, leastRounded), max(room, n)))
	}
	return listRows(counts), exact
}

func listRows(counts []int) (rows []int) {
	for i, count := range counts {
		for range count {
			rows = append(rows, i)
		}
	}
	return rows
}

// gather copies the rows of a list.
func (t *Task) gather(rows []int) scenario.Block {
	first := t.Rows[0]
	copied := scenario.Block{Len: len(rows), Columns: make([][]float64, len(first.Columns))}
	for c, values := range first.Columns {
		if len(values) > 0 {
			copied.Columns[c] = make([]float64, len(values)/first.Len*len(rows))
		}
	}
	scenario.NewRows(t.Rows).Pick(slices.Clone(rows)).Gather(copied, 0, len(rows))
	return copied
}

// scenarios has the number in the source of each row of a list.
func (t *Task) scenarios(rows []int) []int {
	numbers := make([]int, len(rows))
	for i, row := range rows {
		numbers[i] = t.scenario(row)
	}
	return numbers
}

// recount gives the answer the true rates, and returns the constraints that exceed their risks. It is then not solved.
func (t *Task) recount(a *Answer) (over []int) {
	p := t.Problem
	a.Scenarios = len(slices.DeleteFunc(slices.Clone(t.Weights), func(w float64) bool { return w == 0 }))
	for c, weights := range t.failingWeights(a.X) {
		count := &a.Counts[c]
		count.Failures = len(weights)
		count.Rate = weighted.Total(weights) / weighted.Total(t.Weights)
		if count.Rate > p.Chance[c].Risk*(1+weighted.Rounding) {
			over = append(over, c)
		}
	}
	if over != nil && a.Status == Solved {
		a.reject("The run ended with %q above its risk, by the true weights.", p.Chance[over[0]].Name)
	}
	return over
}

// failingWeights lists, for each chance constraint, the weights of the rows that fail it.
func (t *Task) failingWeights(x []float64) [][]float64 {
	p := t.Problem
	failing := make([][]float64, len(p.Chance))
	if len(p.Chance) == 0 {
		return nil
	}
	space := scenario.NewWorkspace(pieceRows, p.Parts())
	eachPiece(t.Rows, func(first int, b scenario.Block) {
		g := space.Parts(b.Len)
		p.Model.Constraints(nil, x, b, g)
		for i, w := range t.Weights[first:][:b.Len] {
			fails := func(part []float64) bool { return !(part[i] <= 0 && part[i] >= -math.MaxFloat64) }
			for c := range p.Chance {
				if w > 0 && slices.ContainsFunc(g[p.FirstPart[c]:p.FirstPart[c+1]], fails) {
					failing[c] = append(failing[c], w)
				}
			}
		}
	})
	return failing
}
