package linear

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/order"
)

// Not all of a set of scenarios that weighs more than the budget can fail. So any sum is at most a quantile of the largest
// values that it can take in each scenario by itself (Song, Luedtke and Küçükyavuz 2014). That narrows the bounds, and each M.

// tightBox holds every feasible point that is as good as the cutoff.
func (w *spelled) tightBox() []interval {
	const rounds = 4
	m := w.m
	columns, rows := slices.Clone(m.lp.Columns), slices.Clip(m.lp.Rows)
	if m.own = len(columns); !math.IsInf(w.cutoff, 1) {
		rows = append(rows, m.costRow(w.cutoff))
	}
	box := impliedBounds(columns, rows)
	for range rounds {
		for j := range m.form.columns {
			for _, g := range w.groups {
				w.narrow(&box[j], int32(j), g, box)
			}
		}
		for j := range columns {
			columns[j].Lower, columns[j].Upper = box[j].least, box[j].most
		}
		box = impliedBounds(columns, rows)
	}
	return box
}

func (w *spelled) narrow(r *interval, column int32, g *failureGroup, box []interval) {
	c := w.m.lp.Columns[column]
	room := wholeMargin * max(c.Unit, 1)
	most := w.ceiling(highs.Row{Index: []int32{column}, Values: []float64{1}}, g, box) + room
	least := -w.ceiling(highs.Row{Index: []int32{column}, Values: []float64{-1}}, g, box) - room
	if c.Integer {
		least, most = math.Ceil(least), math.Floor(most)
	}
	if least, most = max(r.least, least), min(r.most, most); least <= most {
		*r = interval{least, most}
	}
}

// largestMiss is the most by which a feasible point can break an inequality.
func (w *spelled) largestMiss(own inequality, g *failureGroup, box []interval) float64 {
	if own.of.uses != nil || !own.of.fixedCoefficients() {
		return w.ceiling(own.Row, g, box) - own.Upper
	}
	if _, known := g.ceilings[own.of]; !known {
		g.ceilings[own.of] = w.ceiling(own.Row, g, box)
	}
	return g.ceilings[own.of] - own.Upper
}

// ceiling is at least a row's sum at every point of the box that meets the group.
func (w *spelled) ceiling(row highs.Row, g *failureGroup, box []interval) float64 {
	const mostWork = 1e9 // of all ceilings together, if each scenario has its own: some seconds
	whole := rangeOf(row, box)
	rows := float64(len(g.scenarios) * len(g.scenarios[0].inequalities))
	if width := float64(len(row.Index)); rows*rows*width*width > mostWork && !math.IsInf(whole.most, 1) && !w.m.form.fixedCoefficients() {
		return whole.most
	}
	entries := make([]order.Entry, len(g.scenarios))
	for s, r := range g.scenarios {
		most := whole.most
		for _, own := range r.inequalities {
			most = min(most, w.knapsack.largest(row, own.Row, box))
		}
		entries[s] = order.Entry{Value: -most, Index: s % w.m.sample.rows.Len()}
	}
	slices.SortFunc(entries, largestFirst)
	return max(-entries[w.m.sample.fitting(entries, g.budget)].Value, whole.least)
}

// A knapsack finds the largest sum of one row under the limit of another, within a box. It keeps its room between calls.
type knapsack struct{ terms []knapsackTerm }

type knapsackTerm struct {
	column       int32
	gain, weight float64
}

// largest takes the least value of the dual, which is convex and has its corners where a column's reduced gain is 0.
func (k *knapsack) largest(sum, limit highs.Row, box []interval) float64 {
	k.terms = k.terms[:0]
	for i, j := range sum.Index {
		k.terms = append(k.terms, knapsackTerm{column: j, gain: sum.Values[i]})
	}
	for i, j := range limit.Index {
		if at := slices.Index(sum.Index, j); at >= 0 {
			k.terms[at].weight = limit.Values[i]
		} else {
			k.terms = append(k.terms, knapsackTerm{column: j, weight: limit.Values[i]})
		}
	}
	least := math.Inf(1)
	for _, corner := range k.terms {
		price := corner.gain / corner.weight
		if !(price > 0) || math.IsInf(price, 1) {
			continue
		}
		dual := price * limit.Upper
		for _, t := range k.terms {
			if t.gain/t.weight != price {
				dual += box[t.column].times(t.gain - price*t.weight).most
			}
		}
		least = min(least, dual)
	}
	return least
}
