package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/tracing"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

const (
	mostFans     = 24
	failingPaths = 5
	// fanValues bounds the work of a fan, which sorts each element's values.
	fanValues, leastFanRows = 200_000, 256
)

// Fan draws a vector column element by element: its median, the bands that hold half and nine tenths of the rows, and any limits.
// It goes by the weights of a trace, or of an importance sample.
func Fan(t *pipeline.Table, name string, limits ...float64) (Chart, error) {
	names := []string{name}
	for _, weights := range []string{weighted.Column, pipeline.WeightColumn} {
		if slices.Contains(t.Names(), weights) {
			names = append(names, weights)
		}
	}
	all, _, err := numbers(t, names, mostPoints)
	if err != nil {
		return Chart{}, err
	}
	if all[0].Size == 0 {
		return Chart{}, fmt.Errorf("the column %q has one number in each row, and a fan needs a vector: Hist draws its distribution", name)
	}
	var weights []float64
	if len(all) > 1 {
		weights = all[1].Numbers
	}
	chart := Chart{Title: name, X: picture.Axis{Label: "element"}, Y: picture.Axis{Label: name}, Series: fan(all[0].Numbers, all[0].Size, weights)}
	if t.Len() > mostPoints {
		chart.Title += thinning(t)
	}
	for _, limit := range limits {
		chart.Series = append(chart.Series, rule("limit", limit))
	}
	return chart, nil
}

// fan takes vectors row by row. weights may be nil.
func fan(values []float64, width int, weights []float64) []picture.Series {
	outer := picture.Series{Name: "5% to 95%", Kind: picture.Band, Tone: picture.Good, Faint: true}
	inner := picture.Series{Name: "25% to 75%", Kind: picture.Band, Tone: picture.Good}
	median := picture.Series{Name: "median", Tone: picture.Good}
	for j := range width {
		at := quantilesOf(values[min(j, len(values)):], width, weights)
		outer.Low, outer.High = append(outer.Low, at(0.05)), append(outer.High, at(0.95))
		inner.Low, inner.High = append(inner.Low, at(0.25)), append(inner.High, at(0.75))
		median.Y = append(median.Y, at(0.5))
	}
	outer.Y, inner.Y = median.Y, median.Y
	return []picture.Series{outer, inner, median}
}

// quantilesOf takes every stride-th value that is a number.
func quantilesOf(values []float64, stride int, weights []float64) func(level float64) float64 {
	type point struct{ value, weight float64 }
	var (
		points []point
		total  float64
	)
	for i := 0; i*stride < len(values); i++ {
		p := point{values[i*stride], 1}
		if weights != nil {
			p.weight = weights[i]
		}
		if !math.IsNaN(p.value + p.weight) {
			points = append(points, p)
			total += p.weight
		}
	}
	slices.SortFunc(points, func(a, b point) int { return cmp.Compare(a.value, b.value) })
	return func(level float64) float64 {
		below := 0.0
		for _, p := range points {
			if below += p.weight; below >= level*total {
				return p.value
			}
		}
		return math.NaN()
	}
}

// conditionFans draws the conditions of a problem file that are on vectors. It takes a sample in one block.
func conditionFans(model solver.Model, x []float64, sample solver.Table) (charts []Chart, err error) {
	showing, err := tracing.For(model, tracing.Request{Conditions: mostFans})
	conditions := tracing.Conditions(showing)
	// The report matters more than its fans, which may pass a limit on size, or need a column that cancels in the margin and has not been read.
	if err != nil || conditions == nil || len(showing.Spec().Columns) != len(sample.Columns) {
		return nil, nil
	}
	traceable := showing.(solver.Traceable)
	columns, width := traceable.Values(), 0
	for _, c := range conditions {
		width += columns[c.Path].Width()
	}
	b := thinned(sample, max(fanValues/width, leastFanRows))
	values := solver.NewBlock(columns, b.Len).Columns
	err = parallel.Guard(func() error {
		traceable.Trace(x, b, values)
		return nil
	})
	var weights []float64
	if at := slices.IndexFunc(sample.Columns, func(c solver.Column) bool { return c.Name == model.Spec().Weights }); at >= 0 {
		weights = b.Columns[at]
	}
	for _, c := range conditions {
		charts = append(charts, conditionFan(c, columns, values, weights))
	}
	return charts, err
}

// thinned keeps at most so many rows, at even steps.
func thinned(sample solver.Table, most int) solver.Block {
	all := sample.Blocks[0]
	if all.Len <= most {
		return all
	}
	b := solver.NewBlock(sample.Columns, most)
	for i := range most {
		row := i * all.Len / most
		for c, values := range all.Slice(row, row+1).Columns {
			copy(b.Columns[c][i*len(values):], values)
		}
	}
	return b
}

func conditionFan(c tracing.Condition, columns []solver.Column, values [][]float64, weights []float64) Chart {
	path, paths := columns[c.Path], values[c.Path]
	width := path.Width()
	chart := Chart{Title: c.Text, X: picture.Axis{Label: "element", Names: path.Labels}, Y: picture.Axis{Label: path.Name}, Series: fan(paths, width, weights)}
	failing, share := failingRows(values[c.Margins], columns[c.Margins].Width(), weights)
	drawn := min(len(failing), failingPaths)
	for i := range drawn {
		at := failing[i*len(failing)/drawn]
		chart.Series = append(chart.Series, picture.Series{Name: "a path that fails", Tone: picture.Bad, Faint: true, Y: paths[at*width:][:width]})
	}
	for _, k := range c.Limits {
		limit := values[k][:columns[k].Width()]
		if slices.Min(limit) == slices.Max(limit) {
			chart.Series = append(chart.Series, rule("limit", limit[0]))
		} else {
			chart.Series = append(chart.Series, picture.Series{Name: "limit", Tone: picture.Neutral, Y: limit})
		}
	}
	rows := table.CountOf(len(paths)/width, "scenario")
	chart.Caption = fmt.Sprintf("A condition of %q. It fails in %s of these %s", c.Chance, table.Count(len(failing)), rows)
	if weights != nil {
		chart.Caption += fmt.Sprintf(", which have %s of the weight", table.Percent(share))
	}
	chart.Caption += "."
	return chart
}

// failingRows takes margins row by row, and also returns those rows' share of the weight. A row of no weight does not count.
func failingRows(margins []float64, width int, weights []float64) (failing []int, share float64) {
	total := 0.0
	for row := range len(margins) / width {
		weight := 1.0
		if weights != nil {
			weight = weights[row]
		}
		total += weight
		if weight > 0 && slices.ContainsFunc(margins[row*width:][:width], func(margin float64) bool { return !(margin <= 0) }) {
			failing = append(failing, row)
			share += weight
		}
	}
	return failing, share / total
}
