package study

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/groups"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
)

func (g *Guarantee) counts() (counts []solver.Count) {
	for _, c := range g.Chance {
		counts = append(counts, c.Count)
	}
	return counts
}

// unshown counts the constraints that a table leaves out.
func unshown(all []groups.Group) (notes []string) {
	for _, g := range all {
		hidden := len(g.Members) - len(g.Shown())
		if hidden == 0 {
			continue
		}
		binding := table.Count(g.Binding) + " are"
		if g.Binding == 1 {
			binding = "1 is"
		}
		notes = append(notes, fmt.Sprintf("%q has %s constraints, of which %s at or near the allowed risk. The table leaves out the %s that fail least.",
			g.Name, table.Count(len(g.Members)), binding, table.Count(hidden)))
	}
	return notes
}

func percentRange(lower, upper float64) string {
	return table.Percent(lower) + " to " + table.Percent(upper)
}

// rateOf has none for a group without scenarios.
func rateOf(c solver.Count) string {
	if c.Scenarios == 0 {
		return "no rows"
	}
	return table.Percent(c.Rate)
}

func failuresOf(c solver.Count) string {
	return table.Count(c.Failures) + " of " + table.Count(c.Scenarios)
}

func remarks(warnings, notes []string) (t table.Table) {
	for _, warning := range warnings {
		t.Notes = append(t.Notes, "Warning: "+warning+".")
	}
	t.Notes = append(t.Notes, notes...)
	return t
}

func (s *Solution) tables() table.Tables {
	v := s.Validation.unseen()
	return slices.Concat(
		table.Tables{s.factsTable(), s.levelsTable(), v.weightingTable(), measuresTable(s.Measures, v, "out-of-sample"), s.pricesTable(), s.Guarantee.table()},
		s.foldTables(),
		breakdownTables(s.Validation.Breakdowns(), ""),
		breakdownTables(s.Breakdowns, ", on all rows"),
		table.Tables{s.remarks()},
	)
}

// foldTables show each fold's rows and failures, and then its decisions. Those of an earlier release have neither.
func (s *Solution) foldTables() table.Tables {
	const mostRuns, mostConstraints = 3, 3
	var folds, decisions table.Table
	shown := groups.Shown(groups.Of(s.Validation.counts()))
	for i, v := range s.Folds {
		if v.Fold == nil {
			return nil
		}
		var row, chosen line
		row.add("fold", i+1)
		row.add("trained on", v.TrainingRows)
		row.add("tested on rows", listRuns(v.Rows, mostRuns, "…"))
		if v.From != "" {
			row.add("from", v.From)
		}
		row.add("status", v.Status)
		row.add("objective", v.Objective)
		for _, c := range shown[:min(len(shown), mostConstraints)] {
			row.add("failures of "+v.Chance[c].Name, failuresOf(v.Chance[c].Count))
		}
		row.addTo(&folds)
		chosen.add("fold", i+1)
		for _, choice := range v.Decisions {
			chosen.add(choice.Name, abridge(choice, s.Labels[choice.Name]))
		}
		chosen.addTo(&decisions)
	}
	return table.Tables{folds, decisions}
}

func (s *Solution) factsTable() table.Table {
	facts := table.Table{Title: s.Verdict()}
	if s.Status != "" {
		facts.Add("status", s.Status)
		facts.Add("objective", s.Objective)
	}
	if s.Bound != nil {
		facts.Add("bound", *s.Bound)
	}
	if v := s.Validation.unseen(); v != nil && s.Folds != nil {
		facts.Add("in the folds", v.objective())
	} else if v != nil && v.Objective != s.Objective {
		facts.Add("out-of-sample", v.objective())
	}
	for _, choice := range s.Decisions {
		facts.Add(choice.Name, abridge(choice, s.Labels[choice.Name]))
	}
	s.addRecourse(&facts)
	if s.Method != "" {
		facts.Add("method", s.describeMethod())
	}
	return facts
}

// pricesTable has the largest.
func (s *Solution) pricesTable() table.Table {
	const mostShown = 8
	t := table.Table{Header: []string{"binding constraint", "shadow price"}}
	names := slices.Sorted(maps.Keys(s.Prices))
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(math.Abs(s.Prices[b]), math.Abs(s.Prices[a])) })
	for _, name := range names[:min(len(names), mostShown)] {
		t.Add(name, table.Digits(s.Prices[name], 4))
	}
	if len(names) > mostShown {
		t.Notes = []string{fmt.Sprintf("These are the largest of %s prices.", table.Count(len(names)))}
	}
	return t
}

func (s *Solution) describeMethod() string {
	seconds, t := table.Digits(s.Seconds, 2), s.Timing
	if s.Engine != "" {
		return fmt.Sprintf("%s with %s, in %s s", s.Method, s.Engine, seconds)
	}
	return fmt.Sprintf("%s, %s epochs in %s s (f %.2g, g %.2g, quantile %.2g)",
		s.Method, table.Digits(s.Epochs, 3), seconds, t.Objective, t.Constraints, t.Quantile)
}

func (s *Solution) levelsTable() table.Table {
	v := s.Validation.unseen()
	priced := slices.ContainsFunc(s.Chance, func(c solver.Count) bool { return c.Price.Known })
	// For such a risk, a whole point more means nothing.
	rare := slices.ContainsFunc(s.Chance, func(c solver.Count) bool { return c.Risk < commonRisk/10 })
	all := groups.Of(s.Chance, v.counts())
	levels := table.Table{Notes: unshown(all)}
	for _, c := range groups.Shown(all) {
		count := s.Chance[c]
		var row line
		row.add("constraint", count.Name)
		row.add("allowed", table.Level(count.Risk))
		row.add("training failures", failuresOf(count))
		row.add("training", rateOf(count))
		if v != nil && c < len(v.Chance) {
			row.add("out-of-sample", rateOf(v.Chance[c].Count))
			row.add("95% interval", percentRange(v.Chance[c].Lower, v.Chance[c].Upper))
		}
		if s.Calibration != nil && c < len(s.Calibration.Chance) {
			forecast := s.Calibration.Chance[c]
			row.add("on new rows", table.Percent(forecast.Rate))
			row.add("its 95% interval", percentRange(forecast.Lower, forecast.Upper))
		}
		if priced && rare {
			row.add("price of 1.1 times the risk", table.Digits(count.Price.Value*count.Risk/10, 2))
		} else if priced {
			row.add("price of 1% more", table.Digits(count.Price.Value/100, 2))
		}
		row.addTo(&levels)
	}
	return levels
}

func (s *Solution) remarks() table.Table {
	warnings := s.otherWarnings()
	var notes []string
	if s.HeldOut != nil {
		notes = append(notes, s.HeldOut.Description)
	}
	notes = append(notes, s.Notes...)
	if v := s.Validation; v != nil {
		warnings = slices.Concat(warnings, v.Warnings)
		notes = append(notes, v.Notes...)
		if s.Status == solver.Solved {
			notes = append(notes, s.Caveat())
		}
	}
	if c := s.Calibration; c != nil && c.Calibrated {
		notes = append(notes, "The calibration is approximate. It used "+c.Method+", and assumes that the future is like the rows.")
		if c.Block > 0 {
			notes = append(notes, fmt.Sprintf("The rows are not independent: each resembles its neighbours, so that about %s count as one. "+
				"If they were only sorted, shuffle them.", table.Digits(c.Block, 2)))
		}
	}
	if s.HeldOut != nil && s.Guarantee != nil {
		notes = append(notes, "The held-out rows also served to certify, so their failure level is a little low; the guarantee allows for that.")
	}
	return remarks(warnings, notes)
}

func (v *Validation) weightingTable() table.Table {
	t := table.Table{Header: []string{"importance sampling", "effective sample size", "reliability index"}}
	for _, c := range groups.Shown(groups.Of(v.counts())) {
		if level := v.Chance[c]; level.Weighting != nil && level.Failures > 0 {
			t.Add(level.Name, int(level.Effective), table.Digits(level.Reliability, 4))
		}
	}
	return t
}

// measuresTable has the measures in training, out of sample, or both.
func measuresTable(trained []solver.Measured, v *Validation, heading string) (t table.Table) {
	var validated []Estimate
	if v != nil {
		validated = v.Measures
	}
	for i := range max(len(trained), len(validated)) {
		var row line
		if i < len(trained) {
			row.add("measure", trained[i].Name)
			row.add("training", trained[i].Value)
		} else {
			row.add("measure", validated[i].Name)
		}
		if i < len(validated) {
			row.add(heading, validated[i].Value)
			row.add("95% interval", validated[i].interval(table.Number))
		}
		row.addTo(&t)
	}
	return t
}

func (g *Guarantee) table() table.Table {
	if g == nil {
		return table.Table{}
	}
	t := table.Table{Header: []string{"certificate", "trained for", "failures", "risk is at most"}}
	for _, number := range groups.Shown(groups.Of(g.counts())) {
		c := g.Chance[number]
		t.Add(c.Name, table.Percent(c.TrainingRisk), failuresOf(c.Count), table.Percent(c.Bound))
	}
	if g.Block > 0 {
		t.Notes = []string{fmt.Sprintf("The rows are not independent, so the last ones were held out, and each block of %s counts as one.", table.Digits(g.Block, 2))}
	}
	return t
}

// String is a few short tables.
func (s *Solution) String() string { return s.tables().String() }

// HTML is the same tables, for a notebook.
func (s *Solution) HTML() string { return s.tables().HTML() }

// Against shows the validation with the training levels beside it.
func (s *Solution) Against() interface {
	String() string
	HTML() string
} {
	return s.Validation.tables(s.Chance...)
}

func (v *Validation) tables(trained ...solver.Count) table.Tables {
	facts := table.Table{Title: v.Verdict()}
	heading, others := "out-of-sample", v.OutOfSample
	if v.Seen > 0 {
		heading = "all rows"
	}
	facts.Add("objective", v.objective())
	if others != nil && others.Objective != v.Objective {
		facts.Add("out-of-sample", others.objective())
	}
	all := groups.Of(v.counts())
	levels := table.Table{Notes: unshown(all)}
	var details table.Tables
	for _, number := range groups.Shown(all) {
		c := v.Chance[number]
		var row line
		row.add("constraint", c.Name)
		row.add("allowed", table.Level(c.Risk))
		rate := heading
		if len(trained) == len(v.Chance) {
			row.add("training", table.Percent(trained[number].Rate))
		} else if v.Seen == 0 {
			rate = "failure level"
		}
		if others != nil {
			row.add(heading, table.Percent(c.Rate))
			rate = "out-of-sample"
			c = others.Chance[number]
		}
		row.add("failures", failuresOf(c.Count))
		row.add(rate, rateOf(c.Count))
		row.add("95% interval", percentRange(c.Lower, c.Upper))
		row.addTo(&levels)
		if leads := slices.ContainsFunc(all, func(g groups.Group) bool { return g.Members[0] == number }); leads {
			details = append(details, c.tables()...)
		}
	}
	measures := measuresTable(nil, v, heading)
	if others != nil {
		measures = measuresTable(nil, others, "out-of-sample")
	}
	tables := table.Tables{facts, levels, v.weightingTable(), measures}
	return slices.Concat(tables, breakdownTables(v.Breakdowns(), ""), details, table.Tables{remarks(v.Warnings, v.Notes)})
}

// tables show the parts that fail most, and the worst scenarios.
func (c Level) tables() table.Tables {
	const mostParts = 5
	parts := table.Table{Title: fmt.Sprintf("Conditions of %q that fail most", c.Name), Header: []string{"condition", "failures", "failure level"}}
	byFailures := slices.SortedStableFunc(slices.Values(c.Parts), func(a, b Part) int { return cmp.Compare(b.Failures, a.Failures) })
	for i, part := range byFailures {
		if i < mostParts && len(c.Parts) > 1 {
			parts.Add(part.Name, part.Failures, table.Percent(part.Rate))
		}
	}
	worst := table.Table{Title: fmt.Sprintf("Worst scenarios for %q", c.Name), Header: []string{}}
	for _, s := range c.Worst {
		s.line(len(c.Parts) > 1).addTo(&worst)
	}
	return table.Tables{parts, worst}
}

func (s Scenario) line(joint bool) *line {
	const mostValues = 6 // that fit beside the rest
	row := new(line)
	if s.Label != "" {
		row.add("scenario", s.Label)
	} else {
		row.add("row", s.Row)
	}
	if s.Undefined {
		row.add("fails by", "not finite")
	} else {
		row.add("fails by", table.Digits(s.Excess, 4))
	}
	if joint {
		row.add("in condition", s.Part)
	}
	if len(s.Values) > mostValues {
		return row
	}
	for _, name := range slices.Sorted(maps.Keys(s.Values)) {
		row.add(name, table.Digits(s.Values[name], 4))
	}
	return row
}

// HTML shows the parts that fail most, and the worst scenarios.
func (c Level) HTML() string { return c.tables().HTML() }

// String is a few short tables.
func (v *Validation) String() string { return v.tables().String() }

// HTML is the same tables, for a notebook.
func (v *Validation) HTML() string { return v.tables().HTML() }
