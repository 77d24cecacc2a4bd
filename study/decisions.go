package study

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

func labelsOf(spec solver.Spec) (labels map[string][]string) {
	for _, d := range slices.Concat(spec.Decisions, spec.Recourse) {
		if len(d.Labels) > 0 && len(d.Labels) == d.Size {
			if labels == nil {
				labels = map[string][]string{}
			}
			labels[d.Name] = d.Labels
		}
	}
	return labels
}

func keyCellsOf(spec solver.Spec) (cells map[string][][]string) {
	for _, d := range slices.Concat(spec.Decisions, spec.Recourse) {
		if len(d.Keys) > 0 && len(d.Keys[0]) > 1 {
			if cells == nil {
				cells = map[string][][]string{}
			}
			cells[d.Name] = d.Keys
		}
	}
	return cells
}

func labelsOrPositions(d solver.Decision) (labels []string) {
	switch {
	case d.Size == 0:
		return []string{""}
	case len(d.Labels) == d.Size:
		return d.Labels
	}
	for i := range d.Size {
		if d.Columns > 0 {
			labels = append(labels, fmt.Sprintf("%d, %d", i/d.Columns, i%d.Columns))
		} else {
			labels = append(labels, strconv.Itoa(i))
		}
	}
	return labels
}

// For lays the decisions end to end for a problem. Those that have labels are matched by them, so its tables' rows and its data's columns may have moved.
func (s *Solution) For(spec solver.Spec) ([]float64, error) {
	decisions := slices.Clone(s.Decisions)
	for _, d := range spec.Decisions {
		at, then := slices.IndexFunc(decisions, func(c solver.Choice) bool { return c.Name == d.Name }), s.Labels[d.Name]
		if s.ByLabel && at >= 0 {
			d.Labels, decisions[at].Sees = labelsOrPositions(d), d.Sees
		}
		byLabel := d.Keys != nil || s.ByLabel || isReordering(then, d.Labels)
		if at < 0 || !byLabel || then == nil || slices.Equal(then, d.Labels) {
			continue
		}
		old, values := decisions[at].Values, map[string]float64{}
		for i, label := range then[:min(len(then), len(old))] {
			values[label] = old[i]
		}
		if len(values) != len(old) || len(then) != len(old) {
			return nil, fmt.Errorf("the solution has %d values of %s, and %d different labels for them", len(old), d.Name, len(values))
		}
		decisions[at].Values, decisions[at].Columns, decisions[at].Sees = nil, d.Columns, d.Sees
		for _, label := range d.Labels {
			value, ok := values[label]
			if !ok {
				return nil, missingElement(d, label, then)
			}
			decisions[at].Values = append(decisions[at].Values, value)
			delete(values, label)
		}
		if lost := slices.IndexFunc(then, func(label string) bool { return values[label] != 0 }); lost >= 0 {
			return nil, fmt.Errorf("the solution has %v of %s for %q, which the problem's tables lack", old[lost], d.Name, then[lost])
		}
	}
	return spec.Flatten(decisions)
}

// isReordering reports whether two lists have the same names, each once, in different orders.
func isReordering(a, b []string) bool {
	if len(a) != len(b) || slices.Equal(a, b) {
		return false
	}
	sorted := slices.Sorted(slices.Values(a))
	return slices.Equal(sorted, slices.Sorted(slices.Values(b))) && len(slices.Compact(sorted)) == len(a)
}

// missingElement points at a label that may be the missing one, as when a spreadsheet has made 7 of 007.
func missingElement(d solver.Decision, label string, given []string) error {
	known := map[string]bool{}
	for _, own := range d.Labels {
		known[own] = true
	}
	if at := slices.IndexFunc(given, func(other string) bool { return !known[other] }); at >= 0 {
		return fmt.Errorf("the solution has no value of %s for %q, and has one for %q: was it solved with other tables, or has a label been changed?", d.Name, label, given[at])
	}
	return fmt.Errorf("the solution has no value of %s for %q: was it solved with other tables, or has that been removed?", d.Name, label)
}

// Next returns the model for the period after these decisions: the model itself, unless it calls previous.
func (s *Solution) Next(model solver.Model) (solver.Model, error) {
	successive, ok := model.(solver.Successive)
	if !ok || model.Spec().Previous == nil {
		return model, nil
	}
	x, err := s.For(model.Spec())
	if err == nil {
		err = s.checkLabels(model.Spec())
	}
	if err != nil {
		return nil, fmt.Errorf("the previous decisions do not fit the problem: %w", err)
	}
	return successive.After(x)
}

// checkLabels refuses decisions that were for partly other columns, as when one asset has taken the place of another.
func (s *Solution) checkLabels(spec solver.Spec) error {
	for _, d := range spec.Decisions {
		then := map[string]bool{}
		for _, label := range s.Labels[d.Name] {
			then[label] = true
		}
		at := slices.IndexFunc(d.Labels, func(label string) bool { return !then[label] })
		if at >= 0 && d.Sees == nil && slices.ContainsFunc(d.Labels, func(label string) bool { return then[label] }) {
			return missingElement(d, d.Labels[at], s.Labels[d.Name])
		}
	}
	return nil
}

// Before returns the decisions that previous stood for in the solve, or nil. A validation needs the same ones.
func (s *Solution) Before() *Solution {
	if s.Previous == nil {
		return nil
	}
	return &Solution{Result: solver.Result{Decisions: s.Previous}, Labels: s.Labels}
}

// shapedLike returns the decisions with other values, which x has end to end.
func shapedLike(decisions solver.Decisions, x []float64) solver.Decisions {
	decisions = slices.Clone(decisions)
	for i, choice := range decisions {
		decisions[i].Values = slices.Clone(x[:len(choice.Values)])
		x = x[len(choice.Values):]
	}
	return decisions
}

// DecisionTable has a row for each element, with a column for each column of any key.
func (s *Solution) DecisionTable(spec solver.Spec) *pipeline.Table {
	var (
		header = []string{"decision"}
		rows   []map[string]string
		values []float64
	)
	for _, d := range spec.Decisions {
		for i, value := range s.Decisions.Get(d.Name) {
			names, cells := []string(nil), []string(nil)
			switch {
			case len(d.Keys) == d.Size+1:
				names, cells = d.Keys[0], d.Keys[i+1]
			case i < len(d.Labels):
				names, cells = []string{"element"}, d.Labels[i:]
			case d.Columns > 0:
				names, cells = []string{"row", "column"}, []string{strconv.Itoa(i / d.Columns), strconv.Itoa(i % d.Columns)}
			case d.Size > 0:
				names, cells = []string{"element"}, []string{strconv.Itoa(i)}
			}
			row := map[string]string{"decision": d.Name}
			for k, name := range names {
				if name == "decision" || name == "value" {
					name = "key " + name
				}
				if row[name] = cells[k]; !slices.Contains(header, name) {
					header = append(header, name)
				}
			}
			rows, values = append(rows, row), append(values, value)
		}
	}
	var all records
	for i, row := range rows {
		for _, name := range header {
			all.add(name, row[name])
		}
		all.add("value", values[i])
	}
	return all.table()
}

// abridge shows all of a short decision, and of a long one what is not zero, or else its ends.
func abridge(choice solver.Choice, labels []string) string {
	const most, mostLabelled = 12, 8
	if n := len(choice.Sees); n > 0 {
		constants := abridge(solver.Choice{Values: choice.Values[:n]}, nil)
		return fmt.Sprintf("a rule: %s, plus the slopes %s", constants, abridge(solver.Choice{Values: choice.Values[n:]}, nil))
	}
	values, n := choice.Values, len(choice.Values)
	var shown, named []string
	for i, v := range values {
		text := table.Digits(v, 6-min(n-1, 2))
		if v == math.Round(v) && math.Abs(v) < 1e9 { // a whole decision is shown in full
			text = table.Count(int(v))
		}
		name := fmt.Sprintf("[%d]", i)
		if len(labels) == n {
			name = labels[i]
		} else if choice.Columns > 0 {
			name = fmt.Sprintf("[%d, %d]", i/choice.Columns, i%choice.Columns)
		}
		if shown = append(shown, text); v != 0 || n <= mostLabelled {
			named = append(named, name+" "+text)
		}
	}
	switch byName := len(labels) == n || choice.Columns > 0 || n > most && len(named) <= n/2; {
	case byName && len(named) == 0:
		return fmt.Sprintf("all %s are 0", table.Count(n))
	case byName && len(named) > mostLabelled:
		return fmt.Sprintf("%s; …  (%s of %s values are not 0)", strings.Join(named[:mostLabelled-2], "; "), table.Count(len(named)), table.Count(n))
	case byName && len(named) < n:
		return fmt.Sprintf("%s  (%s of %s are 0)", strings.Join(named, "; "), table.Count(n-len(named)), table.Count(n))
	case byName:
		return strings.Join(named, "; ")
	case n > most:
		return fmt.Sprintf("%s  …  %s  (%d values, from %s to %s)",
			strings.Join(shown[:4], "  "), shown[n-1], n, table.Digits(slices.Min(values), 4), table.Digits(slices.Max(values), 4))
	}
	return strings.Join(shown, "  ")
}
