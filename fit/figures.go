package fit

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/ranks"
	"github.com/chancery-opt/chancery/models/picture"
)

// Figures has charts of each vector's paths, and a quantile plot for each column. Of very many columns, it has first those whose law does not fit.
func (r *Result) Figures() (figures []picture.Figure) {
	const mostPlots = 60
	for _, g := range r.groups {
		figures = append(figures, g.figures...)
	}
	columns := slices.Clone(r.Columns)
	if len(columns) > mostPlots {
		slices.SortStableFunc(columns, func(a, b Column) int { return len(b.Laws[0].Misfits) - len(a.Laws[0].Misfits) })
	}
	for _, c := range columns[:min(len(columns), mostPlots)] {
		observed, fitted := c.quantiles()
		if len(observed) == 0 { // the result was read from JSON
			continue
		}
		law, ends := c.Laws[0], []float64{fitted[0], fitted[len(fitted)-1]}
		figure := picture.Figure{
			Title:   c.Name + " against " + law.title(),
			Caption: "The law fits where the points lie on the line.",
			X:       picture.Axis{Label: "quantile of the law"},
			Y:       picture.Axis{Label: "observed"},
			Series:  []picture.Series{{Tone: picture.Neutral, X: ends, Y: ends}, {Kind: picture.Points, Tone: picture.Good, Faint: true, X: fitted, Y: observed}},
		}
		if law.Misfits != nil {
			figure.Caption, figure.Series[1].Tone = "It misses "+law.Misfits[0]+".", picture.Bad
		}
		figures = append(figures, figure)
	}
	return figures
}

func pathFigures(name string, observed, drawn paths) []picture.Figure {
	return []picture.Figure{
		elementFigure(name, observed, drawn),
		exampleFigure(name, observed, drawn),
		neighbourFigure(name, observed, drawn),
		quantileFigure("Totals of "+name, observed.totals, drawn.totals),
		quantileFigure("The largest value in each path of "+name, observed.peaks, drawn.peaks),
	}
}

func positions(count int) []float64 {
	all := make([]float64, count)
	for j := range all {
		all[j] = float64(j)
	}
	return all
}

func sorted(values []float64) []float64 { return slices.Sorted(slices.Values(values)) }

// byElement has the record as points, and the draws as a line.
func byElement(observed, drawn []float64) []picture.Series {
	return []picture.Series{
		{Name: "drawn", Tone: picture.Good, X: positions(len(drawn)), Y: drawn},
		{Name: "in the rows", Kind: picture.Points, Tone: picture.Neutral, X: positions(len(observed)), Y: observed},
	}
}

func elementFigure(name string, observed, drawn paths) picture.Figure {
	shares := []float64{0.1, 0.5, 0.9}
	quantiles := func(p paths) [][]float64 {
		all := make([][]float64, len(shares))
		for _, values := range p.elements {
			values = sorted(values)
			for i, share := range shares {
				all[i] = append(all[i], values[int(share*float64(len(values)))])
			}
		}
		return all
	}
	figure := picture.Figure{Title: "Each element of " + name, Caption: "The 10%, 50% and 90% points.", X: picture.Axis{Label: "element"}, Y: picture.Axis{Label: name}}
	rows := quantiles(observed)
	for i, draws := range quantiles(drawn) {
		figure.Series = append(figure.Series, byElement(rows[i], draws)...)
	}
	return figure
}

func exampleFigure(name string, observed, drawn paths) picture.Figure {
	const shown = 4
	figure := picture.Figure{Title: "Some paths of " + name, X: picture.Axis{Label: "element"}, Y: picture.Axis{Label: name}}
	add := func(p paths, series picture.Series) {
		for i := range shown {
			series.X, series.Y = positions(len(p.elements)), nil
			for _, values := range p.elements {
				series.Y = append(series.Y, values[i*len(values)/shown])
			}
			figure.Series = append(figure.Series, series)
		}
	}
	add(drawn, picture.Series{Name: "drawn", Tone: picture.Good})
	add(observed, picture.Series{Name: "in the rows", Tone: picture.Neutral})
	return figure
}

func neighbourFigure(name string, observed, drawn paths) picture.Figure {
	correlations := func(p paths) (all []float64) {
		for _, pair := range p.neighbours() {
			all = append(all, ranks.Correlation(pair[0], pair[1]))
		}
		return all
	}
	return picture.Figure{
		Title:  "Neighbours in " + name,
		X:      picture.Axis{Label: "element"},
		Y:      picture.Axis{Label: "rank correlation with the next"},
		Series: byElement(correlations(observed), correlations(drawn)),
	}
}

func quantileFigure(title string, observed, drawn []float64) picture.Figure {
	rows, draws := sorted(observed), sorted(drawn)
	points := picture.Series{Kind: picture.Points, Tone: picture.Good, Faint: true}
	for _, i := range plottedRanks(len(rows)) {
		points.X = append(points.X, draws[int((float64(i)+0.5)/float64(len(rows))*float64(len(draws)))])
		points.Y = append(points.Y, rows[i])
	}
	ends := []float64{points.X[0], points.X[len(points.X)-1]}
	return picture.Figure{
		Title:   title,
		Caption: "The paths resemble the rows where the points lie on the line.",
		X:       picture.Axis{Label: "quantile of the drawn paths"},
		Y:       picture.Axis{Label: "observed"},
		Series:  []picture.Series{{Tone: picture.Neutral, X: ends, Y: ends}, points},
	}
}

// plottedRanks are the most extreme of so many, and some between them.
func plottedRanks(n int) (plotted []int) {
	const extreme, spread = 40, 120
	for i := range n {
		if i < extreme || i >= n-extreme || i%(n/spread+1) == 0 {
			plotted = append(plotted, i)
		}
	}
	return plotted
}
