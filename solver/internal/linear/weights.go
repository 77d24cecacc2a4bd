package linear

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver/internal/eval"
)

// weightsOf returns those of some rows, with a mean of 1, or nil if the scenarios count alike.
func weightsOf(e *eval.Evaluator, rows *scenario.Rows) []float64 {
	if e.Weights == nil {
		return nil
	}
	weights := make([]float64, rows.Len())
	for i := range weights {
		weights[i] = e.Weights[rows.Stored(i)]
	}
	mean := weighted.Total(weights) / float64(len(weights))
	for i := range weights {
		weights[i] /= mean
	}
	return weights
}

func (s *sample) weight(row int) float64 {
	if s.weights == nil {
		return 1
	}
	return s.weights[row]
}

// An allowance is how much may fail a chance constraint.
type allowance struct {
	budget  float64 // the weight, which alone decides what is feasible
	usual   float64 // the weight of a scenario that may fail
	allowed int     // the number of those that fit; it is 0 only if no scenario does
	least   float64 // weight of any scenario
}

func (s *sample) allowanceOf(c *chance) allowance {
	n := s.rows.Len()
	if s.weights == nil {
		return allowance{budget: float64(c.count(n)), usual: 1, allowed: c.count(n), least: 1}
	}
	a := allowance{usual: 1, least: slices.Min(s.weights)}
	budget := c.share * float64(n)
	light := slices.DeleteFunc(slices.Clone(s.weights), func(w float64) bool { return w > budget })
	if len(light) > 0 {
		a.usual = weighted.Total(light) / float64(len(light))
	}
	a.setBudget(budget)
	return a
}

func (a *allowance) setBudget(budget float64) {
	a.budget, a.allowed = budget, int(budget/a.usual)
	if budget >= a.least {
		a.allowed = max(a.allowed, 1)
	}
}

// mostFailing is the largest number of scenarios that can fail a chance constraint together.
func (s *sample) mostFailing(c *chance) int {
	if s.weights == nil {
		return min(c.count(s.rows.Len()), s.rows.Len()-1)
	}
	lightest := slices.Sorted(slices.Values(s.weights))
	return fitting(lightest[:len(lightest)-1], func(w float64) float64 { return w }, s.allowanceOf(c).budget)
}

// fitting is the number of the first entries whose scenarios fit a budget. It leaves out at least the last.
func (s *sample) fitting(entries []order.Entry, budget float64) int {
	return fitting(entries[:len(entries)-1], func(e order.Entry) float64 { return s.weight(e.Index) }, budget)
}

// fitting is the number of a list's first elements whose weights fit a budget.
func fitting[T any](list []T, weight func(T) float64, budget float64) int {
	total := 0.0
	for i, element := range list {
		total += weight(element)
		if total > budget {
			return i
		}
	}
	return len(list)
}

// packed takes from a list, in order, each element that still fits a budget.
func packed(list []int32, weight func(int32) float64, budget float64) (taken []int32) {
	total := 0.0
	for _, element := range list {
		if total+weight(element) <= budget {
			total += weight(element)
			taken = append(taken, element)
		}
	}
	return taken
}

// falling lists the places of some values, that of the largest first.
func falling(values []float64) []int32 {
	places := make([]int32, len(values))
	for i := range places {
		places[i] = int32(i)
	}
	slices.SortFunc(places, func(a, b int32) int { return byFalling(values[a], values[b], a, b) })
	return places
}

// byFalling orders two places by their values, the larger first, and else by themselves.
func byFalling(first, second float64, i, j int32) int {
	switch {
	case first > second:
		return -1
	case first < second:
		return 1
	}
	return int(i - j)
}
