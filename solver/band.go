package solver

import (
	"math"
	"math/bits"
	"time"

	"github.com/chancery-opt/chancery/internal/order"
)

// A band is the rows of a sample that were near the quantile of some ranking.
// The others are taken to stay on their side of it.
type band struct {
	*rows
	edges  map[*ranking]*edge // nil for the whole sample
	values *buffers
	// predicted says that it was chosen by a guess of the values, and has no anchor.
	predicted bool
}

// An edge is what a band knows of one ranking, from the values that it was chosen by.
type edge struct {
	low, high   int       // the ranks that it was chosen to hold
	below       int       // scenarios that are outside it and rank lower
	floor, roof float64   // no scenario outside it was between these
	was         []float64 // for each of its rows
}

func (b *band) of(k *ranking) []float64 { return b.values.of(k.term, b.len()) }

func (b *band) below(k *ranking) int {
	if b.edges == nil {
		return 0
	}
	return b.edges[k].below
}

// covers reports whether the band has the ranks from low to high.
func (b *band) covers(k *ranking, low, high int) bool {
	e := b.edges[k]
	return e == nil || low >= max(e.low, e.below) && high <= min(e.high, e.below+b.len()-1)
}

func halfWidths(reach float64) func(*ranking) int {
	return func(k *ranking) int { return int(reach*float64(k.usualHalf(1))) + extraBandRows }
}

// selectBand gathers the rows of wider whose values are within reach ranks of
// any quantile. It returns nil if they are too many to save much.
//
// Scouts are rows from all over that join them, to show whether those outside cross.
func (s *stage) selectBand(wider *band, values *buffers, reach func(*ranking) int, scouts int) (*band, error) {
	defer s.timeQuantile(time.Now())
	n, b := wider.len(), &band{edges: map[*ranking]*edge{}, values: new(buffers)}
	member, lowest := make([]uint64, (n+63)/64), map[*ranking]order.Entry{}
	for _, k := range s.rankings() {
		low, high := k.span(reach(k))
		if high-low > n/2 || !wider.covers(k, low, high) {
			return nil, nil
		}
		first, last := s.selector.Mark(member, values.of(k.term, n), low-wider.below(k), high-wider.below(k))
		e := &edge{low: low, high: high, below: low, floor: math.Inf(-1), roof: math.Inf(1)}
		if low > 0 {
			e.floor = first.Value
		}
		if high < k.size-1 {
			e.roof = last.Value
		}
		b.edges[k], lowest[k] = e, first
	}
	if scouts > 0 {
		for _, scout := range stratified(n, scouts, 1, s.random) {
			member[scout/64] |= 1 << (scout % 64)
		}
	}
	positions := members(member)
	if len(positions) > n/2 {
		return nil, nil
	}
	for k, first := range lowest {
		all, e := values.of(k.term, n), b.edges[k]
		e.was = b.values.of(k.term, len(positions))
		for i, position := range positions {
			if e.was[i] = all[position]; (order.Entry{Value: all[position], Index: position}).Before(first) {
				e.below--
			}
		}
		e.was = append([]float64(nil), e.was...)
	}
	var err error
	store := &s.bandStore
	if wider != s.whole {
		store = &s.coreStore
	}
	b.rows, err = s.compactInto(store, wider.pick(positions), s.reading())
	return b, err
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

// holds reports whether scenarios outside the band are unlikely to have crossed
// the quantile, judging by the scouts, and by how far those inside have moved against one another.
func (e *edge) holds(k *ranking, values []float64, quantile float64) bool {
	scouts, crossed := 0, 0
	for i, was := range e.was {
		if was < e.floor || was > e.roof {
			if scouts++; (was > e.roof) != (values[i] > quantile) {
				crossed++
			}
		}
	}
	if crossed >= 3 && 10*crossed*k.size > k.half*scouts {
		return false
	}
	var sample [256]float64
	count := 0
	for i := 0; i < len(values); i += len(values)/len(sample) + 1 {
		if move := values[i] - e.was[i]; move == move {
			sample[count] = move
			count++
		}
	}
	if count == 0 {
		return false
	}
	drift, scatter := meanAndDeviation(sample[:count])
	was, slack := quantile-drift, 1e-12*(math.Abs(quantile)+math.Abs(drift))
	return was-e.floor+slack >= 3*scatter && e.roof-was+slack >= 3*scatter
}
