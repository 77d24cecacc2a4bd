package recourse

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver"
)

// Foresight is the objective if all decisions could wait for the scenario. The scenarios that may fail are those in which that saves most.
// Several chance constraints are taken as one, with the sum of their risks. It is infinite if foresight gains without end.
func (p *Problem) Foresight(ctx context.Context, blocks []solver.Block, weights []float64, risk float64, threads int) (float64, error) {
	f := p.Form
	f.Spec.Recourse = slices.Concat(f.Spec.Decisions, f.Spec.Recourse)
	f.Spec.Decisions = nil
	f.Rows, f.Fixed = slices.Concat(f.Fixed, f.Rows), nil
	if len(f.Chance) > 0 {
		f.Chance = [][]Row{slices.Concat(f.Chance...)}
	}
	waiting, err := New(f)
	if err != nil {
		return 0, err
	}
	var own []scenario.Block
	for _, b := range blocks {
		own = append(own, scenario.Block(b))
	}
	s, err := waiting.newSample(own, weights, threads)
	if err != nil {
		return 0, err
	}
	defer s.close()
	free, bound := make([]float64, s.len()), make([]float64, s.len())
	err = s.pass(ctx, nil, false, func(l *lane, _, i int) {
		best, _ := l.react(false, nil)
		free[i] = best.cost(l.factors)
		switch {
		case waiting.reacting < 0:
			bound[i] = free[i]
		case l.miss(0) > 0:
			bound[i] = math.Inf(1)
		default:
			best, _ = l.react(true, nil)
			bound[i] = best.cost(l.factors)
		}
	})
	if errors.Is(err, errUnbounded) {
		return math.Inf(-int(p.sign)), nil
	}
	if err != nil {
		return 0, err
	}
	return p.sign * (waiting.sureCost(nil) + s.withFailures(free, bound, risk)), nil
}

// withFailures measures the bound costs, with the free ones in their place for a share of the weight. The last scenario may have a part of each.
func (s *sample) withFailures(free, bound []float64, risk float64) float64 {
	order := make([]int, s.len())
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return descending(bound[a]-free[a], bound[b]-free[b]) })
	var costs, shares []float64
	left := s.allowed(risk)
	for _, i := range order {
		failing := min(max(left, 0), s.share(i))
		if math.IsInf(bound[i], 1) {
			failing, bound[i] = s.share(i), free[i]
		}
		left -= failing
		costs, shares = append(costs, free[i], bound[i]), append(shares, failing, s.share(i)-failing)
	}
	value, _ := weighted.New(costs, shares).Measure(int(s.Spec.Objective.Measure), s.Spec.Objective.Level)
	return value
}
