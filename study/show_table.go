package study

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/groups"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
)

const noneSolved = "No task found decisions that meet the constraints."

// Verdict is the outcome in plain words. It speaks of the first chance constraint that is shown.
func (t *Table) Verdict() string {
	layout := layoutOf(t.Design.Kind)
	if layout == nil || len(t.Rows) == 0 {
		return noneSolved
	}
	return onFit(sentences(layout.verdict(t), t.breaches()), t.validations()...)
}

// breaches names what the first validation that shows any breaks, beside the chance constraints.
func (t *Table) breaches() string {
	breaks := func(s *Solution) bool { return s.Validation != nil && s.Validation.Broken != nil }
	first := slices.IndexFunc(t.Solutions, breaks)
	at := slices.IndexFunc(t.Rows, func(r Row) bool { return r.Solve == first })
	if at < 0 {
		return ""
	}
	where := fmt.Sprint("solve ", first)
	if t.Design.Over != "" || t.Design.Files != nil {
		where = t.point(t.Rows[at])
	}
	count := len(slices.DeleteFunc(slices.Clone(t.Solutions), func(s *Solution) bool { return !breaks(s) }))
	return fmt.Sprintf("Another constraint is broken in %d of %d cases, first at %s. %s", count, len(t.Solutions), where, t.Solutions[first].Validation.breaches())
}

// Shown names the chance constraints that the summary shows: all but those of a group, of which it
// shows the one that fails most. A problem with none has the name "".
func (t *Table) Shown() (names []string) {
	hidden := map[string]bool{}
	for _, g := range t.families() {
		for _, c := range g.Members[1:] {
			hidden[t.Solutions[0].Chance[c].Name] = true
		}
	}
	for _, r := range t.Rows {
		if r.Solve == 0 && !hidden[r.Chance] {
			names = append(names, r.Chance)
		}
	}
	return names
}

func (t *Table) families() []groups.Group {
	var overall []solver.Count
	for _, r := range t.Chance { // of a back-test, whose single periods are too short to rank the constraints
		overall = append(overall, r.Count)
	}
	if overall != nil {
		return groups.Of(overall)
	}
	var lists [][]solver.Count
	for _, s := range t.Solutions {
		lists = append(lists, s.Validation.counts())
	}
	return groups.Of(lists...)
}

func (t *Table) unshown() (notes []string) {
	for _, g := range t.families() {
		if len(g.Members) > 1 {
			notes = append(notes, fmt.Sprintf("Of the %s constraints of %q, the one that fails most is shown. The study's table has them all.",
				table.Count(len(g.Members)), g.Name))
		}
	}
	return notes
}

func (t *Table) groupsOf(chance string) []Group {
	return slices.DeleteFunc(t.Groups(), func(g Group) bool { return g.Chance != chance })
}

// leadingGroups are those of the first chance constraint that is shown.
func (t *Table) leadingGroups() []Group {
	shown := t.Shown()
	if len(shown) == 0 {
		return nil
	}
	return t.groupsOf(shown[0])
}

func (t *Table) solvedGroups() []Group {
	return slices.DeleteFunc(t.leadingGroups(), func(g Group) bool { return g.Solved == 0 })
}

func (t *Table) objectiveLabel() string { return cmp.Or(t.Label, "objective") }

// A line is a row of a list, with the names of its cells.
type line struct {
	header []string
	cells  []any
	note   string
	rate   string // the name of the validated failure level, if it is not out of sample
}

func (l *line) add(name string, cell any) {
	l.header = append(l.header, name)
	l.cells = append(l.cells, cell)
}

func (l *line) addTo(t *table.Table) {
	t.Header = l.header
	t.Add(l.cells...)
	if l.note != "" {
		t.Notes = []string{l.note}
	}
}

func objectiveDiffers(r Row) bool {
	const rounding = 1e-9
	return math.Abs(r.Objective-r.ValidationObjective) > rounding*math.Abs(r.Objective)
}

// addSolve adds what a group found in training and out of sample.
func (l *line) addSolve(t *Table, g Group) {
	l.add(t.objectiveLabel(), table.Estimate(g.Objective, g.ObjectiveSD))
	if g.Chance == "" {
		l.add("out-of-sample", table.Number(g.ValidationObjective))
	} else {
		if slices.ContainsFunc(t.Rows, objectiveDiffers) { // as the charts then show both
			l.add("out-of-sample objective", table.Number(g.ValidationObjective))
		}
		l.add("training", table.Percent(g.TrainingRate))
		l.addLevel(g)
	}
	if g.Replications == 1 {
		l.add("status", g.Status)
		return
	}
	l.add("solved", fmt.Sprintf("%d of %d", g.Solved, g.Replications))
	l.note = fmt.Sprintf("Means over %d replications; ± and sd are the spread among them.", g.Replications)
}

func (l *line) addLevel(g Group) {
	l.add(cmp.Or(l.rate, "out-of-sample"), table.Percent(g.Rate))
	if g.Replications == 1 {
		l.add("95% interval", percentRange(g.Lower, g.Upper))
		return
	}
	l.add("sd", table.Percent(g.RateSD))
	l.add("range", percentRange(g.LeastRate, g.MostRate))
	l.add("above allowed", fmt.Sprintf("%d of %d", g.Exceeded, g.Replications))
}

// lists has a table for each chance constraint that is shown, with a line for each group.
func (t *Table) lists(fill func(*line, Group)) (tables table.Tables) {
	for _, chance := range t.Shown() {
		var list table.Table
		if chance != "" {
			list.Title = fmt.Sprintf("Failure level of %q", chance)
		}
		for _, g := range t.groupsOf(chance) {
			var own line
			fill(&own, g)
			own.addTo(&list)
		}
		tables = append(tables, list)
	}
	return tables
}

func (t *Table) tables() table.Tables {
	tables := table.Tables{{Title: t.Verdict()}}
	if layout := layoutOf(t.Design.Kind); layout != nil {
		tables = append(tables, layout.tables(t)...)
	}
	return append(tables, remarks(t.Warnings, slices.Concat(t.unshown(), t.Notes)))
}

// String is a short table of means over replications.
func (t *Table) String() string { return t.tables().String() }

// HTML is the same table, for a notebook.
func (t *Table) HTML() string { return t.tables().HTML() }
