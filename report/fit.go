package report

import (
	"slices"

	"github.com/chancery-opt/chancery/fit"
	"github.com/chancery-opt/chancery/models/picture"
)

// Fit makes the page of fitted laws, with a quantile plot for each column. Of very many, it shows first those whose law does not fit.
func Fit(r *fit.Result) Page {
	const mostPlots = 60
	page := Page{Title: "Chancery: fitted laws", Summary: r}
	columns := slices.Clone(r.Columns)
	if len(columns) > mostPlots {
		slices.SortStableFunc(columns, func(a, b fit.Column) int { return len(b.Laws[0].Misfits) - len(a.Laws[0].Misfits) })
	}
	for _, c := range columns[:min(len(columns), mostPlots)] {
		observed, fitted := c.Quantiles()
		if len(observed) == 0 { // the result was read from JSON
			continue
		}
		law, ends := c.Laws[0], []float64{fitted[0], fitted[len(fitted)-1]}
		chart := Chart{Title: c.Name + " against " + law.Name, Caption: "The law fits where the points lie on the line.", X: picture.Axis{Label: "quantile of the law"}, Y: picture.Axis{Label: "observed"},
			Series: []picture.Series{{Tone: picture.Neutral, X: ends, Y: ends}, {Kind: picture.Points, Tone: picture.Good, Faint: true, X: fitted, Y: observed}}}
		if law.Misfits != nil {
			chart.Caption, chart.Series[1].Tone = "It misses "+law.Misfits[0]+".", picture.Bad
		}
		page.Charts = append(page.Charts, chart)
	}
	return page
}
