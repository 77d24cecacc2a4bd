package linear

import "math"

// A sizes is a row with the sizes that its numbers have in a usual scenario.
type sizes struct {
	index    []int32
	values   []float64
	constant float64
}

func sizesOf(f *function, factors []summary, b *rowBuilder) (s sizes) {
	f.walk(func(piece *function, _ *maximum, _ int) {
		for _, g := range piece.groups {
			s.constant += math.Abs(g.constant) * factors[g.factor].size
			for k, column := range g.Index {
				b.add(column, math.Abs(g.Values[k])*factors[g.factor].size)
			}
		}
	})
	row := b.take(0, 0)
	s.index, s.values = row.Index, row.Values
	return s
}

// setUnits gives each column the size at which its terms match the rest of their rows, by geometric
// scaling (Curtis and Reid 1972), and each condition the length of its row in those units.
func (f *form) setUnits(factors []summary) {
	const (
		sweeps   = 8
		ordinary = 7 // powers of two from 1, within which HiGHS's own scaling does as well
	)
	var rows []sizes
	for c := range f.conditions {
		rows = append(rows, sizesOf(c.function, factors, &f.builder))
	}
	for _, c := range f.constraints {
		rows = append(rows, sizesOf(c, factors, &f.builder))
	}
	for _, m := range f.fixed {
		for _, piece := range m.pieces {
			s := sizesOf(piece, factors, &f.builder)
			rows = append(rows, sizes{append(s.index, m.column), append(s.values, 1), s.constant})
		}
	}
	for _, u := range f.objective.uses {
		rows = append(rows, sizesOf((&function{uses: []use{u}}).findNeeds(), factors, &f.builder))
	}
	exponents, known := make([]float64, len(f.columns)), make([]bool, len(f.columns))
	for j, c := range f.columns {
		known[j] = c.Integer
	}
	for range sweeps {
		sums, counts := make([]float64, len(f.columns)), make([]float64, len(f.columns))
		for _, row := range rows {
			// A row's size is its constant's, or else that of its terms whose units are known.
			size, terms := 0.0, 0.0
			if row.constant > 0 && !math.IsInf(row.constant, 1) {
				size, terms = exponent(row.constant), 1
			} else {
				for k, j := range row.index {
					if known[j] {
						size, terms = size+exponent(row.values[k])+exponents[j], terms+1
					}
				}
			}
			if terms == 0 {
				continue
			}
			// Small coefficients say little about their columns.
			largest := math.Inf(-1)
			for k, j := range row.index {
				largest = max(largest, exponent(row.values[k])+exponents[j])
			}
			for k, j := range row.index {
				own := exponent(row.values[k])
				weight := math.Ldexp(1, int(max(own+exponents[j]-largest, -4*ordinary)))
				sums[j], counts[j] = sums[j]+weight*(size/terms-own), counts[j]+weight
			}
		}
		for j, c := range f.columns {
			if counts[j] > 0 && !c.Integer {
				exponents[j], known[j] = sums[j]/counts[j], true
			}
			extent := max(math.Abs(c.Lower), math.Abs(c.Upper))
			bounded := extent > 0 && !math.IsInf(extent, 1) && !c.Integer
			if bounded && (!known[j] || exponent(extent) < exponents[j]) {
				exponents[j] = exponent(extent)
			}
		}
	}
	for j := range f.columns {
		if f.columns[j].Unit = 1; math.Abs(exponents[j]) > ordinary {
			f.columns[j].Unit = math.Ldexp(1, int(exponents[j]))
		}
	}
	for c := range f.conditions {
		c.scale = 0
		for k, j := range rows[0].index {
			c.scale = math.Hypot(c.scale, rows[0].values[k]*f.columns[j].Unit)
		}
		if c.scale == 0 {
			c.scale = max(rows[0].constant, math.SmallestNonzeroFloat32)
		}
		rows = rows[1:]
	}
}

func exponent(v float64) float64 { return float64(math.Ilogb(v)) }
