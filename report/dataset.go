package report

import (
	"fmt"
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
	shown := s.Columns[:min(len(s.Columns), longest)]
	if slices.ContainsFunc(shown, isVector) {
		t.Header = append(t.Header, neighbourHeading)
	}
	for _, c := range shown {
		addSummary(&t, c, "")
		if isVector(c) {
			addElements(&t, c)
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

const neighbourHeading = "correlation with the next"

func isVector(c pipeline.ColumnSummary) bool { return c.Vector != nil }

func addSummary(t *Table, c pipeline.ColumnSummary, neighbour string) {
	cells := []any{c.Name, c.Type, "", "", "", "", "", neighbour}
	if c.Size > 0 && c.Numeric {
		cells[1] = fmt.Sprintf("%d numbers", c.Size)
	}
	if c.Count > 0 {
		copy(cells[2:], []any{c.Missing, table.Digits(c.Min, 4), table.Digits(c.Mean, 4), table.Digits(c.SD, 4), table.Digits(c.Max, 4)})
	}
	t.Add(cells[:len(t.Header)]...)
}

// addElements shows all of a day's hours, and some at even steps of a longer vector.
func addElements(t *Table, c pipeline.ColumnSummary) {
	const whole, some = 24, 13
	shown := c.Size
	if shown > whole {
		shown = some
		t.Notes = append(t.Notes, fmt.Sprintf("Of %s, %d elements are shown. The JSON has all.", c.Name, shown))
	}
	for i := range shown {
		j, neighbour := i*(c.Size-1)/max(shown-1, 1), ""
		if j < len(c.Vector.Neighbours) {
			neighbour = fmt.Sprintf("%.2f", c.Vector.Neighbours[j])
		}
		addSummary(t, c.Vector.Elements[j], neighbour)
	}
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
