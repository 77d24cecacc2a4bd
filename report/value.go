package report

import (
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/study"
)

func worthChart(t *study.Table) Chart {
	chart := Chart{Title: "The objective, by what is planned for", Caption: "All on the same scenarios.", Y: picture.Axis{Label: objectiveLabel(t.Label)}}
	points := picture.Series{Kind: picture.Points}
	names := []string{"the mean scenario", "all scenarios", "perfect information"}
	for i, objective := range []*float64{t.MeanScenario, &t.Stochastic, t.PerfectInformation} {
		if objective == nil {
			continue
		}
		points.X = append(points.X, float64(len(points.X)))
		points.Y = append(points.Y, *objective)
		points.Labels = append(points.Labels, table.Number(*objective))
		chart.X.Names = append(chart.X.Names, names[i])
	}
	chart.Series = []picture.Series{points}
	return chart
}
