package solver

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/solver/internal/reduce"
	"github.com/chancery-opt/chancery/solver/internal/smooth"
)

// Frontier solves the model at each of the risks, which replace settings.Risk,
// and returns the results in their order. With Auto, a risk that is close to the
// one before takes little more than the pass that counts its failures.
//
// The risks share a time limit. When ctx ends it returns its error.
func Frontier(ctx context.Context, model Model, source Source, risks []float64, settings Settings) ([]*Result, error) {
	order := make([]int, len(risks))
	for i, risk := range risks {
		if err := checkRisk(risk); err != nil {
			return nil, err
		}
		order[i] = i
	}
	// The lowest risks, which may be infeasible, come last.
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(risks[b], risks[a]) })
	results := make([]*Result, len(risks))
	deadline := time.Now().Add(settings.TimeLimit)
	err := withTask(model, source, settings, func(t *reduce.Task) (err error) {
		s := &session{path: new(smooth.Path)}
		direct := t.Measures == nil && t.Weights == nil
		for done, i := range order {
			settings.Risk = risks[i]
			if settings.TimeLimit > 0 {
				settings.TimeLimit = max(time.Until(deadline)/time.Duration(len(order)-done), 1)
			}
			if t.Problem, err = newProblem(model, settings, 0); err != nil {
				return err
			}
			results[i], err = s.solve(ctx, model, t, settings)
			if err := cmp.Or(err, ctx.Err()); err != nil {
				return err
			}
			if direct {
				settings.follow(results[i])
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return results, nil
}

// follow makes the next solve go on from a result, if that is of use.
func (s *Settings) follow(r *Result) {
	s.Warm = nil
	if !r.Method.descends() && r.Status != Unbounded {
		s.Warm, s.Start = r, nil
	}
}
