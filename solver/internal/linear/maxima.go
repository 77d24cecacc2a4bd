package linear

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
)

const errConcave = Unsuited(`a max, min, abs or "or" of random values makes it non-convex in each scenario`)

// checkConvex returns the columns that some function would like to be larger. It refuses varying maxima
// of that kind, unless the scenarios are spelled out.
func (f *form) checkConvex(factors []summary, spelled bool) (rewarded []bool, err error) {
	rewarded = make([]bool, len(f.columns))
	var b rowBuilder
	concave := false
	inspect := func(own *function, byMean bool) {
		for _, g := range own.groups {
			for k, column := range g.Index {
				if least, _ := factors[g.factor].times(g.Values[k]); byMean {
					b.add(column, g.Values[k]*factors[g.factor].mean)
				} else {
					b.add(column, least)
				}
			}
			if math.IsInf(g.constant, 0) {
				err = Unsuited("it has an infinite number in its objective or a chance constraint")
			}
		}
		row := b.take(0, 0)
		for k, column := range row.Index {
			rewarded[column] = rewarded[column] || row.Values[k] < 0
		}
		for _, u := range own.uses {
			least, _ := factors[u.factor].times(u.coefficient)
			b.add(int32(u.number), least)
		}
		if slices.ContainsFunc(b.take(0, 0).Values, func(least float64) bool { return least < 0 }) {
			concave = true
		}
	}
	seen := make([]bool, len(f.varying))
	withMaxima := func(own *function, byMean bool) {
		inspect(own, byMean)
		for _, m := range own.needs {
			for i := 0; i < len(m.pieces) && !seen[m.number]; i++ {
				inspect(m.pieces[i], false)
			}
			seen[m.number] = true
		}
	}
	withMaxima(f.objective, true)
	for c := range f.conditions {
		withMaxima(c.function, false)
	}
	reward := func(own *function, bothWays bool) {
		for k, column := range own.groups[0].Index {
			rewarded[column] = rewarded[column] || bothWays || own.groups[0].Values[k] < 0
		}
	}
	for i, c := range f.constraints {
		if reward(c, f.p.Constraints[i].Equal); c.varies() {
			withMaxima(c, true)
		}
		if f.p.Constraints[i].Equal && c.varies() && (c.uses != nil || f.fixed != nil) {
			err = Unsuited("it has an equality on the mean of a max, min or abs")
		}
	}
	if concave && !spelled {
		err = errConcave
	}
	for _, m := range slices.Backward(f.fixed) {
		rewarded[m.column] = rewarded[m.column] || concave
		for _, piece := range m.pieces {
			reward(piece, rewarded[m.column])
		}
	}
	return rewarded, err
}

// addMaxima keeps each fixed maximum above its pieces. Where a larger value would be rewarded, binary columns choose the piece that it equals.
func (f *form) addMaxima(lp *highs.Program, rewarded []bool) error {
	var box []interval
	if slices.ContainsFunc(f.fixed, func(m fixedMaximum) bool { return rewarded[m.column] }) {
		box = impliedBounds(lp.Columns, lp.Rows)
	}
	for _, m := range f.fixed {
		var ranges []interval
		own := interval{math.Inf(-1), math.Inf(-1)}
		for _, piece := range m.pieces {
			g := piece.groups[0]
			g.Lower, g.Upper = math.Inf(-1), -g.constant
			lp.AddRow(with(g.Row, m.column, -1))
			if box != nil {
				r := rangeOf(g.Row, box).plus(interval{g.constant, g.constant})
				ranges = append(ranges, r)
				own = interval{max(own.least, r.least), max(own.most, r.most)}
			}
		}
		if box != nil {
			box[m.column] = own
		}
		if !rewarded[m.column] {
			continue
		}
		choice := highs.Row{Lower: 1, Upper: 1}
		for i, piece := range m.pieces {
			g, most := piece.groups[0], own.most-ranges[i].least
			if most-most != 0 {
				return Unsuited(`a max, min, abs or "or" makes it non-convex, and the decisions in it lack a min or a max`)
			}
			chosen := lp.AddColumn(highs.Column{Upper: 1, Integer: true})
			g.Lower, g.Upper = -g.constant-most, math.Inf(1)
			lp.AddRow(with(with(g.Row, m.column, -1), chosen, -most))
			choice = with(choice, chosen, 1)
		}
		lp.AddRow(choice)
	}
	return nil
}

type interval struct{ least, most float64 }

func (r interval) times(v float64) interval {
	if v == 0 {
		return interval{}
	}
	return interval{min(v*r.least, v*r.most), max(v*r.least, v*r.most)}
}

// rangeOf a row's sum within a box.
func rangeOf(row highs.Row, box []interval) (r interval) {
	for k, j := range row.Index {
		term := box[j].times(row.Values[k])
		r = interval{r.least + term.least, r.most + term.most}
	}
	return r
}

func boundsOf(columns []highs.Column) []interval {
	box := make([]interval, len(columns))
	for j, c := range columns {
		box[j] = interval{c.Lower, c.Upper}
	}
	return box
}

// impliedBounds narrows the columns' bounds by each row in turn, as sum(w) == 1 puts weights below 1.
func impliedBounds(columns []highs.Column, rows []highs.Row) []interval {
	const sweeps = 4 // each carries a bound one row further
	box := boundsOf(columns)
	narrow := func(row highs.Row, sign, limit float64) {
		least, open := 0.0, 0
		for k, j := range row.Index {
			if term := box[j].times(sign * row.Values[k]).least; math.IsInf(term, 0) {
				open++
			} else {
				least += term
			}
		}
		for k, j := range row.Index {
			v, others := sign*row.Values[k], least
			if term := box[j].times(v).least; open == 0 {
				others -= term
			} else if open > 1 || !math.IsInf(term, 0) {
				continue
			}
			if v > 0 {
				box[j].most = max(min(box[j].most, (limit-others)/v), box[j].least)
			} else if v < 0 {
				box[j].least = min(max(box[j].least, (limit-others)/v), box[j].most)
			}
		}
	}
	for range sweeps {
		for _, row := range rows {
			narrow(row, 1, row.Upper)
			narrow(row, -1, -row.Lower)
		}
	}
	return box
}
