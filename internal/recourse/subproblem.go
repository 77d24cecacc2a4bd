package recourse

import (
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/solver"
)

// A subproblem solves a stage for one scenario after another. Its faults go to parallel.Fail.
type subproblem struct {
	*stage
	// y, duals and value are those of the last solve. A dual is the rise in the value for each unit of its row's shift.
	y, duals []float64
	value    float64

	x      []float64
	base   []float64    // the shifts, without their random terms
	random []randomPart // those, at x
	shifts []float64

	sent         *highs.Program // with the numbers of the last scenario that reached the engine
	series       *highs.Series
	lower, upper []float64
	bases        bases
}

func newSubproblem(s *stage, library *highs.Library) *subproblem {
	byRow := func() []float64 { return make([]float64, len(s.rows)) }
	own := &subproblem{stage: s, y: make([]float64, len(s.columns)), sent: library.NewProgram()}
	own.duals, own.base, own.shifts, own.lower, own.upper = byRow(), byRow(), byRow(), byRow(), byRow()
	if s.keepsBases {
		own.bases.byPiece = make([][]*basis, len(s.pieces))
	}
	return own
}

func (s *subproblem) close() {
	if s.series != nil {
		s.series.Close()
	}
}

func (s *subproblem) moveTo(x []float64) {
	s.x = x
	s.random = s.random[:0]
	for _, i := range s.varying {
		s.base[i] = 0
		for _, t := range s.links[i] {
			if t.Variable != solver.NoVariable {
				t.Coefficient *= x[t.Variable]
			}
			if t.Factor == 0 {
				s.base[i] += t.Coefficient
			} else {
				s.random = append(s.random, randomPart{row: i, coefficient: t.Coefficient, factor: t.Factor})
			}
		}
	}
}

// relax takes all columns for continuous, and lets every row be missed by ease. It goes on from start, and renews that, unless it is nil.
func (s *subproblem) relax(factors []float64, ease float64, start *highs.Basis) highs.Status {
	for _, i := range s.varying {
		s.shifts[i] = s.base[i]
	}
	for _, part := range s.random {
		s.shifts[part.row] += part.coefficient * factors[part.factor]
	}
	usesBases := ease == 0 && s.bases.pay()
	if usesBases && s.fitBases() {
		return highs.Optimal
	}
	s.send(factors, ease)
	if start != nil && *start != nil {
		s.series.StartFrom(*start)
	}
	status, err := s.series.Solve(s.lower, s.upper)
	if err != nil {
		parallel.Fail(err)
	}
	if status != highs.Optimal {
		return status
	}
	copy(s.y, s.series.X)
	for i, dual := range s.series.Duals {
		s.duals[i] = -dual
	}
	s.value = s.sent.Cost(s.y)
	if start != nil {
		*start = s.series.Basis(*start)
	}
	if usesBases {
		s.keepBases()
	}
	return status
}

// send gives the engine a scenario's costs and coefficients, and sets the bounds of the rows.
func (s *subproblem) send(factors []float64, ease float64) {
	for i := range s.rows {
		s.lower[i] = shifted(s.rows[i].Lower, s.shifts[i]) - ease
		s.upper[i] = shifted(s.rows[i].Upper, s.shifts[i]) + ease
	}
	if s.series != nil && s.costs == nil && s.entries == nil {
		return
	}
	s.program(s.sent, factors)
	if !s.isConvex(s.sent) {
		parallel.Fail(NotConvex{})
	}
	if s.series == nil {
		s.series = s.withBounds().NewSeries()
		return
	}
	if s.costs != nil {
		s.series.SetCosts(s.sent.Columns)
	}
	for _, part := range s.entries {
		s.series.SetEntry(part.row, part.column, s.sent.Rows[part.row].Values[part.place])
	}
}

// withBounds is the programme that was last sent.
func (s *subproblem) withBounds() *highs.Program {
	p := s.sent.Clone()
	for i := range p.Rows {
		p.Rows[i].Lower, p.Rows[i].Upper = s.lower[i], s.upper[i]
	}
	return p
}

// makeWhole follows relax, and honours the whole columns. The duals then mean nothing.
func (s *subproblem) makeWhole(ctx context.Context, factors []float64, ease float64) highs.Status {
	if !s.whole || s.isWhole() {
		return highs.Optimal
	}
	s.send(factors, ease)
	p := s.withBounds()
	p.ChooseUnits()
	found, err := solveWhole(ctx, p, highs.Effort{Gap: exactGap, Light: true})
	if err == nil && found.Status == highs.Stopped {
		err = ctx.Err()
	}
	if err != nil {
		parallel.Fail(err)
	}
	if found.Status == highs.Optimal {
		copy(s.y, found.X)
		s.value = found.Objective
	}
	return found.Status
}

// isWhole allows no rounding near 0, where a large M would make much of it.
func (s *subproblem) isWhole() bool {
	const rounding = 1e-12
	for j, v := range s.y {
		if s.columns[j].Integer && math.Abs(v-math.Round(v)) > rounding*math.Abs(v) {
			return false
		}
	}
	return true
}

// cost adds the terms outside the stage to its value.
func (s *subproblem) cost(factors []float64) float64 {
	cost := s.value
	for _, t := range s.outside {
		cost += valueOf(t, s.x, factors)
	}
	return cost
}

// addSlope adds a multiple of the slope of cost.
func (s *subproblem) addSlope(f *affine, times float64, factors []float64) {
	f.add(times, s.outside, factors)
	for _, i := range s.varying {
		if s.duals[i] != 0 {
			f.add(times*s.duals[i], s.links[i], factors)
		}
	}
}

// missTolerance is the share of the terms that conflict by which they may do so. An optimum lies on such limits, but for rounding.
const missTolerance = 1e-8

// missOf is the amount by which a piece of a test is missed, or 0 if that is only rounding.
func (s *subproblem) missOf(own *piece, factors []float64) float64 {
	const least = 1e-12
	if own.miss < 0 || s.y[own.miss] <= least {
		return 0
	}
	size := 0.0
	for _, i := range own.rows {
		if s.duals[i] != 0 {
			size += math.Abs(s.duals[i]) * s.sizeOf(i, factors)
		}
	}
	if s.y[own.miss] <= missTolerance*size {
		return 0
	}
	return s.y[own.miss]
}

// sizeOf is that of what a row's bound is made of.
func (s *subproblem) sizeOf(row int, factors []float64) float64 {
	size := min(math.Abs(s.rows[row].Lower), math.Abs(s.rows[row].Upper))
	for _, t := range s.links[row] {
		size += math.Abs(valueOf(t, s.x, factors))
	}
	return size
}

// miss is the most by which a piece of a test is missed.
func (s *subproblem) miss(factors []float64) (miss float64) {
	for k := range s.pieces {
		miss = max(miss, s.missOf(&s.pieces[k], factors))
	}
	return miss
}

// unmet names the rows that make a test miss.
func (s *subproblem) unmet(factors []float64) (names []string) {
	for k := range s.pieces {
		if s.missOf(&s.pieces[k], factors) == 0 {
			continue
		}
		for _, i := range s.pieces[k].rows {
			if s.duals[i] != 0 && s.names[i] != definition && !slices.Contains(names, s.names[i]) {
				names = append(names, s.names[i])
			}
		}
	}
	return names
}
