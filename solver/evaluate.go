package solver

import (
	"math"
	"time"

	"github.com/chancery-opt/chancery/internal/vec"
)

// A blend turns the parts of a chance constraint into one value: the largest of
// the scaled parts, with its corners rounded over a width of softness.
type blend struct {
	scales   []float64
	softness float64
}

func (e *engine) plainBlends() []blend {
	blends := make([]blend, len(e.Chance))
	for c, chance := range e.Chance {
		blends[c].scales = filled(chance.Width(), 1)
	}
	return blends
}

func filled(n int, value float64) []float64 {
	s := make([]float64, n)
	for i := range s {
		s[i] = value
	}
	return s
}

func (b blend) soft() bool { return b.softness > 0 && len(b.scales) > 1 }

// combine writes the blended values of chance constraint c, from the worker's parts.
func (e *engine) combine(dst []float64, w *worker, c int, b blend) {
	parts := w.slab[e.firstPart[c]*e.stride():]
	vec.Worst(dst, parts, b.scales, e.stride())
	if b.soft() {
		vec.Soften(dst, parts, b.scales, e.stride(), b.softness)
		if vec.FirstNonFinite(dst) >= 0 {
			for i, z := range dst {
				if z != z {
					dst[i] = math.Inf(1)
				}
			}
		}
	}
}

// A query says what one pass computes. Each output may be nil.
type query struct {
	x      []float64
	blends []blend
	z      [][]float64 // for each chance constraint and row; +Inf where not finite
	f      []float64   // for each row
	mean   *average
}

// An average is the mean of f with its spread, and its gradient if that is not nil.
type average struct {
	value, deviation float64
	gradient         []float64
}

// moments accumulates around the first value, which keeps a small spread exact.
type moments struct{ count, origin, sum, squares float64 }

func (m *moments) add(values []float64) {
	if m.count == 0 {
		m.origin = values[0]
	}
	sum, squares := 0.0, 0.0
	for _, v := range values {
		sum, squares = sum+(v-m.origin), squares+(v-m.origin)*(v-m.origin)
	}
	m.count, m.sum, m.squares = m.count+float64(len(values)), m.sum+sum, m.squares+squares
}

func pooled(chunks ...moments) (mean, deviation float64) {
	total := moments{origin: chunks[0].origin}
	for _, m := range chunks {
		shift := m.origin - total.origin
		total.count += m.count
		total.sum += m.sum + m.count*shift
		total.squares += m.squares + shift*(2*m.sum+m.count*shift)
	}
	offset := total.sum / total.count
	return total.origin + offset, math.Sqrt(max(total.squares/total.count-offset*offset, 0))
}

func meanAndDeviation(values []float64) (mean, deviation float64) {
	var m moments
	m.add(values)
	return pooled(m)
}

// chunkSums holds a vector for each chunk of a pass.
type chunkSums struct {
	width  int
	values []float64
}

func newChunkSums(chunks, width int) chunkSums {
	return chunkSums{width, make([]float64, chunks*vec.RoundUp(width, 8))}
}

func (s chunkSums) of(chunk int) []float64 { return s.values[chunk*vec.RoundUp(s.width, 8):][:s.width] }

func (s chunkSums) addTo(dst []float64) {
	for from := 0; from < len(s.values); from += vec.RoundUp(s.width, 8) {
		vec.Axpy(dst, s.values[from:], 1)
	}
}

func (e *engine) evaluate(r *rows, q query) error {
	wantsF, what := q.f != nil || q.mean != nil, forConstraints
	if wantsF {
		what = forEverything
	} else if len(q.z) == 0 {
		return nil
	}
	if err := e.spend(r.len()); err != nil {
		return err
	}
	_, _, chunks := e.cut(r.len(), what)
	var (
		sums      []moments
		gradients chunkSums
	)
	if q.mean != nil {
		sums, gradients = make([]moments, chunks), newChunkSums(chunks, len(q.mean.gradient))
		e.countDifferences(r.len(), gradients.width)
	}
	err := e.pass(r, what, func(w *worker, chunk, from int, b Block) {
		began := time.Now()
		if wantsF {
			f := w.f[:b.Len]
			if q.f != nil {
				f = q.f[from:][:b.Len]
			}
			if gradients.width > 0 {
				weights := w.weights[:b.Len]
				for i := range weights {
					weights[i] = 1 / float64(r.len())
				}
				e.gradients.ObjectiveGradient(q.x, b, weights, f, gradients.of(chunk))
			} else {
				e.model.Objective(q.x, b, f)
			}
			if sums != nil {
				sums[chunk].add(f)
			}
			elapsed := time.Since(began)
			w.inF, began = w.inF+elapsed, began.Add(elapsed)
		}
		if len(q.z) > 0 {
			e.model.Constraints(q.x, b, resize(w.g, b.Len))
			for c, z := range q.z {
				if z != nil {
					e.combine(z[from:][:b.Len], w, c, q.blends[c])
				}
			}
			w.inG += time.Since(began)
		}
	})
	if q.mean != nil && err == nil {
		q.mean.value, q.mean.deviation = pooled(sums...)
		clear(q.mean.gradient)
		gradients.addTo(q.mean.gradient)
	}
	return err
}

// firstRow is where a fixed objective is evaluated.
func (e *engine) firstRow() *rows { return e.all.pick([]int{0}) }

// weightedGradient adds the weighted sum of gradients over r to grad: those of
// chance constraint c, or of f when c is ofObjective.
func (e *engine) weightedGradient(grad, x []float64, r *rows, weights []float64, c int, mix blend) error {
	if err := e.spend(r.len()); err != nil {
		return err
	}
	e.countDifferences(r.len(), len(x))
	what := forConstraints
	if c == ofObjective {
		what = forEverything
	}
	_, _, chunks := e.cut(r.len(), what)
	sums := newChunkSums(chunks, len(grad))
	err := e.pass(r, what, func(w *worker, chunk, from int, b Block) {
		began := time.Now()
		if c == ofObjective {
			e.gradients.ObjectiveGradient(x, b, weights[from:][:b.Len], w.f[:b.Len], sums.of(chunk))
			w.inF += time.Since(began)
			return
		}
		own := resize(w.partWeight, b.Len)[e.firstPart[c]:e.firstPart[c+1]]
		e.shareWeights(own, weights[from:][:b.Len], w, x, b, c, mix)
		e.gradients.ConstraintGradient(x, b, w.partWeight, sums.of(chunk))
		for _, part := range own {
			clear(part)
		}
		w.inG += time.Since(began)
	})
	sums.addTo(grad)
	return err
}

const ofObjective = -1

// shareWeights gives each scenario's weight to the parts that set its value.
func (e *engine) shareWeights(shares [][]float64, weights []float64, w *worker, x []float64, b Block, c int, mix blend) {
	if len(shares) == 1 {
		vec.Affine(shares[0], weights, mix.scales[0], 0)
		return
	}
	e.model.Constraints(x, b, resize(w.g, b.Len))
	z := w.f[:b.Len]
	e.combine(z, w, c, mix)
	for k, scale := range mix.scales {
		part := w.g[e.firstPart[c]+k]
		if mix.soft() {
			vec.Share(shares[k], part, z, weights, scale, mix.softness)
			continue
		}
		for i, g := range part {
			if float64(scale*g)-z[i] >= 0 {
				shares[k][i], z[i] = weights[i]*scale, math.NaN() // the first of equal parts takes it
			}
		}
	}
}
