package margin

import (
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/recourse"
	"github.com/chancery-opt/chancery/internal/staged"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// stretched is the shape for a model with recourse, whose margin is 0 wherever a scenario can be served.
// It asks that the scenarios could still be served if they lay further from their mean.
type stretched struct {
	scan    scan.Scan
	problem *recourse.Problem
}

// The scenarios that fail lie about so many deviations out. So a stretch by 1% is a level of 0.02.
const failingDeviations = 2

// Stretched returns that shape for a scan's rows.
func Stretched(ctx context.Context, s scan.Scan) (Shape, error) {
	m, err := copyRows(ctx, s)
	if err != nil {
		return nil, err
	}
	own := stretched{scan: s}
	err = parallel.Guard(func() error {
		own.problem = recourse.Of(s.Model).Centred(m.blocks, m.shares)
		return nil
	})
	return own, err
}

func (m stretched) Model(levels []float64) solver.Model {
	by := slices.Clone(levels)
	for c, level := range levels {
		by[c] = math.Exp(level / failingDeviations)
	}
	return struct {
		solver.Model
		staged.Offer
	}{m.scan.Model, staged.NewOffer(m.problem.Stretched(by))}
}

func (m stretched) Levels(ctx context.Context, x []float64) ([]float64, error) {
	return levelsOf(ctx, m, m.scan, x)
}

func (m stretched) Margins(ctx context.Context, s scan.Scan, x []float64) ([][]float64, error) {
	all := make([][]float64, len(s.Spec.Chance))
	for c := range all {
		all[c] = make([]float64, s.Len())
	}
	return all, s.Walk(ctx, s.All(), func(b *scan.Batch) error {
		for c := range all {
			own := all[c][b.First:][:b.Len]
			m.problem.Reaches(c, x, b.Block, own)
			for i, reach := range own {
				own[i] = -failingDeviations * math.Log(reach)
			}
		}
		return nil
	})
}
