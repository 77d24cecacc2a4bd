package solver

import (
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// A projection maps onto the bounds, cut by at most one linear constraint
// normal·x ≤ or = level. A bounded simplex is such a set.
type projection struct {
	*problem
	normal []float64
	level  float64
	equal  bool
}

func (e *engine) newProjection() (*projection, error) {
	p := &projection{problem: e.problem}
	for i := range e.Constraints {
		c := &e.Constraints[i]
		if i > 0 || !c.Linear {
			return nil, fmt.Errorf("the constraint %q is beyond %s, which can project only onto bounds and one linear constraint, such as a simplex: use the method %s", c.Name, e.settings.Method, Auto)
		}
		p.normal, p.equal = make([]float64, len(e.start)), c.Equal
		e.constraintGradient(c, e.start, p.normal)
		p.level = vec.Dot(p.normal, e.start) - c.Value(e.start)
	}
	return p, nil
}

// apply moves x to the nearest point of the set, where a change of metric[j]
// squared counts as 1. That point is clamp(x − t·metric·normal) for one t, and
// normal·x is linear in t between the values at which a variable meets a bound.
func (p *projection) apply(x, metric []float64) {
	if p.normal == nil {
		p.clamp(x)
		return
	}
	from := slices.Clone(x)
	excess := func(t float64) float64 {
		for j := range x {
			x[j] = from[j] - t*metric[j]*p.normal[j]
		}
		p.clamp(x)
		return vec.Dot(p.normal, x) - p.level
	}
	if here := excess(0); here == 0 || here < 0 && !p.equal {
		return
	}
	corners := []float64{0}
	for j, slope := range p.normal {
		for _, bound := range [2]float64{p.lower[j], p.upper[j]} {
			if t := (from[j] - bound) / (metric[j] * slope); t-t == 0 {
				corners = append(corners, t)
			}
		}
	}
	slices.Sort(corners)
	first, last := corners[0], corners[len(corners)-1]
	corners = slices.Concat([]float64{first - max(1, math.Abs(first))}, corners, []float64{last + max(1, math.Abs(last))})
	low, high := 0, len(corners)-1
	for high-low > 1 {
		if middle := (low + high) / 2; excess(corners[middle]) > 0 {
			low = middle
		} else {
			high = middle
		}
	}
	if above, below := excess(corners[low]), excess(corners[high]); above != below {
		excess(corners[low] + (corners[high]-corners[low])*above/(above-below))
	}
}
