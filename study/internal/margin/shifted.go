package margin

import (
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// shifted is the shape that keeps the chance constraints, and adds so many deviations to each margin.
// It suits any method, and a linear problem stays linear.
type shifted struct{ *sample }

// Shifted returns that shape for a scan's rows. It takes the deviations at the decisions x.
func Shifted(ctx context.Context, s scan.Scan, x []float64) (Shape, error) {
	m, err := newSample(ctx, s, x)
	return shifted{m}, err
}

func (m shifted) Model(levels []float64) solver.Model {
	shifts := make([]float64, len(m.parts))
	for c, level := range levels {
		for k := m.first[c]; k < m.first[c+1]; k++ {
			if m.parts[k].role == ordinary {
				shifts[k] = level * m.parts[k].deviation
			}
		}
	}
	return wrap(m.scan.Model, func(w *wrapped) {
		w.shift = func(g [][]float64, rows int) {
			for k, shift := range shifts {
				for i, margin := range g[k][:rows] {
					if margin != m.parts[k].flat && margin != solver.Outside {
						g[k][i] += shift
					}
				}
			}
		}
		if linear, ok := w.Model.(solver.LinearModel); ok {
			w.form = m.shiftForm(linear.LinearForm(), shifts)
		}
	})
}

// shiftForm is nil if there is no form, or if a part that is shifted is flat in some rows.
func (m shifted) shiftForm(form *solver.LinearForm, shifts []float64) *solver.LinearForm {
	if form == nil {
		return nil
	}
	own := *form
	own.Parts = slices.Clone(form.Parts)
	for k, shift := range shifts {
		const absorbing = 1e100 // a flat margin so large that no shift changes it
		if shift != 0 && math.Abs(m.parts[k].flat) < absorbing {
			return nil
		}
		own.Parts[k].Terms = append(slices.Clip(own.Parts[k].Terms), solver.Term{Coefficient: shift, Variable: solver.NoVariable, Factor: form.Parts[k].Inside})
	}
	return &own
}

func (m shifted) Levels(ctx context.Context, x []float64) ([]float64, error) {
	return levelsOf(ctx, m, m.scan, x)
}

// levelsOf is Shape.Levels, for a shape that keeps the chance constraints.
func levelsOf(ctx context.Context, m Shape, training scan.Scan, x []float64) (levels []float64, err error) {
	margins, err := m.Margins(ctx, training, x)
	if err != nil {
		return nil, err
	}
	weights, err := training.Weights(ctx)
	if err != nil {
		return nil, err
	}
	for c, chance := range training.Spec.Chance {
		levels = append(levels, -Exceeded(margins[c], weights, chance.Risk))
	}
	return levels, nil
}

func (m shifted) Margins(ctx context.Context, s scan.Scan, x []float64) ([][]float64, error) {
	var deviations []float64
	for _, p := range m.parts {
		deviations = append(deviations, p.deviation)
	}
	return m.standardMargins(ctx, s, x, deviations)
}
