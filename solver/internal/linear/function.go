package linear

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A function of the LP's columns and a scenario is linear, but for maxima that vary with the scenario.
type function struct {
	groups []group
	uses   []use
	needs  []*maximum // all that it depends on, each after those that it uses
}

// A group is all that one factor multiplies.
type group struct {
	highs.Row
	constant float64
	factor   int
	weight   float64 // its value at the point last moved to
}

// A use adds a varying maximum, times a coefficient and a factor.
type use struct {
	*maximum
	coefficient float64
	factor      int
}

// A maximum is the largest of its pieces in each scenario.
type maximum struct {
	number int
	pieces []*function
}

// walk visits f and then the pieces of its maxima, outermost first, with the maximum and piece that each is.
func (f *function) walk(visit func(piece *function, of *maximum, number int)) {
	visit(f, nil, 0)
	for _, m := range slices.Backward(f.needs) {
		for number, piece := range m.pieces {
			visit(piece, m, number)
		}
	}
}

// move sets the point at which f is evaluated, and returns the size of its terms there. Its maxima move apart.
func (f *function) move(x []float64, factors []summary) (size float64) {
	for i := range f.groups {
		g := &f.groups[i]
		sum, terms := g.Dot(x)
		g.weight, size = sum+g.constant, size+(terms+math.Abs(g.constant))*factors[g.factor].size
	}
	return size
}

// ceiling is at least f in every scenario, at the point last moved to.
func (f *function) ceiling(factors []summary) (ceiling float64) {
	if f.uses != nil {
		return math.Inf(1)
	}
	for _, g := range f.groups {
		_, most := factors[g.factor].times(g.weight)
		ceiling += most
	}
	return ceiling
}

// spread is at least the range of f over the scenarios, at the point last moved to.
func (f *function) spread(factors []summary) (spread float64) {
	if f.uses != nil {
		return math.Inf(1)
	}
	for _, g := range f.groups {
		least, most := factors[g.factor].times(g.weight)
		spread += most - least
	}
	return spread
}

// fixedCoefficients reports whether the scenario changes only the constant term.
func (f *function) fixedCoefficients() bool {
	return f.uses == nil && !slices.ContainsFunc(f.groups, func(g group) bool { return g.factor > 0 && len(g.Index) > 0 })
}

func (f *function) randomCoefficients() (count int) {
	for _, g := range f.groups {
		if g.factor > 0 {
			count += len(g.Index)
		}
	}
	return count
}

// greatestBlock of rows stays in a core's own cache, with a few vectors of results.
const greatestBlock = 1024

// A room is where one thread evaluates functions.
type room struct {
	view             scenario.View
	factors, outputs [][]float64
	values, weights  []float64
	maxima           []maximumRoom
	sums             [][]float64 // for each term of the objective
	row              rowBuilder
}

type maximumRoom struct {
	values, weights []float64
	piece           []int32 // the largest
}

func newRoom() *room {
	return &room{values: vec.Aligned(greatestBlock), weights: vec.Aligned(greatestBlock)}
}

// evaluateMaxima must come before evaluate and accumulate, for the maxima that those need.
func (r *room) evaluateMaxima(maxima []*maximum, b block) {
	for _, m := range maxima {
		for len(r.maxima) <= m.number {
			r.maxima = append(r.maxima, maximumRoom{})
		}
		own := &r.maxima[m.number]
		if len(own.values) < b.n {
			*own = maximumRoom{vec.Aligned(b.n), vec.Aligned(b.n), make([]int32, b.n)}
		}
		copy(own.values, r.evaluate(m.pieces[0], b))
		clear(own.piece[:b.n])
		for number, piece := range m.pieces[1:] {
			for i, v := range r.evaluate(piece, b) {
				if v > own.values[i] {
					own.values[i], own.piece[i] = v, int32(number+1)
				}
			}
		}
	}
}

// evaluate returns f in each scenario. The next call overwrites that.
func (r *room) evaluate(f *function, b block) []float64 {
	values := r.values[:b.n]
	clear(values)
	for i := range f.groups {
		if g := &f.groups[i]; g.weight != 0 {
			vec.Axpy(values, b.factor(g.factor), g.weight)
		}
	}
	for _, u := range f.uses {
		largest := r.maxima[u.number].values
		for i, factor := range b.factor(u.factor) {
			values[i] += float64(u.coefficient * factor * largest[i])
		}
	}
	return values
}

// accumulate adds, for each group that walk meets, how much it counts in a weighted sum of f over the block. It goes
// backward through the largest pieces, as a derivative does.
func (r *room) accumulate(f *function, b block, outer, sums []float64) []float64 {
	for _, m := range f.needs {
		clear(r.maxima[m.number].weights[:b.n])
	}
	next := 0
	f.walk(func(piece *function, of *maximum, number int) {
		weights := outer
		if of != nil {
			own := r.maxima[of.number]
			weights = r.weights[:b.n]
			for i := range weights {
				if weights[i] = 0; int(own.piece[i]) == number {
					weights[i] = own.weights[i]
				}
			}
		}
		for i := range piece.groups {
			if next == len(sums) {
				sums = append(sums, 0)
			}
			sums[next] += vec.Dot(weights, b.factor(piece.groups[i].factor))
			next++
		}
		for _, u := range piece.uses {
			inner := r.maxima[u.number].weights
			for i, factor := range b.factor(u.factor) {
				inner[i] += float64(u.coefficient * factor * weights[i])
			}
		}
	})
	return sums
}

// tangent turns accumulated sums, times a share, into the row "tangent ≤ 0". If f is convex, the tangent is nowhere above it.
func (r *room) tangent(f *function, sums []float64, share float64) highs.Row {
	constant := 0.0
	f.walk(func(piece *function, _ *maximum, _ int) {
		for i := range piece.groups {
			if g, weight := &piece.groups[i], share*sums[i]; weight != 0 {
				constant += float64(weight * g.constant)
				r.row.addRow(g.Row, weight)
			}
		}
		sums = sums[len(piece.groups):]
	})
	return r.row.take(math.Inf(-1), -constant)
}

// tangentAt is that of f in one scenario, at the point last moved to.
func (s *sample) tangentAt(f *function, scenario int) highs.Row {
	r := s.room(0)
	b := s.read(r, scenario, scenario+1)
	r.evaluateMaxima(f.needs, b)
	return r.tangent(f, r.accumulate(f, b, b.factor(0), nil), 1)
}

// A rowBuilder adds up terms that may name a column more than once.
type rowBuilder struct {
	place  []int32 // of each column in index, plus 1
	index  []int32
	values []float64
}

func (b *rowBuilder) add(column int32, value float64) {
	if int(column) >= len(b.place) {
		b.place = append(b.place, make([]int32, int(column)+1-len(b.place))...)
	}
	if b.place[column] == 0 {
		b.index, b.values = append(b.index, column), append(b.values, 0)
		b.place[column] = int32(len(b.index))
	}
	b.values[b.place[column]-1] += value
}

func (b *rowBuilder) addRow(row highs.Row, weight float64) {
	for k, column := range row.Index {
		b.add(column, float64(weight*row.Values[k]))
	}
}

// take returns the row and starts the next.
func (b *rowBuilder) take(lower, upper float64) highs.Row {
	row := highs.Row{Index: make([]int32, 0, len(b.index)), Values: make([]float64, 0, len(b.index)), Lower: lower, Upper: upper}
	for k, column := range b.index {
		if b.place[column] = 0; b.values[k] != 0 {
			row.Index, row.Values = append(row.Index, column), append(row.Values, b.values[k])
		}
	}
	b.index, b.values = b.index[:0], b.values[:0]
	return row
}

// with returns the row with one more term.
func with(row highs.Row, column int32, value float64) highs.Row {
	row.Index, row.Values = append(slices.Clip(row.Index), column), append(slices.Clip(row.Values), value)
	return row
}
