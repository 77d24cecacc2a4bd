package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/study"
)

// Review makes the page of a review.
func Review(r *study.Revision) Page {
	page := Page{Title: "Chancery: a review", Summary: r}
	if v := r.Validation; v != nil {
		earlier := &study.Solution{Validation: v}
		page.Charts = append([]Chart{earlierLevels(v)}, groupCharts(earlier)...)
		if len(v.Chance) == 0 {
			page.Charts = nil
		}
	}
	page.Charts = slices.Concat(page.Charts, movesCharts(r.Moves, "earlier", "new"), groupCharts(r.Solution))
	return page
}

// earlierLevels draws the constraints that have unseen rows, and of many those that fail most.
func earlierLevels(v *study.Validation) Chart {
	const mostDrawn = 6
	levels := slices.DeleteFunc(slices.Clone(v.Chance), func(level study.Level) bool { return level.Scenarios == 0 })
	slices.SortStableFunc(levels, func(a, b study.Level) int { return cmp.Compare(b.Rate/b.Risk, a.Rate/a.Risk) })
	chart := Chart{Title: "The earlier decisions on the unseen rows", Caption: "Bars are 95% intervals.", Y: failureAxis}
	rates := picture.Series{Name: "failure level", Kind: picture.Points}
	risks := picture.Series{Name: "allowed", Kind: picture.Points, Tone: picture.Neutral}
	for i, level := range levels[:min(len(levels), mostDrawn)] {
		chart.X.Names = append(chart.X.Names, level.Name)
		addPoint(&rates, i, level.Rate)
		rates.Low = append(rates.Low, level.Lower)
		rates.High = append(rates.High, level.Upper)
		addPoint(&risks, i, level.Risk)
	}
	if len(slices.Compact(slices.Clone(risks.Y))) == 1 {
		risks = rule("allowed", risks.Y[0])
	}
	chart.Series = []picture.Series{rates, risks}
	return chart
}

// movesCharts sets the decisions that differ side by side. It is empty if none does.
func movesCharts(moves []study.Move, from, to string) []Chart {
	const mostDrawn = 12
	if len(moves) == 0 {
		return nil
	}
	chart := Chart{Title: "How the decisions differ"}
	if len(moves) > mostDrawn {
		chart.Caption = fmt.Sprintf("The %d of %d that differ most.", mostDrawn, len(moves))
		bySize := func(a, b study.Move) int { return cmp.Compare(math.Abs(b.To-b.From), math.Abs(a.To-a.From)) }
		moves = slices.SortedStableFunc(slices.Values(moves), bySize)[:mostDrawn]
	}
	before, after := picture.Series{Name: from, Kind: picture.Bars}, picture.Series{Name: to, Kind: picture.Bars}
	for i, move := range moves {
		chart.X.Names = append(chart.X.Names, move.Name)
		addPoint(&before, i, move.From)
		addPoint(&after, i, move.To)
	}
	chart.Series = []picture.Series{before, after}
	return []Chart{chart}
}
