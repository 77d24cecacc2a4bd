package solver

import (
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/sqp"
	"github.com/chancery-opt/chancery/internal/vec"
)

const (
	bandReach     = 2.2  // in half-widths of the window
	smallestBand  = 4000 // a smaller sample is evaluated whole
	extraBandRows = 50
	// Scouts are rows from all over the sample that join the band, to show whether those outside it cross.
	maxScouts = 50_000
)

// nearAnchor evaluates the point with delayed values, and reports whether that was good enough.
func (s *stage) nearAnchor(p *sqp.Point) (bool, error) {
	controlled := s.randomMean() && s.control != nil
	if s.anchor == nil || s.band == nil && !controlled || s.randomMean() && !controlled {
		return false, nil
	}
	if controlled {
		if near, err := s.controlledMean(p.X); !near {
			return false, err
		}
	}
	r, into := s.band, &s.bandValues
	if r == nil {
		r, into = s.sample, &s.values
	}
	values, err := s.rankedValues(p.X, r, into, false)
	return values != nil && s.rank(p, values), err
}

func (s *stage) controlledMean(x []float64) (near bool, err error) {
	f := make([]float64, s.control.len())
	s.mean = average{gradient: make([]float64, len(x))}
	if err := s.evaluate(s.control, query{x: x, f: f, mean: &s.mean}); err != nil {
		return false, err
	}
	offset := slices.Clone(x)
	vec.Axpy(offset, s.anchor, -1)
	s.mean.value += s.correction.value + vec.Dot(offset, s.correction.gradient)
	vec.Axpy(s.mean.gradient, s.correction.gradient, 1)
	vec.Axpy(f, s.controlF, -1)
	_, scatter := meanAndDeviation(f)
	return scatter <= 0.3*s.correction.deviation+1e-12*math.Abs(s.mean.value), nil
}

// setAnchor evaluates the point on the whole sample.
func (s *stage) setAnchor(p *sqp.Point) error {
	s.anchor, s.band = nil, nil
	values, err := s.rankedValues(p.X, s.sample, &s.values, s.randomMean())
	if values == nil {
		p.F = math.NaN()
		return err
	}
	if k := s.goal; k != nil && k.floating && k.rank < 0 {
		k.centre(k.size-countAbove(values(k), 0), s.narrowing)
	}
	if s.sample.len() >= smallestBand && len(s.rankings()) > 0 {
		if err := s.selectBand(values); err != nil {
			return err
		}
	}
	if s.band != nil {
		s.ranked = s.band
		values = func(k *ranking) []float64 { return k.anchorValues }
	}
	if !s.rank(p, values) { // the quantile is not finite
		s.band, p.F, s.mean.value = nil, math.NaN(), math.NaN()
		return nil
	}
	if s.randomMean() && s.control != nil {
		s.controlF = make([]float64, s.control.len())
		own := average{gradient: make([]float64, len(p.X))}
		if err := s.evaluate(s.control, query{x: p.X, f: s.controlF, mean: &own}); err != nil {
			return err
		}
		vec.Affine(own.gradient, own.gradient, -1, 0)
		vec.Axpy(own.gradient, s.mean.gradient, 1)
		s.correction = average{s.mean.value - own.value, own.deviation, own.gradient}
	}
	s.anchor = p.X
	return nil
}

// selectBand gathers the scenarios that are near the quantile of any ranking.
func (s *stage) selectBand(values func(*ranking) []float64) (err error) {
	defer s.timeQuantile(time.Now())
	n := s.sample.len()
	member, lowest := make([]uint64, (n+63)/64), map[*ranking]order.Entry{}
	for _, k := range s.rankings() {
		usual := *k
		usual.centre(k.rank, 1)
		low, high := usual.span(bandReach)
		low, high = max(low-extraBandRows, 0), min(high+extraBandRows, n-1)
		if high-low > n/2 {
			return nil
		}
		entries := s.selector.Window(values(k), low, high)
		for _, entry := range entries {
			member[entry.Index/64] |= 1 << (entry.Index % 64)
		}
		lowest[k], k.below, k.floor, k.roof = entries[0], low, math.Inf(-1), math.Inf(1)
		if low > 0 {
			k.floor = entries[0].Value
		}
		if high < n-1 {
			k.roof = entries[len(entries)-1].Value
		}
	}
	for _, scout := range stratified(n, min(n/64, maxScouts), 1, s.random) {
		member[scout/64] |= 1 << (scout % 64)
	}
	count := 0
	for _, word := range member {
		count += bits.OnesCount64(word)
	}
	if count > n/2 {
		return nil
	}
	positions := make([]int, 0, count)
	for i, word := range member {
		for ; word != 0; word &= word - 1 {
			positions = append(positions, 64*i+bits.TrailingZeros64(word))
		}
	}
	for k, first := range lowest {
		all := values(k)
		k.anchorValues = slices.Grow(k.anchorValues[:0], count)
		for _, position := range positions {
			if k.anchorValues = append(k.anchorValues, all[position]); (order.Entry{Value: all[position], Index: position}).Before(first) {
				k.below--
			}
		}
	}
	s.band, err = s.compact(s.sample.pick(positions), s.reading())
	return err
}
