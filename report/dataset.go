package report

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline"
)

// Dataset shows what pipeline.Inspect found.
func Dataset(s *pipeline.Summary) Table {
	const longest = 60
	if s == nil {
		return Table{}
	}
	t := Table{
		Title:  fmt.Sprintf("%s: %s rows, %s, %s", tabular.Name(s.Path), table.Count(s.Rows), s.Format, atomicfile.Size(float64(s.Bytes))),
		Header: []string{"column", "type", "missing", "min", "mean", "sd", "max"},
	}
	if s.Files > 1 {
		t.Title += fmt.Sprintf(" in %d files", s.Files)
	}
	for _, c := range s.Columns[:min(len(s.Columns), longest)] {
		kind := c.Type
		if c.Size > 0 && c.Numeric {
			kind = fmt.Sprintf("%d numbers", c.Size)
		}
		if c.Count == 0 {
			t.Add(c.Name, kind, "", "", "", "", "")
		} else {
			t.Add(c.Name, kind, c.Missing, table.Digits(c.Min, 4), table.Digits(c.Mean, 4), table.Digits(c.SD, 4), table.Digits(c.Max, 4))
		}
	}
	if more := len(s.Columns) - longest; more > 0 {
		t.Notes = append(t.Notes, fmt.Sprintf("There are %s more columns.", table.Count(more)))
	}
	for _, warning := range s.Warnings {
		t.Notes = append(t.Notes, "Warning: "+warning+".")
	}
	m := s.Manifest
	if m == nil {
		t.Notes = append(t.Notes, "It has no manifest: Chancery did not sample it.")
		return t
	}
	check := "The values match the hash "
	if !s.Verified {
		check = "Warning: the values have been changed, and do not match the hash "
	}
	t.Notes = append(append(t.Notes, Lineage(m).Notes...), check+m.Hash+".")
	return t
}

// Lineage tells where a dataset came from, from its first source on.
func Lineage(m *pipeline.Manifest) (t Table) {
	say := func(set bool, format string, args ...any) {
		if set {
			t.Notes = append(t.Notes, fmt.Sprintf(format, args...))
		}
	}
	if m == nil {
		return Table{Notes: []string{"Its origin is not known."}}
	} else if m.Sampled() {
		origin := m.Model
		if len(m.Constants) > 0 {
			origin += " (" + constants(m.Constants) + ")"
		}
		say(true, "Sampled from %s with seed %d, in the %s stream; format version %d.", origin, m.Seed, m.Stream, m.Version)
		say(m.Sampling != "", "It was drawn by %s sampling.", m.Sampling)
		say(m.Mixture != nil, "Its rows lean towards failure, and count by their column %q.", pipeline.WeightColumn)
		say(m.Parent != "", "It is a variation of the dataset with the hash %s.", m.Parent)
		return t
	}
	const mostSources = 5
	for _, source := range m.Recipe.Sources[:min(len(m.Recipe.Sources), mostSources)] {
		if source.Manifest != nil {
			t.Notes = append(t.Notes, Lineage(source.Manifest).Notes...)
		}
		say(source.Path != "", "Read from %s.", source)
	}
	say(len(m.Recipe.Sources) > mostSources, "There are %d more sources.", len(m.Recipe.Sources)-mostSources)
	var steps []string
	for _, step := range m.Recipe.Steps {
		steps = append(steps, step.String())
	}
	say(steps != nil, "Prepared in these steps: %s.", strings.Join(steps, "; "))
	say(m.Recipe.Overlap > 1, "Its rows are not independent: %d neighbouring windows share observations.", m.Recipe.Overlap)
	say(m.Recipe.Resampled > 0, "Its rows are not independent: they were drawn from %s.", table.CountOf(m.Recipe.Resampled, "independent row"))
	return t
}

// Contrast shows how two datasets differ.
func Contrast(c *pipeline.Contrast) Table {
	const longest = 40
	t := Table{Header: []string{"column", "mean", "sd", "1%", "median", "99%", "distance", "verdict"}}
	differing, same := 0, len(c.Only[0])+len(c.Only[1]) == 0
	for _, own := range c.Columns {
		var summaries [2]pipeline.ColumnSummary
		for side, s := range c.Summaries {
			summaries[side] = s.Columns[slices.IndexFunc(s.Columns, func(other pipeline.ColumnSummary) bool { return other.Name == own.Name })]
		}
		pair := func(a, b float64) string { return table.Digits(a, 3) + " → " + table.Digits(b, 3) }
		verdict := "alike"
		if same = same && own.Same; own.Same {
			verdict = "the same values"
		} else if own.Differs {
			verdict, differing = "differs", differing+1
		}
		if q := own.Quantiles; len(t.Rows) < longest || own.Differs && differing <= longest {
			t.Add(own.Name, pair(summaries[0].Mean, summaries[1].Mean), pair(summaries[0].SD, summaries[1].SD), pair(q[0][0], q[1][0]), pair(q[0][1], q[1][1]), pair(q[0][2], q[1][2]), table.Digits(own.Distance, 2), verdict)
		}
	}
	names := [2]string{cmp.Or(c.Summaries[0].Path, "the first"), cmp.Or(c.Summaries[1].Path, "the second")}
	if short := [2]string{filepath.Base(names[0]), filepath.Base(names[1])}; short[0] != short[1] {
		names = short
	}
	if t.Title = fmt.Sprintf("From %s to %s, the distribution differs in %d of %s.", names[0], names[1], differing, table.CountOf(len(c.Columns), "shared column")); same {
		t.Title = fmt.Sprintf("%s and %s have the same values.", names[0], names[1])
	}
	for side, only := range c.Only {
		if only != nil {
			t.Notes = append(t.Notes, fmt.Sprintf("Only %s has %s.", names[side], strings.Join(only, ", ")))
		}
	}
	if t.Notes = append(t.Notes, "The distance is the largest between two distribution functions. The verdict takes the rows to be independent."); len(c.Origin) == 0 {
		t.Notes = append(t.Notes, "Their origins are the same.")
	} else {
		t.Notes = append(t.Notes, "Their origins differ. "+strings.ToUpper(c.Origin[0][:1])+strings.Join(c.Origin, "; ")[1:]+".")
	}
	return t
}
