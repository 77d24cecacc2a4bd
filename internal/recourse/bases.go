package recourse

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
)

// bases are the optimal ones that a subproblem has met. Where no cost and no coefficient is random, a basis is optimal in
// every scenario in which it is feasible, and to test that takes a thousandth of the time of a call to the engine.
type bases struct {
	byPiece      [][]*basis // nil if none are kept
	fits, misses int
	room         highs.Basis
}

const (
	mostBases = 512 // of a piece, beyond which trying them all takes as long as the engine
	// After so many misses, the bases must serve one scenario in trialRatio to be worth keeping.
	trialMisses, trialRatio = 200, 4
)

func (b *bases) pay() bool {
	return b.byPiece != nil && (b.misses < trialMisses || b.fits*trialRatio >= b.misses)
}

// A basis of a piece gives its columns, its other rows and its value as functions of the shifts.
type basis struct {
	y      []float64 // by the piece's columns; those that are basic are set by checks
	checks []check
	value  response
}

// A response is a constant plus multiples of the shifts of some rows.
type response struct {
	constant float64
	rows     []int
	slopes   []float64
}

func (r *response) at(shifts []float64) float64 {
	value := r.constant
	for k, i := range r.rows {
		value += r.slopes[k] * shifts[i]
	}
	return value
}

// A check keeps a basic column, or a row with its shift, within its bounds.
type check struct {
	response
	lower, upper float64
	place        int // among the piece's columns, or -1 for a row
}

// forgives reports whether a value is outside the bounds only by rounding.
func (c *check) forgives(value float64, shifts []float64) bool {
	const rounding = 1e-12
	size := math.Abs(c.constant)
	for k, i := range c.rows {
		size += math.Abs(c.slopes[k] * shifts[i])
	}
	return max(c.lower-value, value-c.upper) <= rounding*size
}

func (b *basis) fits(shifts []float64) bool {
	for k := range b.checks {
		c := &b.checks[k]
		value := c.at(shifts)
		if (value < c.lower || value > c.upper) && !c.forgives(value, shifts) {
			if k > 0 { // what fails once tends to fail again
				b.checks[k], b.checks[k-1] = b.checks[k-1], b.checks[k]
			}
			return false
		}
		if c.place >= 0 {
			b.y[c.place] = min(max(value, c.lower), c.upper)
		}
	}
	return true
}

// find returns a basis of a piece that fits, or nil. It moves it up the list.
func (b *bases) find(piece int, shifts []float64) *basis {
	list := b.byPiece[piece]
	for k, own := range list {
		if own.fits(shifts) {
			list[k], list[k*3/4] = list[k*3/4], own
			return own
		}
	}
	return nil
}

// fitBases solves by the kept bases, if every piece has one that fits.
func (s *subproblem) fitBases() bool {
	s.value = 0
	clear(s.duals)
	for k := range s.pieces {
		b := s.bases.find(k, s.shifts)
		if b == nil {
			s.bases.misses++
			return false
		}
		for place, j := range s.pieces[k].columns {
			s.y[j] = b.y[place]
		}
		for place, i := range b.value.rows {
			s.duals[i] = b.value.slopes[place]
		}
		s.value += b.value.at(s.shifts)
	}
	s.bases.fits++
	return true
}

// keepBases follows a solve by the engine.
func (s *subproblem) keepBases() {
	s.bases.room = s.series.Basis(s.bases.room)
	for k := range s.pieces {
		if len(s.bases.byPiece[k]) == mostBases || s.bases.find(k, s.shifts) != nil {
			continue
		}
		if b := s.newBasis(&s.pieces[k], s.bases.room); b != nil && b.fits(s.shifts) {
			s.bases.byPiece[k] = append(s.bases.byPiece[k], b)
		}
	}
}

// newBasis solves the rows that are at a bound for the basic columns. It returns nil if they cannot be solved.
func (s *subproblem) newBasis(own *piece, standings highs.Basis) *basis {
	b := &basis{y: make([]float64, len(own.columns))}
	var basic, tight []int // places among the piece's columns, and rows
	places := map[int32]int{}
	for place, j := range own.columns {
		places[j] = place
		if standings[j] == highs.Basic {
			basic = append(basic, place)
		} else {
			b.y[place] = s.y[j]
		}
	}
	rowStandings := standings[len(s.columns):]
	for _, i := range own.rows {
		if rowStandings[i] != highs.Basic {
			tight = append(tight, i)
		}
	}
	n := len(tight)
	if len(basic) != n {
		return nil
	}
	// Each equation has the basic columns, then the shifts of the tight rows, and then a constant.
	equations := make([][]float64, n)
	for e, i := range tight {
		r := &s.rows[i]
		equations[e] = make([]float64, 2*n+1)
		equations[e][n+e] = -1
		equations[e][2*n] = r.Lower
		if rowStandings[i] == highs.AtUpper {
			equations[e][2*n] = r.Upper
		}
		for k, j := range r.Index {
			if at, isBasic := slices.BinarySearch(basic, places[j]); isBasic {
				equations[e][at] = r.Values[k]
			} else {
				equations[e][2*n] -= r.Values[k] * b.y[places[j]]
			}
		}
	}
	if !eliminate(equations) {
		return nil
	}
	// sum is the response of a weighted sum of columns.
	sum := func(columns []int32, weights []float64) (r response) {
		slopes, sizes := make([]float64, n), make([]float64, n)
		for k, j := range columns {
			at, isBasic := slices.BinarySearch(basic, places[j])
			if !isBasic {
				r.constant += weights[k] * b.y[places[j]]
				continue
			}
			r.constant += weights[k] * equations[at][2*n]
			for e, slope := range equations[at][n : 2*n] {
				slopes[e] += weights[k] * slope
				sizes[e] += math.Abs(weights[k] * slope)
			}
		}
		for e, i := range tight {
			if math.Abs(slopes[e]) > cancels*sizes[e] {
				r.rows, r.slopes = append(r.rows, i), append(r.slopes, slopes[e])
			}
		}
		return r
	}
	var costs []float64
	for place, j := range own.columns {
		c := s.columns[j]
		costs = append(costs, c.Cost)
		if standings[j] == highs.Basic {
			b.checks = append(b.checks, check{sum([]int32{j}, []float64{1}), c.Lower, c.Upper, place})
		}
	}
	for _, i := range own.rows {
		if r := &s.rows[i]; rowStandings[i] == highs.Basic {
			activity := sum(r.Index, r.Values)
			activity.rows, activity.slopes = append(activity.rows, i), append(activity.slopes, 1)
			b.checks = append(b.checks, check{activity, r.Lower, r.Upper, -1})
		}
	}
	b.value = sum(own.columns, costs)
	if math.IsNaN(b.value.constant) || math.IsInf(b.value.constant, 0) { // a free row counted as tight
		return nil
	}
	return b
}

// cancels is the share of its terms below which a sum is taken for 0.
const cancels = 1e-12

// eliminate turns the first columns of the equations into the identity, by Gauss and Jordan. It reports false if they are singular.
// A library of matrices would lengthen the linking of every notebook cell.
func eliminate(equations [][]float64) bool {
	for k := range equations {
		pivot := k
		for e := k; e < len(equations); e++ {
			if math.Abs(equations[e][k]) > math.Abs(equations[pivot][k]) {
				pivot = e
			}
		}
		equations[k], equations[pivot] = equations[pivot], equations[k]
		lead := equations[k]
		divisor := lead[k]
		if divisor == 0 {
			return false
		}
		for c := range lead {
			lead[c] /= divisor
		}
		for e, other := range equations {
			times := other[k]
			for c := k; e != k && times != 0 && c < len(other); c++ {
				before := other[c]
				other[c] -= times * lead[c]
				if math.Abs(other[c]) <= cancels*math.Abs(before) {
					other[c] = 0
				}
			}
		}
	}
	return true
}
