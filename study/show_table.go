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

// Verdict is the outcome in plain words. It speaks of the first chance constraint that is shown.
func (t *Table) Verdict() string {
	if t.Enclosure != nil {
		return t.Enclosure.verdict()
	} else if t.Design.Kind == Stress {
		return t.stressVerdict()
	}
	shown := t.Shown()
	groups := slices.DeleteFunc(t.Groups(), func(g Group) bool { return g.Chance != shown[0] })
	solved := slices.DeleteFunc(slices.Clone(groups), func(g Group) bool { return g.Solved == 0 })
	if t.Design.Kind == Minibatch && len(groups) > 0 {
		return gridVerdict(groups)
	} else if len(solved) == 0 {
		return "No task found decisions that meet the constraints."
	}
	first, last := solved[0], solved[len(solved)-1]
	if t.Design.Kind == Sweep {
		return t.sweepVerdict(solved)
	} else if t.Design.Kind == Frontier {
		return fmt.Sprintf("Raising the allowed risk from %s to %s moves the objective from %s to %s.", table.Level(first.Risk), table.Level(last.Risk), table.Number(first.Objective), table.Number(last.Objective))
	} else if first.Chance == "" {
		return fmt.Sprintf("Trained on %s scenarios, the out-of-sample objective averages %s; trained on %s, it averages %s.", table.Count(first.Scenarios), table.Number(first.ValidationObjective), table.Count(last.Scenarios), table.Number(last.ValidationObjective))
	}
	return fmt.Sprintf("Trained on %s scenarios, %q fails in %s of new ones on average; trained on %s, in %s. The allowed risk is %s.", table.Count(first.Scenarios), first.Chance, table.Percent(first.Rate), table.Count(last.Scenarios), table.Percent(last.Rate), table.Level(first.Risk))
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
	var lists [][]solver.Count
	for _, s := range t.Solutions {
		lists = append(lists, s.Validation.counts())
	}
	return groups.Of(lists...)
}

func (t *Table) unshown() (notes []string) {
	for _, g := range t.families() {
		if len(g.Members) > 1 {
			notes = append(notes, fmt.Sprintf("Of the %s constraints of %q, the one that fails most is shown. The study's table has them all.", table.Count(len(g.Members)), g.Name))
		}
	}
	return notes
}

func gridVerdict(groups []Group) string {
	auto, near, runs := groups[len(groups)-1], map[solver.Method]int{}, map[solver.Method]int{}
	for _, g := range groups {
		if runs[g.Method]++; math.Abs(g.Objective-auto.Objective) <= 0.01*math.Abs(auto.Objective) && g.TrainingRate <= g.Risk+0.002 {
			near[g.Method]++
		}
	}
	return fmt.Sprintf("auto reaches %s in %s epochs. %d of %d settings of sgd, and %d of %d of batch, end within 1%% of that and at most 0.2 points above the allowed risk.",
		table.Number(auto.Objective), table.Digits(auto.Epochs, 2), near[solver.SGD], runs[solver.SGD], near[solver.Batch], runs[solver.Batch])
}

func (t *Table) tables() table.Tables {
	var tables table.Tables
	label := cmp.Or(t.Label, "objective")
	if t.Design.Kind == Minibatch {
		tables = t.grid(label+" in training", "", func(g Group) string { return table.Number(g.Objective) })
	}
	for _, chance := range t.Shown() {
		if t.Design.Kind == Gap {
			tables = table.Tables{t.gapTable(label)}
		} else if t.Design.Kind != Minibatch {
			tables = append(tables, t.list(label, chance))
		} else if chance != "" {
			tables = append(tables, t.grid(fmt.Sprintf("out-of-sample failure level of %q", chance), chance, func(g Group) string { return table.Percent(g.Rate) })...)
		}
	}
	return slices.Concat(table.Tables{{Title: t.Verdict()}}, tables, table.Tables{remarks(t.Warnings, slices.Concat(t.unshown(), t.Notes))})
}

func (t *Table) list(label, chance string) table.Table {
	var list table.Table
	if chance != "" {
		list.Title = fmt.Sprintf("Failure level of %q", chance)
	}
	for _, g := range t.Groups() {
		if g.Chance != chance {
			continue
		}
		var row []any
		list.Header = nil
		add := func(name string, cell any) { list.Header, row = append(list.Header, name), append(row, cell) }
		stress := t.Design.Kind == Stress
		switch {
		case t.Design.Kind == Size:
			add("scenarios", g.Scenarios)
		case g.File != "":
			add("data", g.File)
		case t.Design.Over != "":
			add(t.Design.Over, g.Value)
		default:
			add("allowed", table.Percent(g.Risk))
		}
		if stress {
			add(label, table.Estimate(g.ValidationObjective, g.StandardError))
		} else {
			add(label, table.Estimate(g.Objective, g.ObjectiveSD))
		}
		if chance == "" && !stress {
			add("out-of-sample", table.Number(g.ValidationObjective))
		} else if chance != "" {
			if stress {
				add("allowed", table.Percent(g.Risk))
			} else {
				add("training", table.Percent(g.TrainingRate))
			}
			add("out-of-sample", table.Percent(g.Rate))
			if g.Replications == 1 {
				add("95% interval", table.Percent(g.Lower)+" to "+table.Percent(g.Upper))
			} else {
				add("sd", table.Percent(g.RateSD))
				add("range", table.Percent(g.LeastRate)+" to "+table.Percent(g.MostRate))
				add("above allowed", fmt.Sprintf("%d of %d", g.Exceeded, g.Replications))
			}
		}
		if g.Replications == 1 && !stress {
			add("status", g.Status)
		} else if !stress {
			add("solved", fmt.Sprintf("%d of %d", g.Solved, g.Replications))
			list.Notes = []string{fmt.Sprintf("Means over %d replications; ± and sd are the spread among them.", g.Replications)}
		}
		list.Add(row...)
	}
	return list
}

// grid has a row for each number of epochs, and a column for each minibatch and other method.
func (t *Table) grid(title, chance string, cell func(Group) string) table.Tables {
	grid := table.Table{Title: "The " + title, Header: []string{"epochs a level"}}
	for _, minibatch := range t.Design.Minibatches {
		grid.Header = append(grid.Header, "sgd "+table.Count(minibatch))
	}
	grid.Header = append(grid.Header, string(solver.Batch), string(solver.Auto))
	groups := t.Groups()
	for _, epochs := range t.Design.Epochs {
		row := []any{epochs}
		for _, g := range groups {
			if g.LevelEpochs == epochs && g.Chance == cmp.Or(chance, groups[0].Chance) {
				row = append(row, cell(g))
			}
		}
		grid.Add(row...)
	}
	return table.Tables{grid}
}

// String is a short table of means over replications.
func (t *Table) String() string { return t.tables().String() }

// HTML is the same table, for a notebook.
func (t *Table) HTML() string { return t.tables().HTML() }
