package solver

import (
	"fmt"
	"math"
	"time"

	"github.com/chancery-opt/chancery/internal/vec"
)

// A verdict is the exact standing of a point on all scenarios.
type verdict struct {
	x         []float64
	objective float64
	failures  []int
	excess    float64 // failures beyond those allowed, summed
	broken    *Constraint
	undefined bool // some part is not finite in some scenario
	// On a frontier's trail, parts are scaled and the mean has its gradient.
	scales [][]float64
	mean   average
}

func (v *verdict) feasible() bool { return v.excess == 0 && v.broken == nil }

func (v *verdict) finite() bool { return v.objective-v.objective == 0 }

func (e *engine) better(a, b *verdict) bool {
	switch {
	case b == nil:
		return true
	case a.finite() != b.finite():
		return a.finite()
	case (a.broken == nil) != (b.broken == nil):
		return a.broken == nil
	case a.excess != b.excess:
		return a.excess < b.excess
	}
	return e.sign*a.objective < e.sign*b.objective
}

// verify makes a fresh pass. It may overwrite values, which has room for all scenarios.
func (e *engine) verify(x []float64, values *buffers, scales [][]float64) (*verdict, error) {
	n := e.all.len()
	v := &verdict{x: x, broken: e.broken(x), scales: scales}
	q := query{x: x, blends: e.plainBlends()}
	for c := range e.Chance {
		if q.z = append(q.z, values.of(c, n)); scales != nil {
			q.blends[c].scales = scales[c]
		}
	}
	switch {
	case e.Objective.Measure != Mean:
		q.f = values.of(ofObjective, n)
	case e.Objective.Fixed:
		if err := e.evaluate(e.firstRow(), query{x: x, mean: &v.mean}); err != nil {
			return nil, err
		}
	default:
		if q.mean = &v.mean; scales != nil {
			v.mean.gradient = make([]float64, len(x))
		}
	}
	if err := e.evaluate(e.all, q); err != nil {
		return nil, err
	}
	defer e.timeQuantile(time.Now())
	if v.objective = v.mean.value; q.f != nil {
		v.objective = e.measure(q.f)
	}
	for _, z := range q.z {
		v.failures = append(v.failures, countAbove(z, 0))
		v.undefined = v.undefined || vec.FirstNonFinite(z) >= 0
		if scales != nil && (v.undefined || vec.Outside(z, 0, 0) < n) { // scaling may have overflowed, or rounded to zero
			return e.verify(x, values, nil)
		}
	}
	return e.rejudge(*v), nil
}

// rejudge holds a verdict against the present risks.
func (e *engine) rejudge(v verdict) *verdict {
	v.excess = 0
	for c, failures := range v.failures {
		v.excess += float64(max(failures-Allowed(e.Chance[c].Risk, e.all.len()), 0))
	}
	return &v
}

func countAbove(values []float64, limit float64) int { return vec.Outside(values, math.Inf(-1), limit) }

// measure is the exact value of an objective other than a mean.
func (e *engine) measure(f []float64) float64 {
	n, o := len(f), e.Objective
	if vec.FirstNonFinite(f) >= 0 {
		return math.NaN()
	}
	if o.Measure == Probability {
		return float64(n-countAbove(f, 0)) / float64(n)
	}
	rank := quantileRank(o.Level, n)
	value := e.selector.Window(f, rank, rank)[0].Value
	if o.Measure == Quantile {
		return value
	}
	excess := 0.0
	for _, v := range f {
		excess += max(v-value, 0)
	}
	return value + excess/((1-o.Level)*float64(n))
}

// quantileRank is ceil(level·n) − 1.
func quantileRank(level float64, n int) int { return max(-Allowed(-level, n)-1, 0) }

// buffers keeps the long vectors of a solve, so that passes share them.
type buffers struct{ values map[int][]float64 }

func (b *buffers) of(term, n int) []float64 {
	if len(b.values[term]) < n {
		if b.values == nil {
			b.values = map[int][]float64{}
		}
		b.values[term] = vec.Large(n)
	}
	return b.values[term][:n]
}

// findUndefined describes the first value of f, or else of g, that is not finite on r.
func (e *engine) findUndefined(x []float64, r *rows) (string, error) {
	_, _, chunks := e.cut(r.len(), forEverything)
	inF, inG := make([]string, chunks), make([]string, chunks)
	describe := func(first *string, name string, values []float64, from int) {
		if i := vec.FirstNonFinite(values); i >= 0 && *first == "" {
			scenario := r.scenario(from + i)
			*first = fmt.Sprintf("%s is %v in scenario %d (row %d)", name, values[i], scenario, scenario+1)
		}
	}
	err := e.pass(r, forEverything, func(w *worker, chunk, from int, b Block) {
		e.model.Objective(x, b, w.f[:b.Len])
		describe(&inF[chunk], "the objective", w.f[:b.Len], from)
		e.model.Constraints(x, b, resize(w.g, b.Len))
		for i := 0; i < b.Len && inG[chunk] == ""; i++ {
			for c, chance := range e.Chance {
				for k, part := range w.g[e.firstPart[c]:e.firstPart[c+1]] {
					if part[i]-part[i] != 0 {
						describe(&inG[chunk], chance.describe(k), part[i:i+1], from+i)
					}
				}
			}
		}
	})
	for _, found := range append(inF, inG...) {
		if found != "" {
			return found, err
		}
	}
	return "", err
}

func (c Chance) describe(part int) string {
	if len(c.Parts) == 0 {
		return fmt.Sprintf("constraint %q", c.Name)
	}
	return fmt.Sprintf("%q of constraint %q", c.Parts[part], c.Name)
}

// notFinite is the error for a problem that cannot be evaluated at x.
func (e *engine) notFinite(x []float64, where string) error {
	found, err := e.findUndefined(x, e.all)
	if err != nil {
		return err
	}
	if found == "" {
		found = "a gradient or a deterministic constraint is not finite"
	}
	return fmt.Errorf("%s, %s", found, where)
}
