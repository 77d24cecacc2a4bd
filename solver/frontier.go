package solver

import (
	"cmp"
	"context"
	"slices"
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
	err := withEngine(ctx, model, source, settings, func(e *engine) error {
		r := &run{engine: e, values: new(buffers), trail: new(trail)}
		for _, i := range order {
			settings.Risk = risks[i]
			if err := r.restart(ctx, settings); err != nil {
				return err
			}
			result, err := r.solve()
			if err = cmp.Or(err, ctx.Err()); err != nil {
				return err
			}
			if results[i], settings.Warm = result, nil; result.Method == Auto && result.Status != Unbounded {
				settings.Warm, settings.Start = result, nil
			}
			r.trail.end(r, result.Status)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return results, nil
}
