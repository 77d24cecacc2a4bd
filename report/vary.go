package report

import (
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/study"
)

// varied draws a sweep or a stress study.
func (v view) varied(d study.Design) (Chart, Chart) {
	at, axis := func(r study.Row) float64 { return r.Value }, picture.Axis{Label: d.Over}
	if d.Files != nil {
		at, axis = func(r study.Row) float64 { return float64(slices.Index(d.Files, r.File)) }, picture.Axis{Names: d.Files}
	}
	v.groups = slices.Clone(v.groups)
	slices.SortStableFunc(v.groups, func(a, b study.Group) int { return int(math.Copysign(1, at(a.Row)-at(b.Row))) })
	level := Chart{Caption: v.spread(), X: axis, Y: rateAxis(v.groups[0].Risk), Series: append(v.outOfSample(at, rate, true), rule("allowed", v.groups[0].Risk))}
	chart := Chart{Title: "Objective", X: axis, Y: picture.Axis{Label: v.label}, Series: v.outOfSample(at, validationObjective, false)}
	if d.Kind == study.Stress {
		if d.Files != nil {
			level.Series[0].Kind, chart.Series[0].Kind = picture.Points, picture.Points
		}
		return chart, level
	}
	training, unsolved := v.means("training", at, objective), picture.Series{Name: "not solved", Kind: picture.Points, Tone: picture.Bad}
	for _, g := range v.groups {
		if g.Solved < g.Replications {
			unsolved.X, unsolved.Y = append(unsolved.X, g.Value), append(unsolved.Y, g.Objective)
		}
	}
	if chart.Title = "The best objective for each " + d.Over; slices.Equal(training.Y, chart.Series[0].Y) {
		chart.Series = nil
	}
	if chart.Series = append(chart.Series, training); unsolved.X != nil {
		chart.Series = append(chart.Series, unsolved)
	}
	level.Series = append(level.Series, v.means("training", at, trainingRate))
	return chart, level
}

// rateAxis has powers of ten for a rare risk.
func rateAxis(risk float64) picture.Axis {
	const rare = 1e-4
	if risk < rare {
		return picture.Axis{Label: failureAxis.Label, Log: true}
	}
	return failureAxis
}

func gapChart(t *study.Table) Chart {
	chart := Chart{Title: "The true optimum lies between the lines", X: picture.Axis{Label: "solve"}, Y: picture.Axis{Label: objectiveLabel(t.Label)}}
	certified, samples := picture.Series{Name: "certified decisions", Kind: picture.Points}, picture.Series{Name: "relaxed samples", Kind: picture.Points}
	for i, s := range t.Solutions {
		if i == 0 {
			certified.X, certified.Y = []float64{0}, []float64{s.Validation.Objective}
		} else if samples.X, samples.Y = append(samples.X, float64(i)), append(samples.Y, s.Objective); s.Bound != nil {
			samples.Y[i-1] = *s.Bound
		}
	}
	chart.Series = []picture.Series{certified, samples}
	for _, side := range []*float64{t.Lower, t.Upper} {
		if side != nil {
			chart.Series = append(chart.Series, rule(table.Level(t.Confidence)+" bounds", *side))
		} else {
			chart.Title = "The true optimum is not enclosed"
		}
	}
	return chart
}

// Comparison makes the page of a comparison.
func Comparison(c *study.Comparison) Page {
	page, axis := Page{Title: "Chancery: a comparison", Summary: c}, picture.Axis{Names: c.Names}
	points := func(at func(v *study.Validation) (value, low, high float64)) picture.Series {
		s := picture.Series{Kind: picture.Points}
		for _, v := range c.Validations {
			value, low, high := at(v)
			s.Y, s.Low, s.High = append(s.Y, value), append(s.Low, low), append(s.High, high)
		}
		return s
	}
	const caption = "Bars are each solution's own 95% intervals. The paired ones, above, are narrower."
	page.Charts = []Chart{{Title: "Objective", Caption: caption, X: axis, Series: []picture.Series{points(func(v *study.Validation) (_, _, _ float64) {
		return v.Objective, v.Objective - 2*v.StandardError, v.Objective + 2*v.StandardError
	})}}}
	for _, k := range chartedOf(&study.Solution{Validation: c.Validations[0]}, len(c.Validations[0].Chance)) {
		first := c.Validations[0].Chance[k]
		rates := points(func(v *study.Validation) (_, _, _ float64) {
			return v.Chance[k].Rate, v.Chance[k].Lower, v.Chance[k].Upper
		})
		page.Charts = append(page.Charts, Chart{Title: fmt.Sprintf("Failure level of %q", first.Name), Caption: caption, X: axis, Y: rateAxis(first.Risk), Series: []picture.Series{rates, rule("allowed for "+c.Names[0], first.Risk)}})
	}
	for _, d := range c.Differences[:min(len(c.Differences), chartedConstraints)] {
		page.Charts = append(page.Charts, movesCharts(d.Decisions, c.Names[0], d.Name)...)
	}
	return page
}

// Levels makes a page of the charts that set each chance constraint's training level against its out-of-sample one.
func Levels(s *study.Solution) Page {
	return Page{Title: "Chancery: training and out-of-sample levels", Charts: append(levelCharts(s, chartedOf(s, len(s.Chance))), groupCharts(s)...)}
}
