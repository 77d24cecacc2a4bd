package study

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	serial "github.com/chancery-opt/chancery/internal/dependence"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// A Shift is an element of a random variable that is different in the new rows.
type Shift struct {
	Name string `json:"name"`
	// Change is "higher", "lower", "more spread" or "less spread".
	Change      string  `json:"change"`
	EarlierMean float64 `json:"earlier_mean"`
	NewMean     float64 `json:"new_mean"`
	EarlierSD   float64 `json:"earlier_sd"`
	NewSD       float64 `json:"new_sd"`
	// P is the p-value of a test of ranks, which allows for the number of elements and for dependent rows.
	P float64 `json:"p"`
}

// findShifts compares the level and the spread of each value that the problem reads from the rows.
func (r *Revision) findShifts(ctx context.Context, on scan.Scan, known, fresh *rows.Set) error {
	const (
		leastKnown, leastFresh = 20, 4
		mostValues             = 1 << 22 // on each side, which bounds the time
	)
	type place struct{ column, element int }
	var places []place
	for c, column := range on.Spec.Columns {
		if column.Use == solver.Nowhere || column.Part != "" || column.Name == on.Spec.Weights || on.Rows.Drawn(column) {
			continue
		}
		for j := range column.Width() {
			places = append(places, place{c, j})
		}
	}
	r.compared = known.Len() >= leastKnown && fresh.Len() >= leastFresh && places != nil
	if !r.compared {
		return nil
	}
	most := max(min(mostValues/len(places), examinedForShifts), leastKnown)
	var values [2][][]float64 // for the known and the fresh rows, those of each place
	for side, set := range []*rows.Set{known, fresh} {
		s := on.On(set.InTimeOrder().Last(most))
		values[side] = slices.Collect(slices.Chunk(make([]float64, len(places)*s.Len()), s.Len()))
		err := s.Walk(ctx, s.All(), func(b *scan.Batch) error {
			for k, p := range places {
				width := s.Spec.Columns[p.column].Width()
				for i := range b.Len {
					values[side][k][b.First+i] = b.Columns[p.column][i*width+p.element]
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	for k, p := range places {
		before, after := values[0][k], values[1][k]
		change, probability := serial.Shift(before, after, on.Rows.Overlap, shiftAlarms/float64(len(places)))
		if change == "" {
			continue
		}
		shift := Shift{Name: elementName(on.Spec.Columns[p.column], p.element), Change: change, P: probability * float64(len(places))}
		shift.EarlierMean, shift.EarlierSD = stat.MeanStdDev(before, nil)
		shift.NewMean, shift.NewSD = stat.MeanStdDev(after, nil)
		if !math.IsInf(shift.EarlierSD+shift.NewSD, 0) {
			r.Shifts = append(r.Shifts, shift)
		}
	}
	slices.SortStableFunc(r.Shifts, func(a, b Shift) int { return cmp.Compare(a.P, b.P) })
	return ctx.Err()
}

// shiftAlarms is the share of unchanged data in which a shift is reported. It leaves room below 5% for a dependence that does not show.
const shiftAlarms = 0.03

// examinedForShifts are the latest rows of each side. They tell a shift of a fiftieth of a deviation.
const examinedForShifts = 1 << 16

func shiftsTable(shifts []Shift) (t table.Table) {
	const mostShown = 8
	for _, s := range shifts[:min(len(shifts), mostShown)] {
		t.Title = "What has changed in the data"
		t.Header = []string{"random variable", "is now", "earlier mean", "new mean", "earlier sd", "new sd", "p"}
		t.Add(s.Name, s.Change, table.Digits(s.EarlierMean, 4), table.Digits(s.NewMean, 4), table.Digits(s.EarlierSD, 4), table.Digits(s.NewSD, 4), table.Digits(s.P, 2))
	}
	return t
}
