package estimate

import (
	"context"
	"math"

	"github.com/chancery-opt/chancery/study/internal/scan"
)

// Pairs are weighted sums over the scenarios of two values a and b.
type Pairs struct {
	weight, a, b float64
	// These are weighted by the squares of the weights.
	squares, a2, b2, aa, bb, ab float64
	// cubes[k] is of the k-th powers of b − a, weighted by the cubes of the weights.
	cubes [4]float64
}

func (p *Pairs) add(a, b, weight float64) {
	square := float64(weight * weight)
	power := float64(square * weight)
	for k := range p.cubes {
		p.cubes[k] += power
		power = float64(power * (b - a))
	}
	p.merge(Pairs{
		weight: weight, a: float64(weight * a), b: float64(weight * b),
		squares: square, a2: float64(square * a), b2: float64(square * b),
		aa: float64(square * a * a), bb: float64(square * b * b), ab: float64(square * a * b),
	})
}

func (p *Pairs) merge(other Pairs) {
	p.weight += other.weight
	p.a += other.a
	p.b += other.b
	p.squares += other.squares
	p.a2 += other.a2
	p.b2 += other.b2
	p.aa += other.aa
	p.bb += other.bb
	p.ab += other.ab
	for k, cube := range other.cubes {
		p.cubes[k] += cube
	}
}

// covariances are those of the two weighted means.
func (p Pairs) covariances() (aa, bb, ab float64) {
	a, b := p.a/p.weight, p.b/p.weight
	scale := p.weight * p.weight
	aa = max(p.aa-2*a*p.a2+a*a*p.squares, 0) / scale
	bb = max(p.bb-2*b*p.b2+b*b*p.squares, 0) / scale
	ab = (p.ab - a*p.b2 - b*p.a2 + a*b*p.squares) / scale
	return aa, bb, ab
}

// Difference is the second estimate less the first, in rows of which a block counts as one. Its error has the correlation of the pairs.
func (p Pairs) Difference(first, second Value, block float64) Value {
	aa, bb, ab := p.covariances()
	correlation := 0.0
	if aa > 0 && bb > 0 {
		correlation = min(ab/math.Sqrt(aa)/math.Sqrt(bb), 1)
	}
	variance := first.Error*first.Error + second.Error*second.Error - 2*correlation*first.Error*second.Error
	change := second.Value - first.Value
	if first.Above+second.Above == 0 { // neither is random
		return Value{Value: change}
	}
	const rounding = 1e-9 // of the two variances, within which their difference is lost
	squares := (aa + bb - 2*ab) * p.weight * p.weight
	if !(aa+bb-2*ab > rounding*(aa+bb)) {
		squares = 0
	}
	m := (p.b - p.a) / p.weight
	cubes := p.cubes[3] - 3*m*p.cubes[2] + 3*m*m*p.cubes[1] - m*m*m*p.cubes[0]
	v := mean(change, math.Sqrt(max(variance, 0)), skewnessOf(squares, cubes, block), p.weight/p.squares*p.weight/block)
	if open := math.IsInf(first.Below+first.Above+second.Below+second.Above, 1); open && squares == 0 { // the rows that tell them apart are unseen
		v.Below, v.Above = math.Inf(1), math.Inf(1)
	}
	return v
}

// Rates is the second failure level less the first. It allows for few disagreements,
// as if one more scenario had gone each way (Bonett and Price 2012).
func (p Pairs) Rates(block float64) Value {
	aa, bb, ab := p.covariances()
	unit := p.squares / p.weight / p.weight
	if failing := p.a + p.b; failing > 0 {
		unit = (p.a2 + p.b2) / failing / p.weight
	}
	variance := block*max(aa+bb-2*ab, 0) + 2*block*block*unit*unit
	return Normal((p.b-p.a)/p.weight, math.Sqrt(variance))
}

// A Side is one of two solutions that are compared.
type Side struct {
	Estimator
	Orders map[int][]int // see scan.Scan
}

// Pair sums, for two solutions on the same scenarios, their objectives' influences and each constraint's failures.
func Pair(ctx context.Context, s scan.Scan, sides [2]Side) (objective Pairs, chance []Pairs, err error) {
	s.Orders = nil
	byCell := make([][]Pairs, s.Cells())
	err = s.Walk(ctx, s.All(), func(b *scan.Batch) error {
		if byCell[b.Cell()] == nil {
			byCell[b.Cell()] = make([]Pairs, 1+len(s.Spec.Chance))
		}
		first, second := sides[0].outcomes(s, *b), sides[1].outcomes(s, *b)
		for k := range first {
			for i := range b.Len {
				byCell[b.Cell()][k].add(first[k][i], second[k][i], b.Weight(i))
			}
		}
		return nil
	})
	all := make([]Pairs, 1+len(s.Spec.Chance))
	for _, own := range byCell {
		for k := range own {
			all[k].merge(own[k])
		}
	}
	return all[0], all[1:], err
}

// outcomes has the objective's influence in each scenario, and then 1 or 0 for each constraint's failure.
func (side Side) outcomes(s scan.Scan, b scan.Batch) [][]float64 {
	b.Block = scan.Reorder(b.Block, side.Orders)
	influences := make([]float64, b.Len)
	for i, f := range b.Objective(s.Model, side.X) {
		influences[i] = side.Influence(f)
	}
	outcomes := [][]float64{influences}
	b.Constraints(s.Model, side.X, func(_ int, margins []float64, _ [][]float64) {
		failed := make([]float64, b.Len)
		for i, margin := range margins {
			if margin > 0 {
				failed[i] = 1
			}
		}
		outcomes = append(outcomes, failed)
	})
	return outcomes
}
