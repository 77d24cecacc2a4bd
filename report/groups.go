package report

import (
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// groupCharts draw the failure levels by group.
func groupCharts(s *study.Solution) (charts []Chart) {
	for _, b := range s.Validation.Breakdowns() {
		charts = append(charts, groupChart(b, ""))
	}
	for _, b := range s.Breakdowns {
		charts = append(charts, groupChart(b, " All rows count, also those of the training."))
	}
	return charts[:min(len(charts), chartedConstraints)]
}

func groupChart(b study.Breakdown, remark string) Chart {
	within := picture.Series{Kind: picture.Points}
	above := picture.Series{Name: "significantly above", Kind: picture.Points, Tone: picture.Bad}
	axis := picture.Axis{Label: b.By}
	for i, g := range b.Groups {
		axis.Names = append(axis.Names, g.Name())
		own := &within
		if g.Exceeds {
			own = &above
		}
		addPoint(own, i, g.Rate)
		own.Low = append(own.Low, g.Lower)
		own.High = append(own.High, g.Upper)
	}
	series := slices.DeleteFunc([]picture.Series{within, above}, func(s picture.Series) bool { return s.X == nil })
	return Chart{
		Title: fmt.Sprintf("Failure level of %q by %s", b.Chance, b.By), Caption: "Bars are 95% intervals." + remark,
		X: axis, Y: rateAxis(b.Risk), Series: append(series, rule("allowed", b.Risk)),
	}
}

// counted leaves out the margins of the scenarios that belong to other groups than a constraint's.
func counted(margins []float64) []float64 {
	return slices.DeleteFunc(margins, func(margin float64) bool { return margin == solver.Outside })
}
