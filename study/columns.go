package study

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// patternNotes say what each pattern matched.
func patternNotes(spec solver.Spec, sources map[string][]string) (notes []string) {
	for _, c := range spec.Columns {
		if names := sources[c.Name]; c.Pattern != "" && len(names) > 0 {
			notes = append(notes, fmt.Sprintf("For %s, the pattern %q matched %s.", c.Name, c.Pattern, listColumns(names)))
		}
	}
	return notes
}

func listColumns(names []string) string {
	const longest = 12
	n := len(names)
	if n > longest {
		return fmt.Sprintf("%d columns: %s, …, %s", n, strings.Join(names[:longest-2], ", "), names[n-1])
	}
	return table.CountOf(n, "column") + ": " + strings.Join(names, ", ")
}

// bind sets a scan to the solution's risks and order of columns, and returns the decisions as its model takes them.
func (s *Solution) bind(to *scan.Scan, settings solver.Settings) (x []float64, warnings []string, err error) {
	if s == nil {
		return nil, nil, errors.New("the solution is nil")
	}
	if to.Rows != nil {
		to.Orders, warnings, err = s.columnOrders(to.Spec, to.Rows.Sources)
		if err != nil {
			return nil, nil, err
		}
	}
	if err := s.orderDecisions(to); err != nil {
		return nil, nil, err
	}
	x, err = s.For(to.Spec)
	if err != nil {
		return nil, nil, err
	}
	if s.Previous == nil && previousIsStart(to.Spec) {
		warnings = append(warnings, "the solution does not record what previous stood for, so that is taken to be each decision's start, or else 0: "+
			"an answer in JSON or in a workbook records it")
	}
	to.Spec.Chance, err = s.risks(to.Spec, settings)
	return x, warnings, err
}

// previousIsStart reports whether the problem calls previous, and has been given no earlier decisions.
func previousIsStart(spec solver.Spec) bool {
	previous := spec.Previous
	if previous == nil {
		return false
	}
	for _, d := range spec.Decisions {
		for i := range max(d.Size, 1) {
			start := 0.0
			if len(d.Start) > 0 {
				start = d.Start[min(i, len(d.Start)-1)]
			}
			if previous[0] != start {
				return false
			}
			previous = previous[1:]
		}
	}
	return true
}

// orderDecisions has the decisions, and the previous ones, follow a pattern's columns into the order in which the solution saw those.
func (s *Solution) orderDecisions(to *scan.Scan) error {
	var moved []string
	for _, c := range to.Spec.Columns {
		if c.Pattern != "" && isReordering(s.Columns[c.Name], c.From) {
			moved = append(moved, c.From...)
		}
	}
	if moved == nil {
		return nil
	}
	previous := &Solution{Labels: labelsOf(to.Spec)}
	rest := to.Spec.Previous
	to.Spec.Decisions = slices.Clone(to.Spec.Decisions)
	for i, d := range to.Spec.Decisions {
		if size := max(d.Size, 1); rest != nil {
			previous.Decisions = append(previous.Decisions, solver.Choice{Name: d.Name, Values: rest[:size], Scalar: d.Size == 0, Columns: d.Columns, Sees: d.Sees})
			rest = rest[size:]
		}
		follows := len(d.Keys) < 2 || d.Columns > 0 && slices.ContainsFunc(d.Keys[1], tabular.Among(moved...))
		if follows && isReordering(s.Labels[d.Name], d.Labels) {
			to.Spec.Decisions[i].Labels = s.Labels[d.Name]
		}
	}
	successive, ok := to.Model.(solver.Successive)
	if !ok || to.Spec.Previous == nil {
		return nil
	}
	var err error
	to.Spec.Previous, err = previous.For(to.Spec)
	if err == nil {
		to.Model, err = successive.After(to.Spec.Previous)
	}
	return err
}

// columnOrders puts the columns of each pattern in the order in which the solution
// saw them, since its decisions may belong to those positions.
func (s *Solution) columnOrders(spec solver.Spec, sources map[string][]string) (orders map[int][]int, warnings []string, err error) {
	orders = map[int][]int{}
	for i, c := range spec.Columns {
		then, now := s.Columns[c.Name], sources[c.Name]
		matched := c.Pattern != "" && len(now) > 1 && len(now) == c.Size
		if !matched || slices.Equal(then, now) {
			continue
		}
		if len(then) < 2 {
			warnings = append(warnings, fmt.Sprintf("the solution does not record the columns of %s, so they are taken in this file's order, as %s",
				c.Name, listColumns(now)))
			continue
		}
		orders[i] = findColumns(then, now)
		if len(orders[i]) != len(then) || len(then) != len(now) {
			return nil, nil, fmt.Errorf("the solution read %s from %s; in this data the pattern %q matches %s", c.Name, listColumns(then), c.Pattern, listColumns(now))
		}
	}
	return orders, warnings, nil
}

// findColumns returns the places of those names that are among the others.
func findColumns(names, among []string) (places []int) {
	var fields []tabular.Field
	for _, name := range among {
		fields = append(fields, tabular.Field{Name: name})
	}
	index := tabular.NewIndex(fields, names)
	for _, name := range names {
		if at, err := index.Find(name); err == nil {
			places = append(places, at)
		}
	}
	return places
}
