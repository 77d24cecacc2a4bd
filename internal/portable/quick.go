package portable

import (
	"math"
	"sync"
)

// The coefficients of Wichura's algorithm AS 241 (1988), from the highest power: for the centre, the tail and the far tail.
var wichura = [3][2][]float64{
	{
		{2509.0809287301226727, 33430.575583588128105, 67265.770927008700853, 45921.953931549871457, 13731.693765509461125, 1971.5909503065514427, 133.14166789178437745, 3.387132872796366608},
		{5226.495278852854561, 28729.085735721942674, 39307.89580009271061, 21213.794301586595867, 5394.1960214247511077, 687.1870074920579083, 42.313330701600911252, 1},
	},
	{
		{7.7454501427834140764e-4, 0.0227238449892691845833, 0.24178072517745061177, 1.27045825245236838258, 3.64784832476320460504, 5.7694972214606914055, 4.6303378461565452959, 1.42343711074968357734},
		{1.05075007164441684324e-9, 5.475938084995344946e-4, 0.0151986665636164571966, 0.14810397642748007459, 0.68976733498510000455, 1.6763848301838038494, 2.05319162663775882187, 1},
	},
	{
		{2.01033439929228813265e-7, 2.71155556874348757815e-5, 0.0012426609473880784386, 0.026532189526576123093, 0.29656057182850489123, 1.7848265399172913358, 5.4637849111641143699, 6.6579046435011037772},
		{2.04426310338993978564e-15, 1.4215117583164458887e-7, 1.8463183175100546818e-5, 7.868691311456132591e-4, 0.0148753612908506148525, 0.13692988092273580531, 0.59983220655588793769, 1},
	},
}

// QuickNormalQuantile is NormalQuantile in a fraction of its time, with other last bits.
func QuickNormalQuantile(p float64) float64 {
	ratio := func(region int, r float64) float64 {
		return Horner(r, wichura[region][0]) / Horner(r, wichura[region][1])
	}
	q := p - 0.5
	if math.Abs(q) <= 0.425 {
		return Mul(q, ratio(0, 0.180625-Mul(q, q)))
	}
	r := math.Sqrt(-Log(min(p, 1-p)))
	if r <= 5 {
		return math.Copysign(ratio(1, r-1.6), q)
	}
	return math.Copysign(ratio(2, r-5), q)
}

const (
	tailSteps = 32 // in a unit of z
	tailReach = 9  // beyond which a uniform draw has no bits left
	tailTerms = 8
)

// tailSeries has Taylor's series of the upper tail at each step, from the highest power.
var tailSeries = sync.OnceValue(func() [][tailTerms]float64 {
	all := make([][tailTerms]float64, tailSteps*tailReach+1)
	for i := range all {
		z := float64(i) / tailSteps
		all[i][tailTerms-1] = NormalCDF(-z)
		hermite, before, factor := 1.0, 0.0, -Exp(Mul(Mul(z, z), -0.5)-logRootTwoPi)
		for k := 1; k < tailTerms; k++ {
			all[i][tailTerms-1-k] = Mul(factor, hermite)
			hermite, before, factor = Mul(z, hermite)-Mul(float64(k-1), before), hermite, -factor/float64(k+1)
		}
	}
	return all
})

// UniformsOfNormals replaces each value with its NormalCDF, to 11 digits in both tails, and strictly between 0 and 1.
func UniformsOfNormals(values []float64) {
	series := tailSeries()
	for i, z := range values {
		size := min(math.Abs(z), tailReach)
		step := int(Mul(size, tailSteps) + 0.5)
		if values[i] = max(Horner(size-float64(step)/tailSteps, series[step][:]), 0x1p-53); z > 0 {
			values[i] = 1 - values[i]
		}
	}
}
