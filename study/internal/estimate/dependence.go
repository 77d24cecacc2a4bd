package estimate

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/dependence"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

const (
	// ExaminedRows bounds the cost of looking for dependence. Larger data is examined in a stretch, and at even steps.
	ExaminedRows = 1 << 16
	// examinedParts of the joint constraints are tested alone.
	examinedParts = 4
	// blockFactor lengthens a block beyond the estimated autocorrelation time, which is too short as often as too long.
	blockFactor = 1.25
)

// BlockLength returns the number of a scan's neighbouring rows that count as one at the decisions x.
// It is 1 if they seem independent. It looks at the margins, and at the objectives of the models that are given.
func BlockLength(ctx context.Context, s scan.Scan, x []float64, objectives ...solver.Model) (float64, error) {
	s = s.On(s.Rows.InTimeOrder())
	steps := slices.Compact([]int{1, max(s.Len()/ExaminedRows, 1)})
	lengths := []float64{1, 1}
	err := parallel.For(ctx, len(steps), s.Threads, func(_, i int) error {
		examined := s.Rows.Last(ExaminedRows)
		if steps[i] > 1 {
			examined = s.Rows.Where(func(position int) bool { return position%steps[i] == 0 })
		}
		margins, parts, err := series(ctx, s.On(examined), x, objectives)
		if err != nil {
			return err
		}
		if time := dependence.Time(margins, parts); time > 1 {
			lengths[i] = blockFactor * time * float64(steps[i])
		}
		return nil
	})
	return math.Round(10*slices.Max(lengths)) / 10, err
}

// series returns the margins of the chance constraints, and those of the parts that fail most with the values of any random objectives.
func series(ctx context.Context, s scan.Scan, x []float64, objectives []solver.Model) (margins, parts [][]float64, err error) {
	tallies, err := Count(ctx, s, s.All(), FailuresOnly(x))
	if err != nil {
		return nil, nil, err
	}
	type part struct{ chance, index, failures int }
	var chosen []part
	for c, own := range tallies[0].Chance {
		margins = append(margins, make([]float64, s.Len()))
		for k, failures := range own.Parts {
			if !s.Spec.Chance[c].Split {
				chosen = append(chosen, part{c, k, failures})
			}
		}
	}
	slices.SortStableFunc(chosen, func(a, b part) int { return cmp.Compare(b.failures, a.failures) })
	chosen = chosen[:min(len(chosen), examinedParts)]
	objectives = objectives[:min(len(objectives), examinedParts)]
	for range len(chosen) + len(objectives) {
		parts = append(parts, make([]float64, s.Len()))
	}
	err = s.Walk(ctx, s.All(), func(b *scan.Batch) error {
		b.Constraints(s.Model, x, func(c int, own []float64, ownParts [][]float64) {
			copy(margins[c][b.First:], own)
			for i, p := range chosen {
				if p.chance == c {
					copy(parts[i][b.First:], ownParts[p.index])
				}
			}
		})
		for i, model := range objectives {
			copy(parts[len(chosen)+i][b.First:], b.Objective(model, x))
		}
		return nil
	})
	return joinFamilies(s.Spec.Chance, margins), parts, err
}
