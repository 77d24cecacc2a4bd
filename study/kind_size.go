package study

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
)

type sizeStudy struct{}

func (sizeStudy) fields() []string { return []string{"Sizes"} }

func (sizeStudy) plan(s *Study) error {
	if s.options.Scenarios != 0 {
		return remedy.Unsupported("a size study varies the number of scenarios: give its sizes instead")
	}
	if err := s.checkPlainRows(); err != nil {
		return err
	}
	rows, _ := s.trainingRows()
	s.header.Settings.Scenarios = 0
	d := &s.header.Design
	d.Replications = cmp.Or(d.Replications, manyReplications)
	if len(d.Sizes) == 0 && rows == 0 {
		d.Sizes = []int{100, 1000, 10_000, 100_000}
	} else if len(d.Sizes) == 0 {
		d.Sizes = []int{max(rows/8, 1), max(rows/4, 1), max(rows/2, 1), rows}
	}
	d.Sizes = distinct(d.Sizes)
	if largest := slices.Max(d.Sizes); rows > 0 && largest > rows {
		return fmt.Errorf("a size of %d is asked for, and the data has %d rows that are not held out", largest, rows)
	}
	return nil
}

func (sizeStudy) do(ctx context.Context, s *Study, t task, o Options) ([]*Solution, error) {
	return try(ctx, s.model, t, o, onPlainRows)
}

type sizeLayout struct{}

func (sizeLayout) tasks(d Design, replication int) (tasks []task) {
	for _, size := range d.Sizes {
		tasks = append(tasks, task{replication: replication, size: size})
	}
	return tasks
}

func (sizeLayout) conclude(*Table, header) error { return nil }

func (sizeLayout) verdict(t *Table) string {
	solved := t.solvedGroups()
	if len(solved) == 0 {
		return noneSolved
	}
	first, last := solved[0], solved[len(solved)-1]
	if first.Chance == "" {
		return fmt.Sprintf("Trained on %s scenarios, the out-of-sample objective averages %s; trained on %s, it averages %s.",
			table.Count(first.Scenarios), table.Number(first.ValidationObjective), table.Count(last.Scenarios), table.Number(last.ValidationObjective))
	}
	return fmt.Sprintf("Trained on %s scenarios, %q fails in %s of new ones on average; trained on %s, in %s. The allowed risk is %s.",
		table.Count(first.Scenarios), first.Chance, table.Percent(first.Rate), table.Count(last.Scenarios), table.Percent(last.Rate), table.Level(first.Risk))
}

func (sizeLayout) tables(t *Table) table.Tables {
	return t.lists(func(line *line, g Group) {
		line.add("scenarios", g.Scenarios)
		line.addSolve(t, g)
	})
}
