package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
)

type sweepStudy struct{}

func (sweepStudy) fields() []string { return []string{"Over", "Values"} }

func (sweepStudy) plan(s *Study) error { return cmp.Or(s.planValues(), s.checkPlainRows()) }

func (sweepStudy) do(ctx context.Context, s *Study, t task, o Options) ([]*Solution, error) {
	return chain(ctx, t, func(i int) (solver.Model, Options, error) { return o.varied(s.header.Design.Over, t.values[i]) })
}

// planValues refuses the values of a constant before any task runs.
func (s *Study) planValues() error {
	d, o := s.header.Design, s.options
	allFinite := !slices.ContainsFunc(d.Values, func(v float64) bool { return !isFinite(v) })
	switch {
	case d.Over == "" || len(d.Values) == 0:
		return remedy.Errorf("a %s study needs a constant and its values, as in %s", d.Kind, remedy.Over)
	case o.Vary == nil:
		return errors.New("the options lack Vary, which makes the model for each value")
	case !allFinite || len(distinct(d.Values)) < len(d.Values):
		return fmt.Errorf("the values of %s must be finite, and differ", d.Over)
	}
	s.header.Settings.DrawnAgain = o.Rebind != nil
	o.Rebind = nil
	_, _, err := o.varied(d.Over, d.Values[0])
	return err
}

// varied returns the model for a value of a constant, and the options with the data as that model sees it.
func (o Options) varied(name string, value float64) (solver.Model, Options, error) {
	model, err := o.Vary(name, value)
	if err == nil && o.Rebind != nil {
		o.Data, err = o.Rebind(model)
	}
	if err != nil {
		return nil, o, fmt.Errorf("with %s = %v: %w", name, value, err)
	}
	return model, o, nil
}

type sweepLayout struct{}

func (sweepLayout) tasks(d Design, replication int) (tasks []task) {
	for values := range slices.Chunk(d.Values, chainLength) {
		tasks = append(tasks, task{replication: replication, values: values})
	}
	return tasks
}

func (sweepLayout) conclude(t *Table, h header) error {
	t.warnOfNoEffect(h)
	return nil
}

func (sweepLayout) verdict(t *Table) string {
	solved := t.solvedGroups()
	if len(solved) == 0 {
		return noneSolved
	}
	first, last := solved[0], solved[len(solved)-1]
	text := fmt.Sprintf("From %s to %s, the objective moves from %s to %s.",
		t.point(first.Row), t.point(last.Row), table.Number(first.Objective), table.Number(last.Objective))
	if unsolved := len(t.Design.Values) - len(solved); unsolved > 0 {
		text += fmt.Sprintf(" For %d of the %d values, no decisions were found that meet the constraints.", unsolved, len(t.Design.Values))
	}
	return text
}

func (sweepLayout) tables(t *Table) table.Tables {
	return t.lists(func(line *line, g Group) {
		line.add(t.Design.Over, g.Value)
		line.addSolve(t, g)
	})
}

// point names what a row has varied.
func (t *Table) point(r Row) string {
	return cmp.Or(r.File, t.Design.Over+" = "+strconv.FormatFloat(r.Value, 'g', -1, 64))
}

// warnOfNoEffect finds a constant that nothing uses, or only a law while the scenarios come from data.
func (t *Table) warnOfNoEffect(h header) {
	const rounding = 1e-12
	first := t.Solutions[0].Validation
	differs := func(s *Solution) bool {
		sameRates := slices.EqualFunc(s.Validation.Chance, first.Chance, func(a, b Level) bool { return a.Rate == b.Rate })
		return !sameRates || math.Abs(s.Validation.Objective-first.Objective) > rounding*math.Abs(first.Objective)
	}
	if len(t.Design.Values) < 2 || slices.ContainsFunc(t.Solutions, differs) {
		return
	}
	warning := fmt.Sprintf("the values of %s change nothing", t.Design.Over)
	if h.Settings.Data != "" {
		warning += "; a constant of a law has no effect on scenarios that come from data"
	}
	t.Warnings = append(t.Warnings, warning)
}
