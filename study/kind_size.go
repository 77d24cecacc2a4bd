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

func (sizeStudy) fields() []string { return []string{"Sizes", "Calibrate"} }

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
		d.Sizes = slices.DeleteFunc([]int{100, 1000, 10_000, 100_000}, func(size int) bool { return size > usualTraining(s.model) })
	} else if len(d.Sizes) == 0 {
		d.Sizes = []int{max(rows/8, 1), max(rows/4, 1), max(rows/2, 1), rows}
	}
	if _, err := newTrial(s.model, sizeStudy{}.options(s.options, d.Calibrate)); err != nil {
		return err
	}
	d.Sizes = distinct(d.Sizes)
	if largest := slices.Max(d.Sizes); rows > 0 && largest > rows {
		return fmt.Errorf("a size of %d is asked for, and the data has %d rows that are not held out", largest, rows)
	}
	return nil
}

func (sizeStudy) do(ctx context.Context, s *Study, t task, o Options) ([]*Solution, error) {
	return try(ctx, s.model, t, sizeStudy{}.options(o, t.calibrated), onPlainRows)
}

// options holds out the same rows from a calibrated answer as from a plain one.
func (sizeStudy) options(o Options, calibrated bool) Options {
	o.Calibrate = calibrated
	if o.Data != nil {
		o.Split.Holdout = cmp.Or(o.Split.Holdout, defaultHoldout)
	}
	return o
}

type sizeLayout struct{}

func (sizeLayout) tasks(d Design, replication int) (tasks []task) {
	for _, size := range d.Sizes {
		tasks = append(tasks, task{replication: replication, size: size})
		if d.Calibrate {
			tasks = append(tasks, task{replication: replication, size: size, calibrated: true})
		}
	}
	return tasks
}

func (sizeLayout) conclude(*Table, header) error { return nil }

func (sizeLayout) verdict(t *Table) string {
	var plain, calibrated []Group
	for _, g := range t.solvedGroups() {
		if g.Calibrated {
			calibrated = append(calibrated, g)
		} else {
			plain = append(plain, g)
		}
	}
	if len(calibrated) == 0 {
		return describeSizes(plain)
	}
	first := calibrated[0]
	return fmt.Sprintf("%s Calibrated on %s, it fails in %s.", describeSizes(plain), table.Count(first.Scenarios), table.Percent(first.Rate))
}

func describeSizes(solved []Group) string {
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
		if g.Calibrated {
			line.add("answer", "calibrated")
		} else if t.Design.Calibrate {
			line.add("answer", "plain")
		}
		line.addSolve(t, g)
	})
}
