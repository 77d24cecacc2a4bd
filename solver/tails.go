package solver

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/weighted"
)

// Weighted is what a Source adds if its scenarios are not equally likely, whatever the model.
type Weighted interface {
	// Weights names the scalar column that has them, or is "".
	Weights() string
}

// weightsOf names the column of weights, and returns the columns to view: the model's, and perhaps that one after them.
func weightsOf(spec Spec, source Source) (name string, columns []Column) {
	if w, ok := source.(Weighted); ok && spec.Weights == "" && w.Weights() != "" {
		return w.Weights(), append(slices.Clip(spec.Columns), Column{Name: w.Weights()})
	}
	return spec.Weights, spec.Columns
}

// A tiny risk cannot be shown by repeating all rows by their weights. So the light rows, among which its failures
// lie, are repeated in units of a small share of the risk, and the heavy ones only a few times: none of those may fail anyway.
const (
	// leastAllowed failures among the evenly repeated rows are too few to place a quantile.
	leastAllowed = 1000
	// rowsPerFailure sets the unit: a good importance sample has about so many rows for each that weighs as much as one at the limit.
	rowsPerFailure = 40
	mostRepeats    = 4
	// A row that is farHeavier than its repeats lies far from the limit, and is taken once.
	farHeavier = 100
	// Risks within a factor of sharedRange share their rows.
	sharedRange = 4
)

// tails are the rows for a search with tiny risks, and the model that reads them.
type tails struct {
	rows  Table
	model Model
	// scales turn each chance constraint's risk into a share of the rows.
	scales []float64
}

// tailRows returns nil unless some risk is tiny.
func (in *indirect) tailRows(model Model, chance []Chance) *tails {
	var risks []float64 // of the layers; 1 stands for even repeats
	if !in.spec.Objective.Fixed || in.spec.Objective.Measure == Probability || in.composition.Statistics != nil {
		risks = []float64{1}
	}
	layers, tiny := make([]int, len(chance)), false
	for c, own := range chance {
		risk := 1.0
		if own.Risk*float64(len(in.weights)) < leastAllowed && own.Risk < 1.0/rowsPerFailure/2 && in.hasLightRows(own.Risk) {
			risk, tiny = own.Risk, true
		}
		if layers[c] = slices.IndexFunc(risks, func(other float64) bool { return max(other/risk, risk/other) < sharedRange }); layers[c] < 0 {
			layers[c], risks = len(risks), append(risks, risk)
		}
	}
	if !tiny {
		return nil
	}
	t, total, lists, n := &tails{model: model}, weighted.Total(in.weights), make([][]int, len(risks)), len(in.weights)
	unit := func(risk float64) float64 { return total * risk / max(float64(len(in.weights))/rowsPerFailure, 1) }
	for l, risk := range risks {
		if risk < 1 {
			lists[l] = resample(in.weights, unit(risk), mostRepeats)
			n = max(n, len(lists[l]))
		}
	}
	all := Block{Len: n}
	for l, risk := range risks {
		if risk == 1 {
			lists[l] = resample(in.weights, total/float64(n), n)
		}
		all.Columns = append(all.Columns, in.gather(pad(lists[l], in.weights, n))...)
		for _, column := range in.spec.Columns {
			if l > 0 {
				column.Name = fmt.Sprintf("%s (tail %d)", column.Name, l)
			}
			t.rows.Columns = append(t.rows.Columns, column)
		}
	}
	for _, l := range layers {
		if t.scales = append(t.scales, 1); risks[l] < 1 {
			t.scales[len(t.scales)-1] = total / unit(risks[l]) / float64(n)
		}
	}
	if t.rows.Blocks = []Block{all}; len(risks) > 1 {
		t.model = newLayered(model, t.rows.Columns, layers)
	}
	return t
}

// hasLightRows reports whether most of a risk can be made up of rows that each weigh little beside it.
func (in *indirect) hasLightRows(risk float64) bool {
	const light = 0.1
	budget, sum := risk*weighted.Total(in.weights), 0.0
	for _, w := range in.weights {
		if w < light*budget {
			sum += w
		}
	}
	return sum > budget/2
}

// resample lists each row once for each unit of its weight, up to a limit. It carries
// the remainders from lighter to heavier rows, so that they cancel among rows that are alike.
func resample(weights []float64, unit float64, most int) []int {
	order, repeats := make([]int, len(weights)), make([]int, len(weights))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Or(cmp.Compare(weights[a], weights[b]), a-b) })
	carried := 0.0
	for _, i := range order {
		switch units := weights[i] / unit; {
		case units > farHeavier*float64(most):
			repeats[i] = 1
		case units > float64(most):
			repeats[i] = most
		case units > 0:
			repeats[i] = int(math.Round(units + carried))
			carried += units - float64(repeats[i])
		}
	}
	return listRows(repeats)
}

// pad makes a list of n rows, by repeating those of more than the mean weight.
func pad(rows []int, weights []float64, n int) []int {
	mean := weighted.Total(weights) / float64(len(weights)) * (1 - weighted.Rounding)
	for i := 0; len(rows) < n; i = (i + 1) % len(weights) {
		if weights[i] >= mean {
			rows = append(rows, i)
		}
	}
	slices.Sort(rows)
	return rows[:n]
}

// gather copies the rows of a sorted list.
func (in *indirect) gather(rows []int) [][]float64 {
	columns := make([][]float64, len(in.spec.Columns))
	for c, column := range in.spec.Columns {
		if in.blocks[0].Columns[c] == nil {
			continue
		}
		width, blocks, first := column.Width(), in.blocks, 0
		columns[c] = make([]float64, 0, len(rows)*width)
		for _, row := range rows {
			for row-first >= blocks[0].Len {
				first, blocks = first+blocks[0].Len, blocks[1:]
			}
			columns[c] = append(columns[c], blocks[0].Columns[c][(row-first)*width:][:width]...)
		}
	}
	return columns
}

// A layered model has several scenarios in each row. Its objective reads the first, and each chance constraint that of its layer.
type layered struct {
	model  Model
	spec   Spec
	width  int   // the columns of a layer
	layers []int // of each part
	used   []int
}

type differentiableLayered struct{ *layered }

func newLayered(model Model, columns []Column, layers []int) Model {
	m := &layered{model: model, spec: model.Spec(), width: len(model.Spec().Columns), used: slices.Compact(slices.Sorted(slices.Values(layers)))}
	m.spec.Columns = columns
	for c, chance := range m.spec.Chance {
		m.layers = append(m.layers, slices.Repeat(layers[c:c+1], chance.Width())...)
	}
	if _, ok := model.(Gradients); ok {
		return differentiableLayered{m}
	}
	return m
}

func (m *layered) Spec() Spec { return m.spec }

func (m *layered) layer(b Block, l int) Block { return Block{b.Len, b.Columns[l*m.width:][:m.width]} }

// only returns rows in which the parts of other layers are replaced with a spare one.
func (m *layered) only(l int, rows [][]float64, n int) [][]float64 {
	if len(m.used) == 1 {
		return rows
	}
	own, spare := slices.Clone(rows), make([]float64, n)
	for k := range own {
		if m.layers[k] != l {
			own[k] = spare
		}
	}
	return own
}

func (m *layered) Objective(x []float64, b Block, f []float64) {
	m.model.Objective(x, m.layer(b, 0), f)
}

func (m *layered) Constraints(x []float64, b Block, g [][]float64) {
	for _, l := range m.used {
		m.model.Constraints(x, m.layer(b, l), m.only(l, g, b.Len))
	}
}

func (m differentiableLayered) ObjectiveGradient(x []float64, b Block, w, f, grad []float64) {
	m.model.(Gradients).ObjectiveGradient(x, m.layer(b, 0), w, f, grad)
}

func (m differentiableLayered) ConstraintGradient(x []float64, b Block, w [][]float64, grad []float64) {
	for _, l := range m.used {
		m.model.(Gradients).ConstraintGradient(x, m.layer(b, l), m.only(l, w, b.Len), grad)
	}
}
