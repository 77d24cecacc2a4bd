package recourse

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/solver"
)

// A stage is an LP that the first stage and the scenario fill in. Row i says that its own sum, plus its shift, is within its bounds.
type stage struct {
	columns []highs.Column
	rows    []highs.Row
	names   []string // of the rows
	numbers []int    // of the columns' variables
	// links has the terms of each row's shift, and varying lists the rows that have any.
	links   [][]solver.Term
	varying []int
	// outside has the terms of the cost that have no column.
	outside []solver.Term
	// costs and entries are the random parts of the columns' costs and of the rows' coefficients.
	costs, entries []randomPart
	// maxima lists the columns that stand for one.
	maxima []int32

	pieces     []piece
	size       int // in coefficients
	tallest    int // the most rows in a piece
	whole      bool
	keepsBases bool
}

type randomPart struct {
	row, place  int // of an entry; place counts within the row
	column      int32
	coefficient float64
	factor      int
}

// A piece is a part of a stage that shares no column with the rest.
type piece struct {
	rows    []int
	columns []int32
	miss    int32 // in a test, the column by which its rows may be missed; or -1
}

// With more rows than this in a piece, few scenarios share a basis, and one is dear to keep.
const mostRowsOfBasis = 48

// newStage has the variables from one number up to another as its first columns. Those before them shift its rows.
func (p *Problem) newStage(rows []Row, cost []solver.Term, from, to int) *stage {
	s := new(stage)
	places, misses := map[int]int32{}, map[int32]bool{}
	column := func(number int) int32 {
		if j, ok := places[number]; ok {
			return j
		}
		j := int32(len(s.columns))
		v := variable{lower: 0, upper: math.Inf(1)}
		switch {
		case number < len(p.variables):
			v = p.variables[number]
		case p.isMaximum(number):
			v.lower = math.Inf(-1)
			s.maxima = append(s.maxima, j)
		default:
			misses[j] = true
		}
		places[number] = j
		s.numbers = append(s.numbers, number)
		s.columns = append(s.columns, highs.Column{Lower: v.lower, Upper: v.upper, Integer: v.whole})
		s.whole = s.whole || v.whole
		return j
	}
	for number := from; number < to; number++ {
		column(number)
	}
	for _, r := range rows {
		s.addRow(r, from, column)
	}
	for _, t := range cost {
		if t.Variable < from {
			s.outside = append(s.outside, t)
		} else if j := column(t.Variable); t.Factor == 0 {
			s.columns[j].Cost += t.Coefficient
		} else {
			s.costs = append(s.costs, randomPart{column: j, coefficient: t.Coefficient, factor: t.Factor})
		}
	}
	s.findPieces(misses)
	s.keepsBases = s.costs == nil && s.entries == nil && s.tallest <= mostRowsOfBasis
	return s
}

func (s *stage) addRow(r Row, from int, column func(variable int) int32) {
	i := len(s.rows)
	own := highs.Row{Lower: r.Lower, Upper: r.Upper}
	places := map[int32]int{}
	var links []solver.Term
	for _, t := range r.Terms {
		if t.Variable == solver.NoVariable && t.Factor == 0 {
			own.Lower, own.Upper = shifted(own.Lower, t.Coefficient), shifted(own.Upper, t.Coefficient)
			continue
		}
		if t.Variable < from {
			links = append(links, t)
			continue
		}
		j := column(t.Variable)
		if _, ok := places[j]; !ok {
			places[j] = len(own.Index)
			own.Index, own.Values = append(own.Index, j), append(own.Values, 0)
		}
		if t.Factor == 0 {
			own.Values[places[j]] += t.Coefficient
		} else {
			s.entries = append(s.entries, randomPart{row: i, place: places[j], column: j, coefficient: t.Coefficient, factor: t.Factor})
		}
	}
	s.rows, s.names, s.links = append(s.rows, own), append(s.names, r.Name), append(s.links, links)
	s.size += len(r.Terms)
	if links != nil {
		s.varying = append(s.varying, i)
	}
}

// farthest keeps the margin of a condition that its scenario switches off within the engine's range.
const farthest = 1e15

// shifted is the bound on a row's own sum.
func shifted(bound, shift float64) float64 { return bound - min(max(shift, -farthest), farthest) }

// connect returns, for each row, the number of the first row that it is joined to by its members.
func connect[Member comparable](rows [][]Member) []int {
	leaders := make([]int, len(rows))
	leader := func(i int) int {
		for leaders[i] != i {
			leaders[i] = leaders[leaders[i]]
			i = leaders[i]
		}
		return i
	}
	owners := map[Member]int{}
	for i, members := range rows {
		leaders[i] = i
		for _, member := range members {
			if owner, ok := owners[member]; ok {
				a, b := leader(i), leader(owner)
				leaders[max(a, b)] = min(a, b)
			}
			owners[member] = i
		}
	}
	for i := range leaders {
		leaders[i] = leader(i)
	}
	return leaders
}

func (s *stage) findPieces(misses map[int32]bool) {
	var members [][]int32
	for _, r := range s.rows {
		members = append(members, r.Index)
	}
	for j := range s.columns { // so that one without rows is in a piece too
		members = append(members, []int32{int32(j)})
	}
	places := map[int]int{}
	for i, leader := range connect(members) {
		if i == leader {
			places[i] = len(s.pieces)
			s.pieces = append(s.pieces, piece{miss: -1})
		}
		own := &s.pieces[places[leader]]
		if i < len(s.rows) {
			own.rows = append(own.rows, i)
			s.tallest = max(s.tallest, len(own.rows))
			continue
		}
		own.columns = append(own.columns, members[i][0])
		if misses[members[i][0]] {
			own.miss = members[i][0]
		}
	}
}

// newTest finds the least amounts by which the soft rows must be missed, while the firm ones hold. Each piece has an amount of its own.
func (p *Problem) newTest(firm, soft []Row) *stage {
	rows := p.withDefinitions(slices.Concat(firm, soft), nil)
	members := make([][]int, len(rows))
	for i, r := range rows {
		for _, t := range r.Terms {
			if t.Variable >= p.first {
				members[i] = append(members[i], t.Variable)
			}
		}
	}
	leaders := connect(members)[len(rows)-len(soft):]
	rows = rows[:len(rows)-len(soft)]
	var cost []solver.Term
	priced := map[int]bool{}
	for i, r := range soft {
		miss := len(p.variables) + len(p.Maxima) + leaders[i]
		if !priced[miss] {
			priced[miss] = true
			cost = append(cost, solver.Term{Coefficient: 1, Variable: miss})
		}
		side := func(sign, lower, upper float64) {
			terms := append(slices.Clip(r.Terms), solver.Term{Coefficient: sign, Variable: miss})
			rows = append(rows, Row{Sum: solver.Sum{Terms: terms}, Lower: lower, Upper: upper, Name: r.Name})
		}
		if !math.IsInf(r.Upper, 1) {
			side(-1, math.Inf(-1), r.Upper)
		}
		if !math.IsInf(r.Lower, -1) {
			side(1, r.Lower, math.Inf(1))
		}
	}
	return p.newStage(rows, cost, p.first, p.first)
}

func (s *stage) constantCost() (cost float64) {
	for _, t := range s.outside {
		cost += t.Coefficient
	}
	return cost
}

// program has the stage's numbers in a scenario, without the shifts. It reuses p.
func (s *stage) program(p *highs.Program, factors []float64) {
	p.Columns = append(p.Columns[:0], s.columns...)
	p.Rows = append(p.Rows[:0], s.rows...)
	for _, part := range s.costs {
		p.Columns[part.column].Cost += part.coefficient * factors[part.factor]
	}
	for k, part := range s.entries {
		r := &p.Rows[part.row]
		if k == 0 || s.entries[k-1].row != part.row {
			r.Values = slices.Clone(r.Values)
		}
		r.Values[part.place] += part.coefficient * factors[part.factor]
	}
}

// isConvex reports whether no random coefficient in a program of the stage makes a maximum a gain.
func (s *stage) isConvex(p *highs.Program) bool {
	for _, j := range s.maxima {
		if p.Columns[j].Cost < 0 {
			return false
		}
	}
	return s.maxima == nil || !slices.ContainsFunc(s.entries, func(part randomPart) bool {
		return p.Rows[part.row].Values[part.place] < 0 && slices.Contains(s.maxima, part.column)
	})
}

// valueOf is a term without a column.
func valueOf(t solver.Term, x, factors []float64) float64 {
	if t.Variable == solver.NoVariable {
		return t.Coefficient * factors[t.Factor]
	}
	return t.Coefficient * factors[t.Factor] * x[t.Variable]
}

// An affine function of the first stage.
type affine struct {
	constant float64
	slope    []float64
}

// add adds a multiple of some terms without columns.
func (f *affine) add(times float64, terms []solver.Term, factors []float64) {
	for _, t := range terms {
		if t.Variable == solver.NoVariable {
			f.constant += times * t.Coefficient * factors[t.Factor]
		} else {
			f.slope[t.Variable] += times * t.Coefficient * factors[t.Factor]
		}
	}
}

func (f affine) at(x []float64) float64 {
	value := f.constant
	for j, slope := range f.slope {
		value += slope * x[j]
	}
	return value
}
