package study

import (
	"fmt"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// sourcesOf returns the file's columns behind each variable, if the data comes from a file.
func sourcesOf(data solver.Source) map[string][]string {
	if d, ok := data.(*pipeline.Dataset); ok && d != nil {
		sources := d.Sources()
		delete(sources, pipeline.WeightColumn)
		return sources
	}
	return nil
}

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
	if n := len(names); n > longest {
		return fmt.Sprintf("%d columns: %s, …, %s", n, strings.Join(names[:longest-2], ", "), names[n-1])
	} else if n > 1 {
		return fmt.Sprintf("%d columns: %s", n, strings.Join(names, ", "))
	}
	return "1 column: " + names[0]
}

// bindColumns returns a model that sees the columns of each pattern in the order in
// which the solution saw them, since its decisions may belong to those positions.
func (s *Solution) bindColumns(model solver.Model, data solver.Source) (_ solver.Model, warnings []string, _ error) {
	if model == nil {
		return nil, nil, nil
	}
	sources, orders := sourcesOf(data), map[int][]int{}
	for i, c := range model.Spec().Columns {
		then, now := s.Columns[c.Name], sources[c.Name]
		if c.Pattern == "" || len(now) < 2 || len(now) != c.Size || slices.Equal(then, now) {
			continue
		} else if len(then) < 2 {
			warnings = append(warnings, fmt.Sprintf("the solution does not record the columns of %s, so they are taken in this file's order, as %s", c.Name, listColumns(now)))
			continue
		}
		var fields []tabular.Field
		for _, name := range now {
			fields = append(fields, tabular.Field{Name: name})
		}
		index := tabular.NewIndex(fields, then)
		for _, name := range then {
			if at, err := index.Find(name); err == nil {
				orders[i] = append(orders[i], at)
			}
		}
		if len(orders[i]) != len(then) || len(then) != len(now) {
			return nil, nil, fmt.Errorf("the solution read %s from %s; in this data the pattern %q matches %s", c.Name, listColumns(then), c.Pattern, listColumns(now))
		}
	}
	if len(orders) > 0 {
		model = reordered{model, orders}
	}
	return model, warnings, nil
}

// A reordered model is given the elements of some columns in another order.
type reordered struct {
	solver.Model
	orders map[int][]int // for a column, the place in the data of each element
}

func (m reordered) reorder(b solver.Block) solver.Block {
	b.Columns = slices.Clone(b.Columns)
	for c, order := range m.orders {
		values := make([]float64, len(b.Columns[c]))
		for i := range values {
			j := i % len(order)
			values[i] = b.Columns[c][i-j+order[j]]
		}
		b.Columns[c] = values
	}
	return b
}

func (m reordered) Objective(x []float64, b solver.Block, f []float64) {
	m.Model.Objective(x, m.reorder(b), f)
}

func (m reordered) Constraints(x []float64, b solver.Block, g [][]float64) {
	m.Model.Constraints(x, m.reorder(b), g)
}
