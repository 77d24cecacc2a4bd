package smooth

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/sqp"
)

// A search can stall just outside a corner of a deterministic constraint, as of a limit on a sum of absolute values,
// because each step sees only one of the faces that meet there.

// enterCorner counts the nearest point that meets the deterministic constraints, if the search has ended just outside them and has nothing as good.
func (s *search) enterCorner(c *candidate) error {
	const (
		near          = 0.05 // in scaled variables
		mostRounds    = 100
		mostVariables = 2000
	)
	p, best, x := s.e.Problem, s.best.Best, c.search.X
	promising := best.Broken != nil || len(p.Chance) == 0 && !c.stage.probability && c.search.F < p.Sign*best.Objective-c.search.Noise()*finalGain
	if !promising || len(x) > mostVariables || p.Whole != nil || p.Broken(x, s.e.Typical) == nil || !(c.search.Violation(1) < near) {
		return nil
	}
	faces := &faces{search: s, margins: make([]float64, len(p.Constraints))}
	for round := range mostRounds {
		faces.add(x, round == 0)
		nearest := sqp.New(s.e.Account.Context, c.search.X, p.Lower, p.Upper, c.scales.Variables)
		if optimum, _, err := nearest.Review(faces, 0); optimum == nil {
			return err
		}
		next := nearest.Restore(nearest.X, nearest.C)
		if p.Broken(next, s.e.Typical) == nil {
			_, err := s.consider(next)
			return err
		}
		if slices.Equal(next, x) {
			break
		}
		x = next
	}
	return s.e.Account.Context.Err()
}

// faces is the problem of meeting all the tangents of the deterministic constraints that have been seen (Kelley 1960).
type faces struct {
	*search
	tangents []tangent
	// margins aim inside each constraint by a share of its first miss, so that the rounds end before they have found every face.
	margins []float64
}

type tangent struct {
	constraint int
	slopes     vec.Row
	offset     float64
}

// add takes the tangents at x of all constraints, or of those that it misses. That of an equality replaces its last.
func (f *faces) add(x []float64, all bool) {
	const inside = 0.25
	p := f.e.Problem
	for i, c := range p.Constraints {
		value := c.Value(x)
		if !all && (c.Linear || value <= 0 && !c.Equal) {
			continue
		}
		if c.Equal {
			f.tangents = slices.DeleteFunc(f.tangents, func(t tangent) bool { return t.constraint == i })
		} else if !c.Linear {
			f.margins[i] = cmp.Or(f.margins[i], inside*math.Max(value, 0))
		}
		slopes := p.Row(i, x, f.e.Typical)
		f.tangents = append(f.tangents, tangent{i, slopes, value - slopes.Dot(x)})
	}
}

func (f *faces) Equalities() (equal []bool) {
	for _, t := range f.tangents {
		equal = append(equal, f.e.Problem.Constraints[t.constraint].Equal)
	}
	return equal
}

func (f *faces) Values(p *sqp.Point) error {
	for k, t := range f.tangents {
		p.C[k] = t.slopes.Dot(p.X) + t.offset + f.margins[t.constraint]
	}
	return f.e.Account.Context.Err()
}

func (f *faces) Gradients(p *sqp.Point) error {
	for k, t := range f.tangents {
		p.Jacobian[k] = t.slopes
	}
	return nil
}
