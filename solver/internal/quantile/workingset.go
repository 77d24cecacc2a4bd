package quantile

import (
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// A WorkingSet is the rows of a sample that were near the centre of some window. The
// others are taken to stay on their side of it, as Adam and Branda's delayed values do.
type WorkingSet struct {
	Rows   *scenario.Rows
	Values *eval.Buffers
	edges  map[*Window]*edge // nil for the whole sample

	// Copying waits until the set has been read so many more times, as many a set is soon given up.
	readsInPlace int
	copy         func() (*scenario.Rows, error) // nil once it is done
}

// Read returns the rows, for a pass over all or many of them.
func (s *WorkingSet) Read() (_ *scenario.Rows, err error) {
	if s.readsInPlace--; s.readsInPlace < 0 && s.copy != nil {
		s.Rows, err = s.copy()
		s.copy = nil
	}
	return s.Rows, err
}

// An edge is what a working set knows of one window, from the values that it was chosen by.
type edge struct {
	low, high   int       // the ranks that it was chosen to hold
	below       int       // scenarios that are outside it and rank lower
	floor, roof float64   // no scenario outside it was between these
	was         []float64 // for each of its rows
	under, over []int     // its rows that were beyond the floor, and the roof
}

// Of returns the room for a window's values.
func (s *WorkingSet) Of(w *Window) []float64 { return s.Values.Of(w.Term, s.Rows.Len()) }

func (s *WorkingSet) below(w *Window) int {
	if s.edges == nil {
		return 0
	}
	return s.edges[w].below
}

// covers reports whether the set has the ranks within reach of the window's centre.
func (s *WorkingSet) covers(w *Window, reach int) bool {
	low, high := w.Span(reach)
	e := s.edges[w]
	return e == nil || low >= max(e.low, e.below) && high <= min(e.high, e.below+s.Rows.Len()-1)
}

// Rank evaluates the window on the set's values, and reports whether the set can be trusted with them.
func (s *WorkingSet) Rank(w *Window, selector *order.Selector, half int) bool {
	if !s.covers(w, half) {
		return false
	}
	w.Evaluate(selector, s.Of(w), s.below(w), half)
	return s.edges == nil || s.edges[w].holds(w, s.Of(w))
}

// A Choice says which rows of a set to keep.
type Choice struct {
	Windows []*Window
	Values  *eval.Buffers // to choose by
	Reach   func(*Window) int
	// Monitors is a number of rows from all over that join the set, to show whether those outside cross.
	Monitors int
	Reading  problem.Reading
	Store    *[]float64 // for the copy of the rows
}

// Select picks the rows within reach of any window's centre. It returns nil if they are over half, and would save little.
func (s *WorkingSet) Select(e *eval.Evaluator, c Choice) *WorkingSet {
	defer e.TimeQuantile(time.Now())
	n, chosen := s.Rows.Len(), &WorkingSet{edges: map[*Window]*edge{}, Values: new(eval.Buffers)}
	member, lowest := make([]uint64, (n+63)/64), map[*Window]order.Entry{}
	for _, w := range c.Windows {
		low, high := w.Span(c.Reach(w))
		if high-low > n/2 || !s.covers(w, c.Reach(w)) {
			return nil
		}
		first, last := e.Selector.Mark(member, c.Values.Of(w.Term, n), low-s.below(w), high-s.below(w))
		own := &edge{low: low, high: high, below: low, floor: math.Inf(-1), roof: math.Inf(1)}
		if low > 0 {
			own.floor = first.Value
		}
		if high < w.Size-1 {
			own.roof = last.Value
		}
		chosen.edges[w], lowest[w] = own, first
	}
	if c.Monitors > 0 {
		for _, row := range scenario.Stratified(n, c.Monitors, 1, e.Random) {
			member[row/64] |= 1 << (row % 64)
		}
	}
	positions := members(member)
	if len(positions) > n/2 {
		return nil
	}
	for w, first := range lowest {
		all, own, values := c.Values.Of(w.Term, n), chosen.edges[w], chosen.Values.Of(w.Term, len(positions))
		for i, position := range positions {
			if values[i] = all[position]; (order.Entry{Value: all[position], Index: position}).Before(first) {
				own.below--
			}
		}
		own.keep(values)
	}
	chosen.Rows, chosen.readsInPlace = s.Rows.Pick(positions), e.ReadsBeforeCopy(c.Reading)
	chosen.copy = func() (*scenario.Rows, error) { return e.Compact(chosen.Rows, c.Reading, c.Store) }
	return chosen
}

func members(set []uint64) []int {
	count := 0
	for _, word := range set {
		count += bits.OnesCount64(word)
	}
	positions := make([]int, 0, count)
	for i, word := range set {
		for ; word != 0; word &= word - 1 {
			positions = append(positions, 64*i+bits.TrailingZeros64(word))
		}
	}
	return positions
}

func (e *edge) keep(values []float64) {
	e.was = slices.Clone(values)
	for i, was := range values {
		if was < e.floor {
			e.under = append(e.under, i)
		} else if was > e.roof {
			e.over = append(e.over, i)
		}
	}
}

// holds reports whether scenarios outside the set are unlikely to have crossed the
// quantile, judging by the monitors, and by how far those inside have moved against one another.
func (e *edge) holds(w *Window, values []float64) bool {
	const (
		leastCrossed = 3  // monitors; fewer may be chance
		crossedShare = 10 // a tenth of the half-width may cross unseen
		deviations   = 3  // of the moves, which must fit between the quantile and each edge
	)
	monitors, crossed := len(e.under)+len(e.over), 0
	for _, i := range e.under {
		if values[i] > w.Quantile {
			crossed++
		}
	}
	for _, i := range e.over {
		if !(values[i] > w.Quantile) {
			crossed++
		}
	}
	if crossed >= leastCrossed && crossedShare*crossed*w.Size > w.Half*monitors {
		return false
	}
	var room [256]float64
	moves := room[:0]
	for i := 0; i < len(values); i += len(values)/len(room) + 1 {
		if move := values[i] - e.was[i]; move == move && values[i] != eval.Uncounted {
			moves = append(moves, move)
		}
	}
	if len(moves) == 0 {
		return false
	}
	drift, scatter := eval.Moments(moves)
	was, rounding := w.Quantile-drift, 1e-12*(math.Abs(w.Quantile)+math.Abs(drift))
	return was-e.floor+rounding >= deviations*scatter && e.roof-was+rounding >= deviations*scatter
}
