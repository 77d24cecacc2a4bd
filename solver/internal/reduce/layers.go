package reduce

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// A layered model has several scenarios in each row. Its objective reads the first, and each chance constraint that of its layer.
type layered struct {
	problem.Offers
	width  int // the columns of a layer
	layers int
	ofPart []int
	used   []int // the layers that some part reads
}

// inLayers wraps all that a problem offers, but for the shortcuts, which need the objective and the parts on one scenario.
func inLayers(p *problem.Problem, layers int, ofChance []int) problem.Offers {
	m := &layered{Offers: p.Offers, width: len(p.Widths[0]), layers: layers}
	m.used = slices.Compact(slices.Sorted(slices.Values(ofChance)))
	for c, chance := range p.Chance {
		m.ofPart = append(m.ofPart, slices.Repeat(ofChance[c:c+1], chance.Width())...)
	}
	offers := problem.Offers{Model: m}
	for what, widths := range p.Widths {
		offers.Widths[what] = slices.Repeat(widths, layers)
	}
	if p.Gradients != nil {
		offers.Gradients = m
	}
	if p.Linear != nil {
		offers.Linear = m.linearForm()
	}
	return offers
}

func (m *layered) layer(b scenario.Block, l int) scenario.Block {
	return scenario.Block{Len: b.Len, Columns: b.Columns[l*m.width:][:m.width]}
}

// only returns rows in which the parts of other layers are replaced with a spare one.
func (m *layered) only(l int, rows [][]float64, n int) [][]float64 {
	if len(m.used) == 1 {
		return rows
	}
	own, spare := slices.Clone(rows), make([]float64, n)
	for k := range own {
		if m.ofPart[k] != l {
			own[k] = spare
		}
	}
	return own
}

func (m *layered) Objective(x []float64, b scenario.Block, f []float64) {
	m.Model.Objective(x, m.layer(b, 0), f)
}

func (m *layered) Constraints(_ []int, x []float64, b scenario.Block, g [][]float64) {
	for _, l := range m.used {
		m.Model.Constraints(nil, x, m.layer(b, l), m.only(l, g, b.Len))
	}
}

// Check has nothing to do: weighted rows are checked as their weights are read.
func (m *layered) Check(scenario.Block, func(int) int) error { return nil }

func (m *layered) ObjectiveGradient(x []float64, b scenario.Block, w, f, grad []float64) {
	m.Gradients.ObjectiveGradient(x, m.layer(b, 0), w, f, grad)
}

func (m *layered) ConstraintGradient(x []float64, b scenario.Block, w [][]float64, grad []float64) {
	for _, l := range m.used {
		m.Gradients.ConstraintGradient(x, m.layer(b, l), m.only(l, w, b.Len), grad)
	}
}

// linearForm gives each layer factors of its own, and a copy of each maximum that it needs.
func (m *layered) linearForm() *problem.Linear {
	own := m.Linear
	form := &problem.Linear{Factors: own.Factors * m.layers, Variables: own.Variables}
	form.Evaluate = func(b scenario.Block, factors [][]float64) {
		for l := range m.layers {
			own.Evaluate(m.layer(b, l), factors[l*own.Factors:][:own.Factors])
		}
	}
	copies := map[[2]int]int{} // the variable of each maximum in each layer
	var move func(sum problem.Sum, l int) problem.Sum
	copyOf := func(variable, l int) int {
		key := [2]int{variable, l}
		if _, known := copies[key]; !known {
			var pieces []problem.Sum
			for _, piece := range own.Maxima[variable-own.Variables] {
				pieces = append(pieces, move(piece, l))
			}
			copies[key] = own.Variables + len(form.Maxima)
			form.Maxima = append(form.Maxima, pieces)
		}
		return copies[key]
	}
	move = func(sum problem.Sum, l int) problem.Sum {
		sum.Terms = slices.Clone(sum.Terms)
		for k, term := range sum.Terms {
			if term.Factor > 0 {
				sum.Terms[k].Factor += l * own.Factors
			}
			if term.Variable >= own.Variables {
				sum.Terms[k].Variable = copyOf(term.Variable, l)
			}
		}
		return sum
	}
	form.Objective = move(own.Objective, 0)
	for _, sum := range own.Constraints {
		form.Constraints = append(form.Constraints, move(sum, 0))
	}
	for k, sum := range own.Parts {
		form.Parts = append(form.Parts, move(sum, m.ofPart[k]))
	}
	return form
}
