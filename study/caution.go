package study

import (
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

// caution puts a doubt about the whole answer into its first lines, and among its warnings.
func (s *Solution) caution(doubt string) {
	if doubt != "" {
		s.Cautions = append(slices.Clip(s.Cautions), doubt)
		s.Warnings = append(slices.Clip(s.Warnings), doubt)
	}
}

func (s *Solution) otherWarnings() []string {
	others := slices.DeleteFunc(slices.Clone(s.Warnings), func(warning string) bool { return slices.Contains(s.Cautions, warning) })
	if len(others) == 0 {
		return nil
	}
	return others
}

// support is the most rows that the decisions x can have been fitted to, for each chance constraint:
// one for each decision that is not at a bound, and no more than there are random values.
func support(spec solver.Spec, x []float64) int {
	free, random := 0, 0
	for _, d := range spec.Decisions {
		for i, value := range x[:max(d.Size, 1)] {
			atMin := len(d.Min) > 0 && value <= d.Min[min(i, len(d.Min)-1)]
			atMax := len(d.Max) > 0 && value >= d.Max[min(i, len(d.Max)-1)]
			if d.Integer || !atMin && !atMax {
				free++
			}
		}
		x = x[max(d.Size, 1):]
	}
	for _, c := range spec.Columns {
		if c.Use == solver.Everywhere && c.Name != spec.Weights {
			random += c.Width()
		}
	}
	constraints := max(len(spec.Chance), 1)
	return (min(free, random) + constraints - 1) / constraints
}

// tooFewRows is "" unless a plain answer is likely to fail far more often than its risk.
// Each row that it is fitted to adds about one row's share to its true failure level (Campi and Garatti 2011).
func tooFewRows(spec solver.Spec, train *rows.Set, result *solver.Result) string {
	const tolerated = 0.25 // of the risk
	if result.Status != solver.Solved || train.Importance != "" {
		return ""
	}
	fitted := float64(support(spec, result.X()))
	for _, count := range result.Chance {
		// The solver has asked for more scenarios, and calibration could not do without them either.
		drawMore := train.Sampled != nil && solver.Allowed(count.Risk, count.Scenarios) == 0
		if !drawMore && count.Scenarios > 0 && fitted > tolerated*count.Risk*float64(count.Scenarios) {
			return fmt.Sprintf("%s are too few for these decisions at a risk of %s: they fit the rows, and are likely to fail more often on new ones; %s",
				table.CountOf(count.Scenarios, "training row"), table.Level(count.Risk), remedy.Calibrate)
		}
	}
	return ""
}
