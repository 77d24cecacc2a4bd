package study

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/groups"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// shown picks the constraints for the summary: of a group, those that fail most.
func (c *Comparison) shown() []int {
	var lists [][]solver.Count
	for _, v := range c.Validations {
		lists = append(lists, v.counts())
	}
	return groups.Shown(groups.Of(lists...))
}

// Verdict sets each solution against the first, in plain words.
func (c *Comparison) Verdict() string { return onFit(c.outcome(), c.Validations...) }

func (c *Comparison) outcome() string {
	seen := slices.ContainsFunc(c.Validations, func(v *Validation) bool { return v.Seen > 0 })
	switch {
	case c.OutOfSample != nil:
		return fmt.Sprintf("Only %s of these %s scenarios are out of sample, as the others were seen in training. On those alone: %s",
			table.Count(c.OutOfSample.Validations[0].Scenarios), table.Count(c.Validations[0].Scenarios), c.OutOfSample.outcome())
	case seen:
		return "This is not out of sample, as a solution was trained on these scenarios. " + c.judge()
	}
	return sentences(c.judge(), c.Validations[0].worth())
}

func (c *Comparison) judge() string {
	lower, higher := "better", "worse"
	if c.Maximize {
		lower, higher = higher, lower
	}
	var all []string
	for _, d := range c.Differences {
		size := table.Digits(math.Abs(d.Objective.Value), 3)
		objective := d.Objective.bySign("is "+lower+" by "+size, "cannot be told apart", "is "+higher+" by "+size)
		text := fmt.Sprintf("Against %s, %s has an objective that %s", c.Names[0], d.Name, objective)
		if len(d.Chance) > 0 {
			clearest := slices.MaxFunc(d.Chance, func(a, b Estimate) int {
				return cmp.Compare(math.Abs(a.Value)/a.StandardError, math.Abs(b.Value)/b.StandardError)
			})
			points := table.Digits(100*math.Abs(clearest.Value), 2) + " percentage points"
			text += fmt.Sprintf(", and %q fails %s", clearest.Name, clearest.bySign("less often, by "+points, "about as often", "more often, by "+points))
		}
		all = append(all, text+".")
	}
	for i, v := range c.Validations {
		if broken := sentences(v.exceeded(), v.breaches()); broken != "" {
			all = append(all, c.Names[i]+": "+broken)
		}
	}
	return sentences(all...)
}

// bySign chooses the words for an interval that lies below 0, around it, or above it.
func (e Estimate) bySign(below, around, above string) string {
	switch {
	case e.Upper < 0:
		return below
	case e.Lower > 0:
		return above
	}
	return around
}

// list has a row for each solution, with its value and its difference from the first.
func (c *Comparison) list(title string, value func(*Validation) string, difference func(Difference) Estimate, spell func(float64) string) table.Table {
	t := table.Table{Title: title, Header: []string{"solution", "value", "less " + c.Names[0], "paired 95% interval"}}
	t.Add(c.Names[0], value(c.Validations[0]), "", "")
	for i, d := range c.Differences {
		e := difference(d)
		t.Add(d.Name, value(c.Validations[i+1]), spell(e.Value), e.interval(spell))
	}
	return t
}

func (c *Comparison) tables() table.Tables {
	verdict, warnings := c.Verdict(), c.Warnings
	c = cmp.Or(c.OutOfSample, c)
	first := c.Validations[0]
	objectives := c.list(fmt.Sprintf("Objective on %s scenarios", table.Count(first.Scenarios)),
		func(v *Validation) string { return v.objective() },
		func(d Difference) Estimate { return d.Objective },
		func(v float64) string { return table.Digits(v, 4) })
	tables := table.Tables{{Title: verdict}, objectives}
	for _, k := range c.shown() {
		tables = append(tables, c.list(fmt.Sprintf("Failure level of %q", first.Chance[k].Name),
			func(v *Validation) string {
				return fmt.Sprintf("%s (%s allowed)", table.Percent(v.Chance[k].Rate), table.Level(v.Chance[k].Risk))
			},
			func(d Difference) Estimate { return d.Chance[k] },
			func(v float64) string { return table.Digits(100*v, 3) + "%" }))
	}
	for _, d := range c.Differences {
		tables = append(tables, movesTable(d.Decisions, c.Names[0], d.Name))
	}
	return append(tables, remarks(warnings, first.Notes))
}

// String is a few short tables.
func (c *Comparison) String() string { return c.tables().String() }

// HTML is the same tables, for a notebook.
func (c *Comparison) HTML() string { return c.tables().HTML() }

// Table has a row for each solution and chance constraint.
func (c *Comparison) Table() *pipeline.Table {
	var rows records
	for i, v := range c.Validations {
		for k := range max(len(v.Chance), 1) {
			d := Difference{Chance: make([]Estimate, len(v.Chance))}
			if i > 0 {
				d = c.Differences[i-1]
			}
			rows.add("solution", c.Names[i], "objective", v.Objective, "standard_error", v.StandardError,
				"objective_difference", d.Objective.Value, "objective_difference_lower", d.Objective.Lower, "objective_difference_upper", d.Objective.Upper)
			if k < len(v.Chance) {
				rows.add("chance", v.Chance[k].Name, "risk", v.Chance[k].Risk, "rate", v.Chance[k].Rate, "lower", v.Chance[k].Lower, "upper", v.Chance[k].Upper,
					"rate_difference", d.Chance[k].Value, "rate_difference_lower", d.Chance[k].Lower, "rate_difference_upper", d.Chance[k].Upper)
			}
		}
	}
	return rows.table()
}
