// Package scaling measures a problem's scales near a point, so that the units of
// its decisions and of its conditions do not matter.
package scaling

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// Scales are those of a problem near one point.
type Scales struct {
	Variables []float64   // a change that moves some function by its own size
	Parts     [][]float64 // for each chance constraint, one over the spread of each part
	Flat      bool        // some part is exactly 0 in every scenario
	// Far is Newton's step for a function whose zero lies so far off that steps of one scale are lost in rounding, or nil.
	Far []float64
}

// Rows is enough for scales, which need only be right within a factor of two.
const Rows = 256

const (
	alike       = 30     // scales within this factor of one another are taken for one
	widestScale = 1e4    // times a variable's size: a slope that vanishes says nothing of its scale
	tiny        = 1e-100 // scales beyond this and its inverse could overflow when squared
	fixedSpread = 0.1    // for a part that is not random, as a share of the others' spread
	signedShare = 0.2    // of a gradient's spread over the scenarios, which counts where its mean vanishes
)

// Measure finds the scales at x from a few rows.
func Measure(e *eval.Evaluator, x []float64, rows *scenario.Rows) (s Scales, err error) {
	p, n := e.Problem, rows.Len()
	if s.Parts, s.Flat, err = partScales(e, x, rows); err != nil {
		return s, err
	}
	q := eval.Query{X: x, F: make([]float64, n), Z: eval.Matrix(len(p.Chance), n), Max: e.Maxima(s.Parts)}
	if err := e.Evaluate(rows, q); err != nil {
		return s, err
	}
	s.Variables = slices.Repeat([]float64{math.Inf(1)}, len(x))
	for _, term := range append([]int{eval.Objective}, nearest(q.Z, len(x))...) {
		values, m := q.F, scenario.SoftMax{}
		if term != eval.Objective {
			values, m = q.Z[term], q.Max[term]
		}
		slopes, err := sensitivity(e, x, rows, values, term, m)
		if err != nil {
			return s, err
		}
		centre, spread := eval.FiniteMoments(values)
		if s.noteFar(x, vec.NewRow(slopes), centre, term == eval.Objective); term == eval.Objective { // whose origin means nothing
			centre = 0
		}
		s.admit(x, vec.NewRow(slopes), math.Abs(centre)+spread)
	}
	for i, c := range p.Constraints {
		row, value := p.Row(i, x, e.Typical), c.Value(x)
		s.admit(x, row, math.Abs(value))
		s.noteFar(x, row, value, c.Equal)
	}
	complete(e, s.Variables, x)
	return s, nil
}

// nearest returns the chance constraints with the highest means, and of many only enough to hold each variable from both sides.
func nearest(z [][]float64, variables int) []int {
	terms, means := make([]int, len(z)), make([]float64, len(z))
	for c := range z {
		terms[c] = c
		means[c], _ = eval.FiniteMoments(z[c])
	}
	if most := max(problem.ManyChances, 2*variables); len(z) > most {
		slices.SortStableFunc(terms, func(a, b int) int { return cmp.Compare(means[b], means[a]) })
		terms = terms[:most]
	}
	return terms
}

func (s *Scales) noteFar(x []float64, slopes vec.Row, value float64, eitherSign bool) {
	const far = 1e9 // steps of a variable's own size
	reach, squares := 0.0, 0.0
	for j, slope := range slopes.All {
		reach, squares = reach+math.Abs(slope)*max(math.Abs(x[j]), 1), squares+slope*slope
	}
	if step := -value / squares; s.Far == nil && (value > 0 || eitherSign) && math.Abs(value) > far*reach && step-step == 0 {
		s.Far = slices.Clone(x)
		slopes.AddTo(s.Far, step)
	}
}

// Guess returns scales for the variables from x and the bounds alone.
func Guess(e *eval.Evaluator, x []float64) []float64 {
	scales := slices.Repeat([]float64{math.Inf(1)}, len(x))
	complete(e, scales, x)
	return scales
}

func partScales(e *eval.Evaluator, x []float64, rows *scenario.Rows) (all [][]float64, flat bool, err error) {
	p := e.Problem
	parts := eval.Matrix(p.Parts(), rows.Len())
	err = e.Parts(x, rows, func(_, from int, g [][]float64) {
		for k := range g {
			copy(parts[k][from:], g[k])
		}
	})
	all = make([][]float64, len(p.Chance))
	for c := range all {
		var spreads, random []float64
		for _, part := range parts[p.FirstPart[c]:p.FirstPart[c+1]] {
			if p.Chance[c].Split {
				part = slices.DeleteFunc(part, func(margin float64) bool { return margin == problem.Outside })
			}
			centre, spread := eval.FiniteMoments(part)
			if spread > 1e-9*math.Abs(centre) && spread > tiny && spread < 1/tiny { // less is rounding
				random = append(random, spread)
			} else {
				spread, flat = 0, flat || centre == 0
			}
			spreads = append(spreads, spread)
		}
		usual := 1.0
		if len(random) > 0 {
			usual = median(random)
		}
		for _, spread := range spreads {
			if spread == 0 {
				spread = fixedSpread * usual
			}
			// Going halfway to the usual spread keeps the curvatures of the parts closer.
			spread *= min(max(math.Sqrt(usual/spread), 1.0/alike), alike)
			all[c] = append(all[c], 1/spread)
		}
	}
	return all, flat, err
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// sensitivity is the mean gradient. Where scenarios cancel, it takes its size from
// a sum under random signs, which still shows that a variable matters.
func sensitivity(e *eval.Evaluator, x []float64, rows *scenario.Rows, values []float64, term int, m scenario.SoftMax) ([]float64, error) {
	n := float64(rows.Len())
	even, signed := make([]float64, rows.Len()), make([]float64, rows.Len())
	for i, v := range values {
		if v-v == 0 {
			even[i], signed[i] = 1/n, float64(2*e.Random.IntN(2)-1)*signedShare/math.Sqrt(n)
		}
	}
	slopes, scatter := make([]float64, len(x)), make([]float64, len(x))
	if err := e.Gradient(slopes, x, rows, even, term, m); err != nil || term == eval.Objective && e.Problem.Fixed {
		return slopes, err
	}
	err := e.Gradient(scatter, x, rows, signed, term, m)
	for j := range slopes {
		slopes[j] = math.Copysign(max(math.Abs(slopes[j]), math.Abs(scatter[j])), slopes[j])
	}
	return slopes, err
}

// admit lowers each scale to the change that would move a function by its size.
func (s Scales) admit(x []float64, slopes vec.Row, size float64) {
	for j, slope := range slopes.All {
		size += math.Abs(slope * x[j])
	}
	if !(size > 0) || vec.FirstNonFinite(slopes.Values) >= 0 {
		return
	}
	for j, slope := range slopes.All {
		s.Variables[j] = min(s.Variables[j], size/math.Abs(slope))
	}
}

// complete fills in what was not measured, and gives like elements of a vector one scale.
func complete(e *eval.Evaluator, scales, x []float64) {
	for j, scale := range scales {
		own := max(math.Abs(x[j]), 1)
		if math.IsInf(scale, 1) {
			scale = own
		}
		scales[j] = max(min(scale, widestScale*own), tiny)
		if width := e.Problem.Upper[j] - e.Problem.Lower[j]; width > 0 {
			scales[j] = min(scales[j], width)
		}
	}
	for _, size := range e.Problem.Sizes {
		usual := median(scales[:size])
		for j, scale := range scales[:size] {
			if scale < alike*usual && usual < alike*scale {
				scales[j] = usual
			}
		}
		scales = scales[size:]
	}
}

// Resembles reports whether curvature that was learnt under the other scales is still of use.
func (s Scales) Resembles(other Scales) bool {
	// Parts move the corners of a joint constraint, so they must agree more closely than variables.
	const partFactor, variableSpread, variableFactor = 3, 10, 100
	within := func(a, b []float64, spread, factor float64) bool {
		low, high := math.Inf(1), 0.0
		for i := range a {
			low, high = min(low, a[i]/b[i]), max(high, a[i]/b[i])
		}
		return high <= spread*low && high <= factor && low >= 1/factor
	}
	return slices.EqualFunc(s.Parts, other.Parts, func(a, b []float64) bool { return within(a, b, partFactor, partFactor) }) &&
		within(s.Variables, other.Variables, variableSpread, variableFactor)
}
