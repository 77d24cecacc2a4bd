package fit

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// A copula that has the right ranks can still have wrong totals: it draws spikes in clusters, where the record has them one by one.
// The draws of a vector then get more or less of what they have in common.

// commonSteps are tried in turn, as logarithms of the factor on the mean of a vector's draws.
var commonSteps = []float64{0.2, 0.45, 0.8, 1.5}

// nearSpread ends the steps. It is well within what counts as a difference, since other draws come out a little otherwise.
const nearSpread = 1.15

// matchTotals stops for a vector before its neighbours would differ. check draws paths, and compares them with the rows.
func (r *Result) matchTotals(check func() error) error {
	if r.Copula == nil {
		return nil
	}
	fitted, kept, direction := r.Copula.Correlation, map[*group]float64{}, map[*group]float64{}
	for _, g := range r.groups {
		if g.spread.Differs && g.spread.Observed > 0 {
			direction[g] = math.Copysign(1, g.spread.Observed-g.spread.Drawn)
		}
	}
	if len(direction) == 0 {
		return nil
	}
	try := func(step func(*group) float64) (err error) {
		r.Copula.Correlation, err = r.scaledInCommon(fitted, step)
		if err != nil {
			return err
		}
		return check()
	}
	for i := 0; i < len(commonSteps) && len(direction) > 0; i++ {
		if err := try(func(g *group) float64 { return cmp.Or(direction[g]*commonSteps[i], kept[g]) }); err != nil {
			return err
		}
		for g, sign := range direction {
			if !g.neighbours.Differs {
				kept[g] = sign * commonSteps[i]
			}
			if g.neighbours.Differs || sign*math.Log(g.spread.Observed/g.spread.Drawn) < math.Log(nearSpread) {
				delete(direction, g)
			}
		}
	}
	for _, g := range r.groups {
		if kept[g] != 0 {
			r.Notes = append(r.Notes, fmt.Sprintf("The correlations of %s were moved, so that its totals come nearer to those of its rows.", g.name))
		}
	}
	return try(func(g *group) float64 { return kept[g] })
}

// scaledInCommon is the correlation of draws in which the mean of each vector is multiplied by the exponential of its step.
// Neighbours then get back their own, as far as the matrix stays possible.
func (r *Result) scaledInCommon(correlation [][]float64, step func(*group) float64) ([][]float64, error) {
	d, from := len(correlation), 0
	scaling := mat.NewDense(d, d, nil)
	var neighbours []pair
	for _, g := range r.groups {
		size := len(slices.DeleteFunc(slices.Clone(r.columnsOf(g)), Column.isConstant))
		for i := from; i < from+size; i++ {
			for j := from; j < from+size; j++ {
				scaling.Set(i, j, math.Expm1(step(g))/float64(size))
			}
			scaling.Set(i, i, scaling.At(i, i)+1)
			if i > from {
				neighbours = append(neighbours, pair{i, i - 1})
			}
		}
		from += size
	}
	var covariance mat.Dense
	covariance.Product(scaling, mat.NewDense(d, d, slices.Concat(correlation...)), scaling)
	scaled := roundedMatrix(d, func(i, j int) float64 {
		return covariance.At(i, j) / math.Sqrt(covariance.At(i, i)*covariance.At(j, j))
	})
	matrix := mat.NewSymDense(d, slices.Concat(scaled...))
	for range roundsFor(d) {
		for _, p := range neighbours {
			matrix.SetSym(p.i, p.j, correlation[p.i][p.j])
		}
		if err := makeDefinite(matrix); err != nil {
			return nil, err
		}
	}
	return roundedMatrix(d, matrix.At), nil
}
