package report

import (
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// Study makes the page of a study.
func Study(t *study.Table) Page {
	if t == nil || len(t.Rows) == 0 {
		return Page{Title: "Chancery: an empty study"}
	}
	page := Page{Title: fmt.Sprintf("Chancery: %s study of %s", t.Design.Kind, t.Problem.Model), Subtitle: constants(t.Problem.Constants), Summary: t}
	if t.Design.Kind == study.Frontier || t.Design.Kind == study.Sweep {
		page.Details = []Section{Decisions(t)}
	}
	if t.Enclosure != nil {
		page.Charts = []Chart{gapChart(t)}
		return page
	}
	if t.Worth != nil {
		page.Charts = []Chart{worthChart(t)}
		return page
	}
	if t.Periods != nil {
		page.Charts = backtestCharts(t)
		return page
	}
	for i, chance := range t.Shown() {
		if i == chartedConstraints {
			break
		}
		v := view{label: objectiveLabel(t.Label), chance: chance}
		for _, g := range t.Groups() {
			if g.Chance == chance {
				v.groups = append(v.groups, g)
			}
		}
		for _, r := range t.Rows {
			if r.Chance == chance && t.Design.Replications > 1 {
				v.replications = append(v.replications, r)
			}
		}
		objective, level := v.charts(t.Design)
		if chance != "" {
			level.Title = fmt.Sprintf("Failure level of %q", chance)
			page.Charts = append(page.Charts, level)
		}
		flat := t.Design.Kind == study.Stress && slices.Min(objective.Series[0].Y) == slices.Max(objective.Series[0].Y)
		if i == 0 && (!flat || chance == "") {
			objective.Place = picture.Answer
			page.Charts = append(page.Charts, objective)
		}
	}
	return page
}

// A view is a study's results for one chance constraint.
type view struct {
	label, chance string
	groups        []study.Group
	replications  []study.Row
}

// charts draws a kind that has none of its own against the value or the file that its rows vary.
func (v view) charts(d study.Design) (objective, level Chart) {
	switch d.Kind {
	case study.Size:
		return v.size()
	case study.Frontier:
		return v.frontier()
	case study.Minibatch:
		return v.minibatch()
	}
	return v.varied(d)
}

// only keeps the calibrated answers, or the plain ones.
func (v view) only(calibrated bool) view {
	v.groups = slices.DeleteFunc(slices.Clone(v.groups), func(g study.Group) bool { return g.Calibrated != calibrated })
	v.replications = slices.DeleteFunc(slices.Clone(v.replications), func(r study.Row) bool { return r.Calibrated != calibrated })
	return v
}

type measure func(study.Row) float64

func objective(r study.Row) float64           { return r.Objective }
func validationObjective(r study.Row) float64 { return r.ValidationObjective }
func trainingRate(r study.Row) float64        { return r.TrainingRate }
func rate(r study.Row) float64                { return r.Rate }

func (v view) means(name string, x, y measure) picture.Series {
	s := picture.Series{Name: name, Kind: picture.LineAndPoints}
	for _, g := range v.groups {
		s.X, s.Y = append(s.X, x(g.Row)), append(s.Y, y(g.Row))
	}
	return s
}

// outOfSample shows the means, with each replication or else the intervals of the only one.
func (v view) outOfSample(x, y measure, intervals bool) []picture.Series {
	means, each := v.means("out-of-sample", x, y), picture.Series{Name: "out-of-sample", Kind: picture.Points, Faint: true}
	for _, r := range v.replications {
		each.X, each.Y = append(each.X, x(r)), append(each.Y, y(r))
	}
	for _, g := range v.groups {
		if intervals && v.replications == nil {
			means.Low, means.High = append(means.Low, g.Lower), append(means.High, g.Upper)
		}
	}
	return []picture.Series{means, each}
}

func (v view) spread() string {
	if v.replications != nil {
		return "Faint dots are the replications, and lines join their means."
	}
	return "Bars are 95% intervals."
}

func (v view) size() (Chart, Chart) {
	calibrated := v.only(true)
	v = v.only(false)
	size, axis := func(r study.Row) float64 { return float64(r.Scenarios) }, picture.Axis{Label: "training scenarios", Log: true}
	level := Chart{Caption: v.spread(), X: axis, Y: failureAxis}
	level.Series = append(v.outOfSample(size, rate, true), v.means("training", size, trainingRate), rule("allowed", v.groups[0].Risk))
	chart := Chart{Title: "Objective by sample size", X: axis, Y: picture.Axis{Label: v.label}, Series: v.outOfSample(size, validationObjective, false)}
	if training := v.means("training", size, objective); !slices.Equal(training.Y, chart.Series[0].Y) {
		chart.Series = append(chart.Series, training)
	}
	if len(calibrated.groups) > 0 {
		const second = 2 // after the means and their dots, so that it has one colour in both charts
		level.Series = slices.Insert(level.Series, second, calibrated.means("calibrated, out-of-sample", size, rate))
		chart.Series = slices.Insert(chart.Series, second, calibrated.means("calibrated, out-of-sample", size, validationObjective))
	}
	return chart, level
}

func (v view) frontier() (Chart, Chart) {
	risk := func(r study.Row) float64 { return r.Risk }
	allowed := v.means("allowed", risk, risk)
	allowed.Kind, allowed.Tone, allowed.Faint = picture.Line, picture.Neutral, true
	level := Chart{Caption: v.spread(), X: rateAxis(v.groups[0].Risk), Y: rateAxis(v.groups[0].Risk)}
	level.X.Label = "allowed risk"
	level.Series = append(v.outOfSample(risk, rate, true), v.means("training", risk, trainingRate), allowed)
	frontier := Chart{Title: "The frontier", Caption: "What each risk buys.", X: rateAxis(v.groups[0].Risk), Y: picture.Axis{Label: v.label}}
	training, unsolved := v.means("training", trainingRate, objective), picture.Series{Name: "not solved", Kind: picture.Points, Tone: picture.Bad}
	training.Kind, frontier.Series = picture.Line, v.outOfSample(rate, validationObjective, false)
	for _, g := range v.groups {
		if g.Solved < g.Replications {
			unsolved.X, unsolved.Y = append(unsolved.X, g.Rate), append(unsolved.Y, g.ValidationObjective)
		}
	}
	if frontier.Series = append(frontier.Series, training); unsolved.X != nil {
		frontier.Series = append(frontier.Series, unsolved)
	}
	return frontier, level
}

func (v view) minibatch() (Chart, Chart) {
	axis := picture.Axis{Label: "epochs for each level of the penalty", Log: true}
	charts := [2]Chart{
		{Title: "Objective in training", Caption: "auto may use as many epochs as the others, and stops when it is done.", X: axis, Y: picture.Axis{Label: v.label}},
		{Caption: "An objective that beats auto's comes with a failure level above the allowed one.", X: axis, Y: picture.Axis{Label: "out-of-sample failure level", Percent: true}},
	}
	for _, first := range v.groups {
		if first.LevelEpochs != v.groups[0].LevelEpochs {
			break
		}
		name, line := string(first.Method), view{}
		if first.Method == solver.SGD {
			name += " " + table.Count(first.Minibatch)
		}
		for _, g := range v.groups {
			if g.Method == first.Method && g.Minibatch == first.Minibatch {
				line.groups = append(line.groups, g)
			}
		}
		for i, y := range []measure{objective, rate} {
			charts[i].Series = append(charts[i].Series, line.means(name, func(r study.Row) float64 { return float64(r.LevelEpochs) }, y))
		}
	}
	charts[1].Series = append(charts[1].Series, rule("allowed", v.groups[0].Risk))
	return charts[0], charts[1]
}

// Decisions shows those of each solve of a study, with a column for each element of a short vector.
func Decisions(t *study.Table) Table {
	const shortVector = 12
	decisions := t.Decisions()
	columns, _ := decisions.Columns() // they are in memory
	shown := Table{Title: "Decisions", Rows: make([][]string, decisions.Len())}
	add := func(name string, text func(row int) string) {
		shown.Header = append(shown.Header, name)
		for row := range shown.Rows {
			shown.Rows[row] = append(shown.Rows[row], text(row))
		}
	}
	for _, c := range columns {
		if c.Size == 0 || c.Size > shortVector {
			add(c.Name, func(row int) string { return cell(c, row) })
			continue
		}
		labels := t.Solutions[0].Labels[c.Name]
		for j := range c.Size {
			label := fmt.Sprint(j)
			if len(labels) == c.Size {
				label = labels[j]
			}
			add(c.Name+"["+label+"]", func(row int) string { return table.Number(c.Numbers[row*c.Size+j]) })
		}
	}
	return shown
}
