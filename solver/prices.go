package solver

import (
	"math"
	"slices"
)

// setPrices takes what each of the model's constraints would gain the objective, as a minimum, for each unit that its Value could be above 0.
func (r *Result) setPrices(spec Spec, gains []float64) {
	if r.Status != Solved || len(gains) < len(spec.Constraints) {
		return
	}
	x := r.X()
	var whole []bool
	for _, d := range spec.Decisions {
		for i := range max(d.Size, 1) {
			whole = append(whole, d.IsWhole(i))
		}
	}
	isFree := func(j int) bool { return !whole[j] }
	for i, c := range spec.Constraints {
		if !c.binds(x, gains[i]) {
			continue
		}
		price := -gains[i]
		if c.AtLeast != spec.Objective.Maximize {
			price = -price
		}
		if c.Variables != nil && !slices.ContainsFunc(c.Variables, isFree) { // nothing in it can move, and the LP's dual is arbitrary
			price = 0
		}
		if r.Prices == nil {
			r.Prices = map[string]float64{}
		}
		r.Prices[c.Name] += price
	}
}

// binds is more lenient where the method has found a gain, as the smooth one stays a little inside its limits.
func (c Constraint) binds(x []float64, gain float64) bool {
	const exactly, nearly = 1e-9, 1e-4 // as shares of the decisions in it
	size := 1.0
	for _, j := range c.Variables {
		size = max(size, math.Abs(x[j]))
	}
	slack := math.Abs(c.Value(x))
	return c.Equal || slack <= exactly*size || gain != 0 && slack <= nearly*size
}
