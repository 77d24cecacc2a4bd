package penalty

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// A projection maps onto the bounds, cut by at most one linear constraint
// normal·x ≤ or = level. A bounded simplex is such a set.
type projection struct {
	problem *problem.Problem
	normal  []float64
	level   float64
	equal   bool
}

func newProjection(e *eval.Evaluator) *projection {
	p := &projection{problem: e.Problem}
	if start := e.Problem.Start; len(e.Problem.Constraints) > 0 {
		c := e.Problem.Constraints[0]
		p.normal, p.equal = make([]float64, len(start)), c.Equal
		e.Problem.Row(0, start, e.Typical).AddTo(p.normal, 1)
		p.level = vec.Dot(p.normal, start) - c.Value(start)
	}
	return p
}

// apply moves x to the nearest point of the set, where a change of metric[j]
// squared counts as 1. That point is clamp(x − t·metric·normal) for one t, and
// normal·x is linear in t between the values at which a variable meets a bound (Kiwiel 2008).
func (p *projection) apply(x, metric []float64) {
	if p.normal == nil {
		p.problem.Clamp(x)
		return
	}
	from := slices.Clone(x)
	excess := func(t float64) float64 {
		for j := range x {
			x[j] = from[j] - t*metric[j]*p.normal[j]
		}
		p.problem.Clamp(x)
		return vec.Dot(p.normal, x) - p.level
	}
	if here := excess(0); here == 0 || here < 0 && !p.equal {
		return
	}
	corners := []float64{0}
	for j, slope := range p.normal {
		for _, bound := range [2]float64{p.problem.Lower[j], p.problem.Upper[j]} {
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
