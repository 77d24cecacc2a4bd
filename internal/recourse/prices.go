package recourse

import (
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
)

// takeGains keeps the duals of the first stage's constraints, if a programme's solution has given the best point. The programme begins with their rows.
func (s *search) takeGains(ctx context.Context, p *highs.Program, found highs.Solution, o *outcome) {
	if o == nil || o != s.best || len(s.Fixed) == 0 {
		return
	}
	if found.Duals == nil && found.X != nil {
		held := p.Clone()
		defer held.Close()
		for j := range held.Columns {
			if c := &held.Columns[j]; c.Integer {
				c.Lower, c.Upper = math.Round(found.X[j]), math.Round(found.X[j])
			}
		}
		found, _ = held.Relax(ctx) // without which there are only no prices
	}
	if found.Duals == nil {
		return
	}
	duals := found.Duals[len(s.top.rows)-len(s.Fixed):]
	s.gains = nil
	for i, r := range s.Fixed {
		// A row has a constraint for each of its sides.
		if r.Lower == r.Upper {
			s.gains = append(s.gains, 0-duals[i])
			continue
		}
		if !math.IsInf(r.Upper, 1) {
			s.gains = append(s.gains, max(0-duals[i], 0))
		}
		if !math.IsInf(r.Lower, -1) {
			s.gains = append(s.gains, max(duals[i], 0))
		}
	}
}

// takeGainsOf is takeGains for a descent that has ended.
func (s *search) takeGainsOf(ctx context.Context, d *descent) {
	if s.best != nil && d.best != nil && !s.plain.whole && slices.Equal(s.best.x, d.best.x) {
		s.takeGains(ctx, d.master.program, d.far, s.best)
	}
}
