package report

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
)

// Problem shows what a model asks for.
func Problem(spec solver.Spec) Table {
	const longest = 12 // of each kind
	goal := map[bool]string{false: "minimise", true: "maximise"}[spec.Objective.Maximize]
	t := Table{Title: fmt.Sprintf("%s: %s %s", cmp.Or(spec.Name, "The problem"), goal, cmp.Or(spec.Objective.Label, "the objective")), Header: []string{"name", "kind", "what it is"}}
	kinds := map[string]int{}
	add := func(name, kind, about string) {
		if kinds[kind]++; kinds[kind] <= longest {
			t.Add(name, kind, about)
		} else if kinds[kind] == longest+1 {
			t.Add("…", kind, "")
		}
	}
	for i, d := range slices.Concat(spec.Decisions, spec.Recourse) {
		about := table.CountOf(max(d.Size, 1), map[bool]string{false: "number", true: "whole number"}[d.Integer])
		if len(d.Min) > 0 && slices.Min(d.Min) > -1e300 {
			about += ", at least " + table.Number(slices.Min(d.Min))
		}
		if len(d.Max) > 0 && slices.Max(d.Max) < 1e300 {
			about += ", at most " + table.Number(slices.Max(d.Max))
		}
		switch {
		case i >= len(spec.Decisions):
			add(d.Name, "recourse", about)
		case d.Sees != nil:
			add(d.Name, "rule", fmt.Sprintf("%s, with %s", table.CountOf(len(d.Sees), "element"), table.CountOf(d.Size-len(d.Sees), "slope")))
		default:
			add(d.Name, "decision", about)
		}
	}
	for _, c := range spec.Columns {
		if c.Use != solver.Nowhere {
			add(c.Name, "random", table.CountOf(c.Width(), "number")+map[bool]string{true: ", from data"}[c.From != nil])
		}
	}
	for _, c := range spec.Constraints {
		add(c.Name, "constraint", "always holds")
	}
	for _, c := range spec.Chance {
		add(c.Name, "chance", fmt.Sprintf("%s, with a risk of %s", table.CountOf(c.Width(), "condition"), table.Level(c.Risk)))
	}
	if len(spec.Constants) > 0 {
		t.Notes = append(t.Notes, "It has "+constants(spec.Constants)+".")
	}
	for _, warning := range spec.Warnings {
		t.Notes = append(t.Notes, "Warning: "+warning+".")
	}
	return t
}
