// Package sheet writes an answer for a spreadsheet, as xlsx or CSV, and reads one back after any edits.
//
// An answer is blocks of cells. The verdict comes first. A block whose header starts with "decision" has a row for each
// scalar and each element of a vector, as decisions.csv has. One whose header starts with "matrix NAME" is that matrix.
package sheet

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// A block has cells that are each a string or a float64.
type block struct {
	page string // of a workbook; blocks with the same one follow one another there
	rows [][]any
}

// The first cells of the headers that are read back.
const (
	listHeader   = "decision"
	matrixHeader = "matrix "
	riskHeader   = "chance constraint"
	valueHeader  = "value"
)

// The first cells of the other headers.
const priceHeader, recourseHeader = "binding constraint", "recourse, on average"

const (
	verdictPage   = "Verdict"
	decisionsPage = "Decisions"
	keySeparator  = ", "
)

func blocksOf(s *study.Solution, spec solver.Spec) []block {
	blocks := []block{verdictOf(s), levelsOf(s), pricesOf(s)}
	if s.Recourse != nil {
		means := listOf(spec.Recourse, s.Recourse, recourseHeader)
		means.page = verdictPage
		blocks = append(blocks, means)
	}
	isMatrix := func(d solver.Decision) bool { return d.Columns > 0 }
	blocks = append(blocks, listOf(slices.DeleteFunc(slices.Clone(spec.Decisions), isMatrix), s.Decisions, listHeader))
	for _, d := range spec.Decisions {
		if isMatrix(d) {
			blocks = append(blocks, matrixOf(d, s.Decisions.Get(d.Name)))
		}
	}
	return slices.DeleteFunc(blocks, func(b block) bool { return len(b.rows) < 2 })
}

func verdictOf(s *study.Solution) block {
	b := block{verdictPage, [][]any{{"verdict", s.Verdict()}, {"status", string(s.Status)}, {"objective", s.Objective}}}
	if s.Bound != nil {
		b.rows = append(b.rows, []any{"bound", *s.Bound})
	}
	warnings := s.Warnings
	if v := s.Validation; v != nil {
		b.rows = append(b.rows, []any{"objective in the validation", v.Objective})
		warnings = slices.Concat(warnings, v.Warnings)
	}
	for _, warning := range warnings {
		b.rows = append(b.rows, []any{"warning", warning})
	}
	return b
}

func levelsOf(s *study.Solution) block {
	b := block{verdictPage, [][]any{{riskHeader, "allowed risk", "failures in training", "scenarios", "failure level"}}}
	if s.Validation != nil {
		b.rows[0] = append(b.rows[0], "in the validation", "at least (95%)", "at most (95%)")
	}
	for c, count := range s.Chance {
		row := []any{count.Name, count.Risk, float64(count.Failures), float64(count.Scenarios), count.Rate}
		if v := s.Validation; v != nil && c < len(v.Chance) {
			row = append(row, v.Chance[c].Rate, v.Chance[c].Lower, v.Chance[c].Upper)
		}
		b.rows = append(b.rows, row)
	}
	return b
}

func pricesOf(s *study.Solution) block {
	b := block{verdictPage, [][]any{{priceHeader, "shadow price"}}}
	for _, name := range slices.Sorted(maps.Keys(s.Prices)) {
		b.rows = append(b.rows, []any{name, s.Prices[name]})
	}
	return b
}

// listOf has a cell for each part of an element's key.
func listOf(decisions []solver.Decision, values solver.Decisions, heading string) block {
	width := 1
	for _, d := range decisions {
		width = max(width, len(keyOf(d, 0)))
	}
	header := []any{heading, "element"}
	for k := 2; k <= width; k++ {
		header = append(header, "element "+strconv.Itoa(k))
	}
	b := block{decisionsPage, [][]any{append(header, valueHeader)}}
	for _, d := range decisions {
		for i, value := range values.Get(d.Name) {
			row := slices.Repeat([]any{""}, width+2)
			row[0], row[width+1] = d.Name, value
			for k, cell := range keyOf(d, i) {
				row[k+1] = cell
			}
			b.rows = append(b.rows, row)
		}
	}
	return b
}

// keyOf is empty for a scalar.
func keyOf(d solver.Decision, i int) []string {
	switch {
	case d.Size == 0:
		return nil
	case len(d.Keys) == d.Size+1:
		return d.Keys[i+1]
	case len(d.Labels) == d.Size:
		return d.Labels[i : i+1]
	case d.Columns > 0:
		return []string{strconv.Itoa(i / d.Columns), strconv.Itoa(i % d.Columns)}
	}
	return []string{strconv.Itoa(i)}
}

func matrixOf(d solver.Decision, values []float64) block {
	split := rowKeyLength(d)
	if split == 0 { // a Go model's labels may not part into rows and columns
		return listOf([]solver.Decision{d}, solver.Decisions{{Name: d.Name, Values: values}}, listHeader)
	}
	b := block{d.Name, [][]any{{matrixHeader + d.Name}}}
	for i, value := range values {
		key := keyOf(d, i)
		if i < d.Columns {
			b.rows[0] = append(b.rows[0], strings.Join(key[split:], keySeparator))
		}
		if i%d.Columns == 0 {
			b.rows = append(b.rows, []any{strings.Join(key[:split], keySeparator)})
		}
		b.rows[len(b.rows)-1] = append(b.rows[len(b.rows)-1], value)
	}
	return b
}

// rowKeyLength is the number of cells in a matrix's keys that belong to its rows, or 0 if no number does.
func rowKeyLength(d solver.Decision) int {
	for split := 1; split < len(keyOf(d, 0)); split++ {
		fits := true
		for i := 0; i < d.Size && fits; i++ {
			key, ofRow, ofColumn := keyOf(d, i), keyOf(d, i-i%d.Columns), keyOf(d, i%d.Columns)
			fits = slices.Equal(key[:split], ofRow[:split]) && slices.Equal(key[split:], ofColumn[split:])
		}
		if fits {
			return split
		}
	}
	return 0
}
