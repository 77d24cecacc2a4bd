package fit

import (
	"context"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/ranks"
)

// A rankMatcher finds the Gaussian copula whose draws have the rank correlations of the rows, ties included.
type rankMatcher struct {
	columns    []Column
	rows       int
	scores     []ranks.Scores
	expansions []expansion
	observed   *mat.SymDense
	// bands are the pairs that lie equally far apart, within a vector or between two of one size. Any other pair is a band of its own.
	bands [][]pair
}

type pair struct{ i, j int }

func newRankMatcher(columns []Column, rows int) *rankMatcher {
	type lag struct {
		a, b  *group
		apart int
	}
	m := &rankMatcher{columns: columns, rows: rows, observed: mat.NewSymDense(len(columns), nil)}
	bandOf := map[lag]int{}
	for i, c := range columns {
		values := make([]float64, rows)
		for row := range values {
			values[row] = c.values[row*len(c.values)/rows]
		}
		m.scores = append(m.scores, ranks.Of(values))
		m.expansions = append(m.expansions, expand(m.scores[i]))
		for j, other := range columns[:i] {
			m.observed.SetSym(i, j, ranks.Correlation(m.scores[i], m.scores[j]))
			own := lag{c.group, other.group, c.index - other.index}
			at, known := bandOf[own]
			if !known {
				at, m.bands = len(m.bands), append(m.bands, nil)
			}
			if c.group.size > 1 && c.group.size == other.group.size {
				bandOf[own] = at
			}
			m.bands[at] = append(m.bands[at], pair{i, j})
		}
	}
	return m
}

// showsDependence looks at each pair, and for what is too weak to show in one: along each band, and in all of a vector's pairs.
// A vector also keeps what may be chance, if its paths would be unlike the record without it.
func (m *rankMatcher) showsDependence() bool {
	type total struct{ sum, count float64 }
	stands := func(t total, tests int) bool {
		return math.Abs(t.sum)*math.Sqrt(float64(m.rows-1)/t.count) > -distuv.UnitNormal.Quantile(falseAlarm/2/float64(tests))
	}
	const unlikeNeighbours, unlikeTotals = 0.03, 0.15 // a correlation, and a share of the variance
	within := map[*group]total{}
	for _, band := range m.bands {
		var own total
		for _, p := range band {
			own = total{own.sum + m.observed.At(p.i, p.j), own.count + 1}
		}
		a, b, tests := m.columns[band[0].i], m.columns[band[0].j], len(m.bands)
		if a.group == b.group {
			within[a.group] = total{within[a.group].sum + own.sum, within[a.group].count + own.count}
		}
		areNeighbours := a.group == b.group && a.index == b.index+1
		if stands(own, tests) || areNeighbours && math.Abs(own.sum/own.count) > unlikeNeighbours {
			return true
		}
	}
	for g, own := range within {
		if stands(own, len(within)) || math.Abs(2*own.sum/float64(g.size)) > unlikeTotals {
			return true
		}
	}
	return hasStrongPair(m.observed, m.rows)
}

// An expansion is a column's rank scores as a function of its normal draw, in Hermite polynomials.
// Two whose draws have the correlation ρ have the rank correlation Σ a[k]·b[k]·ρ^(k+1): Mehler's formula.
type expansion struct {
	terms [50]float64
	jump  float64 // the largest between two scores
}

func expand(scores ranks.Scores) (e expansion) {
	sorted := slices.Sorted(slices.Values(scores))
	for i := 1; i < len(sorted); i++ {
		jump := sorted[i] - sorted[i-1]
		if jump == 0 {
			continue
		}
		z := distuv.UnitNormal.Quantile(float64(i) / float64(len(sorted)))
		previous, hermite := 0.0, distuv.UnitNormal.Prob(z)
		for k := range e.terms {
			root := math.Sqrt(float64(k + 1))
			e.terms[k] += jump * hermite / root
			previous, hermite = hermite, (z*hermite-math.Sqrt(float64(k))*previous)/root
		}
		e.jump = max(e.jump, jump)
	}
	return e
}

// drawn is the rank correlation that a pair has at a correlation of its draws.
func (m *rankMatcher) drawn(p pair, rho float64) (sum float64) {
	a, b := &m.expansions[p.i].terms, &m.expansions[p.j].terms
	for k := len(a) - 1; k >= 0; k-- {
		sum = rho * (sum + a[k]*b[k])
	}
	return sum
}

// invert counts half a row against a strong correlation. Rare events that never met would otherwise get one of -1.
func (m *rankMatcher) invert(p pair, wanted float64) float64 {
	const halvings = 22
	halfRow := m.expansions[p.i].jump * m.expansions[p.j].jump / float64(2*m.rows)
	rho := 0.0
	for step, i := 0.5, 0; i < halvings; step, i = step/2, i+1 {
		rho += math.Copysign(step, wanted-m.drawn(p, rho)-halfRow*rho)
	}
	return rho
}

func meanOver(band []pair, of func(pair) float64) (mean float64) {
	for _, p := range band {
		mean += of(p) / float64(len(band))
	}
	return mean
}

func (m *rankMatcher) bandMean(band []pair) float64 {
	return meanOver(band, func(p pair) float64 { return m.observed.At(p.i, p.j) })
}

// pooling is how far each pair moves to the mean of its band: the share of their differences that is noise (Ledoit and Wolf).
// It is limited, so that the paths stay like the record, and yet keeps few rows from confining them to a subspace.
func (m *rankMatcher) pooling() float64 {
	const most = 0.25
	noise, spread := 0.0, 0.0
	for _, band := range m.bands {
		mean := m.bandMean(band)
		noise += float64(len(band)-1) * (1 - mean*mean) * (1 - mean*mean) / float64(m.rows)
		for _, p := range band {
			spread += math.Pow(m.observed.At(p.i, p.j)-mean, 2)
		}
	}
	if spread == 0 {
		return 0
	}
	return min(noise/spread, most)
}

// correlation goes back and forth between the matrices that are possible, and those that give each band its mean.
func (m *rankMatcher) correlation(ctx context.Context) (*mat.SymDense, error) {
	d, pooling := len(m.columns), m.pooling()
	matrix := mat.NewSymDense(d, nil)
	for i := range d {
		matrix.SetSym(i, i, 1)
	}
	for _, band := range m.bands {
		mean := m.bandMean(band)
		for _, p := range band {
			matrix.SetSym(p.i, p.j, m.invert(p, pooling*mean+(1-pooling)*m.observed.At(p.i, p.j)))
		}
	}
	for range roundsFor(d) {
		m.restoreBands(matrix)
		if err := errors.Join(makeDefinite(matrix), ctx.Err()); err != nil {
			return nil, err
		}
	}
	return matrix, nil
}

// roundsFor is how often a matrix of this size is made definite, which takes the cube of that.
func roundsFor(size int) int {
	const mostRounds, mostWork = 30, 300_000_000
	return min(max(mostWork/size/size/size, 1), mostRounds)
}

// restoreBands takes a step of Newton's towards each band's observed mean.
func (m *rankMatcher) restoreBands(matrix *mat.SymDense) {
	const step, leastSlope = 0.01, 0.2
	for _, band := range m.bands {
		if len(band) == 1 {
			continue
		}
		drawnAt := func(shift float64) float64 {
			return meanOver(band, func(p pair) float64 { return m.drawn(p, matrix.At(p.i, p.j)+shift) })
		}
		now := drawnAt(0)
		shift := (m.bandMean(band) - now) / max((now-drawnAt(-step))/step, leastSlope)
		for _, p := range band {
			matrix.SetSym(p.i, p.j, min(max(matrix.At(p.i, p.j)+shift, step-1), 1))
		}
	}
}

// makeDefinite raises the least eigenvalues to what survives the rounding of the matrix, and scales it to a diagonal of ones.
func makeDefinite(matrix *mat.SymDense) error {
	const least = 1e-4
	var (
		eigen mat.EigenSym
		root  mat.Dense
	)
	if !eigen.Factorize(matrix, true) {
		return errors.New("the correlations of the columns could not be reconciled")
	}
	eigen.VectorsTo(&root)
	values := eigen.Values(nil)
	for i := range values {
		row, squares := root.RawRowView(i), 0.0
		for k, value := range values {
			row[k] *= math.Sqrt(max(value, least))
			squares += row[k] * row[k]
		}
		for k := range row {
			row[k] /= math.Sqrt(squares)
		}
	}
	matrix.SymOuterK(1, &root)
	return nil
}
