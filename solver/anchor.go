package solver

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/sqp"
	"github.com/chancery-opt/chancery/internal/vec"
)

const (
	bandReach     = 2.2  // in half-widths of the window
	smallestBand  = 4000 // a smaller sample is evaluated whole
	extraBandRows = 50
	maxScouts     = 50_000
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
	if s.band == nil {
		return s.rankOn(s.whole, p)
	}
	return s.rankOn(s.band, p)
}

// rankOn evaluates the rankings on a band, and reports whether it can be trusted there.
func (s *stage) rankOn(b *band, p *sqp.Point) (bool, error) {
	finite, err := s.evaluateRankings(p.X, b, false)
	return finite && s.rank(p, b), err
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
	s.dropAnchor()
	if finite, err := s.evaluateRankings(p.X, s.whole, s.randomMean()); !finite {
		p.F = math.NaN()
		return err
	}
	if k := s.goal; k != nil && k.floating && k.rank < 0 {
		k.centre(k.size-countAbove(s.whole.of(k), 0), s.narrowing)
	}
	if err := s.anchorAt(p.X, s.whole.values); err != nil {
		return err
	}
	ranked := s.band
	if ranked == nil {
		ranked = s.whole
	}
	if !s.rank(p, ranked) { // the quantile is not finite
		s.dropAnchor()
		p.F, s.mean.value = math.NaN(), math.NaN()
	}
	return nil
}

func (s *stage) dropAnchor() { s.anchor, s.band, s.core = nil, nil, nil }

// anchorAt makes x the anchor, given its values on the whole sample, and s.mean.
func (s *stage) anchorAt(x []float64, values *buffers) (err error) {
	s.dropAnchor()
	if n := s.whole.len(); n >= smallestBand && len(s.rankings()) > 0 {
		if s.band, err = s.selectBand(s.whole, values, halfWidths(bandReach), min(n/64, maxScouts)); err != nil {
			return err
		}
	}
	if s.randomMean() && s.control != nil {
		s.controlF = make([]float64, s.control.len())
		own := average{gradient: make([]float64, len(x))}
		if err := s.evaluate(s.control, query{x: x, f: s.controlF, mean: &own}); err != nil {
			return err
		}
		vec.Affine(own.gradient, own.gradient, -1, 0)
		vec.Axpy(own.gradient, s.mean.gradient, 1)
		s.correction = average{s.mean.value - own.value, own.deviation, own.gradient}
	}
	s.anchor = x
	return nil
}
