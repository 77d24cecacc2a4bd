package probe

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// seekFeasible tries the start, and then corners of ever larger boxes within the bounds. Against a proof it tries only a few.
func (r *prober) seekFeasible(proved bool) error {
	centre := r.p.Start
	if r.own.Best != nil {
		centre = r.own.Best.X
	}
	points := [][]float64{r.p.Start}
	for _, reach := range []float64{10, 1e3, 1e7} { // times a decision's size
		for _, corner := range r.corners(proved) {
			points = append(points, r.toward(centre, corner, reach))
		}
	}
	for i, x := range points {
		if slices.ContainsFunc(points[:i], func(other []float64) bool { return slices.Equal(other, x) }) {
			continue
		}
		point, err := r.try(x)
		if err != nil {
			return err
		}
		if point != nil && point.Feasible() && point.Finite() {
			return r.comeBack(point.X, centre)
		}
	}
	return nil
}

// corners has a side, 1 or -1, for each variable: all corners of a few decisions, and some of many. A vector's elements go together first.
func (r *prober) corners(few bool) (corners [][]float64) {
	const mostDecisions, drawn = 4, 8
	n := len(r.p.Start)
	corners = [][]float64{slices.Repeat([]float64{1}, n), slices.Repeat([]float64{-1}, n)}
	if few {
		return corners
	}
	for pattern := range 1 << min(len(r.p.Sizes), mostDecisions) {
		var corner []float64
		for d, size := range r.p.Sizes {
			side := float64(1 - 2*(pattern>>(d%mostDecisions)&1))
			corner = append(corner, slices.Repeat([]float64{side}, size)...)
		}
		corners = append(corners, corner)
	}
	for range drawn {
		corner := make([]float64, n)
		for j := range corner {
			corner[j] = float64(1 - 2*r.e.Random.IntN(2))
		}
		corners = append(corners, corner)
	}
	return corners
}

func (r *prober) toward(centre, corner []float64, reach float64) []float64 {
	x := slices.Clone(centre)
	for j := range x {
		x[j] += corner[j] * reach * max(math.Abs(x[j]), 1)
	}
	return r.admissible(x)
}

// comeBack bisects from a far point that holds toward the method's own, which does not, and descends from the nearest that holds.
func (r *prober) comeBack(far, centre []float64) error {
	const halvings = 30
	low, high := 0.0, 1.0
	for range halvings {
		middle := (low + high) / 2
		point, err := r.try(vec.Interpolate(centre, far, middle))
		if err != nil {
			return err
		}
		if point != nil && point.Feasible() {
			high = middle
		} else {
			low = middle
		}
		if high-low < leastGain*high {
			break
		}
	}
	return r.descend(true)
}
