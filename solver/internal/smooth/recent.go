package smooth

import (
	"slices"

	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/quantile"
)

// recent is what has been worked out near a snapshot at one point. The finish comes back to a point several times.
type recent struct {
	x []float64
	// smoothing is that of each window's values in the working set, or nil if those are not of this point.
	smoothing []float64
	mean      *eval.Average
	gradients map[*quantile.Window][]float64
}

// recentAt forgets what is known of any other point.
func (s *stage) recentAt(x []float64) *recent {
	r := &s.snapshot.recent
	if r.gradients == nil || !slices.Equal(r.x, x) {
		*r = recent{x: slices.Clone(x), gradients: map[*quantile.Window][]float64{}}
	}
	return r
}

// evaluateSet is evaluate for the snapshot's working set.
func (s *stage) evaluateSet(x []float64) (finite bool, err error) {
	r, smoothing := s.recentAt(x), []float64{}
	for _, w := range s.windows() {
		m := s.maximum(w)
		if !m.Soft() {
			m.Smoothing = 0
		}
		smoothing = append(smoothing, m.Smoothing)
	}
	if r.smoothing != nil && slices.Equal(r.smoothing, smoothing) {
		return true, nil
	}
	r.smoothing = nil
	if finite, err = s.evaluate(x, s.snapshot.set, false); finite {
		r.smoothing = smoothing
	}
	return finite, err
}

// windowGradient is that of a window as it was last ranked, at x. The caller must not change it.
func (s *stage) windowGradient(x []float64, w *quantile.Window) ([]float64, error) {
	known := map[*quantile.Window][]float64{}
	if s.ranked == s.snapshot.set {
		known = s.recentAt(x).gradients
	}
	if known[w] == nil {
		gradient := make([]float64, len(x))
		rows, err := s.ranked.Read()
		if err != nil {
			return nil, err
		}
		positions, weights := w.InRowOrder()
		if err := s.e.Gradient(gradient, x, rows.Pick(positions), weights, w.Term, s.maximum(w)); err != nil {
			return nil, err
		}
		known[w] = gradient
	}
	return known[w], nil
}
