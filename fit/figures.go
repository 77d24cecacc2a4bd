package fit

import (
	"slices"

	"github.com/chancery-opt/chancery/models/picture"
)

// Figures has a quantile plot for each column. Of very many columns, it has first those whose law does not fit.
func (r *Result) Figures() (figures []picture.Figure) {
	const mostPlots = 60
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
