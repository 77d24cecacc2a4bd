package report

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/pipeline"
)

// Rows shows all of a short table, and the first and last rows of one that has more than most. It reads no others.
func Rows(t *pipeline.Table, most int) (Table, error) {
	const firstColumns, lastColumns, firstRows, lastRows = 10, 2, 5, 3
	var rows []int
	for row := 0; row < t.Len(); row++ {
		if row == firstRows && t.Len() > most {
			row = t.Len() - lastRows
		}
		rows = append(rows, row)
	}
	shown := Table{Header: []string{}, Rows: make([][]string, len(rows)), Notes: []string{fmt.Sprintf("%s, %s", table.CountOf(t.Len(), "row"), table.CountOf(len(t.Names()), "column"))}}
	picked, _ := t.Pick(rows) // they are in range
	columns, err := picked.Columns()
	if len(columns) > firstColumns+lastColumns+1 {
		columns = slices.Replace(columns, firstColumns, len(columns)-lastColumns, pipeline.Series{Name: "…", Texts: slices.Repeat([]string{"…"}, len(rows))})
	}
	for c := 0; c < len(columns) && err == nil; c++ {
		shown.Header = append(shown.Header, columns[c].Name)
		for i := range rows {
			shown.Rows[i] = append(shown.Rows[i], cell(columns[c], i))
		}
	}
	if len(rows) < t.Len() {
		shown.Rows = slices.Insert(shown.Rows, firstRows, slices.Repeat([]string{"…"}, len(columns)))
	}
	for _, warning := range t.Warnings() {
		shown.Notes = append(shown.Notes, "Warning: "+warning+".")
	}
	return shown, err
}

func cell(s pipeline.Series, row int) string {
	const longest, elements = 60, 3
	if s.Texts != nil {
		if text := []rune(s.Texts[row]); len(text) > longest {
			return string(text[:longest/2]) + "…" + string(text[len(text)-longest/2:])
		}
		return s.Texts[row]
	} else if s.Size == 0 && math.IsNaN(s.Numbers[row]) {
		return ""
	} else if s.Size == 0 {
		return table.Number(s.Numbers[row])
	}
	var parts []string
	for _, v := range s.Numbers[row*s.Size:][:min(s.Size, elements)] {
		parts = append(parts, table.Digits(v, 4))
	}
	if s.Size > elements {
		parts = append(parts, fmt.Sprintf("… (%d)", s.Size))
	}
	return strings.Join(parts, "  ")
}

// Summary has a row for each column of numbers and each element of a vector, with its count, mean, deviation and extremes.
func Summary(ctx context.Context, t *pipeline.Table) (*pipeline.Table, error) {
	summary, err := t.Summary(ctx)
	if err != nil {
		return nil, err
	}
	all := []pipeline.Series{{Name: "column", Texts: []string{}}, {Name: "count"}, {Name: "missing"}, {Name: "mean"}, {Name: "sd"}, {Name: "min"}, {Name: "max"}}
	if slices.ContainsFunc(summary.Columns, isVector) {
		all = append(all, pipeline.Series{Name: neighbourHeading})
	}
	add := func(c pipeline.ColumnSummary, neighbour float64) {
		all[0].Texts = append(all[0].Texts, c.Name)
		if c.Count == 0 {
			c.Mean, c.SD, c.Min, c.Max = math.NaN(), math.NaN(), math.NaN(), math.NaN()
		}
		for i, v := range []float64{float64(c.Count), float64(c.Missing), c.Mean, c.SD, c.Min, c.Max, neighbour}[:len(all)-1] {
			all[1+i].Numbers = append(all[1+i].Numbers, v)
		}
	}
	for _, c := range summary.Columns {
		if c.Numeric {
			add(c, math.NaN())
		}
		if !isVector(c) {
			continue
		}
		for j, neighbour := range append(c.Vector.Neighbours, math.NaN()) {
			add(c.Vector.Elements[j], neighbour)
		}
	}
	return pipeline.NewTable(all...)
}

// What a chart can show. More rows are thinned, and columns that were not named are left out. The title says so.
const (
	mostPoints = 4000
	mostSeries = 12
	mostLines  = 28 // seven colours, each with four kinds of dashes
	mostBars   = 60
)

// chosen returns the names, or if there are none, those of the first so many columns of numbers but one.
// If that leaves others out, it also returns an end for the title that says so.
func chosen(t *pipeline.Table, names []string, most int, but string) (_ []string, omission string) {
	if names != nil {
		return names, ""
	}
	head, _ := t.Pick(make([]int, min(t.Len(), 1))) // it is in range
	names = slices.DeleteFunc(t.Header(), func(name string) bool {
		s, _ := head.Column(name) // numbers reports any error
		return s.Texts != nil || name == but
	})
	if len(names) <= most {
		return names, ""
	}
	return names[:most], fmt.Sprintf(" (%d of %s columns)", most, table.Count(len(names)))
}

// numbers returns some columns of at most so many rows, at even steps.
func numbers(t *pipeline.Table, names []string, most int) (all []pipeline.Series, labels []string, err error) {
	if t.Len() > most {
		rows := make([]int, most)
		for i := range rows {
			rows[i] = i * (t.Len() - 1) / (most - 1)
		}
		t, _ = t.Pick(rows) // they are in range
	}
	for _, name := range names {
		s, err := t.Column(name)
		if err != nil {
			return nil, nil, err
		}
		if s.Texts != nil {
			return nil, nil, fmt.Errorf("the column %q holds text", name)
		}
		all = append(all, s)
	}
	if len(all) == 0 {
		return nil, nil, fmt.Errorf("there is no column of numbers to draw")
	} else if t.Labelled() {
		first, err := t.Column(t.Names()[0])
		return all, first.Texts, err
	}
	return all, nil, nil
}

// thinning ends the title of a chart of more than mostPoints rows.
func thinning(t *pipeline.Table) string {
	return fmt.Sprintf(", in %s of %s rows", table.Count(mostPoints), table.Count(t.Len()))
}

func titleOf(all []pipeline.Series) string {
	var names []string
	for _, s := range all {
		names = append(names, s.Name)
	}
	return strings.Join(names, ", ")
}

// Histograms draws the distribution of each column, over all the elements of a vector.
func Histograms(t *pipeline.Table, names ...string) (Chart, error) {
	const mostCounted, bins = 1 << 20, 40
	names, omission := chosen(t, names, mostSeries, "")
	all, _, err := numbers(t, names, mostCounted)
	chart := Chart{Title: "Distribution of " + titleOf(all) + omission, Y: picture.Axis{Label: "share of rows", Percent: true}}
	var pooled []float64
	for _, s := range all {
		pooled = append(pooled, s.Numbers...)
	}
	whole := histogram("", pooled, min(bins, 5+int(math.Sqrt(float64(t.Len())))), 0)
	if len(all) == 1 {
		chart.X.Label, chart.Series = all[0].Name, []picture.Series{whole}
		return chart, err
	}
	for _, s := range all {
		own := picture.Series{Name: s.Name, Kind: picture.Bars, X: whole.X, Y: make([]float64, len(whole.X))}
		for _, v := range s.Numbers {
			if len(whole.X) > 1 && math.Abs(v) < 1e300 {
				own.Y[min(max(int(math.Ceil((v-whole.X[0])/(whole.X[1]-whole.X[0])-0.5-1e-9)), 0), len(own.Y)-1)] += 1 / float64(len(s.Numbers))
			}
		}
		chart.Series = append(chart.Series, own)
	}
	return chart, err
}

// Scatter draws a point for each row, or for rows at even steps if there are many.
func Scatter(t *pipeline.Table, x, y string) (Chart, error) {
	const crowded = 200
	all, _, err := numbers(t, []string{x, y}, mostPoints)
	if err != nil {
		return Chart{}, err
	}
	chart := Chart{Title: y + " against " + x, X: picture.Axis{Label: x}, Y: picture.Axis{Label: y}, Series: []picture.Series{{Kind: picture.Points, Faint: t.Len() > crowded, X: all[0].Numbers, Y: all[1].Numbers}}}
	if t.Len() > mostPoints {
		chart.Title += thinning(t)
	}
	return chart, chart.CheckDisplay()
}

// Lines draws columns against the rows' labels or numbers. A vector gets a line for each of some rows, against its elements.
func Lines(t *pipeline.Table, names ...string) (Chart, error) {
	const mostProfiles = 40
	names, omission := chosen(t, names, mostLines, "")
	all, labels, err := numbers(t, names, mostPoints)
	chart := Chart{Title: titleOf(all) + omission, X: picture.Axis{Label: "row", Names: labels}}
	if labels != nil {
		chart.X.Label = t.Names()[0]
	}
	for _, s := range all {
		if (s.Size > 0) != (all[0].Size > 0) {
			return chart, fmt.Errorf("only one of %q and %q is a vector, so they need a chart each", all[0].Name, s.Name)
		} else if s.Size == 0 {
			line := picture.Series{Name: s.Name, Y: s.Numbers}
			for i := 0; labels == nil && i < len(s.Numbers); i++ {
				line.X = append(line.X, float64(i*max(t.Len()-1, 1)/max(len(s.Numbers)-1, 1)))
			}
			chart.Series = append(chart.Series, line)
			continue
		}
		chart.X = picture.Axis{Label: "element"}
		for row, rows := 0, len(s.Numbers)/s.Size; row < rows; row += rows/mostProfiles + 1 {
			chart.Series = append(chart.Series, picture.Series{Name: s.Name, Faint: true, Y: s.Numbers[row*s.Size:][:s.Size]})
		}
	}
	if t.Len() > mostPoints && err == nil && all[0].Size == 0 {
		chart.Title += thinning(t)
	}
	return chart, err
}

// LinesBy draws columns against another, in the order of that. With no names it draws all others.
func LinesBy(t *pipeline.Table, x string, names ...string) (Chart, error) {
	along, _, err := numbers(t, []string{x}, mostPoints)
	if err != nil {
		return Chart{}, err
	}
	names, omission := chosen(t, names, mostLines, along[0].Name)
	all, _, err := numbers(t, names, mostPoints)
	all = slices.DeleteFunc(all, func(s pipeline.Series) bool { return s.Name == along[0].Name })
	chart := Chart{Title: titleOf(all) + omission, X: picture.Axis{Label: x}}
	for _, s := range all {
		chart.Series = append(chart.Series, picture.Series{Name: s.Name, X: along[0].Numbers, Y: s.Numbers})
	}
	if t.Len() > mostPoints {
		chart.Title += thinning(t)
	}
	if err := cmp.Or(err, chart.CheckDisplay()); err != nil {
		return chart, err
	}
	for i, s := range chart.Series {
		chart.Series[i] = sortedByX(s)
	}
	return chart, nil
}

func sortedByX(s picture.Series) picture.Series {
	order := make([]int, len(s.X))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(s.X[a], s.X[b]) })
	sorted := picture.Series{Name: s.Name}
	for _, i := range order {
		sorted.X, sorted.Y = append(sorted.X, s.X[i]), append(sorted.Y, s.Y[i])
	}
	return sorted
}

// Bars draws columns side by side, and names each group of bars by its row's cells of text.
func Bars(t *pipeline.Table, names ...string) (Chart, error) {
	if t.Len() > mostBars {
		return Chart{}, fmt.Errorf("there are %s rows, and a chart has room for %d groups of bars", table.Count(t.Len()), mostBars)
	}
	names, omission := chosen(t, names, mostSeries, "")
	all, _, err := numbers(t, names, mostBars)
	chart := Chart{Title: titleOf(all) + omission}
	for _, s := range all {
		if chart.Series = append(chart.Series, picture.Series{Name: s.Name, Kind: picture.Bars, Y: s.Numbers}); s.Size > 0 {
			return chart, fmt.Errorf("the column %q is a vector, and a bar is one number", s.Name)
		}
	}
	if len(all) == 1 { // which the title names
		chart.Series[0].Name = ""
	}
	columns, _ := t.Columns() // as numbers has read them
	for _, s := range columns {
		if s.Texts != nil && (t.Len() == 1 || len(slices.Compact(slices.Clone(s.Texts))) > 1) {
			chart.X.Names = append(chart.X.Names, make([]string, t.Len()-len(chart.X.Names))...)
			for row, text := range s.Texts {
				chart.X.Names[row] = strings.TrimSpace(chart.X.Names[row] + " " + text)
			}
		}
	}
	return chart, err
}
