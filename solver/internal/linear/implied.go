package linear

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
)

func (r interval) plus(other interval) interval {
	return interval{r.least + other.least, r.most + other.most}
}

func (r interval) product(other interval) interval {
	a, b := r.times(other.least), r.times(other.most)
	return interval{min(a.least, b.least), max(a.most, b.most)}
}

func (s summary) span() interval { return interval{s.least, s.most} }

// rangeOver is at least the range of f, over a box and all scenarios.
func (f *function) rangeOver(box []interval, factors []summary) interval {
	return f.rangeWith(box, factors, map[*maximum]interval{})
}

func (f *function) rangeWith(box []interval, factors []summary, known map[*maximum]interval) (r interval) {
	for _, g := range f.groups {
		r = r.plus(rangeOf(g.Row, box).plus(interval{g.constant, g.constant}).product(factors[g.factor].span()))
	}
	for _, u := range f.uses {
		largest, done := known[u.maximum]
		if !done {
			largest = interval{math.Inf(-1), math.Inf(-1)}
			for _, piece := range u.pieces {
				own := piece.rangeWith(box, factors, known)
				largest = interval{max(largest.least, own.least), max(largest.most, own.most)}
			}
			known[u.maximum] = largest
		}
		r = r.plus(largest.product(factors[u.factor].span().times(u.coefficient)))
	}
	return r
}

// A looseRow is a function without its maxima, with the range that each number has over the scenarios.
type looseRow struct {
	index        []int32
	coefficients []interval
	constant     interval
}

func (f *function) loosen(factors []summary) (r looseRow) {
	place := map[int32]int{}
	for _, g := range f.groups {
		span := factors[g.factor].span()
		r.constant = r.constant.plus(span.times(g.constant))
		for k, j := range g.Index {
			if _, known := place[j]; !known {
				place[j] = len(r.index)
				r.index = append(r.index, j)
				r.coefficients = append(r.coefficients, interval{})
			}
			r.coefficients[place[j]] = r.coefficients[place[j]].plus(span.times(g.Values[k]))
		}
	}
	return r
}

// weakest is a row that holds wherever the function is at most 0 in some scenario. ok is false if there is none.
func (r looseRow) weakest(columns []highs.Column) (row highs.Row, ok bool) {
	row = highs.Row{Index: r.index, Lower: free.Lower, Upper: -r.constant.least}
	for k, c := range r.coefficients {
		if c.least != c.most && columns[r.index[k]].Lower < 0 {
			return row, false
		}
		row.Values = append(row.Values, c.least)
	}
	return row, true
}

// impliedBox holds an optimum of the problem, if one is as good as the cutoff.
func (l *largeM) impliedBox(cutoff float64) []interval {
	const rounds = 3
	f, factors := l.others, l.sample.summaries
	columns, rows := slices.Clone(f.columns), l.impliedRows()
	box := impliedBounds(columns, rows)
	for range rounds {
		l.dropDominated(box)
		for j := range columns {
			columns[j].Lower, columns[j].Upper = box[j].least, box[j].most
		}
		for _, m := range f.fixed {
			own := (&function{uses: []use{{maximum: &maximum{pieces: m.pieces}, coefficient: 1}}}).rangeOver(box, factors)
			columns[m.column].Lower, columns[m.column].Upper = own.least, own.most
		}
		cost := f.meanRow(f.objective, factors)
		cost.Upper += cutoff + tolerance*math.Abs(cutoff) - (&function{uses: f.objective.uses}).rangeOver(box, factors).least
		if math.IsNaN(cost.Upper) {
			cost.Upper = free.Upper
		}
		box = impliedBounds(columns, append(slices.Clip(rows), cost, l.steepestCost(cutoff)))
	}
	return box
}

// steepestCost holds the objective to the cutoff, with the piece of each maximum that grows most. A mean of maxima is at least that.
func (l *largeM) steepestCost(cutoff float64) highs.Row {
	f, factors := l.others, l.sample.summaries
	total := func(row highs.Row) (sum float64) {
		for _, v := range row.Values {
			sum += v
		}
		return sum
	}
	var sum rowBuilder
	linear := f.meanRow(f.objective, factors)
	sum.addRow(linear, 1)
	limit := linear.Upper + cutoff + tolerance*math.Abs(cutoff)
	for _, u := range f.objective.uses {
		var rows []highs.Row
		for _, piece := range u.pieces {
			if piece.uses == nil {
				rows = append(rows, f.meanRow(piece, factors))
			}
		}
		if rows == nil || u.factor > 0 || u.coefficient < 0 {
			return highs.Row{Lower: free.Lower, Upper: free.Upper}
		}
		steepest := slices.MaxFunc(rows, func(a, b highs.Row) int { return cmp.Compare(total(a), total(b)) })
		sum.addRow(steepest, u.coefficient)
		limit += u.coefficient * steepest.Upper
	}
	return sum.take(free.Lower, limit)
}

// impliedRows hold at every feasible point. They leave out the switched sums.
func (l *largeM) impliedRows() (rows []highs.Row) {
	f, isSwitched := l.others, map[place]bool{}
	for _, own := range l.switches {
		isSwitched[own.place] = true
	}
	for i, c := range f.constraints {
		if c.uses != nil || isSwitched[place{kind: inConstraint, index: i}] {
			continue
		}
		row := f.meanRow(c, l.sample.summaries)
		if f.p.Constraints[i].Equal {
			row.Lower = row.Upper
		}
		rows = append(rows, row)
	}
	for c := range f.conditions {
		mayNeverHold := c.part != ofObjective && (isSwitched[place{kind: inPart, index: c.part}] || f.chance[f.chanceOf(c.part)].pooled)
		if c.uses != nil || mayNeverHold {
			continue
		}
		if row, ok := c.loosen(l.sample.summaries).weakest(f.columns); ok {
			rows = append(rows, row)
		}
	}
	return rows
}

// dropDominated lowers the upper bound of each decision that is never the better for being larger, to where it meets by
// itself every row that it helps. A switched sum counts as switched on, which asks the most.
func (l *largeM) dropDominated(box []interval) {
	f, factors := l.others, l.sample.summaries
	enough := make([]float64, len(box))
	for j := range box {
		enough[j] = box[j].least
	}
	exempt := func(own *function, all bool) {
		for _, g := range own.groups {
			for k, j := range g.Index {
				if all || factors[g.factor].span().times(g.Values[k]).least < 0 {
					enough[j] = math.Inf(1)
				}
			}
		}
	}
	for _, own := range l.switches {
		for _, t := range own.large {
			enough[t.Variable] = math.Inf(1)
		}
	}
	for _, m := range f.fixed {
		enough[m.column] = math.Inf(1)
		for _, piece := range m.pieces {
			exempt(piece, true)
		}
	}
	for _, m := range f.varying {
		for _, piece := range m.pieces {
			exempt(piece, true)
		}
	}
	exempt(f.objective, false)
	for i, c := range f.constraints {
		if f.p.Constraints[i].Equal {
			exempt(c, true)
		}
		c.raiseToMeet(enough, box, factors)
	}
	for c := range f.conditions {
		c.raiseToMeet(enough, box, factors)
	}
	for j := range f.p.Start {
		if f.columns[j].Integer {
			enough[j] = math.Ceil(enough[j])
		}
		if !math.IsInf(enough[j], -1) {
			box[j].most = min(box[j].most, enough[j])
		}
	}
}

// raiseToMeet raises enough, for each column that can lower f, to where that column alone keeps f at most 0.
func (f *function) raiseToMeet(enough []float64, box []interval, factors []summary) {
	r := f.loosen(factors)
	worst := r.constant.most + (&function{uses: f.uses}).rangeOver(box, factors).most
	for k, j := range r.index {
		worst += box[j].product(r.coefficients[k]).most
	}
	for k, j := range r.index {
		c := r.coefficients[k]
		switch {
		case c.least >= 0:
		case c.most >= 0 || worst-worst != 0:
			enough[j] = math.Inf(1)
		default:
			enough[j] = max(enough[j], box[j].least+max(worst, 0)/-c.most)
		}
	}
}
