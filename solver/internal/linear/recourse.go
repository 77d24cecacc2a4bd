package linear

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
)

// A recourse is the part of the objective that is a mean of maxima. Each maximum has a column for each
// group of scenarios, which cuts hold up: the multicut L-shaped method of Birge and Louveaux (1988).
type recourse struct {
	m         *master
	terms     []*function // for each maximum
	groupRows int
	first     int32 // column; then by group and term
}

func newRecourse(m *master) *recourse {
	const (
		columns     = 128 // more cut the rounds, and make each slower
		leastGroups = 2   // for threads to share
	)
	r, place := &recourse{m: m, first: int32(len(m.lp.Columns))}, map[*maximum]*function{}
	for _, u := range m.form.objective.uses {
		if place[u.maximum] == nil {
			place[u.maximum] = new(function)
			r.terms = append(r.terms, place[u.maximum])
		}
		place[u.maximum].uses = append(place[u.maximum].uses, u)
	}
	n := m.sample.rows.Len()
	groups := max(columns/len(r.terms), leastGroups)
	r.groupRows = (n + groups - 1) / groups
	units := make([]float64, len(r.terms))
	for t, term := range r.terms {
		s := sizesOf(term.findNeeds(), m.sample.summaries, &m.form.builder)
		for k, j := range s.index {
			units[t] = max(units[t], s.values[k]*m.form.columns[j].Unit)
		}
		units[t] *= math.Abs(term.uses[0].coefficient) * m.sample.summaries[term.uses[0].factor].size
	}
	for from := 0; from < n; from += r.groupRows {
		for _, unit := range units {
			m.lp.AddColumn(highs.Column{Cost: float64(min(r.groupRows, n-from)) / float64(n), Lower: free.Lower, Upper: free.Upper, Unit: unit})
		}
	}
	return r
}

// start bounds the columns, unless that is done: by the tangents at the problem's start, and far to either side of it.
// Without those the LP would find the far side of one maximum in each round.
func (r *recourse) start() (err error) {
	const far = 1e6 // units
	if r.m.cuts != nil {
		return nil
	}
	for _, side := range []float64{0, far, -far} {
		x := slices.Clone(r.m.form.p.Start)
		for j := range x {
			x[j] += side * r.m.lp.Columns[j].Unit
		}
		x = r.m.form.columnsOf(&incumbent.Point{X: x})
		if _, err = r.separate(&highs.Solution{X: append(x, slices.Repeat([]float64{math.Inf(-1)}, len(r.m.lp.Columns)-len(x))...)}); err != nil {
			break
		}
	}
	return err
}

// separate raises the columns of a solution to their true values, and adds cuts unless that hardly changes its objective.
func (r *recourse) separate(s *highs.Solution) (added int, err error) {
	const precision = 1e-7 // of the objective's terms
	m, n := r.m, r.m.sample.rows.Len()
	m.moveMaxima(s.X)
	rows := make([]highs.Row, (n+r.groupRows-1)/r.groupRows*len(r.terms))
	err = m.sample.scan(r.groupRows, func(room *room, group int, b block) {
		from, to := group*r.groupRows, min((group+1)*r.groupRows, n)
		if len(room.sums) != len(r.terms) {
			room.sums = make([][]float64, len(r.terms))
		}
		room.evaluateMaxima(m.form.objective.needs, b)
		for t, term := range r.terms {
			if b.first == from {
				clear(room.sums[t])
			}
			if room.sums[t] = room.accumulate(term, b, b.weights(), room.sums[t]); b.first+b.n == to {
				rows[group*len(r.terms)+t] = room.tangent(term, room.sums[t], 1/float64(to-from))
			}
		}
	})
	if err != nil {
		return 0, err
	}
	var broken []int32
	rise, size := 0.0, 0.0
	for i, row := range rows {
		j := r.first + int32(i)
		sum, terms := row.Dot(s.X)
		value, c := sum-row.Upper, m.lp.Columns[j]
		if value-s.X[j] > tolerance*max(terms, c.Unit) {
			broken = append(broken, j)
		}
		rise, size, s.X[j] = rise+c.Cost*(value-s.X[j]), size+c.Cost*math.Abs(value), value
	}
	if s.Objective += rise; rise <= precision*max(size, math.Abs(s.Objective)) && !math.IsInf(rise, 1) {
		return 0, nil
	}
	for _, j := range broken {
		m.addCut(cut{}, with(rows[j-r.first], j, -1))
	}
	return len(broken), nil
}
