package study

import (
	"cmp"
	"context"
	"math"
	"math/bits"
	"slices"

	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/margin"
)

// wholePlaces are those in x of the whole decisions.
func wholePlaces(spec solver.Spec) (places []int) {
	j := 0
	for _, d := range spec.Decisions {
		for i := range max(d.Size, 1) {
			if d.IsWhole(i) {
				places = append(places, j)
			}
			j++
		}
	}
	return places
}

// dive makes a relaxed answer whole, far sooner than a search would. It rounds the half of the decisions that are nearest
// to whole numbers, and solves again so that the others make up for that. It returns nil if it gets stuck.
func (c *calibrator) dive(ctx context.Context, answer *Solution) (*Solution, error) {
	free := wholePlaces(c.trial.test.Spec)
	held := map[int]float64{}
	c.trial.clock.expect(bits.Len(uint(len(free))))
	for len(free) > 0 {
		x := answer.X()
		distance := func(j int) float64 { return math.Abs(x[j] - math.Round(x[j])) }
		slices.SortStableFunc(free, func(a, b int) int { return cmp.Compare(distance(a), distance(b)) })
		rounded := free[:(len(free)+1)/2]
		free = free[len(rounded):]
		for _, j := range rounded {
			held[j] = math.Round(x[j])
		}
		next, err := c.solveHolding(ctx, held, answer)
		if err == nil && next.Status != solver.Solved {
			err = c.roundToSafety(ctx, held, rounded, x)
			if err == nil {
				next, err = c.solveHolding(ctx, held, answer)
			}
		}
		if err != nil || next.Status != solver.Solved {
			return nil, err
		}
		answer = next
	}
	answer.Heuristic = true
	return answer, nil
}

func (c *calibrator) solveHolding(ctx context.Context, held map[int]float64, from *Solution) (*Solution, error) {
	step := c.stepFrom(c.shape, from)
	step.settings.Warm = &solver.Result{Decisions: from.Decisions} // what the solver has learnt is about other free decisions
	answer, err := c.trial.solveOn(ctx, margin.Holding(step.model, held), c.trial.train, step.settings)
	return answer, cmp.Or(err, ctx.Err())
}

// roundToSafety rounds each of some decisions to the side on which the constraints reach higher levels.
func (c *calibrator) roundToSafety(ctx context.Context, held map[int]float64, places []int, x []float64) error {
	for _, j := range places {
		best := math.Inf(-1)
		for _, side := range []float64{math.Round(x[j]), math.Floor(x[j]), math.Ceil(x[j])} {
			moved := slices.Clone(x)
			moved[j] = side
			levels, err := c.shape.Levels(ctx, moved)
			if err != nil {
				return err
			}
			if total := weighted.Total(levels); total > best {
				best = total
				held[j] = side
			}
		}
	}
	return nil
}
