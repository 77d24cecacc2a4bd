package recourse

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver"
)

// A stretch moves scenarios away from their mean before a chance constraint is tested on them. That tightens a constraint
// whose margin cannot be shifted, as that of "no shortage" cannot, which is 0 wherever it holds.
type stretch struct {
	// mean, least and most are by factor. A factor keeps its sign if all the rows give it the same one.
	mean, least, most []float64
	by                []float64 // for each chance constraint; 1 leaves a scenario as it is
}

func (s *stretch) apply(into, factors []float64, by float64) []float64 {
	for k, v := range factors {
		into[k] = v
		if math.Abs(s.mean[k]) < farthest {
			into[k] = min(max(s.mean[k]+by*(v-s.mean[k]), min(s.least[k], v)), max(s.most[k], v))
		}
	}
	return into
}

// Centred returns the problem that stretches scenarios about the mean of some rows, so far by nothing.
func (p *Problem) Centred(blocks []solver.Block, shares []float64) *Problem {
	s := &stretch{by: slices.Repeat([]float64{1}, len(p.Chance))}
	s.mean, s.least, s.most = make([]float64, 1+p.Factors), make([]float64, 1+p.Factors), make([]float64, 1+p.Factors)
	p.onLane(nil, func(l *lane) {
		for _, b := range blocks {
			l.each(b, nil, func(i int) {
				for k, v := range l.factors {
					s.mean[k] += shares[i] * v
					if v < 0 {
						s.least[k] = math.Inf(-1)
					} else if v > 0 {
						s.most[k] = math.Inf(1)
					}
				}
			})
			shares = shares[b.Len:]
		}
	})
	s.mean[0] = 1
	own := *p
	own.stretch = s
	return &own
}

// Stretched returns a centred problem with each chance constraint tested on scenarios that are stretched by its amount.
func (p *Problem) Stretched(by []float64) *Problem {
	own := *p
	own.stretch = new(*p.stretch)
	own.stretch.by = by
	return &own
}

// Reaches sets how far each scenario of a centred problem can be stretched, and still meet a chance constraint. It may be 0 or infinite.
func (p *Problem) Reaches(c int, x []float64, b solver.Block, reaches []float64) {
	const widest, halvings = 32, 16 // which tell a reach to a part in 20,000
	p.onLane(x, func(l *lane) {
		holds := func(by float64) bool {
			factors := p.stretch.apply(l.stretched, l.factors, by)
			return l.test(c, factors).miss(factors) == 0
		}
		l.each(b, nil, func(i int) {
			low, high := 1.0, float64(widest)
			if !holds(1) {
				low, high = 1.0/widest, 1
			}
			switch {
			case low < 1 && !holds(low):
				low = 0
			case high > 1 && holds(high):
				low = math.Inf(1)
			}
			for k := 0; k < halvings && low > 0 && low < high; k++ {
				if middle := math.Sqrt(low * high); holds(middle) {
					low = middle
				} else {
					high = middle
				}
			}
			reaches[i] = low
		})
	})
}
