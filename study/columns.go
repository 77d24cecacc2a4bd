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
	x, err = s.For(to.Spec)
	if err != nil {
		return nil, nil, err
	}
	to.Spec.Chance, err = s.risks(to.Spec, settings)
	return x, warnings, err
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
