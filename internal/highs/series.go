package highs

import (
	"context"
	"math"
	"slices"
)

// A Series is one LP that is solved very many times with other numbers. It spares what a Program spends on each solve.
type Series struct {
	// X and Duals are those of the last solve that was optimal.
	X, Duals []float64

	in           *instance
	units        []float64
	lower, upper []float64 // room for scaled numbers
	numbers      []int32   // 0, 1, 2, …
	statuses     []int32
}

// NewSeries takes the program's present numbers for typical ones, and all its columns for continuous. Close it when done.
func (p *Program) NewSeries() *Series {
	const devex, noScaling = 1, 0
	own := p.Clone()
	for j := range own.Columns {
		own.Columns[j].Integer = false
	}
	own.ChooseUnits()
	in := p.library.newUninterrupted()
	in.api.SetStringOptionValue(in.handle, "presolve", "off")
	in.api.SetIntOptionValue(in.handle, "simplex_scale_strategy", noScaling)
	in.api.SetIntOptionValue(in.handle, "simplex_dual_edge_weight_strategy", devex) // whose weights cost nothing to set up
	in.sendColumns(own)
	in.sendRows(own)
	columns, rows := len(own.Columns), len(own.Rows)
	s := &Series{in: in, X: make([]float64, columns), Duals: make([]float64, rows), statuses: make([]int32, columns+rows)}
	s.lower = make([]float64, max(columns, rows))
	s.upper = make([]float64, rows)
	for i := range s.lower {
		s.numbers = append(s.numbers, int32(i))
	}
	for j := range own.Columns {
		s.units = append(s.units, own.Columns[j].unit())
	}
	return s
}

// Close frees what HiGHS holds.
func (s *Series) Close() { s.in.close() }

// SetCosts replaces those of all columns.
func (s *Series) SetCosts(columns []Column) {
	for j := range columns {
		s.lower[j] = columns[j].Cost * s.units[j] * s.in.weight
	}
	s.in.check(s.in.api.ChangeColsCostBySet(s.in.handle, int32(len(columns)), s.numbers, s.lower))
}

// SetEntry replaces one coefficient.
func (s *Series) SetEntry(row int, column int32, value float64) {
	s.in.check(s.in.api.ChangeCoeff(s.in.handle, int32(row), column, value*s.units[column]*s.in.rows[row].scale))
}

// Solve gives all rows these bounds, and goes on from the last basis.
func (s *Series) Solve(lower, upper []float64) (Status, error) {
	in := s.in
	var changed int32
	for i := range in.rows {
		sent := &in.rows[i]
		if lower[i] == sent.lower && upper[i] == sent.upper {
			continue
		}
		sent.lower, sent.upper = lower[i], upper[i]
		s.statuses[changed] = int32(i)
		s.lower[changed], s.upper[changed] = lower[i]*sent.scale, upper[i]*sent.scale
		changed++
	}
	if changed > 0 {
		in.check(in.api.ChangeRowsBoundsBySet(in.handle, changed, s.statuses, s.lower, s.upper))
	}
	if status, err := s.run(); status != Optimal || err != nil {
		return status, err
	}
	in.api.GetSolution(in.handle, s.X, nil, nil, s.Duals)
	for j, unit := range s.units {
		s.X[j] *= unit
	}
	for i := range s.Duals {
		s.Duals[i] *= in.rows[i].scale / in.weight
	}
	return Optimal, nil
}

func (s *Series) run() (Status, error) {
	in := s.in
	if !in.refused && in.api.Run(in.handle) != statusError && in.api.GetModelStatus(in.handle) == modelOptimal {
		return Optimal, nil
	}
	return in.run(context.Background())
}

// A Basis has the standing of each column, and then of each row.
type Basis []Standing

// A Standing says where a variable is in a basis.
type Standing int8

// The standings, as in highs_c_api.h. A free variable that is not basic has another.
const (
	AtLower Standing = iota
	Basic
	AtUpper
)

// Basis returns that of the last solve. It reuses room, which may be nil.
func (s *Series) Basis(room Basis) Basis {
	s.in.api.GetBasis(s.in.handle, s.statuses, s.statuses[len(s.X):])
	room = slices.Grow(room[:0], len(s.statuses))
	for _, status := range s.statuses {
		room = append(room, Standing(status))
	}
	return room
}

// StartFrom makes the next solve go on from a basis.
func (s *Series) StartFrom(basis Basis) {
	for i, standing := range basis {
		s.statuses[i] = int32(standing)
	}
	s.in.api.SetBasis(s.in.handle, s.statuses, s.statuses[len(s.X):])
}

// ChooseUnits gives the continuous columns units in which the coefficients are near 1, and the rows' bounds too.
func (p *Program) ChooseUnits() {
	const rounds = 2
	units := slices.Repeat([]float64{1}, len(p.Columns))
	scales := make([]float64, len(p.Rows))
	for range rounds {
		byColumn := make([]span, len(p.Columns))
		for i, r := range p.Rows {
			var sizes span
			for k, j := range r.Index {
				if !p.Columns[j].Integer {
					sizes.add(r.Values[k] * units[j])
				}
			}
			scales[i] = sizes.scale()
			for k, j := range r.Index {
				byColumn[j].add(r.Values[k] * scales[i])
			}
		}
		for j := range units {
			units[j] = byColumn[j].scale()
		}
	}
	size := p.typicalBound(scales)
	for j := range p.Columns {
		p.Columns[j].Unit = units[j] * size
	}
}

// typicalBound is the lower median of the scaled rows' bounds that are not 0, which a large M does not move.
func (p *Program) typicalBound(scales []float64) float64 {
	const negligible, boundless = 1e-9, 1e14
	var sizes []float64
	for i, r := range p.Rows {
		for _, bound := range []float64{r.Lower, r.Upper} {
			if size := math.Abs(bound) * scales[i]; size > negligible && size < boundless {
				sizes = append(sizes, size)
			}
		}
	}
	if sizes == nil {
		return 1
	}
	slices.Sort(sizes)
	return sizes[(len(sizes)-1)/2]
}
