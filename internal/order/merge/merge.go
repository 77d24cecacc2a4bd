// Package merge is the paper's way to keep delayed values sorted, at O(S) a step.
// Only the benchmarks use it.
package merge

import (
	"cmp"
	"slices"

	"github.com/chancery-opt/chancery/internal/order"
)

// Sorted holds values in order, with their positions.
type Sorted struct{ Entries, spare, fresh []order.Entry }

// Update replaces the values from position first on, in one pass over the others.
func (s *Sorted) Update(first int, values []float64) {
	fresh, merged := s.fresh[:0], s.spare[:0]
	for i, v := range values {
		fresh = append(fresh, order.Entry{Value: v, Index: first + i})
	}
	slices.SortFunc(fresh, func(a, b order.Entry) int { return cmp.Compare(a.Value, b.Value) })
	s.fresh = fresh
	for _, old := range s.Entries {
		for len(fresh) > 0 && fresh[0].Value < old.Value {
			merged, fresh = append(merged, fresh[0]), fresh[1:]
		}
		if uint(old.Index-first) >= uint(len(values)) {
			merged = append(merged, old)
		}
	}
	s.Entries, s.spare = append(merged, fresh...), s.Entries
}
