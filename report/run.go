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

	"github.com/chancery-opt/chancery/internal/groups"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/recourse"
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
	var (
		page        Page
		explanation *study.Explanation
	)
	// The two are mostly work for one core each.
	err := parallel.For(context.Background(), 2, parallel.Threads(0), func(_, task int) (err error) {
		if task == 0 {
			page, err = RunCharts(ctx, model, solution, data)
		} else if model != nil && solution != nil && solution.Status == solver.Solved && len(solution.Chance) > 0 {
			explanation, err = study.Explain(ctx, model, solution, data)
		}
		return err
	})
	if err == nil && explanation != nil {
		page.Details = append(page.Details, explanation)
	}
	return page, err
}

// RunCharts is Run without the explanation of the failures, which takes further solves.
func RunCharts(ctx context.Context, model solver.Model, solution *study.Solution, data solver.Source) (Page, error) {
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
	charted := chartedOf(solution, len(spec.Chance))
	page.Charts = slices.Concat(levelCharts(solution, charted), groupCharts(solution), convergence(&solution.Result, charted, objectiveLabel(spec.Objective.Label)))
	weighted, ok := data.(solver.Weighted)
	leans := ok && weighted.Weights() != "" // towards failure
	for _, c := range charted {
		if !leans {
			page.Charts = append(page.Charts, distribution(spec.Chance[c].Name, counted(margins[c])))
		}
	}
	answers, err := answerCharts(model, solution, sample, leans)
	if err != nil {
		return page, err
	}
	page.Charts = append(page.Charts, answers...)
	page.Details = append(page.Details, decisionTable(spec, solution.Decisions))
	if solution.Recourse != nil {
		spec.Decisions = spec.Recourse
		means := decisionTable(spec, solution.Recourse)
		means.Title = "The recourse, on average"
		page.Details = append(page.Details, means)
	}
	if v := solution.Validation; v != nil {
		for c, level := range v.Chance {
			if level.Group != "" && !slices.Contains(charted, c) {
				continue
			} else if page.Details = append(page.Details, level); level.Stretches != nil {
				page.Charts = append(page.Charts, stretchChart(level))
			}
		}
	}
	return page, nil
}

// answerCharts show the decisions, and what they lead to. A sample that leans towards failure gives no fans.
func answerCharts(model solver.Model, solution *study.Solution, sample solver.Table, leans bool) (charts []Chart, err error) {
	if illustrator, ok := model.(picture.Illustrator); ok {
		for _, figure := range illustrator.Pictures(solution.X(), sample.Blocks[0]) {
			charts = append(charts, Chart(figure))
		}
	} else {
		charts = decisionCharts(model.Spec(), solution.Decisions)
	}
	var fans []Chart
	if x, unfit := solution.For(model.Spec()); unfit == nil && !leans {
		fans, err = conditionFans(model, x, sample)
	}
	charts = append(charts, fans...)
	for i := range charts {
		if charts[i].Place == picture.Evidence {
			charts[i].Place = picture.Answer
		}
	}
	return charts, err
}

// chartedOf picks a few of the model's chance constraints: of a group, those that bind most.
func chartedOf(s *study.Solution, constraints int) (charted []int) {
	const ofGroup = 2
	var validated []solver.Count
	for c := 0; s.Validation != nil && c < len(s.Validation.Chance); c++ {
		validated = append(validated, s.Validation.Chance[c].Count)
	}
	for _, g := range groups.Of(s.Chance, validated) {
		charted = append(charted, g.Shown()[:min(len(g.Shown()), ofGroup)]...)
	}
	for c := 0; len(s.Chance)+len(validated) == 0 && c < constraints; c++ {
		charted = append(charted, c)
	}
	charted = slices.DeleteFunc(charted, func(c int) bool { return c >= constraints })
	return charted[:min(len(charted), chartedConstraints)]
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
	if p := recourse.Of(model); p != nil {
		n = min(n, 8*p.BatchRows())
	}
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

func levelCharts(s *study.Solution, charted []int) (charts []Chart) {
	for _, c := range charted {
		if c >= len(s.Chance) {
			break
		}
		if estimates := levelEstimates(s, c); estimates != nil {
			charts = append(charts, levelChart(s.Chance[c], estimates))
		}
	}
	return charts
}

// A levelEstimate is a failure level with its interval, to set beside that of the training.
type levelEstimate struct {
	name               string
	rate, lower, upper float64
	faint              bool
}

func levelEstimates(s *study.Solution, c int) (estimates []levelEstimate) {
	add := func(name string, v *study.Validation, faint bool) {
		if v != nil && c < len(v.Chance) {
			level := v.Chance[c]
			estimates = append(estimates, levelEstimate{name, level.Rate, level.Lower, level.Upper, faint})
		}
	}
	if s.Calibration != nil && c < len(s.Calibration.Chance) {
		forecast := s.Calibration.Chance[c]
		estimates = append(estimates, levelEstimate{name: "expected on new rows", rate: forecast.Rate, lower: forecast.Lower, upper: forecast.Upper})
	}
	switch v := s.Validation; {
	case s.Folds != nil:
		add("pooled", v, false)
	case v != nil && v.Seen > 0:
		add("all rows", v, true)
		add("out-of-sample", v.OutOfSample, false)
	default:
		add("out-of-sample", v, false)
	}
	for i, fold := range s.Folds {
		add(fmt.Sprint("fold ", i+1), fold, true)
	}
	return estimates
}

func levelChart(trained solver.Count, estimates []levelEstimate) Chart {
	training := picture.Series{Kind: picture.Points, Tone: picture.Neutral, X: []float64{0}, Y: []float64{trained.Rate}}
	training.Labels = []string{table.Percent(trained.Rate)}
	chart := Chart{
		Title: fmt.Sprintf("Failure level of %q", trained.Name), Caption: "Bars are 95% intervals. The training level has none.",
		X: picture.Axis{Names: []string{"training"}}, Y: rateAxis(trained.Risk),
		Series: []picture.Series{rule("allowed", trained.Risk), training},
	}
	for i, e := range estimates {
		point := picture.Series{Kind: picture.Points, Faint: e.faint, X: []float64{float64(i + 1)}, Y: []float64{e.rate}}
		point.Low, point.High = []float64{e.lower}, []float64{e.upper}
		if !e.faint {
			point.Labels = []string{table.Percent(e.rate)}
		}
		if !e.faint && e.lower > trained.Risk {
			point.Tone = picture.Bad
		}
		chart.X.Names = append(chart.X.Names, e.name)
		chart.Series = append(chart.Series, point)
	}
	return chart
}

func convergence(r *solver.Result, charted []int, label string) []Chart {
	if len(r.History) < 2 {
		return nil
	}
	effort := picture.Axis{Label: "epochs (passes over the scenarios)", Log: r.Method == solver.Auto || r.Method == solver.Smooth}
	if r.Engine != "" { // whose work is not in passes
		effort = picture.Axis{Label: "seconds"}
	}
	objective := Chart{Title: "Convergence of the objective", Caption: "The solver's own estimates, on the sample in hand.", X: effort, Y: picture.Axis{Label: label}}
	objective.Place = picture.Appendix
	rate, rates := Chart{X: effort, Y: failureAxis, Place: picture.Appendix}, 0
	for _, step := range r.History {
		name, at := table.Count(step.Scenarios)+" scenarios", step.Epoch
		if r.Engine != "" {
			at = step.Seconds
		}
		extend(&objective, name, at, step.Objective)
		if len(charted) > 0 && charted[0] < min(len(step.Rates), len(r.Chance)) {
			extend(&rate, name, at, step.Rates[charted[0]])
			rates++
		}
	}
	if r.Bound != nil {
		objective.Series = append(objective.Series, rule("bound", *r.Bound))
	}
	if rates < 2 {
		return []Chart{objective}
	}
	count := r.Chance[charted[0]]
	rate.Title, rate.Series = fmt.Sprintf("Convergence of the failure level of %q", count.Name), append(rate.Series, rule("allowed", count.Risk))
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
		Caption: fmt.Sprintf("How far the constraint is from its limit, in %s scenarios. A joint constraint shows its worst condition.", table.Count(len(margins))),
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
		const mostNamed = 24
		series, caption := picture.Series{Kind: picture.Bars, Y: decisions.Get(d.Name)}, ""
		if len(d.Labels) == len(series.Y) && d.Size > mostNamed {
			series.Y, d.Labels = largest(series.Y, d.Labels, mostNamed)
			caption = fmt.Sprintf("The %d largest of %s values, without those that are 0.", len(series.Y), table.Count(d.Size))
		}
		for i := range series.Y {
			series.X = append(series.X, float64(i))
		}
		if d.Labels == nil && len(series.Y) <= mostBars {
			d.Labels = positions(d)
		}
		if len(series.Y) > mostBars {
			series.Kind = picture.Line
		} else if len(series.Y) == 0 {
			continue
		}
		charts = append(charts, Chart{Title: "Decision " + d.Name, Caption: caption, X: picture.Axis{Label: "element", Names: d.Labels}, Y: picture.Axis{Label: strings.TrimSpace(d.Name + " " + d.Unit)}, Series: []picture.Series{series}})
	}
	return charts
}

// positions name the elements of a decision that has no labels.
func positions(d solver.Decision) (names []string) {
	for i := range d.Size {
		if d.Columns > 0 {
			names = append(names, fmt.Sprintf("%d, %d", i/d.Columns, i%d.Columns))
		} else {
			names = append(names, fmt.Sprint(i))
		}
	}
	return names
}

// largest keeps at most so many of the values that are not 0, in their order.
func largest(values []float64, labels []string, most int) (kept []float64, names []string) {
	var order []int
	for i, v := range values {
		if v != 0 {
			order = append(order, i)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(math.Abs(values[b]), math.Abs(values[a])) })
	for _, i := range slices.Sorted(slices.Values(order[:min(len(order), most)])) {
		kept, names = append(kept, values[i]), append(names, labels[i])
	}
	return kept, names
}

func decisionTable(spec solver.Spec, decisions solver.Decisions) Table {
	const longest, longestLabelled = 30, 120
	t := Table{Title: "Decisions", Header: []string{"decision", "value"}}
	if slices.ContainsFunc(spec.Decisions, func(d solver.Decision) bool { return d.Unit != "" }) {
		t.Header = append(t.Header, "unit")
	}
	for _, d := range spec.Decisions {
		values := decisions.Get(d.Name)
		if filled := len(slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return v == 0 })); filled > longestLabelled || filled > longest && d.Labels == nil {
			t.Notes = append(t.Notes, fmt.Sprintf("The %s values of %s are in solution.json and decisions.csv.", table.Count(d.Size), d.Name))
			continue
		} else if d.Size > longest && filled < d.Size {
			t.Notes = append(t.Notes, fmt.Sprintf("The %s values of %s that are 0 are left out.", table.Count(d.Size-filled), d.Name))
		}
		for i, value := range values {
			name := d.Name
			if value == 0 && d.Size > longest {
				continue
			} else if i < len(d.Labels) {
				name += " of " + d.Labels[i]
			} else if d.Columns > 0 {
				name += fmt.Sprintf("[%d, %d]", i/d.Columns, i%d.Columns)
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
