package fit

import (
	"math"

	"gonum.org/v1/gonum/stat"
)

// The likelihood is ruled by the bulk of the values, and a vector's totals by their tail. So a family that
// is likeliest for a river's many dry weeks may give floods far beyond the record.

// varianceOf sums over a grid that is fine near an element's values, and ends at the limit.
func varianceOf(law *Law, s sample, limit float64) float64 {
	const cells, finest = 300, 0.05 // of a deviation
	median, _ := s.centre()
	unit := finest * s.sd
	from, to := math.Asinh((-limit-median)/unit), math.Asinh((limit-median)/unit)
	at := func(cell float64) float64 { return median + unit*math.Sinh(from+(to-from)*cell/cells) }
	values, shares, below := make([]float64, cells), make([]float64, cells), 0.0
	for i := range cells {
		upTo := 1.0
		if i < cells-1 {
			upTo = law.CDF(at(float64(i + 1)))
		}
		values[i], shares[i], below = at(float64(i)+0.5), upTo-below, upTo
	}
	return stat.PopVariance(values, shares)
}

// excessSpread is the logarithm of how many times the laws' deviations are the record's, if they end at reach times its largest value.
// It is infinite if they would often cross 0, and the record never does.
func (c choice) excessSpread(all sample, columns []*Column, reach float64) float64 {
	drawn, observed, negative := 0.0, 0.0, 0.0
	for i, law := range c.laws {
		s := columns[i].sample
		if law == nil {
			return math.Inf(1)
		}
		if law.counts {
			return 0
		}
		drawn, observed = drawn+varianceOf(law, s, reach*max(all.high, -all.low)), observed+s.sd*s.sd
		negative += float64(len(s.x)) * law.CDF(before(0))
	}
	if all.low >= 0 && negative > rowsExpected {
		return math.Inf(1)
	}
	return math.Log(drawn/observed) / 2
}

// spreadNoise is the standard error of the logarithm of the record's deviation. It is large where a few values make that up.
func spreadNoise(columns []*Column) float64 {
	total, squares := 0.0, 0.0
	for _, c := range columns {
		variance := c.sample.sd * c.sample.sd
		for _, v := range c.values {
			own := (v - c.sample.mean) * (v - c.sample.mean)
			total, squares = total+own, squares+(own-variance)*(own-variance)
		}
	}
	return math.Sqrt(squares) / total / 2
}

func (c choice) fitsTails(columns []*Column) bool {
	for i, law := range c.laws {
		if misfitsTail(Law{Misfits: columns[i].misfits(*law)}) {
			return false
		}
	}
	return true
}

// preferSpread replaces a first choice that is much wider than the record, by the best that is not and that fits the tails.
// Failing that it takes the nearest. It reports whether it has done so.
func preferSpread(choices []choice, all sample, columns []*Column) bool {
	const usual, errors = 0.13, 1.5 // the first keeps the totals within a fifth
	near := max(usual, errors*spreadNoise(columns))
	best, least := 0, choices[0].excessSpread(all, columns, reaches[0])
	for i := 1; i < len(choices) && least > near; i++ {
		if own := math.Abs(choices[i].excessSpread(all, columns, reaches[0])); own < least && choices[i].fitsTails(columns) {
			best, least = i, own
		}
	}
	chosen := choices[best]
	copy(choices[1:], choices[:best])
	choices[0] = chosen
	return best > 0
}

// reachOf returns the furthest of the reaches at which a choice has about the spread of the record, or 0 if it has at none.
func (c choice) reachOf(all sample, columns []*Column) float64 {
	const errors = 2.5 // for a law that is narrower, as a record may have a freak value
	limit := math.Log(otherSpread)
	for _, reach := range reaches {
		excess := c.excessSpread(all, columns, reach)
		if excess < -limit && (-excess > errors*spreadNoise(columns) || !c.fitsTails(columns)) {
			return 0
		}
		if excess <= limit {
			return reach
		}
	}
	return 0
}

// baseVariants start just below the least of all values, as flows do that have a base.
func baseVariants(all sample) (variants []variant) {
	origin := all.low - max((all.x[fewestRows]-all.low)/fewestRows, all.step/2)
	if _, hasEnd := recurringEnd(all); hasEnd || all.areCounts() || all.hasFewValues() || origin <= 0 {
		return nil
	}
	for _, f := range families {
		if f.name == "gamma" || f.name == "weibull" || f.name == "lognormal" {
			variants = append(variants, variant{family: f, frame: frame{origin: rounded(origin, all.low-origin)}})
		}
	}
	return variants
}
