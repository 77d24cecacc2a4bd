package study

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/chancery-opt/chancery/internal/dependence"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver"
)

const (
	// examinedRows bounds the cost of looking for dependence. Larger data is examined in a stretch, and at even steps.
	examinedRows = 1 << 16
	// examinedValues of a row tell counts from measurements, and examinedParts of a joint constraint are tested alone.
	examinedValues = 16
	examinedParts  = 4
	// blockFactor lengthens a block beyond the estimated autocorrelation time, which is too short as often as too long.
	blockFactor = 1.25
)

// distinctRows returns the first so many rows of the data, without those that are copies of earlier ones.
func distinctRows(ctx context.Context, spec solver.Spec, data solver.Source, rows int) (subset, error) {
	var copies []bool
	err := data.View(spec.Columns, func(blocks []solver.Block) error {
		var row []float64
		read := func(b scenario.Block, i int) []float64 {
			row = row[:0]
			for c, column := range spec.Columns {
				for j := 0; column.Use != solver.Nowhere && j < column.Width(); j++ {
					row = append(row, b.Columns[c][i*column.Width()+j]+0) // −0 is 0
				}
			}
			return row
		}
		stored, hashes := scenario.NewRows(blocks), make([]uint64, 0, rows)
		for _, b := range stored.Pieces(0, rows) {
			for i := 0; i < b.Len && (i%cellRows != 0 || ctx.Err() == nil); i++ {
				hashes = append(hashes, xxh3.Hash(vec.Bytes(read(b, i))))
			}
		}
		if ctx.Err() == nil && len(row) > 0 {
			copies = dependence.Copies(hashes, func(i int) []float64 { return read(stored.Pieces(i, i+1)[0], 0)[:min(len(row), examinedValues)] })
		}
		return ctx.Err()
	})
	if copies == nil {
		return subset{data, []span{{0, rows}}}, err
	}
	var spans []span
	for row, isCopy := range copies {
		if !isCopy {
			spans = append(spans, span{row, row + 1})
		}
	}
	return newSubset(data, spans), err
}

// copiesWarning is "" if all rows that were examined are distinct.
func copiesWarning(distinct subset, examined int, consequence string) string {
	if distinct.Len() == examined {
		return ""
	}
	return fmt.Sprintf("%s of %s rows are exact copies of earlier ones, more than chance explains (the first is row %d), so %s",
		table.Count(examined-distinct.Len()), table.Count(examined), distinct.spans[0].to+1, consequence)
}

// blockLength returns the number of neighbouring rows that count as one at the decisions x: 1 if they seem independent.
func (s scan) blockLength(ctx context.Context, x []float64, rows subset) (float64, error) {
	n := rows.Len()
	steps, lengths := slices.Compact([]int{1, max(n/examinedRows, 1)}), []float64{1, 1}
	err := parallel.For(ctx, len(steps), s.threads, func(_, i int) error {
		own, examined := s, deck(rows.spans).deal(max(n-examinedRows, 0), n)
		if steps[i] > 1 {
			examined = rows.every(steps[i])
		}
		own.data, own.progress = subset{rows.whole, examined}, nil
		margins, parts, err := own.series(ctx, x)
		if err != nil {
			return err
		} else if time := dependence.Time(margins, parts); time > 1 {
			lengths[i] = blockFactor * time * float64(steps[i])
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	return math.Round(10*slices.Max(lengths)) / 10, nil
}

// every returns each step-th row.
func (s subset) every(step int) (spans []span) {
	skip := 0
	for _, own := range s.spans {
		row := own.from + skip
		for ; row < own.to; row += step {
			spans = append(spans, span{row, row + 1})
		}
		skip = row - own.to
	}
	return spans
}

// series returns the margins of the chance constraints, and of the parts that fail most.
func (s *scan) series(ctx context.Context, x []float64) (margins, parts [][]float64, err error) {
	s.spec.Objective = solver.Objective{Fixed: true}
	g, err := s.newGauge(ctx, x)
	if err != nil {
		return nil, nil, err
	}
	counted, err := s.tallies(ctx, []gauge{g}, 0, s.cells())
	if err != nil {
		return nil, nil, err
	}
	type part struct{ chance, index, failures int }
	var chosen []part
	for c, own := range counted[0].Chance {
		margins = append(margins, make([]float64, s.len()))
		for k, failures := range own.Parts {
			chosen = append(chosen, part{c, k, failures})
		}
	}
	slices.SortStableFunc(chosen, func(a, b part) int { return cmp.Compare(b.failures, a.failures) })
	for range min(len(chosen), examinedParts) {
		parts = append(parts, make([]float64, s.len()))
	}
	return margins, parts, s.walk(ctx, 0, s.cells(), 1, func(_ int, w *worker, row int, b solver.Block) error {
		w.constraints(s.model, x, b, func(c int, z []float64, own [][]float64) {
			copy(margins[c][row:], z)
			for i, p := range chosen[:len(parts)] {
				if p.chance == c {
					copy(parts[i][row:], own[p.index])
				}
			}
		})
		return nil
	})
}

func dependenceWarning(block float64) string {
	return fmt.Sprintf("the rows are not independent: each resembles its neighbours, so that about %s count as one, and the interval is too narrow", table.Digits(block, 2))
}

// dependenceWarnings examines observed rows for a validation, which counts them all the same.
func (s *scan) dependenceWarnings(ctx context.Context, x []float64, data solver.Source) (warnings []string, err error) {
	if len(s.spec.Chance) == 0 {
		return nil, nil
	}
	examined := min(data.Len(), 4*examinedRows)
	distinct, err := distinctRows(ctx, s.spec, data, examined)
	if err != nil {
		return nil, err
	} else if warning := copiesWarning(distinct, examined, "the interval is too narrow, and rows that are held out may be copies of training rows"); warning != "" {
		return []string{warning}, nil
	}
	block, err := s.blockLength(ctx, x, wholeOf(data))
	if block > 1 {
		warnings = append(warnings, dependenceWarning(block))
	}
	return warnings, err
}
