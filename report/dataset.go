package report

import (
	"fmt"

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
	origin, check := m.Model, "The values match the hash "
	if len(m.Constants) > 0 {
		origin += " (" + constants(m.Constants) + ")"
	}
	if !s.Verified {
		check = "Warning: the values have been changed, and do not match the hash "
	}
	t.Notes = append(t.Notes, fmt.Sprintf("Sampled from %s with seed %d, in the %s stream; format version %d.", origin, m.Seed, m.Stream, m.Version), check+m.Hash+".")
	return t
}
