package solver

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver/internal/eval"
)

// solveEquivalent narrows the widths of smoothed probabilities in stages, and then tightens the constraints that the true ones break.
func (in *indirect) solveEquivalent(ctx context.Context, rows Table, settings Settings) (result *Result, err error) {
	const (
		mostStages = 12
		sharp      = 1e-305 // a width that smooths nothing
	)
	shares := []float64{0.5, 0.15, 0.05} // of the deviation of a condition's margin
	c, widths := in.composition, map[int]float64{}
	shifts := make([]float64, len(c.Means))
	if settings.Start == nil && c.Widths != nil {
		settings.Start = c.Equivalent.Spec().flattened().Start
	}
	for stage := 0; ; stage++ {
		for j, margin := range c.Widths {
			if stage < len(shares) {
				widths[j] = shares[stage] * deviation(margin, settings.Start, rows.Blocks)
			}
		}
		err := withMeans(ctx, c.Equivalent, c.Means, shifts, rows, settings, func(e *eval.Evaluator) (err error) {
			for j, width := range widths {
				e.Problem.Lower[j], e.Problem.Upper[j], e.Problem.Start[j] = width, width, width
			}
			result, err = solve(e, c.Equivalent.Spec(), settings, nil)
			return err
		})
		if err != nil || c.Widths == nil || result.Status == Unbounded || result.Status == Stopped {
			return result, err
		} else if settings.Start = result.X(); stage < len(shares)-1 {
			continue
		}
		x, broken := slices.Clone(settings.Start), ""
		for j := range widths {
			x[j] = sharp
		}
		for i, mean := range c.Means {
			if value := mean.on(rows.Blocks, 0).Value(x); value > 0 || mean.Equal && value != 0 {
				shifts[i], broken = shifts[i]+math.Ldexp(value, (stage-len(shares)+1)/2), mean.Name
			}
		}
		if broken == "" || result.Status != Solved {
			return result, nil
		} else if stage == mostStages {
			result.Status, result.Message = Stopped, fmt.Sprintf("The run ended at a point that breaks %q.", broken)
			return result, nil
		}
	}
}

// deviation is that of a model's objective over the scenarios, or 1 if it has none.
func deviation(model Model, x []float64, blocks []Block) float64 {
	var n, mean, squares float64
	f := make([]float64, pieceRows)
	eachPiece(blocks, func(_ int, b Block) {
		model.Objective(x, b, f[:b.Len])
		for _, v := range f[:b.Len] {
			n++
			step := v - mean
			mean += step / n
			squares += step * (v - mean)
		}
	})
	if deviation := math.Sqrt(squares / n); deviation > 0 && !math.IsInf(deviation, 1) {
		return deviation
	}
	return 1
}
