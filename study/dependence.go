package study

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

var errResampled = errors.New("the rows were drawn by a bootstrap, so any that are held out have copies among the others")

// overlapWarning begins the warning by which a validation of format version 2 shows that its intervals were widened.
const overlapWarning = "the rows are windows that overlap"

// dependence is what an examination finds in rows. The zero value is for independent ones.
type dependence struct {
	copies     rows.Copies
	neighbours float64 // the number of them that count as one
	// unsure says that the rows hold too few such blocks to show their length, which is then guessed too short.
	unsure bool
}

// block is the number of rows that count as one.
func (d dependence) block() float64 {
	block := max(d.neighbours, 1)
	if d.copies.Count > 0 {
		// Copies count for more than their share where some rows have more of them than others.
		block *= 2*float64(d.copies.Examined)/float64(d.copies.Distinct.Len()) - 1
	}
	return block
}

// blockOf is the number of a tally's rows that count as one: by their provenance, by an examination, or by the tally itself.
func (v validator) blockOf(tally *estimate.Tally) float64 {
	data, n := v.Rows, float64(tally.Scenarios())
	switch {
	case data == nil:
		return 1
	case data.Resampled > 0:
		return 1 + n/float64(data.Resampled)
	case data.Overlap > 1:
		return max(float64(data.Overlap), v.found.block())
	}
	block := v.found.block()
	for c := 0; c < len(tally.Chance) && data.Observed(); c++ {
		block = max(block, tally.Clustering(c))
	}
	return block
}

// dependenceWarnings say why the intervals are wide, or that they do not hold.
func (v validator) dependenceWarnings(e *evidence) (warnings []string) {
	data := v.Rows
	switch {
	case data == nil:
	case data.Resampled > 0:
		worth := int(math.Ceil(float64(e.tally.Scenarios()) / e.block))
		warnings = append(warnings, fmt.Sprintf("the rows were drawn by a bootstrap from %s independent ones, so the intervals count them as %s",
			table.Count(data.Resampled), table.Count(worth)))
	case data.Overlap > 1 && e.block == float64(data.Overlap):
		warnings = append(warnings, fmt.Sprintf("%s, so the intervals count %d of them as one", overlapWarning, data.Overlap))
	case data.Sampling() == pipeline.Latin || data.Sampling() == pipeline.Sobol:
		warnings = append(warnings, fmt.Sprintf("the rows of %s sampling are not independent, so the intervals do not hold for them: "+
			"validate on fresh scenarios", data.Sampling()))
	case v.found.copies.Count > 0:
		warnings = append(warnings, copiesWarning(v.found.copies, "the intervals are wider, and rows that are held out may be copies of training rows"))
	case e.block > 1:
		warnings = append(warnings, fmt.Sprintf("the rows are not independent: each resembles its neighbours, so that the intervals count about %s as one",
			table.Digits(e.block, 2)))
	}
	if v.found.unsure {
		warnings = append(warnings, "the rows change so slowly that they cannot show how slowly, so even the wider intervals cannot be trusted; "+
			"if they were only sorted, shuffle them")
	}
	return warnings
}

// mayDepend reports whether rows must be examined for a dependence that their provenance does not tell.
func mayDepend(data *rows.Set) bool {
	return data != nil && data.Observed() && data.Resampled == 0
}

const examinedForCopies = 4 * estimate.ExaminedRows

// findDependence examines a scan's rows at the decisions x.
func findDependence(ctx context.Context, s scan.Scan, x []float64) (d dependence, err error) {
	objectives := randomObjectives(s.Model)
	if !mayDepend(s.Rows) || len(s.Spec.Chance)+len(objectives) == 0 {
		return d, nil
	}
	d.copies, err = s.Rows.Slice(0, examinedForCopies).FindCopies(ctx, s.Spec.Columns)
	if err != nil {
		return d, err
	}
	if d.copies.Count > 0 {
		s = s.On(d.copies.Distinct)
	}
	d.neighbours, err = estimate.BlockLength(ctx, s, x, objectives...)
	if explained := d.neighbours <= overlapSlack*float64(s.Rows.Overlap); explained {
		d.neighbours = 0
	}
	d.include(d.neighbours, s.Len())
	return d, err
}

// include takes another estimate of the neighbours that count as one, among so many rows.
func (d *dependence) include(neighbours float64, rows int) {
	const leastBlocks = 10
	d.neighbours = max(d.neighbours, neighbours)
	d.unsure = d.unsure || neighbours > 1 && neighbours*leastBlocks > float64(rows)
}

// overlapSlack is the factor by which a block may be estimated above the overlap of windows, which is known exactly.
const overlapSlack = 2

// randomObjectives returns the model, if its objective is random, and those of its measures.
func randomObjectives(model solver.Model) (models []solver.Model) {
	if !model.Spec().Objective.Fixed {
		models = append(models, model)
	}
	for _, statistic := range compositionOf(model).Statistics {
		models = append(models, statistic.Model)
	}
	return models
}

// copiesWarning is "" if there are none.
func copiesWarning(copies rows.Copies, consequence string) string {
	if copies.Count == 0 {
		return ""
	}
	return fmt.Sprintf("%s of %s rows are exact copies of earlier ones, more than chance explains (the first is row %d), so %s",
		table.Count(copies.Count), table.Count(copies.Examined), copies.First+1, consequence)
}

// describeOrder says where in the order of the rows a tally's failures lie. A cluster that was found before stays found.
func (v *Validation) describeOrder(data *rows.Set, tally *estimate.Tally) {
	for c := range v.Chance {
		level := &v.Chance[c]
		level.Stretches = tally.Stretches(c)
		if data.Gap() == 0 && tally.Clustering(c) > 1 {
			level.Clustered = true
			v.warn(fmt.Sprintf("failures of %q cluster in time (in the order of the rows): the rows are not independent", level.Name))
		}
	}
}
