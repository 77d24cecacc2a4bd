package study

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// datasetOf returns the dataset that some rows belong to, or nil.
func datasetOf(data solver.Source) *pipeline.Dataset {
	if part, ok := data.(subset); ok {
		data = part.whole
	}
	d, _ := data.(*pipeline.Dataset)
	return d
}

// recipeOf says how the rows of prepared data depend on one another. It is empty for other data.
func recipeOf(data solver.Source) pipeline.Recipe {
	if d := datasetOf(data); d != nil && d.Manifest != nil && d.Manifest.Recipe != nil {
		return *d.Manifest.Recipe
	}
	return pipeline.Recipe{}
}

// samplingOf is "" for observed data, and for plain scenarios.
func samplingOf(data solver.Source) pipeline.Sampling {
	if d := datasetOf(data); d != nil && d.Manifest.Sampled() {
		return d.Manifest.Sampling
	}
	return ""
}

var errResampled = errors.New("the rows were drawn by a bootstrap, so any that are held out have copies among the others")

// checkCertifiable refuses rows that no binomial test applies to.
func checkCertifiable(data solver.Source) error {
	switch sampling := samplingOf(data); {
	case recipeOf(data).Resampled > 0:
		return fmt.Errorf("no guarantee can be given: %w. Give the data from before the bootstrap", errResampled)
	case isWeighted(data):
		return errors.New("a guarantee for a rare risk needs fresh scenarios, so it cannot use stored ones: leave out the data")
	case sampling != "":
		return fmt.Errorf("a guarantee needs independent rows, and those of %s sampling are not: leave out the data, and give --sampling %[1]s", sampling)
	}
	return nil
}

// allowForMarks widens the intervals of a validation on rows that their manifest says are not independent.
func (s *scan) allowForMarks(v *Validation) {
	recipe, worth := recipeOf(s.data), float64(v.Scenarios)
	switch sampling := samplingOf(s.data); {
	case recipe.Resampled > 0:
		worth = 1 / (1/worth + 1/float64(recipe.Resampled))
		v.Warnings = append(v.Warnings, fmt.Sprintf("the rows were drawn by a bootstrap from %s independent ones, so the intervals count them as %s", table.Count(recipe.Resampled), table.Count(int(math.Ceil(worth)))))
	case recipe.Overlap > 1:
		worth /= float64(recipe.Overlap)
		v.Warnings = append(v.Warnings, fmt.Sprintf("the rows are windows that overlap, so the intervals count %d of them as one", recipe.Overlap))
	case sampling == pipeline.Latin || sampling == pipeline.Sobol:
		v.Warnings = append(v.Warnings, fmt.Sprintf("the rows of %s sampling are not independent, so the intervals do not hold for them: validate on fresh scenarios", sampling))
		return
	default:
		return
	}
	v.widen(float64(v.Scenarios) / worth)
}

// widen makes so many rows count as one.
func (v *Validation) widen(block float64) {
	v.block, v.StandardError = block, v.StandardError*math.Sqrt(block)
	for c := range v.Chance {
		level, rows := &v.Chance[c], math.Ceil(v.effective()/block)
		level.Lower, _ = Interval(int(math.Floor(level.Rate*rows)), int(rows), 0.95)
		_, level.Upper = Interval(int(math.Ceil(level.Rate*rows)), int(rows), 0.95)
	}
}

// label gives the worst scenarios their rows' labels.
func (v *Validation) label(data solver.Source) {
	var rows []int
	for _, level := range v.Chance {
		for _, worst := range level.Worst {
			rows = append(rows, worst.Row-1)
		}
	}
	labels := datasetOf(data).Labels(rows)
	for c := 0; c < len(v.Chance) && labels != nil; c++ {
		for i := range v.Chance[c].Worst {
			v.Chance[c].Worst[i].Label, labels = labels[0], labels[1:]
		}
	}
}

// gapOf is the number of rows to leave out between training and later rows, so that they share no observation.
func gapOf(data solver.Source) int { return cmp.Or(recipeOf(data).Overlap, 1) - 1 }
