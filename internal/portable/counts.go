package portable

import "math"

// NegativeBinomialQuantile is the least count whose distribution function reaches u. The variance is mean + mean²/size.
func NegativeBinomialQuantile(u, mean, size float64) float64 {
	const summed = 200 // counts, beyond which a search is quicker
	if !(mean >= 0 && mean <= 1e9 && size >= 0.001 && size <= 1e9) {
		return math.NaN()
	}
	p, q := size/(size+mean), mean/(size+mean)
	low := -1.0 // whose distribution function is below u
	if mean < summed {
		mass := Exp(Mul(size, Log(p)))
		for below := mass; low < summed; below += mass {
			low++
			if below >= u || low > mean && mass < 1e-18 { // rounding may keep the sum from ever reaching u
				return low
			}
			mass = Mul(mass, Mul(low+size, q)/(low+1))
		}
	}
	reaches := func(count float64) bool { return !(betaBelow(size, count+1, p, q) < u) }
	high := max(math.Ceil(mean), summed+1)
	for !reaches(high) {
		low, high = high, high+high
	}
	for high-low > 1 {
		if middle := math.Floor((low + high) / 2); reaches(middle) {
			high = middle
		} else {
			low = middle
		}
	}
	return high
}
