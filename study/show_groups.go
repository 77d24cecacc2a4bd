package study

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
)

// Breakdowns has each chance constraint's levels by group, on the rows that were not trained on if there are any.
// It is nil for a validation without a By, and for a nil one.
func (v *Validation) Breakdowns() (all []Breakdown) {
	if v == nil || v.By == "" {
		return nil
	}
	for _, level := range cmp.Or(v.OutOfSample, v).Chance {
		all = append(all, Breakdown{Chance: level.Name, Risk: level.Risk, By: v.By, Groups: level.Groups})
	}
	return all
}

// groupExcesses is the part of a verdict on the groups.
func (v *Validation) groupExcesses() string {
	var all []string
	for _, own := range v.Breakdowns() {
		if excess := own.excess("scenarios"); excess != "" && len(all) < mostFindings {
			all = append(all, excess+".")
		}
	}
	if all == nil && v != nil && v.By != "" && len(v.Chance) > 0 {
		return fmt.Sprintf("No group by %s fails significantly more than is allowed.", v.By)
	}
	return sentences(all...)
}

// breakdownTables shows a few, and first those with a group that exceeds its risk.
func breakdownTables(all []Breakdown, rows string) (tables table.Tables) {
	const mostShown, mostLines = 4, 60
	all = slices.Clone(all)
	slices.SortStableFunc(all, func(a, b Breakdown) int { return min(len(b.excess("")), 1) - min(len(a.excess("")), 1) })
	for _, b := range all[:min(len(all), mostShown)] {
		t := table.Table{Title: fmt.Sprintf("Failure level of %q by %s%s", b.Chance, b.By, rows), Header: []string{b.By, "failures", "failure level", "95% interval", ""}}
		for i, g := range b.Groups {
			mark := ""
			if g.Exceeds {
				mark = "above the risk"
			}
			if i >= mostLines && !g.Exceeds {
				t.Notes = []string{fmt.Sprintf("Beyond the first %d groups, only those above the risk are shown.", mostLines)}
				continue
			}
			t.Add(g.Name(), table.Count(g.Failures)+" of "+table.Count(g.Scenarios), table.Percent(g.Rate), percentRange(g.Lower, g.Upper), mark)
		}
		tables = append(tables, t)
	}
	if len(all) > mostShown {
		tables[mostShown-1].Notes = append(tables[mostShown-1].Notes, fmt.Sprintf("The groups of %d more constraints are in the full result.", len(all)-mostShown))
	}
	return tables
}

// Groups has a row for each chance constraint and group: those of the validation, or else the solution's Breakdowns.
func (s *Solution) Groups() *pipeline.Table {
	var rows records
	for _, b := range slices.Concat(s.Validation.Breakdowns(), s.Breakdowns) {
		for _, g := range b.Groups {
			rows.add("chance", b.Chance, "by", b.By, "value", g.Name(), "risk", b.Risk,
				"scenarios", g.Scenarios, "failures", g.Failures, "rate", g.Rate, "lower", g.Lower, "upper", g.Upper)
		}
	}
	return rows.table()
}
