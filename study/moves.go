package study

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
)

// A Move is an element of a decision that differs between two solutions.
type Move struct {
	Name string  `json:"name"`
	From float64 `json:"from"`
	To   float64 `json:"to"`
}

// moves lists them in the order of the decisions, and leaves out what only a solver's rounding has moved.
func moves(spec solver.Spec, from, to []float64) (all []Move) {
	const rounding = 1e-9 // of the decision's largest element
	for _, d := range spec.Decisions {
		width := max(d.Size, 1)
		both := slices.Concat(from[:width], to[:width])
		size := max(slices.Max(both), -slices.Min(both))
		for i := range width {
			if math.Abs(to[i]-from[i]) > rounding*size {
				all = append(all, Move{Name: decisionName(d, i), From: from[i], To: to[i]})
			}
		}
		from, to = from[width:], to[width:]
	}
	return all
}

func decisionName(d solver.Decision, i int) string {
	if d.Columns > 0 && len(d.Labels) != d.Size {
		return fmt.Sprintf("%s[%d, %d]", d.Name, i/d.Columns, i%d.Columns)
	}
	return elementName(solver.Column{Name: d.Name, Size: d.Size, Labels: d.Labels}, i)
}

// movesTable shows all of a few moves, and otherwise the largest.
func movesTable(all []Move, from, to string) table.Table {
	const mostShown = 12
	if len(all) == 0 {
		return table.Table{Notes: []string{fmt.Sprintf("The decisions of %s are those of %s.", to, from)}}
	}
	t := table.Table{Title: "How the decisions differ", Header: []string{"decision", from, to, "change"}}
	if len(all) > mostShown {
		total := 0.0
		for _, m := range all {
			total += math.Abs(m.To - m.From)
		}
		t.Notes = []string{fmt.Sprintf("These are the largest of %s changes, whose sizes add up to %s.", table.Count(len(all)), table.Digits(total, 4))}
		all = slices.SortedStableFunc(slices.Values(all), func(a, b Move) int { return cmp.Compare(math.Abs(b.To-b.From), math.Abs(a.To-a.From)) })[:mostShown]
	}
	for _, m := range all {
		change := table.Digits(m.To-m.From, 4)
		if m.To > m.From {
			change = "+" + change
		}
		t.Add(m.Name, table.Digits(m.From, 5), table.Digits(m.To, 5), change)
	}
	return t
}
