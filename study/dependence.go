package study

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

var errResampled = errors.New("the rows were drawn by a bootstrap, so any that are held out have copies among the others")

// overlapWarning begins the warning by which a validation of format version 2 shows that its intervals were widened.
const overlapWarning = "the rows are windows that overlap"

// knownDependence returns how many of so many rows count as one, by what their provenance says, with a warning.
func (v validator) knownDependence(scenarios int) (block float64, warning string) {
	data, n := v.Rows, float64(scenarios)
	switch {
	case data == nil:
	case data.Resampled > 0:
		worth := 1 / (1/n + 1/float64(data.Resampled))
		return n / worth, fmt.Sprintf("the rows were drawn by a bootstrap from %s independent ones, so the intervals count them as %s",
			table.Count(data.Resampled), table.Count(int(math.Ceil(worth))))
	case data.Overlap > 1:
		return float64(data.Overlap), fmt.Sprintf("%s, so the intervals count %d of them as one", overlapWarning, data.Overlap)
	case data.Sampling() == pipeline.Latin || data.Sampling() == pipeline.Sobol:
		return 1, fmt.Sprintf("the rows of %s sampling are not independent, so the intervals do not hold for them: validate on fresh scenarios", data.Sampling())
	}
	return 1, ""
}

// mayDepend reports whether rows must be examined for a dependence that their provenance does not tell.
func mayDepend(data *rows.Set) bool {
	return data != nil && data.Observed() && data.Gap() == 0 && data.Resampled == 0
}

// findDependence examines a scan's rows at the decisions x. It returns a warning, or "".
func findDependence(ctx context.Context, s scan.Scan, x []float64) (warning string, err error) {
	const examinedForCopies = 4 * estimate.ExaminedRows
	if !mayDepend(s.Rows) || len(s.Spec.Chance) == 0 {
		return "", nil
	}
	copies, err := s.Rows.Slice(0, examinedForCopies).FindCopies(ctx, s.Spec.Columns)
	if err != nil || copies.Count > 0 {
		return copiesWarning(copies, "the interval is too narrow, and rows that are held out may be copies of training rows"), err
	}
	block, err := estimate.BlockLength(ctx, s, x)
	return neighboursWarning(block), err
}

// copiesWarning is "" if there are none.
func copiesWarning(copies rows.Copies, consequence string) string {
	if copies.Count == 0 {
		return ""
	}
	return fmt.Sprintf("%s of %s rows are exact copies of earlier ones, more than chance explains (the first is row %d), so %s",
		table.Count(copies.Count), table.Count(copies.Examined), copies.First+1, consequence)
}

// neighboursWarning is "" for independent rows.
func neighboursWarning(block float64) string {
	if block <= 1 {
		return ""
	}
	return fmt.Sprintf("the rows are not independent: each resembles its neighbours, so that about %s count as one, and the interval is too narrow",
		table.Digits(block, 2))
}

// describeOrder says where in the order of the rows a tally's failures lie. A cluster that was found before stays found.
func (v *Validation) describeOrder(data *rows.Set, tally *estimate.Tally) {
	for c := range v.Chance {
		level := &v.Chance[c]
		level.Stretches = tally.Stretches(c)
		if data.Gap() == 0 && tally.Clustered(c) {
			level.Clustered = true
			v.warn(fmt.Sprintf("failures of %q cluster in time (in the order of the rows): the rows are not independent, so the interval is too narrow", level.Name))
		}
	}
}
