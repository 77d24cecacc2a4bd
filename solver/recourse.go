package solver

import (
	"cmp"
	"context"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/solver/internal/reduce"
)

// twoStages is what a model with recourse offers. Package recourse has the method, and uses this package for its chance constraints.
type twoStages interface {
	Solve(ctx context.Context, rows []scenario.Block, weights []float64, settings Settings) (x, gains []float64, _ *Result, _ error)
	WriteOut(ctx context.Context, rows []scenario.Block, weights []float64, settings Settings) (*highs.Model, error)
	Size() int
}

// solveInStages holds the answer to the same tests as any other.
func solveInStages(ctx context.Context, stages twoStages, spec Spec, t *reduce.Task, settings Settings) (*Result, error) {
	x, gains, r, err := stages.Solve(ctx, t.Rows, t.Weights, settings)
	if err != nil {
		return nil, err
	}
	r.Method = cmp.Or(settings.Method, Auto)
	r.setDecisions(spec, x)
	checked := reduce.Answer{Status: reduce.Status(r.Status), Objective: r.Objective, Bound: r.Bound, Heuristic: r.Heuristic}
	checked.CheckBound(t.Problem.Sign)
	r.Bound, r.Heuristic = checked.Bound, checked.Heuristic
	r.Warnings = slices.Concat(spec.Warnings, checked.Warnings)
	if r.Status != Solved {
		return r, nil
	}
	r.Message = "All constraints hold on these scenarios. " + r.Caveat()
	if t.Weights != nil {
		spec.Weights = cmp.Or(spec.Weights, "of the source")
	}
	if unmet := spec.Unmet(x, r.Chance); unmet != "" {
		r.Status, r.Message = Stopped, "The run ended at a point that breaks "+unmet+"."
	}
	r.setPrices(spec, gains)
	return r, nil
}
