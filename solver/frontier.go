package solver

import (
	"cmp"
	"context"
	"slices"

	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/smooth"
)

// Frontier solves the model at each of the risks, which replace settings.Risk,
// and returns the results in their order. With Auto, a risk that is close to the
// one before takes little more than the pass that counts its failures.
//
// When ctx ends it returns its error.
func Frontier(ctx context.Context, model Model, source Source, risks []float64, settings Settings) ([]*Result, error) {
	for _, risk := range risks {
		if err := checkRisk(risk); err != nil {
			return nil, err
		}
	}
	order := make([]int, len(risks))
	for i := range order {
		order[i] = i
	}
	// The lowest risks, which may be infeasible, come last.
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(risks[b], risks[a]) })
	results := make([]*Result, len(risks))
	if isIndirect(model, source) {
		for _, i := range order {
			var err error
			if settings.Risk = risks[i]; ctx.Err() == nil {
				results[i], err = Solve(ctx, model, source, settings)
			}
			if err = cmp.Or(err, ctx.Err()); err != nil {
				return nil, err
			}
		}
		return results, nil
	}
	err := withEvaluator(ctx, model, source, settings, func(e *eval.Evaluator) (err error) {
		path := new(smooth.Path)
		for _, i := range order {
			settings.Risk, e.Account = risks[i], newAccount(ctx, settings)
			if e.Problem, err = newProblem(model, settings, 0); err != nil {
				return err
			}
			result, err := solve(e, model.Spec(), settings, path)
			if err = cmp.Or(err, ctx.Err()); err != nil {
				return err
			}
			if results[i], settings.Warm = result, nil; !result.Method.descends() && result.Status != Unbounded {
				settings.Warm, settings.Start = result, nil
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return results, nil
}
