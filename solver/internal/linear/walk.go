package linear

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/integer"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// A walk weighs a move by the coefficients of the one or two variables that it changes. Its violation
// is the quantile of the worst condition, in lengths of its row.
type walk struct {
	m          *master
	rows       int
	sample     *sample
	allowances []allowance
	// By condition and then scenario:
	coefficients     [][]float64 // for each variable, and last the constants
	values, next     []float64
	worst, ones      []float64
	cost             float64
	barring          struct{ chance, at int } // the condition that last ruled a move out, by its place in values
	entries          [][]entry                // for each variable, in the deterministic rows
	activity, change []float64                // of those rows
}

type entry struct {
	row   int
	value float64
}

// newWalk uses a part of the scenarios, if they are many. It returns nil for a problem with maxima, or too large.
func newWalk(m *master) (integer.Walk, error) {
	const leastRows, leastInTail, mostValues = 2000, 100, 16 << 20
	f, s, rows, conditions := m.form, m.sample, leastRows, 0
	for _, c := range f.p.Chance {
		rows = max(rows, int(leastInTail/c.Risk))
	}
	for range f.conditions {
		conditions++
	}
	if rows > s.rows.Len()/2 {
		rows = s.rows.Len()
	}
	if len(f.columns) > len(f.p.Whole) || f.varying != nil || f.p.Measure != problem.Mean || rows*conditions*len(f.columns) > mostValues {
		return nil, nil
	}
	if rows < s.rows.Len() {
		var err error
		if s, err = newSample(s.e, s.e.Spread(s.rows, rows)); err != nil {
			return nil, err
		}
	}
	rows = s.rows.Len()
	vector := func() []float64 { return vec.Aligned(conditions * rows) }
	w := &walk{m: m, sample: s, rows: rows, values: vector(), next: vector(), worst: vec.Aligned(rows), entries: make([][]entry, len(f.columns))}
	w.ones = slices.Repeat([]float64{1}, conditions)
	for range len(f.columns) + 1 {
		w.coefficients = append(w.coefficients, vector())
	}
	for _, c := range f.chance {
		w.allowances = append(w.allowances, s.allowanceOf(c))
	}
	w.activity, w.change = make([]float64, len(f.constraints)), make([]float64, len(f.constraints))
	for i, row := range m.lp.Rows[:len(f.constraints)] {
		for k, j := range row.Index {
			w.entries[j] = append(w.entries[j], entry{i, row.Values[k]})
		}
	}
	return w, s.scan(greatestBlock, func(_ *room, _ int, b block) {
		at := b.first
		for c := range f.conditions {
			for _, g := range c.groups {
				for k, j := range g.Index {
					vec.Axpy(w.coefficients[j][at:][:b.n], b.factor(g.factor), g.Values[k]/c.scale)
				}
				vec.Axpy(w.coefficients[len(f.columns)][at:][:b.n], b.factor(g.factor), g.constant/c.scale)
			}
			at += rows
		}
	})
}

func (w *walk) Work() int {
	const beginning = 1000 // values could be read in the time that a move takes to choose
	return beginning + 2*len(w.values)
}

func (w *walk) Start(x []float64) {
	copy(w.values, w.coefficients[len(x)])
	for j, v := range x {
		vec.Axpy(w.values, w.coefficients[j], v)
	}
	for i := range w.activity {
		w.activity[i], _ = w.m.lp.Rows[i].Dot(x)
	}
	w.cost = w.m.cost(x)
}

// changeRows adds the move's effect on the deterministic rows to sums.
func (w *walk) changeRows(m integer.Move, sums []float64) {
	for i, j := range m.Variables {
		for _, e := range w.entries[j] {
			sums[e.row] += m.By[i] * e.value
		}
	}
}

func (w *walk) Cost(m integer.Move) (float64, error) {
	cost := w.cost
	w.changeRows(m, w.change)
	for i, j := range m.Variables {
		cost += m.By[i] * w.m.lp.Columns[j].Cost
		for _, e := range w.entries[j] {
			row, sum := &w.m.lp.Rows[e.row], w.activity[e.row]+w.change[e.row]
			if near := highs.Tolerance * math.Abs(e.value); sum > row.Upper+near || sum < row.Lower-near {
				cost = math.Inf(1)
			}
			w.change[e.row] = 0
		}
	}
	return cost, nil
}

func (w *walk) Violation(m integer.Move, limit float64) (sum float64, _ error) {
	// Most moves fail, and mostly by the condition that the last one failed by.
	if len(w.values) > 0 && w.tooMany(w.barring.chance, w.moved(m, w.barring.at), limit+tolerance) {
		return math.Inf(1), nil
	}
	at := 0
	for c, own := range w.m.form.chance {
		first := at
		for range own.conditions {
			if at != w.barring.at && w.tooMany(c, w.moved(m, at), limit-sum+tolerance) {
				w.barring.chance, w.barring.at = c, at
				return math.Inf(1), nil
			}
			at += w.rows
		}
		vec.Worst(w.worst, w.next[first:at], w.ones[:len(own.conditions)], w.rows)
		if w.tooMany(c, w.worst, limit-sum+tolerance) {
			return math.Inf(1), nil
		} else if w.tooMany(c, w.worst, tolerance) {
			sum += w.quantile(c)
		}
	}
	return sum, nil
}

// moved sets the next values of the condition that begins at a place.
func (w *walk) moved(m integer.Move, at int) []float64 {
	next := w.next[at:][:w.rows]
	copy(next, w.values[at:])
	for i, j := range m.Variables {
		if m.By[i] != 0 {
			vec.Axpy(next, w.coefficients[j][at:][:w.rows], m.By[i])
		}
	}
	return next
}

// tooMany reports whether more values exceed a limit than a chance constraint allows.
func (w *walk) tooMany(c int, values []float64, limit float64) bool {
	if w.sample.weights == nil {
		return vec.Outside(values, math.Inf(-1), limit) > w.allowances[c].allowed
	}
	weight := 0.0
	for i, v := range values {
		if v > limit {
			weight += w.sample.weights[i]
		}
	}
	return weight > w.allowances[c].budget
}

// quantile is the worst value that must be met, where that is positive.
func (w *walk) quantile(c int) float64 {
	if w.sample.weights == nil {
		return w.sample.e.Selector.At(w.worst, w.rows-1-w.allowances[c].allowed).Value
	}
	var failing []order.Entry
	for i, v := range w.worst {
		if v > 0 {
			failing = append(failing, order.Entry{Value: v, Index: i})
		}
	}
	slices.SortFunc(failing, largestFirst)
	return failing[w.sample.fitting(failing, w.allowances[c].budget)].Value
}

func (w *walk) Take(m integer.Move) {
	w.cost, _ = w.Cost(m)
	w.values, w.next = w.next, w.values
	w.changeRows(m, w.activity)
}
