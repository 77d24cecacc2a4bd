package report

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
)

// mostNamed elements of a vector, and pairs whose correlation differs, are shown.
const mostNamed = 5

// Contrast shows how two datasets differ.
func Contrast(c *pipeline.Contrast) Table {
	const longest = 40
	t := Table{Header: []string{"column", "mean", "sd", "1%", "median", "99%", "distance", "verdict"}}
	summaries := [2]map[string]pipeline.ColumnSummary{{}, {}}
	for side, s := range c.Summaries {
		for _, own := range slices.Backward(s.Columns) {
			summaries[side][own.Name] = own
		}
	}
	differing, same := 0, len(c.Only[0])+len(c.Only[1]) == 0
	for _, own := range c.Columns {
		same = same && own.Same
		if own.Differs {
			differing++
		}
		if len(t.Rows) < longest || own.Differs && differing <= longest {
			addContrast(&t, own, summaries[0][own.Name], summaries[1][own.Name])
		}
	}
	names := [2]string{cmp.Or(c.Summaries[0].Path, "the first"), cmp.Or(c.Summaries[1].Path, "the second")}
	if short := [2]string{filepath.Base(names[0]), filepath.Base(names[1])}; short[0] != short[1] {
		names = short
	}
	t.Title = fmt.Sprintf("From %s to %s, the distribution differs in %d of %s.", names[0], names[1], differing, table.CountOf(len(c.Columns), "shared column"))
	if same {
		t.Title = fmt.Sprintf("%s and %s have the same values.", names[0], names[1])
	}
	if c.Dependence != nil {
		t.Title += fmt.Sprintf(" The dependence differs in %s.", table.CountOf(len(c.Dependence), "pair"))
	}
	for _, d := range c.Dependence[:min(len(c.Dependence), mostNamed)] {
		t.Notes = append(t.Notes, describeDependence(d))
	}
	for side, only := range c.Only {
		if only != nil {
			t.Notes = append(t.Notes, fmt.Sprintf("Only %s has %s.", names[side], strings.Join(only, ", ")))
		}
	}
	t.Notes = append(t.Notes, "The distance is the largest between two distribution functions. The verdict takes the rows to be independent.")
	if len(c.Origin) == 0 {
		t.Notes = append(t.Notes, "Their origins are the same.")
	} else {
		t.Notes = append(t.Notes, "Their origins differ. "+strings.ToUpper(c.Origin[0][:1])+strings.Join(c.Origin, "; ")[1:]+".")
	}
	return t
}

func fromTo(a, b float64) string { return table.Digits(a, 3) + " → " + table.Digits(b, 3) }

func verdictOf(differs bool) string {
	if differs {
		return "differs"
	}
	return "alike"
}

func describeDependence(d pipeline.Dependence) string {
	return fmt.Sprintf("The rank correlation of %s is %.2f → %.2f: %s.", d.Name, d.Correlation[0], d.Correlation[1], verdictOf(d.Differs))
}

func addContrastRow(t *Table, c pipeline.ColumnContrast, mean, sd, verdict string) {
	q := c.Quantiles
	t.Add(c.Name, mean, sd, fromTo(q[0][0], q[1][0]), fromTo(q[0][1], q[1][1]), fromTo(q[0][2], q[1][2]), table.Digits(c.Distance, 2), verdict)
}

// addContrast follows a vector with its total, and with the elements that differ most.
func addContrast(t *Table, c pipeline.ColumnContrast, a, b pipeline.ColumnSummary) {
	var differing []int
	for j := 0; c.Vector != nil && j < len(c.Vector.Elements); j++ {
		if c.Vector.Elements[j].Differs {
			differing = append(differing, j)
		}
	}
	verdict := verdictOf(c.Differs)
	switch {
	case c.Same:
		verdict = "the same values"
	case max(a.Size, 1) != max(b.Size, 1):
		verdict = fmt.Sprintf("differs in size: %d → %d", max(a.Size, 1), max(b.Size, 1))
	case differing != nil:
		verdict = fmt.Sprintf("differs in %d of %d elements", len(differing), a.Size)
	}
	addContrastRow(t, c, fromTo(a.Mean, b.Mean), fromTo(a.SD, b.SD), verdict)
	if c.Vector == nil || c.Same {
		return
	}
	elements, size := c.Vector.Elements, float64(a.Size)
	addContrastRow(t, c.Vector.Total, fromTo(size*a.Mean, size*b.Mean), "", verdictOf(c.Vector.Total.Differs))
	slices.SortStableFunc(differing, func(i, j int) int { return cmp.Compare(elements[j].Distance, elements[i].Distance) })
	for _, j := range differing[:min(len(differing), mostNamed)] {
		first, second := a.Vector.Elements[j], b.Vector.Elements[j]
		addContrastRow(t, elements[j], fromTo(first.Mean, second.Mean), fromTo(first.SD, second.SD), verdictOf(true))
	}
	if c.Vector.Neighbours.Name != "" {
		t.Notes = append(t.Notes, describeDependence(c.Vector.Neighbours))
	}
}
