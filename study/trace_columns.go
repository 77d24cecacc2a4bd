package study

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/recourse"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

type tracedColumn struct {
	solver.Column
	values func(*tracedBatch) []float64
	texts  []string // of all rows, if the values are codes of text
}

// A tracedBatch computes each thing when a column first needs it.
type tracedBatch struct {
	*scan.Batch
	objective func() []float64
	margins   func() [][]float64 // of each chance constraint
	offered   func() [][]float64 // see solver.Traceable
	recourse  func() [][]float64 // of each scenario
}

func newTracedBatch(model solver.Model, x []float64, b *scan.Batch) *tracedBatch {
	return &tracedBatch{
		Batch:     b,
		objective: sync.OnceValue(func() []float64 { return b.Objective(model, x) }),
		margins: sync.OnceValue(func() (all [][]float64) {
			b.Constraints(model, x, func(_ int, margins []float64, _ [][]float64) { all = append(all, slices.Clone(margins)) })
			return all
		}),
		offered: sync.OnceValue(func() [][]float64 {
			traceable := model.(solver.Traceable)
			values := solver.NewBlock(traceable.Values(), b.Len).Columns
			traceable.Trace(x, b.Block, values)
			return values
		}),
		recourse: sync.OnceValue(func() (all [][]float64) {
			recourse.Of(model).Reactions(x, b.Block, func(_ int, y []float64) { all = append(all, slices.Clone(y)) })
			return all
		}),
	}
}

func (t *Trace) chooseColumns(names []string) error {
	usual, others := t.offeredColumns()
	known := slices.Concat(usual, others)
	if names == nil {
		for _, c := range usual {
			names = append(names, c.Name)
		}
	}
	for _, name := range names {
		at := slices.IndexFunc(known, func(c tracedColumn) bool { return c.Name == name })
		if at < 0 {
			var all []string
			for _, c := range known {
				all = append(all, c.Name)
			}
			return fmt.Errorf("there is no value %q to trace%s", name, suggest.OrList(name, all))
		}
		if !slices.Contains(t.Columns, name) {
			t.addColumn(known[at], "")
		}
	}
	t.readRandomColumns()
	t.addResults()
	if t.labels.Texts != nil {
		t.labels.Name = t.freeName(cmp.Or(t.labels.Name, "label"), "_label")
		t.Columns = slices.Insert(t.Columns, 0, t.labels.Name)
	}
	return nil
}

// readRandomColumns has the scan read those that are traced, even if the model does not need them.
func (t *Trace) readRandomColumns() {
	t.scan.Spec.Columns = slices.Clone(t.scan.Spec.Columns)
	for i, c := range t.scan.Spec.Columns {
		if slices.Contains(t.Columns, c.Name) {
			t.scan.Spec.Columns[i].Use = solver.Everywhere
		}
	}
}

// offeredColumns lists what can be traced. Of two with one name the first counts.
func (t *Trace) offeredColumns() (usual, others []tracedColumn) {
	if traceable, ok := t.scan.Model.(solver.Traceable); ok {
		for k, c := range traceable.Values() {
			usual = append(usual, tracedColumn{Column: c, values: func(b *tracedBatch) []float64 { return b.offered()[k] }})
		}
	}
	spec := t.scan.Spec
	next := 0
	for _, d := range spec.Recourse {
		from, to := next, next+max(d.Size, 1)
		next = to
		usual = append(usual, tracedColumn{Column: columnOf(d), values: func(b *tracedBatch) (values []float64) {
			for _, y := range b.recourse() {
				values = append(values, y[from:to]...)
			}
			return values
		}})
	}
	for k, c := range spec.Columns {
		others = append(others, tracedColumn{Column: c, values: func(b *tracedBatch) []float64 { return b.Columns[k] }})
	}
	x := t.x
	for _, d := range spec.Decisions {
		own := x[:max(d.Size, 1)]
		x = x[len(own):]
		others = append(others, tracedColumn{Column: columnOf(d), values: func(b *tracedBatch) []float64 { return slices.Repeat(own, b.Len) }})
	}
	return usual, others
}

func columnOf(d solver.Decision) solver.Column { return solver.Column{Name: d.Name, Size: d.Size} }

func (t *Trace) addResults() {
	add := func(name, suffix string, values func(*tracedBatch) []float64) {
		t.addColumn(tracedColumn{Column: solver.Column{Name: name}, values: values}, suffix)
	}
	spec := t.scan.Spec
	terms, leavesOut := tracedMeasures(t.scan.Model)
	add("objective", "_result", func(b *tracedBatch) []float64 {
		sum := slices.Clone(b.objective())
		inside := make([]float64, b.Len)
		for _, term := range terms {
			term.Model.Objective(t.x, b.Block, inside)
			for i, v := range inside {
				sum[i] += term.Factor * v
			}
		}
		return sum
	})
	if spec.Objective.Measure == solver.Probability {
		t.Notes = append(t.Notes, "The objective is a probability, so its column has the margin of the condition, which holds at 0 or below.")
	}
	if leavesOut {
		t.Notes = append(t.Notes, "The objective's column leaves out any measures but means that are added to it, as a single scenario has none.")
	}
	for _, family := range marginColumns(spec.Chance) {
		add(family.name, "_margin", family.worst)
	}
	if recourse.Of(t.scan.Model) != nil {
		add("no_recourse", "_result", strandedRows)
	}
	weights := pipeline.WeightColumn
	if spec.Weights != "" {
		weights = weighted.Column // whatever a Go model calls it, so that a fan finds it
	}
	if t.scan.Weighting() != scan.Equal && !slices.Contains(t.Columns, weights) {
		add(weights, "", func(b *tracedBatch) []float64 { return b.Weights })
	}
}

// tracedMeasures lists the measures in the objective whose formulas add to its column: the means, or one cvar or quantile beside a sure cost.
func tracedMeasures(model solver.Model) (terms []solver.Statistic, leavesOut bool) {
	added := slices.DeleteFunc(slices.Clone(compositionOf(model).Statistics), func(s solver.Statistic) bool { return s.Factor == 0 })
	isAlone := len(added) == 1 && model.Spec().Objective.Fixed
	for _, s := range added {
		measure := s.Model.Spec().Objective.Measure
		if measure == solver.Mean || isAlone && (measure == solver.CVaR || measure == solver.Quantile) {
			terms = append(terms, s)
		}
	}
	return terms, len(terms) < len(added)
}

func strandedRows(b *tracedBatch) []float64 {
	b.objective() // which finds them
	marks := make([]float64, b.Len)
	for _, stranded := range b.Stranded {
		marks[stranded.Row] = 1
	}
	return marks
}

// addColumn gives the column the suffix if its name is taken.
func (t *Trace) addColumn(c tracedColumn, suffix string) {
	c.Name = t.freeName(c.Name, suffix)
	t.columns = append(t.columns, c)
	t.Columns = append(t.Columns, c.Name)
}

func (t *Trace) freeName(wanted, suffix string) string {
	name := wanted
	for slices.Contains(t.Columns, name) {
		name += suffix
	}
	if name != wanted {
		t.Notes = append(t.Notes, fmt.Sprintf("The name %q is taken by a traced value, so the other column of that name is %q.", wanted, name))
	}
	return name
}

// A marginColumn has the worst margin among some chance constraints.
type marginColumn struct {
	name    string
	members []int
}

// marginColumns has one for each family, and one for each constraint that counts all scenarios.
func marginColumns(chance []solver.Chance) (columns []marginColumn) {
	places := map[string]int{}
	join := func(name string, c int) {
		if _, ok := places[name]; !ok {
			places[name] = len(columns)
			columns = append(columns, marginColumn{name: name})
		}
		own := &columns[places[name]]
		own.members = append(own.members, c)
	}
	for c, one := range chance {
		if one.Group != "" {
			join(one.Group, c)
		}
		if one.Group == "" || !one.Split {
			join(one.Name, c)
		}
	}
	return columns
}

// worst is NaN for a scenario that is in none of the groups.
func (m marginColumn) worst(b *tracedBatch) []float64 {
	worst := slices.Repeat([]float64{math.NaN()}, b.Len)
	for _, c := range m.members {
		for i, margin := range b.margins()[c] {
			if margin != solver.Outside && !(worst[i] >= margin) {
				worst[i] = margin
			}
		}
	}
	return worst
}
