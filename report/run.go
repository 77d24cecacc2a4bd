package report

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

const (
	chartedScenarios   = 8192
	chartedConstraints = 6
)

// Run makes the page of a solution. Its pictures show rows of data or, if that is nil, fresh scenarios.
func Run(ctx context.Context, model solver.Model, solution *study.Solution, data solver.Source) (Page, error) {
	if model == nil || solution == nil {
		return Page{}, errors.New("the model or the solution is nil")
	}
	spec := model.Spec()
	page := Page{Title: "Chancery: " + cmp.Or(spec.Name, "a solution"), Subtitle: constants(spec.Constants), Summary: solution}
	sample, err := fewScenarios(ctx, model, data)
	if err != nil {
		return page, err
	}
	margins, err := study.Margins(ctx, model, solution.Decisions, sample)
	if err != nil {
		return page, err
	}
	page.Charts = append(levelCharts(solution), convergence(&solution.Result, objectiveLabel(spec.Objective.Label))...)
	for c, chance := range spec.Chance[:min(len(spec.Chance), chartedConstraints)] {
		page.Charts = append(page.Charts, distribution(chance.Name, margins[c]))
	}
	if illustrator, ok := model.(picture.Illustrator); ok {
		for _, figure := range illustrator.Pictures(solution.X(), sample.Blocks[0]) {
			page.Charts = append(page.Charts, Chart(figure))
		}
	} else {
		page.Charts = append(page.Charts, decisionCharts(spec, solution.Decisions)...)
	}
	if v := solution.Validation; v != nil {
		for _, level := range v.Chance {
			if page.Details = append(page.Details, level); level.Stretches != nil {
				page.Charts = append(page.Charts, stretchChart(level))
			}
		}
	}
	page.Details = append(page.Details, decisionTable(spec, solution.Decisions))
	return page, nil
}

func objectiveLabel(label string) string { return cmp.Or(label, "objective") }

func constants(values map[string]string) string {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(values)) {
		pairs = append(pairs, name+" = "+values[name])
	}
	return strings.Join(pairs, ", ")
}

// fewScenarios draws a sample, or copies rows from all over the data.
func fewScenarios(ctx context.Context, model solver.Model, data solver.Source) (solver.Table, error) {
	columns, width := model.Spec().Columns, 1
	for _, c := range columns {
		width += c.Width()
	}
	n := min(chartedScenarios, max(2<<20/width, 256))
	if data == nil {
		sampler, err := pipeline.SamplerOf(model)
		if err != nil {
			return solver.Table{}, err
		}
		b := solver.NewBlock(columns, n)
		return solver.Table{Columns: columns, Blocks: []solver.Block{b}}, pipeline.Fill(sampler, columns, pipeline.Plan{Rows: n, Stream: pipeline.Validation}, 0, b, new(pipeline.Draws))
	}
	b := solver.NewBlock(columns, min(n, data.Len()))
	err := data.View(columns, func(blocks []solver.Block) error {
		start, gap := 0, data.Len()/max(b.Len, 1)
		for i := range b.Len {
			row := i*data.Len()/b.Len + i%gap // the offset keeps alternating rows in balance
			for row-start >= blocks[0].Len {
				start, blocks = start+blocks[0].Len, blocks[1:]
			}
			for c, values := range blocks[0].Slice(row-start, row-start+1).Columns {
				copy(b.Columns[c][i*len(values):], values)
			}
		}
		return ctx.Err()
	})
	return solver.Table{Columns: columns, Blocks: []solver.Block{b}}, err
}

func rule(name string, level float64) picture.Series {
	return picture.Series{Name: name, Kind: picture.Horizontal, Y: []float64{level}}
}

var failureAxis = picture.Axis{Label: "failure level", Percent: true}

func levelCharts(s *study.Solution) (charts []Chart) {
	for c, count := range s.Chance {
		if s.Validation == nil || c >= min(len(s.Validation.Chance), chartedConstraints) {
			break
		}
		level := s.Validation.Chance[c]
		chart := Chart{
			Title: fmt.Sprintf("Failure level of %q", count.Name), Caption: "Bars are 95% intervals. The training level has none.",
			X: picture.Axis{Names: []string{"training", "out-of-sample"}}, Y: failureAxis,
			Series: []picture.Series{rule("allowed", count.Risk), {Kind: picture.Points, Tone: picture.Neutral, X: []float64{0}, Y: []float64{count.Rate}, Labels: []string{table.Percent(count.Rate)}}},
		}
		add := func(at int, level study.Level, faint bool) {
			chart.Series = append(chart.Series, picture.Series{Kind: picture.Points, Faint: faint, X: []float64{float64(at)}, Y: []float64{level.Rate}, Low: []float64{level.Lower}, High: []float64{level.Upper}})
		}
		add(1, level, false)
		if chart.Series[2].Labels = []string{table.Percent(level.Rate)}; level.Lower > count.Risk {
			chart.Series[2].Tone = picture.Bad
		}
		for i, fold := range s.Folds {
			chart.X.Names[1], chart.X.Names = "pooled", append(chart.X.Names, fmt.Sprint("fold ", i+1))
			add(2+i, fold.Chance[c], true)
		}
		charts = append(charts, chart)
	}
	return charts
}

func convergence(r *solver.Result, label string) []Chart {
	if len(r.History) < 2 {
		return nil
	}
	epochs := picture.Axis{Label: "epochs (passes over the scenarios)", Log: r.Method == solver.Auto}
	objective := Chart{Title: "Convergence of the objective", Caption: "The solver's own estimates, on the sample in hand.", X: epochs, Y: picture.Axis{Label: label}}
	rate := Chart{Title: "Convergence of the failure level", X: epochs, Y: failureAxis}
	for _, step := range r.History {
		name := table.Count(step.Scenarios) + " scenarios"
		extend(&objective, name, step.Epoch, step.Objective)
		if len(step.Rates) > 0 {
			extend(&rate, name, step.Epoch, step.Rates[0])
		}
	}
	if len(r.Chance) == 0 {
		return []Chart{objective}
	}
	rate.Title = fmt.Sprintf("Convergence of the failure level of %q", r.Chance[0].Name)
	rate.Series = append(rate.Series, rule("allowed", r.Chance[0].Risk))
	return []Chart{objective, rate}
}

// extend adds a point to the last series if that has the name, and otherwise starts one.
func extend(c *Chart, name string, x, y float64) {
	if len(c.Series) == 0 || c.Series[len(c.Series)-1].Name != name {
		c.Series = append(c.Series, picture.Series{Name: name, Kind: picture.LineAndPoints})
	}
	s := &c.Series[len(c.Series)-1]
	if s.X, s.Y = append(s.X, x), append(s.Y, y); len(s.X) > 30 {
		s.Kind = picture.Line
	}
}

func distribution(name string, margins []float64) Chart {
	holds := Histogram("holds", margins, 50)
	fails := picture.Series{Name: "fails", Kind: picture.Bars, Tone: picture.Bad, X: holds.X, Y: make([]float64, len(holds.Y))}
	for i, x := range holds.X {
		if x > 0 {
			holds.Y[i], fails.Y[i] = math.NaN(), holds.Y[i]
		} else {
			fails.Y[i] = math.NaN()
		}
	}
	return Chart{
		Title:   fmt.Sprintf("Distribution of g for %q", name),
		Caption: fmt.Sprintf("How far the constraint is from its limit, in %s scenarios. A joint constraint shows its worst part.", table.Count(len(margins))),
		X:       picture.Axis{Label: "g, in the constraint's own unit (above 0 fails)"}, Y: picture.Axis{Label: "share of scenarios", Percent: true},
		Series: []picture.Series{holds, fails, {Kind: picture.Vertical, X: []float64{0}}},
	}
}

func stretchChart(level study.Level) Chart {
	bars := picture.Series{Kind: picture.Bars, Y: level.Stretches}
	for i := range level.Stretches {
		bars.X = append(bars.X, (float64(i)+0.5)/float64(len(level.Stretches)))
	}
	return Chart{
		Title: fmt.Sprintf("Failures of %q through the data", level.Name), Caption: "Independent rows would give bars of about one height.",
		X: picture.Axis{Label: "position among the rows, first to last", Percent: true}, Y: failureAxis, Series: []picture.Series{bars, rule("allowed", level.Risk)},
	}
}

func decisionCharts(spec solver.Spec, decisions solver.Decisions) (charts []Chart) {
	for _, d := range spec.Decisions {
		if d.Size < 3 || len(charts) == chartedConstraints {
			continue
		}
		series := picture.Series{Kind: picture.Bars, Y: decisions.Get(d.Name)}
		for i := range series.Y {
			series.X = append(series.X, float64(i))
		}
		if d.Size > 60 {
			series.Kind = picture.Line
		}
		charts = append(charts, Chart{Title: "Decision " + d.Name, X: picture.Axis{Label: "element", Names: d.Labels}, Y: picture.Axis{Label: strings.TrimSpace(d.Name + " " + d.Unit)}, Series: []picture.Series{series}})
	}
	return charts
}

func decisionTable(spec solver.Spec, decisions solver.Decisions) Table {
	const longest = 30
	t := Table{Title: "Decisions", Header: []string{"decision", "value"}}
	if slices.ContainsFunc(spec.Decisions, func(d solver.Decision) bool { return d.Unit != "" }) {
		t.Header = append(t.Header, "unit")
	}
	for _, d := range spec.Decisions {
		if d.Size > longest {
			t.Notes = append(t.Notes, fmt.Sprintf("The %s values of %s are in solution.json.", table.Count(d.Size), d.Name))
			continue
		}
		for i, value := range decisions.Get(d.Name) {
			name := d.Name
			if i < len(d.Labels) {
				name += " of " + d.Labels[i]
			} else if d.Size > 0 {
				name += fmt.Sprintf("[%d]", i)
			}
			t.Add([]any{name, value, d.Unit}[:len(t.Header)]...)
		}
	}
	if len(t.Rows) == 0 {
		t.Header = []string{}
	}
	return t
}
