package study

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
)

type minibatchStudy struct{}

func (minibatchStudy) fields() []string { return []string{"Minibatches", "Epochs"} }

func (minibatchStudy) plan(s *Study) error {
	settings := s.options.Solver
	if cmp.Or(settings.Method, solver.Auto) != solver.Auto || settings.Descent.Minibatch != 0 || settings.Descent.Epochs != 0 {
		return remedy.Unsupported("a minibatch study varies the method, the minibatch and the epochs, so they cannot be set")
	}
	if compositionOf(s.model).Statistics != nil || slices.ContainsFunc(s.model.Spec().Decisions, func(d solver.Decision) bool { return d.Integer }) {
		return remedy.Unsupported("a minibatch study runs sgd, which takes neither whole decisions nor measures in sums and constraints")
	}
	if settings.TimeLimit > 0 || settings.Gap > 0 {
		return remedy.Unsupported("a minibatch study gives each method a number of epochs, so it takes neither a gap nor a time limit")
	}
	d := &s.header.Design
	if len(d.Minibatches) == 0 {
		d.Minibatches = []int{100, 250, 500, 1000, 2000}
	}
	if len(d.Epochs) == 0 {
		d.Epochs = []int{2, 5, 10, 20, 40}
	}
	d.Minibatches = distinct(d.Minibatches)
	d.Epochs = distinct(d.Epochs)
	return s.checkPlainRows()
}

func (minibatchStudy) do(ctx context.Context, s *Study, t task, o Options) ([]*Solution, error) {
	return try(ctx, s.model, t, o, onPlainRows)
}

// settings gives the task's method, if it has one, its epochs for each level of the penalty.
func (t task) settings(base solver.Settings) solver.Settings {
	const paperLevels = 10
	if t.method == "" {
		return base
	}
	base.Method = t.method
	base.Descent.Levels = cmp.Or(base.Descent.Levels, paperLevels)
	base.Descent.Minibatch = t.minibatch
	base.Descent.Epochs = t.epochs
	if t.method == solver.Auto {
		base.MaxEpochs = float64(base.Descent.Levels * t.epochs)
		base.Descent = solver.Descent{}
	}
	return base
}

type minibatchLayout struct{}

func (minibatchLayout) tasks(d Design, replication int) (tasks []task) {
	for _, epochs := range d.Epochs {
		for _, minibatch := range d.Minibatches {
			tasks = append(tasks, task{replication: replication, method: solver.SGD, minibatch: minibatch, epochs: epochs})
		}
		for _, method := range []solver.Method{solver.Batch, solver.Auto} {
			tasks = append(tasks, task{replication: replication, method: method, epochs: epochs})
		}
	}
	return tasks
}

func (minibatchLayout) conclude(*Table, header) error { return nil }

func (minibatchLayout) verdict(t *Table) string {
	const nearObjective, nearRisk = 0.01, 0.002 // as the sentence says
	groups := t.leadingGroups()
	if len(groups) == 0 {
		return noneSolved
	}
	auto := groups[len(groups)-1]
	near, runs := map[solver.Method]int{}, map[solver.Method]int{}
	for _, g := range groups {
		runs[g.Method]++
		if math.Abs(g.Objective-auto.Objective) <= nearObjective*math.Abs(auto.Objective) && g.TrainingRate <= g.Risk+nearRisk {
			near[g.Method]++
		}
	}
	return fmt.Sprintf("auto reaches %s in %s epochs. %d of %d settings of sgd, and %d of %d of batch, "+
		"end within 1%% of that and at most 0.2 points above the allowed risk.",
		table.Number(auto.Objective), table.Digits(auto.Epochs, 2), near[solver.SGD], runs[solver.SGD], near[solver.Batch], runs[solver.Batch])
}

func (l minibatchLayout) tables(t *Table) table.Tables {
	objective := func(g Group) string { return table.Number(g.Objective) }
	rate := func(g Group) string { return table.Percent(g.Rate) }
	tables := table.Tables{l.grid(t, t.objectiveLabel()+" in training", t.leadingGroups(), objective)}
	for _, chance := range t.Shown() {
		if chance != "" {
			tables = append(tables, l.grid(t, fmt.Sprintf("out-of-sample failure level of %q", chance), t.groupsOf(chance), rate))
		}
	}
	return tables
}

// grid has a row for each number of epochs, and a column for each minibatch and other method.
func (minibatchLayout) grid(t *Table, title string, groups []Group, cell func(Group) string) table.Table {
	grid := table.Table{Title: "The " + title, Header: []string{"epochs a level"}}
	for _, minibatch := range t.Design.Minibatches {
		grid.Header = append(grid.Header, "sgd "+table.Count(minibatch))
	}
	grid.Header = append(grid.Header, string(solver.Batch), string(solver.Auto))
	for _, epochs := range t.Design.Epochs {
		row := []any{epochs}
		for _, g := range groups {
			if g.LevelEpochs == epochs {
				row = append(row, cell(g))
			}
		}
		grid.Add(row...)
	}
	return grid
}
