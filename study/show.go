package study

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/groups"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
)

// Verdict is the outcome in plain words.
func (s *Solution) Verdict() string {
	if g := s.Guarantee; g != nil && g.Certified {
		cost := "costs nothing in the objective"
		if g.Cost > 0 {
			cost = "costs " + table.Digits(g.Cost, 3) + " in the objective"
			if g.Plain != 0 {
				cost += " (" + table.Digits(100*g.Cost/math.Abs(g.Plain), 2) + "%)"
			}
		}
		var limits []string
		for _, group := range groups.Of(g.counts()) {
			subject, risk := fmt.Sprintf("%q", g.Chance[group.Members[0]].Name), 0.0
			for _, c := range group.Members {
				risk = max(risk, g.Chance[c].Risk)
			}
			if group.Name != "" {
				subject = fmt.Sprintf("each of the %s constraints of %q", table.Count(len(group.Members)), group.Name)
			}
			limits = append(limits, fmt.Sprintf("%s fails in at most %s of scenarios", subject, table.Level(risk)))
		}
		if g.Approximate {
			return fmt.Sprintf("Certified approximately, on weighted scenarios: with about %s confidence, %s. The guarantee %s.", table.Level(g.Confidence), strings.Join(limits, ", and "), cost)
		}
		return fmt.Sprintf("Certified: with %s confidence, %s. The guarantee %s.", table.Level(g.Confidence), strings.Join(limits, ", and "), cost)
	}
	if s.Status != solver.Solved || s.Validation == nil {
		return s.Message
	}
	return "Solved. " + s.Validation.Verdict()
}

// Verdict is the outcome in plain words.
func (v *Validation) Verdict() string {
	var sentences []string
	for _, group := range groups.Of(v.counts()) {
		c := v.Chance[group.Members[0]]
		subject := fmt.Sprintf("%q", c.Name)
		if group.Name != "" {
			subject = fmt.Sprintf("The worst of the %s constraints of %q", table.Count(len(group.Members)), group.Name)
		}
		judgement := "too close to the allowed %s to tell which is higher"
		if c.Upper <= c.Risk {
			judgement = "within the allowed %s"
		} else if c.Lower > c.Risk {
			judgement = "more than the allowed %s"
		}
		if c.Weighting != nil {
			if !c.Trusted {
				judgement = "too uncertain to set against the allowed %s"
			}
			sentences = append(sentences, fmt.Sprintf("%s fails with a probability of %s, which is "+judgement+".", subject, table.Digits(c.Rate, 3), table.Number(c.Risk)))
			continue
		}
		sentences = append(sentences, fmt.Sprintf("%s fails in %s of %s validation scenarios, which is "+judgement+".", subject, table.Percent(c.Rate), table.Count(c.Scenarios), table.Level(c.Risk)))
	}
	if len(sentences) == 0 {
		return fmt.Sprintf("The objective is %s on %s validation scenarios.", table.Estimate(v.Objective, v.StandardError), table.Count(v.Scenarios))
	}
	return strings.Join(sentences, " ")
}

func (v *Validation) counts() (counts []solver.Count) {
	for c := 0; v != nil && c < len(v.Chance); c++ {
		counts = append(counts, v.Chance[c].Count)
	}
	return counts
}

func (g *Guarantee) counts() (counts []solver.Count) {
	for _, c := range g.Chance {
		counts = append(counts, c.Count)
	}
	return counts
}

// unshown counts the constraints that a table leaves out.
func unshown(all []groups.Group) (notes []string) {
	for _, g := range all {
		if shown := len(g.Shown()); shown < len(g.Members) {
			notes = append(notes, fmt.Sprintf("%q has %s constraints, of which %s at or near the allowed risk. The table leaves out the %s that fail least.",
				g.Name, table.Count(len(g.Members)), table.Count(g.Binding)+map[bool]string{true: " is", false: " are"}[g.Binding == 1], table.Count(len(g.Members)-shown)))
		}
	}
	return notes
}

func (c Level) interval() string { return table.Percent(c.Lower) + " to " + table.Percent(c.Upper) }

func remarks(warnings, notes []string) (t table.Table) {
	for _, warning := range warnings {
		t.Notes = append(t.Notes, "Warning: "+warning+".")
	}
	t.Notes = append(t.Notes, notes...)
	return t
}

func (s *Solution) tables() table.Tables {
	v, warnings := s.Validation, s.Warnings
	facts := table.Table{Title: s.Verdict()}
	levels := table.Table{Header: []string{"constraint", "allowed", "training failures", "training"}}
	notes := slices.Clone(s.Notes)
	if s.Status != "" {
		facts.Add("status", s.Status)
		facts.Add("objective", s.Objective)
	}
	if s.Bound != nil {
		facts.Add("bound", *s.Bound)
	}
	if v != nil {
		if s.Folds != nil {
			facts.Add("in the folds", table.Estimate(v.Objective, v.StandardError))
		} else if v.Objective != s.Objective {
			facts.Add("out-of-sample", table.Estimate(v.Objective, v.StandardError))
		}
		levels.Header, warnings = append(levels.Header, "out-of-sample", "95% interval"), slices.Concat(warnings, v.Warnings)
		if notes = append(notes, v.Notes...); s.Status == solver.Solved {
			notes = append(notes, s.Caveat())
		}
	}
	for _, choice := range s.Decisions {
		facts.Add(choice.Name, abridge(choice, s.Labels[choice.Name]))
	}
	if s.Method != "" {
		t := s.Timing
		method := fmt.Sprintf("%s, %s epochs in %s s (f %.2g, g %.2g, quantile %.2g)", s.Method, table.Digits(s.Epochs, 3), table.Digits(s.Seconds, 2), t.Objective, t.Constraints, t.Quantile)
		if s.Engine != "" {
			method = fmt.Sprintf("%s with %s, in %s s", s.Method, s.Engine, table.Digits(s.Seconds, 2))
		}
		facts.Add("method", method)
	}
	priced := slices.ContainsFunc(s.Chance, func(c solver.Count) bool { return c.Price.Known })
	rare := slices.ContainsFunc(s.Chance, func(c solver.Count) bool { return c.Risk < commonRisk/10 }) // for which a whole point more means nothing
	if priced {
		levels.Header = append(levels.Header, map[bool]string{false: "price of 1% more", true: "price of 1.1 times the risk"}[rare])
	}
	all := groups.Of(s.Chance, v.counts())
	levels.Notes = unshown(all)
	for _, c := range groups.Shown(all) {
		count := s.Chance[c]
		row := []any{count.Name, table.Level(count.Risk), table.Count(count.Failures) + " of " + table.Count(count.Scenarios), table.Percent(count.Rate)}
		if v != nil && c < len(v.Chance) {
			row = append(row, table.Percent(v.Chance[c].Rate), v.Chance[c].interval())
		}
		if priced && rare {
			row = append(row, table.Digits(count.Price.Value*count.Risk/10, 2))
		} else if priced {
			row = append(row, table.Digits(count.Price.Value/100, 2))
		}
		levels.Add(row...)
	}
	if s.HeldOut != nil {
		if notes = append([]string{s.HeldOut.Description}, notes...); s.Guarantee != nil {
			notes = append(notes, "The held-out rows also served to certify, so their failure level is a little low; the guarantee allows for that.")
		}
	}
	return table.Tables{facts, levels, v.weightingTable(), measuresTable(s.Measures, v), s.Guarantee.table(), remarks(warnings, notes)}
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
func measuresTable(trained []solver.Measured, v *Validation) table.Table {
	t := table.Table{Header: []string{"measure"}}
	for _, m := range trained {
		t.Header = []string{"measure", "training"}
		t.Add(m.Name, m.Value)
	}
	if v == nil || v.Measures == nil {
		return t
	}
	t = table.Table{Header: append(t.Header, "out-of-sample", "95% interval")}
	for i, m := range v.Measures {
		row := []any{m.Name}
		if trained != nil {
			row = append(row, trained[min(i, len(trained)-1)].Value)
		}
		t.Add(append(row, m.Value, table.Number(m.Lower)+" to "+table.Number(m.Upper))...)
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
		t.Add(c.Name, table.Percent(c.TrainingRisk), table.Count(c.Failures)+" of "+table.Count(c.Scenarios), table.Percent(c.Bound))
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
	facts.Add("objective", table.Estimate(v.Objective, v.StandardError))
	levels := table.Table{Header: []string{"constraint", "allowed", "failures", "failure level", "95% interval"}}
	if len(trained) == len(v.Chance) {
		levels.Header = []string{"constraint", "allowed", "training", "failures", "out-of-sample", "95% interval"}
	}
	all := groups.Of(v.counts())
	levels.Notes = unshown(all)
	tables := table.Tables{facts, levels, v.weightingTable(), measuresTable(nil, v)}
	for _, number := range groups.Shown(all) {
		c := v.Chance[number]
		row := []any{c.Name, table.Level(c.Risk), table.Count(c.Failures) + " of " + table.Count(c.Scenarios), table.Percent(c.Rate), c.interval()}
		if len(trained) == len(v.Chance) {
			row = slices.Insert(row, 2, any(table.Percent(trained[number].Rate)))
		}
		tables[1].Add(row...)
		if c.Group == "" || slices.ContainsFunc(all, func(g groups.Group) bool { return g.Members[0] == number }) {
			tables = append(tables, c.tables()...)
		}
	}
	return append(tables, remarks(v.Warnings, v.Notes))
}

// tables show the parts that fail most, and the worst scenarios.
func (c Level) tables() table.Tables {
	parts := table.Table{Title: fmt.Sprintf("Conditions of %q that fail most", c.Name), Header: []string{"condition", "failures", "failure level"}}
	for i, part := range slices.SortedStableFunc(slices.Values(c.Parts), func(a, b Part) int { return cmp.Compare(b.Failures, a.Failures) }) {
		if i < 5 && len(c.Parts) > 1 {
			parts.Add(part.Name, part.Failures, table.Percent(part.Rate))
		}
	}
	worst := table.Table{Title: fmt.Sprintf("Worst scenarios for %q", c.Name), Header: []string{}}
	for _, s := range c.Worst {
		row := []any{s.Row, table.Digits(s.Excess, 4)}
		if worst.Header = []string{"row", "fails by"}; s.Undefined {
			row[1] = "not finite"
		}
		if s.Label != "" {
			worst.Header[0], row[0] = "scenario", s.Label
		}
		if len(c.Parts) > 1 {
			worst.Header, row = append(worst.Header, "in condition"), append(row, s.Part)
		}
		for _, name := range slices.Sorted(maps.Keys(s.Values)) {
			if len(s.Values) <= 6 {
				worst.Header, row = append(worst.Header, name), append(row, table.Digits(s.Values[name], 4))
			}
		}
		worst.Add(row...)
	}
	return table.Tables{parts, worst}
}

// HTML shows the parts that fail most, and the worst scenarios.
func (c Level) HTML() string { return c.tables().HTML() }

// String is a few short tables.
func (v *Validation) String() string { return v.tables().String() }

// HTML is the same tables, for a notebook.
func (v *Validation) HTML() string { return v.tables().HTML() }
