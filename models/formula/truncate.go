package formula

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// discrete draws the values in rising order, so that a correlation or a truncation means what it does for other laws.
func (d *drawer) discrete(at position, values, probabilities value) value {
	const rounding = 1e-6
	if len(values.shape) != 1 || !slices.Equal(values.shape, probabilities.shape) {
		at.fail("discrete takes two vectors of one size, and has %v and %v", values, probabilities)
	}
	pair(at, values.axis(0), probabilities.axis(0))
	numbers, shares := d.constants(at, values, "the values of discrete"), d.constants(at, probabilities, "the probabilities of discrete")
	var (
		order             []int
		sorted, reachings []float64
		total             float64
	)
	for i, share := range shares {
		if share < 0 {
			at.fail("a probability is %v, and cannot be negative", share)
		} else if share > 0 {
			order = append(order, i)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(numbers[a], numbers[b]) })
	for _, i := range order {
		total += shares[i]
		sorted, reachings = append(sorted, numbers[i]), append(reachings, total)
	}
	if d.spend(at, len(shares)); !(math.Abs(total-1) <= rounding) {
		at.fail("the probabilities add up to %.9g, and not to 1; p/sum(p) scales them", total)
	}
	return scalar(d.pointwise(func(a [3]float64) float64 {
		i, _ := slices.BinarySearch(reachings, portable.Mul(a[0], total))
		return sorted[min(i, len(sorted)-1)]
	}, d.uniform()))
}

// truncate keeps a law within limits. Every law can be drawn as a rising function of one normal draw, so that draw is truncated.
func (d *drawer) truncate(call *term, args []value, low, high value) value {
	one := func(parameters []value, low, high expr.ID) expr.ID {
		const leastShare = 1e-10 // of the law, whose quantiles lose their digits further out
		for _, p := range parameters {
			d.constants(call.at, p, "the parameters of a truncated law")
		}
		lo, hi := d.constant(call.at, scalar(low), "a limit of truncate"), d.constant(call.at, scalar(high), "a limit of truncate")
		with := func(z expr.ID) expr.ID { return d.drawAt(z, call, parameters) }
		curve := d.compile([]expr.ID{with(d.Filled(0, 0))}, nil)
		_, from := crossing(curve, func(v float64) bool { return v >= lo })
		to, _ := crossing(curve, func(v float64) bool { return v > hi })
		if d.spend(call.at, 1000); !(portable.NormalCDF(to)-portable.NormalCDF(from) > leastShare) {
			call.at.fail("%s has next to no chance of lying between %v and %v", call.name, lo, hi)
		}
		z := d.Call(d.truncatedNormal(), d.uniform(), d.Number(from), d.Number(to))
		return d.Apply(vec.Min, d.Apply(vec.Max, with(z), low), high)
	}
	return d.eachLaw(call, args, []value{low, high}, func(parameters []value, limits []expr.ID) expr.ID { return one(parameters, limits[0], limits[1]) })
}

// crossing brackets the normal draw at which the curve's value first passes a test.
func crossing(curve *expr.Program, passes func(float64) bool) (before, after float64) {
	const rounds = 9 // each narrows the bracket 64 times
	before, after = -gridReach, gridReach
	for range rounds {
		from, step := before, (after-before)/vec.Lanes
		point := func(i int) float64 { return from + portable.Mul(float64(i), step) }
		curve.Run(expr.Job{
			Len: vec.Lanes,
			Fill: func(_ expr.Load, dst []float64) {
				for i := range dst {
					dst[i] = point(i % vec.Lanes)
				}
			},
			Store: func(_, _ int, values []float64) {
				if i := slices.IndexFunc(values, passes); i < 0 {
					before = point(vec.Lanes - 1)
				} else {
					before, after = point(max(i-1, 0)), point(i)
				}
			},
		})
	}
	return before, after
}
