package sqp

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// hessian is a limited-memory BFGS matrix, σI + Σ raise·raiseᵀ − Σ lower·lowerᵀ,
// so that a step costs time linear in the number of variables.
type hessian struct {
	sigma float64
	steps [][]float64
	// vectors has a raise and a lower for each step, with zeros up to a multiple of 8. It is never written again.
	vectors []float64
	scratch []float64
}

func (h hessian) clone() hessian { return hessian{h.sigma, slices.Clone(h.steps), h.vectors, nil} }

func padded(n int) int { return vec.RoundUp(n, 8) }

// vector is the raise of step k/2 if k is even, and otherwise its lower.
func (h *hessian) vector(k, n int) []float64 { return h.vectors[k*padded(n):][:n] }

func (h *hessian) times(dst, x []float64) {
	if len(h.steps) == 0 {
		vec.Affine(dst, x, h.sigma, 0)
		return
	}
	var room [2 * Memory]float64
	width, products := padded(len(x)), room[:2*len(h.steps)]
	h.scratch = resized(h.scratch, width)
	copy(h.scratch, x)
	vec.Dots(products, h.scratch, h.vectors, width, width, false)
	for k := 1; k < len(products); k += 2 {
		products[k] = -products[k]
	}
	vec.Affine(h.scratch, h.scratch, h.sigma, 0)
	vec.AddRows(h.scratch, products, h.vectors, width)
	copy(dst, h.scratch)
}

// Memory is the most steps whose curvature is kept.
const Memory = 24

// memory is less where each step costs much.
func memory(variables int) int {
	const manyVariables = 500
	if variables > manyVariables {
		return Memory / 2
	}
	return min(2*variables+4, Memory)
}

// update takes in a step and the change of gradient along it, with Powell's
// damping (1978). It keeps the step, and overwrites the change.
func (h *hessian) update(step, change []float64) {
	product := make([]float64, len(step))
	h.times(product, step)
	expected, seen := vec.Dot(step, product), vec.Dot(step, change)
	if !(expected > 0) || math.IsNaN(seen) || math.IsInf(seen, 0) {
		return
	}
	const damping, flatSigma = 0.2, 1e-6
	if norm(change) <= 1e-9*norm(product) { // the problem is linear here, and damping would only skew the matrix
		*h = hessian{sigma: min(h.sigma, max(damping*damping*h.sigma, flatSigma))}
		return
	} else if seen < damping*expected {
		share := (1 - damping) * expected / (expected - seen)
		vec.Affine(change, change, share, 0)
		vec.Axpy(change, product, 1-share)
		seen = damping * expected
	}
	h.sigma = min(max(seen/vec.Dot(step, step), 1e-30), 1e12)
	vec.Affine(change, change, 1/math.Sqrt(seen), 0)
	old, n := *h, len(step)
	forget := max(len(old.steps)+1-memory(n), 0)
	h.steps, h.vectors = make([][]float64, 0, len(old.steps)+1), make([]float64, 2*(len(old.steps)+1-forget)*padded(n))
	for k := forget; k < len(old.steps); k++ {
		h.add(old.steps[k], old.vector(2*k, n))
	}
	h.add(step, change)
}

// add works out a step's lower from the steps before it, as each depends on σ.
func (h *hessian) add(step, raise []float64) {
	lower := h.vector(2*len(h.steps)+1, len(step))
	h.times(lower, step)
	if curvature := vec.Dot(step, lower); curvature > 1e-12*h.sigma*vec.Dot(step, step) {
		vec.Affine(lower, lower, 1/math.Sqrt(curvature), 0)
		copy(h.vector(2*len(h.steps), len(step)), raise)
		h.steps = append(h.steps, step)
	}
}

// shifted solves systems with the hessian plus a diagonal, in which +Inf pins a
// variable at zero.
type shifted struct {
	free     []int
	place    []int // of each variable in free, or -1
	dense    bool
	matrix   ldl
	inverse  []float64   // of σ plus the diagonal
	columns  [][]float64 // raise then lower, on the free variables
	slab     []float64
	work     []float64
	products []float64
}

func (s *shifted) factor(h *hessian, diagonal []float64) {
	s.free, s.inverse, s.place, s.products = s.free[:0], s.inverse[:0], resized(s.place, len(diagonal)), s.products[:0]
	for j, d := range diagonal {
		if s.place[j] = -1; !math.IsInf(d, 1) {
			s.place[j], s.free, s.inverse = len(s.free), append(s.free, j), append(s.inverse, 1/(h.sigma+d))
		}
	}
	n, pairs, width := len(s.free), len(h.steps), max(padded(len(s.free)), 8)
	s.slab, s.work, s.columns = resized(s.slab, 2*pairs*width), resized(s.work, width)[:n], s.columns[:0]
	for k := range 2 * pairs {
		packed, column := s.slab[k*width:][:n], h.vector(2*(k%pairs)+k/pairs, len(diagonal))
		for i, j := range s.free {
			packed[i] = column[j]
		}
		s.columns = append(s.columns, packed)
	}
	sign := func(k int) float64 { return math.Copysign(1, float64(pairs-k)-0.5) }

	if s.dense = n <= 2*pairs; s.dense {
		s.matrix.resize(n)
		var factors [2 * Memory]float64
		for i := range n {
			for k, column := range s.columns {
				factors[k] = sign(k) * column[i]
			}
			sums := s.work[:padded(i+1)]
			clear(sums)
			vec.AddRows(sums, factors[:2*pairs], s.slab, width)
			sums[i] += 1 / s.inverse[i]
			copy(s.matrix.row(i), sums)
		}
		s.matrix.factor(n)
		return
	}
	// Woodbury's identity.
	s.matrix.resize(2 * pairs)
	s.products = resized(s.products, 2*pairs)
	for k, column := range s.columns {
		for i, v := range column {
			s.work[i] = v * s.inverse[i]
		}
		row := s.matrix.row(k)
		vec.Dots(row, s.work[:width], s.slab, width, width, false)
		row[k] += sign(k)
	}
	s.matrix.factor(pairs)
}

// project writes the row over the diagonal into scaled, and its products with the columns
// into projected. It leaves those in s.products, times the inverse of the small matrix.
func (s *shifted) project(projected, scaled []float64, row vec.Row) {
	for j, v := range row.All {
		if i := s.place[j]; i >= 0 {
			scaled[j], s.work[i] = v*s.inverse[i], v*s.inverse[i]
			for k := 0; row.Index != nil && k < len(projected); k++ {
				projected[k] += s.work[i] * s.columns[k][i]
			}
		}
	}
	for k := 0; row.Index == nil && k < len(projected); k++ {
		projected[k] = vec.Dot(s.work, s.columns[k])
	}
	copy(s.products, projected)
	s.matrix.solve(s.products)
}

func (s *shifted) solve(dst, rhs []float64) {
	work := s.work
	for i, j := range s.free {
		work[i] = rhs[j]
	}
	if s.dense {
		s.matrix.solve(work)
	} else {
		for i := range work {
			work[i] *= s.inverse[i]
		}
		for k, column := range s.columns {
			s.products[k] = vec.Dot(work, column)
		}
		s.matrix.solve(s.products)
		clear(work)
		for k, column := range s.columns {
			vec.Axpy(work, column, s.products[k])
		}
		for i, j := range s.free {
			work[i] = (rhs[j] - work[i]) * s.inverse[i]
		}
	}
	clear(dst)
	for i, j := range s.free {
		dst[j] = work[i]
	}
}
