package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// backtestCharts are drawn against the tested rows, in the order of time.
func backtestCharts(t *study.Table) (charts []Chart) {
	axis := picture.Axis{Label: "row"}
	if first, last := t.Periods[0], t.Periods[len(t.Periods)-1]; first.From != "" {
		axis.Label = fmt.Sprintf("row, from %s to %s", first.From, last.To)
	}
	shown := t.Shown()
	for c, record := range t.Chance {
		if slices.Contains(shown[:min(len(shown), chartedConstraints)], record.Name) {
			charts = append(charts, failuresInTime(t.Periods, c, axis), runningLevel(t.Periods, c, record, axis))
		}
	}
	realised := picture.Series{Name: "realised", Kind: picture.LineAndPoints}
	expected := picture.Series{Name: "in training", Kind: picture.Line}
	unsolved := picture.Series{Name: "not solved", Kind: picture.Points, Tone: picture.Bad}
	for i, p := range t.Periods {
		addPoint(&realised, p.First, p.Objective)
		if p.Status == solver.Solved {
			addPoint(&expected, p.First, t.Solutions[i].Objective)
		} else {
			addPoint(&unsolved, p.First, p.Objective)
		}
	}
	objective := Chart{Title: "Objective", X: axis, Y: picture.Axis{Label: objectiveLabel(t.Label)}, Series: []picture.Series{realised}}
	if !slices.Equal(expected.Y, realised.Y) && expected.X != nil {
		objective.Series = append(objective.Series, expected)
	}
	if unsolved.X != nil {
		objective.Series = append(objective.Series, unsolved)
	}
	return append(charts, decisionsInTime(t, axis), movesInTime(t.Periods, axis), objective)
}

func addPoint(s *picture.Series, row int, value float64) {
	s.X = append(s.X, float64(row))
	s.Y = append(s.Y, value)
}

// failuresInTime dates the last failure of the periods that have most.
func failuresInTime(periods []study.Period, c int, axis picture.Axis) Chart {
	const mostDated = 4
	points := picture.Series{Kind: picture.Points, Tone: picture.Bad}
	counts := []int{0}
	for _, p := range periods {
		counts = append(counts, p.Chance[c].Failures)
	}
	slices.Sort(counts)
	bar := counts[max(len(counts)-mostDated, 0)]
	room := (periods[len(periods)-1].Last - periods[0].First) / mostDated // that a date takes
	free := 0
	for _, p := range periods {
		own := p.Chance[c]
		for i, row := range own.Rows {
			addPoint(&points, row, float64(i+1))
			label := ""
			if highest := i == own.Failures-1; highest && i < len(own.Labels) && own.Failures >= bar && row >= free {
				label = own.Labels[i]
				free = row + room
			}
			points.Labels = append(points.Labels, label)
		}
	}
	ground := picture.Series{Kind: picture.Line, Tone: picture.Neutral}
	addPoint(&ground, periods[0].First, 0)
	addPoint(&ground, periods[len(periods)-1].Last, 0)
	return Chart{
		Title: fmt.Sprintf("Failures of %q", periods[0].Chance[c].Name), Caption: "Each dot is a failure. The worst periods have the date of their last.",
		X: axis, Y: picture.Axis{Label: "failures so far in the period"}, Series: []picture.Series{ground, points},
	}
}

func runningLevel(periods []study.Period, c int, record study.Record, axis picture.Axis) Chart {
	running := picture.Series{Name: "so far", Kind: picture.LineAndPoints}
	failures, rows := 0, 0
	for _, p := range periods {
		failures += p.Chance[c].Failures
		rows += p.Chance[c].Scenarios
		addPoint(&running, p.Last, float64(failures)/float64(rows))
	}
	title := fmt.Sprintf("Running failure level of %q", record.Name)
	return Chart{Title: title, X: axis, Y: failureAxis, Series: []picture.Series{running, rule("allowed", record.Risk)}}
}

func decisionsInTime(t *study.Table, axis picture.Axis) Chart {
	const mostDrawn = 6
	var all []picture.Series
	for d, choice := range t.Periods[0].Decisions {
		labels := t.Solutions[0].Labels[choice.Name]
		for i := range choice.Values {
			own := picture.Series{Name: choice.Name, Kind: picture.LineAndPoints}
			if i < len(labels) {
				own.Name += " " + labels[i]
			} else if len(choice.Values) > 1 {
				own.Name += fmt.Sprintf("[%d]", i)
			}
			for _, p := range t.Periods {
				addPoint(&own, p.First, p.Decisions[d].Values[i])
			}
			all = append(all, own)
		}
	}
	chart := Chart{Title: "Decisions", X: axis, Series: all}
	if len(all) > mostDrawn {
		spread := func(s picture.Series) float64 { return slices.Max(s.Y) - slices.Min(s.Y) }
		slices.SortStableFunc(all, func(a, b picture.Series) int { return cmp.Compare(spread(b), spread(a)) })
		chart.Series = all[:mostDrawn]
		chart.Caption = fmt.Sprintf("The %d of %s that move most.", mostDrawn, table.Count(len(all)))
	}
	return chart
}

func movesInTime(periods []study.Period, axis picture.Axis) Chart {
	moves := picture.Series{Kind: picture.Bars}
	for i, p := range periods {
		move := 0.0
		for d, choice := range p.Decisions {
			for j, value := range choice.Values {
				move += math.Abs(value - periods[max(i-1, 0)].Decisions[d].Values[j])
			}
		}
		addPoint(&moves, p.First, move)
	}
	return Chart{Title: "How far the decisions move", X: axis, Y: picture.Axis{Label: "sum of the changes"}, Series: []picture.Series{moves}}
}
