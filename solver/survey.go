package solver

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// A survey holds the scales of a problem near one point. With them, the units
// of decisions and of parts do not matter.
type survey struct {
	variables []float64   // a change that moves some function by its own size
	parts     [][]float64 // for each chance constraint, one over the spread of each part
}

const surveyRows = 256

func (e *engine) survey(x []float64, probe *rows) (survey, error) {
	var (
		s   survey
		err error
	)
	if s.parts, err = e.partScales(x, probe); err != nil {
		return s, err
	}
	n := probe.len()
	q := query{x: x, f: make([]float64, n), z: matrix(len(e.Chance), n)}
	for _, scales := range s.parts {
		q.blends = append(q.blends, blend{scales: scales})
	}
	if err := e.evaluate(probe, q); err != nil {
		return s, err
	}
	s.variables = filled(len(x), math.Inf(1))
	for term := ofObjective; term < len(e.Chance); term++ {
		values, mix := q.f, blend{}
		if term != ofObjective {
			values, mix = q.z[term], q.blends[term]
		}
		slopes, err := e.sensitivity(x, probe, values, term, mix)
		if err != nil {
			return s, err
		}
		centre, spread := finiteMoments(values)
		if term == ofObjective { // whose origin means nothing
			centre = 0
		}
		s.admit(x, slopes, math.Abs(centre)+spread)
	}
	for i := range e.Constraints {
		slopes := make([]float64, len(x))
		e.constraintGradient(&e.Constraints[i], x, slopes)
		s.admit(x, slopes, math.Abs(e.Constraints[i].Value(x)))
	}
	e.completeScales(s.variables, x)
	return s, nil
}

func finiteMoments(values []float64) (mean, deviation float64) {
	finite := slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return v-v != 0 })
	if len(finite) == 0 {
		return 0, 0
	}
	return meanAndDeviation(finite)
}

// allParts returns every part of g on r.
func (e *engine) allParts(x []float64, r *rows) ([][]float64, error) {
	if err := e.spend(r.len()); err != nil || e.parts() == 0 {
		return nil, err
	}
	parts := matrix(e.parts(), r.len())
	return parts, e.pass(r, forConstraints, func(w *worker, _, from int, b Block) {
		e.model.Constraints(x, b, resize(w.g, b.Len))
		for k, g := range w.g {
			copy(parts[k][from:], g)
		}
	})
}

func (e *engine) partScales(x []float64, probe *rows) ([][]float64, error) {
	parts, err := e.allParts(x, probe)
	if err != nil {
		return nil, err
	}
	all := make([][]float64, len(e.Chance))
	for c := range all {
		var spreads, random []float64
		for _, part := range parts[e.firstPart[c]:e.firstPart[c+1]] {
			centre, spread := finiteMoments(part)
			if !(spread > 1e-9*math.Abs(centre) && spread > 1e-100 && spread < 1e100) {
				spread = 0
			} else {
				random = append(random, spread)
			}
			spreads = append(spreads, spread)
		}
		// A part that is not random here has no scale of its own.
		usual := 1.0
		if len(random) > 0 {
			usual = median(random)
		}
		for _, spread := range spreads {
			if spread == 0 {
				spread = 0.1 * usual
			}
			// Going halfway to the usual spread keeps the curvatures of the parts closer.
			spread *= min(max(math.Sqrt(usual/spread), 1.0/30), 30)
			all[c] = append(all[c], 1/spread)
		}
	}
	return all, nil
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// sensitivity is the size of the mean gradient. Where scenarios cancel, a sum
// under random signs still shows that a variable matters.
func (e *engine) sensitivity(x []float64, probe *rows, values []float64, term int, mix blend) ([]float64, error) {
	n := float64(probe.len())
	even, signed := make([]float64, probe.len()), make([]float64, probe.len())
	for i, v := range values {
		if v-v == 0 {
			even[i], signed[i] = 1/n, float64(2*e.random.IntN(2)-1)*0.2/math.Sqrt(n)
		}
	}
	slopes, scatter := make([]float64, len(x)), make([]float64, len(x))
	if err := e.weightedGradient(slopes, x, probe, even, term, mix); err != nil {
		return nil, err
	}
	if term == ofObjective && e.Objective.Fixed {
		return slopes, nil
	}
	err := e.weightedGradient(scatter, x, probe, signed, term, mix)
	for j := range slopes {
		slopes[j] = max(math.Abs(slopes[j]), math.Abs(scatter[j]))
	}
	return slopes, err
}

// admit lowers each scale to the change that would move a function by its size.
func (s survey) admit(x, slopes []float64, size float64) {
	for j, slope := range slopes {
		size += math.Abs(slope * x[j])
	}
	if !(size > 0) || vec.FirstNonFinite(slopes) >= 0 {
		return
	}
	for j, slope := range slopes {
		s.variables[j] = min(s.variables[j], size/math.Abs(slope))
	}
}

// completeScales fills in what was not measured, and gives like elements of a vector one scale.
func (e *engine) completeScales(scales, x []float64) {
	for j, scale := range scales {
		own := max(math.Abs(x[j]), 1)
		if math.IsInf(scale, 1) {
			scale = own
		}
		scales[j] = max(min(scale, 1e4*own), 1e-100)
		if width := e.upper[j] - e.lower[j]; width > 0 {
			scales[j] = min(scales[j], width)
		}
	}
	rest := scales
	for _, d := range e.Decisions {
		usual := median(rest[:d.width()])
		for j, scale := range rest[:d.width()] {
			if scale < 30*usual && usual < 30*scale {
				rest[j] = usual
			}
		}
		rest = rest[d.width():]
	}
}

// resembles reports whether two surveys scale the problem much alike.
func (s survey) resembles(other survey) bool {
	alike := func(a, b []float64, spread, overall float64) bool {
		low, high := math.Inf(1), 0.0
		for i := range a {
			low, high = min(low, a[i]/b[i]), max(high, a[i]/b[i])
		}
		return high <= spread*low && high <= overall && low >= 1/overall
	}
	for c := range s.parts {
		if !alike(s.parts[c], other.parts[c], 3, 3) {
			return false
		}
	}
	return alike(s.variables, other.variables, 10, 100)
}
