package portable

import "math"

const logRootTwoPi = 0.9189385332046727417803297

var stirlingSeries = []float64{-691. / 360360, 1. / 1188, -1. / 1680, 1. / 1260, -1. / 360, 1. / 12}

// LogGamma is the logarithm of the gamma function, for x > 0.
func LogGamma(x float64) float64 {
	product := 1.0
	for ; x < 12 && x > 0; x++ {
		product = Mul(product, x)
	}
	return Mul(x-0.5, Log(x)) - x + logRootTwoPi + Horner(1/Mul(x, x), stirlingSeries)/x - Log(product)
}

const maxTerms = 1_000_000

// fraction evaluates 1/(first + a1/(b1 + a2/(b2 + …))) by Lentz's method.
func fraction(first float64, term func(i float64) (a, b float64)) float64 {
	nonzero := func(v float64) float64 { return math.Copysign(max(math.Abs(v), 1e-300), v) }
	c, d := 1e300, 1/nonzero(first)
	value := d
	for i := 1.0; i < maxTerms; i++ {
		a, b := term(i)
		c, d = nonzero(b+a/c), 1/nonzero(b+Mul(a, d))
		if value = Mul(value, Mul(c, d)); !(math.Abs(Mul(c, d)-1) > 4e-16) {
			break
		}
	}
	return value
}

// gammaTails returns both tails of the gamma law of rate 1, and x times its density.
func gammaTails(shape, logGamma, x float64) (lower, upper, slope float64) {
	slope = Exp(Mul(shape, Log(x)) - x - logGamma)
	if x >= shape+2 {
		upper = Mul(slope, fraction(x+1-shape, func(i float64) (a, b float64) { return Mul(i, shape-i), x + 1 - shape + (i + i) }))
		return 1 - upper, upper, slope
	}
	sum := 1 / shape
	for i, term := 1.0, sum; term > Mul(sum, 1e-17) && i < maxTerms; i++ {
		term = Mul(term, x/(shape+i))
		sum += term
	}
	return Mul(sum, slope), 1 - Mul(sum, slope), slope
}

// NormalCDF is the standard normal distribution function.
func NormalCDF(z float64) float64 {
	const logRootPi = 0.5723649429247000870717137
	size := min(math.Abs(z), 40)
	_, beyond, _ := gammaTails(0.5, logRootPi, Mul(Mul(size, size), 0.5))
	if z < 0 {
		return Mul(beyond, 0.5)
	}
	return 1 - Mul(beyond, 0.5)
}

// NormalQuantile inverts NormalCDF: Hastings's approximation, then two of Halley's steps.
func NormalQuantile(p float64) float64 {
	if p > 0.5 {
		return -NormalQuantile(1 - p)
	}
	t := math.Sqrt(Mul(-2, Log(p)))
	z := Horner(t, []float64{0.010328, 0.802853, 2.515517})/Horner(t, []float64{0.001308, 0.189269, 1.432788, 1}) - t
	for range 2 {
		step := (NormalCDF(z) - p) / Exp(Mul(Mul(z, z), -0.5)-logRootTwoPi)
		z -= step / (1 + Mul(Mul(z, step), 0.5))
	}
	return z
}

// invert solves an increasing function of t by Newton's steps, kept within a bracket.
func invert(t float64, function func(t float64) (excess, slope float64)) float64 {
	low, high := -745.0, 745.0
	for range 200 {
		excess, slope := function(t)
		if excess > 0 {
			high = t
		} else {
			low = t
		}
		next := t - min(max(excess/slope, -8), 8)
		if math.Abs(next-t) < 1e-12 || excess != excess {
			return next
		}
		if t = next; !(t > low && t < high) {
			t = Mul(low+high, 0.5)
		}
	}
	return t
}

// nearerTail compares in the tail that has more digits.
func nearerTail(lower, upper, p float64) float64 {
	if p > 0.5 {
		return (1 - p) - upper
	}
	return lower - p
}

// GammaQuantile is that of the gamma law of rate 1.
func GammaQuantile(p, shape float64) float64 {
	logGamma := LogGamma(shape)
	return Exp(invert(Log(shape), func(t float64) (float64, float64) {
		lower, upper, slope := gammaTails(shape, logGamma, Exp(t))
		return nearerTail(lower, upper, p), slope
	}))
}

// BetaLogOdds is log(x/(1−x)) at the beta law's quantile x, which keeps the digits of both ends.
func BetaLogOdds(p, a, b float64) float64 {
	logBeta := LogGamma(a) + LogGamma(b) - LogGamma(a+b)
	return invert(Log(a/b), func(t float64) (float64, float64) {
		x, y := 1/(1+Exp(-t)), 1/(1+Exp(t))
		slope := Exp(Mul(a, Log(x)) + Mul(b, Log(y)) - logBeta)
		if x < (a+1)/(a+b+2) {
			lower := Mul(slope, betaFraction(a, b, x)) / a
			return nearerTail(lower, 1-lower, p), slope
		}
		upper := Mul(slope, betaFraction(b, a, y)) / b
		return nearerTail(1-upper, upper, p), slope
	})
}

func betaFraction(a, b, x float64) float64 {
	return fraction(1, func(i float64) (float64, float64) {
		m := math.Floor(i / 2)
		if m+m == i {
			return Mul(Mul(m, b-m), x) / Mul(a+i-1, a+i), 1
		}
		return -Mul(Mul(a+m, a+b+m), x) / Mul(a+i-1, a+i), 1
	})
}

// PoissonQuantile is the least count whose distribution function reaches p.
func PoissonQuantile(p, mean float64) float64 {
	count, mass := 0.0, Exp(-mean)
	below := mass
	if mean > 60 { // start from the normal approximation
		z := NormalQuantile(p)
		count = max(math.Floor(mean+Mul(z, math.Sqrt(mean))+(Mul(z, z)+2)/6), 0)
		if mean > 1e7 { // where it is closer than the digits of the exact sum
			return count
		}
		_, below, mass = gammaTails(count+1, LogGamma(count+1), mean)
		mass /= mean
	}
	for count > 0 && below-mass >= p {
		below, mass, count = below-mass, Mul(mass, count/mean), count-1
	}
	for below < p && (count < mean || mass > 1e-18) { // rounding may keep the sum from ever reaching p
		count++
		mass = Mul(mass, mean/count)
		below += mass
	}
	return count
}

// betaBelow is the distribution function of the beta law at x, where y is 1 − x.
func betaBelow(a, b, x, y float64) float64 {
	slope := Exp(Mul(a, Log(x)) + Mul(b, Log(y)) - LogGamma(a) - LogGamma(b) + LogGamma(a+b))
	if x < (a+1)/(a+b+2) {
		return Mul(slope, betaFraction(a, b, x)) / a
	}
	return 1 - Mul(slope, betaFraction(b, a, y))/b
}

// NormalOfStudent is the normal variable that has the same rank as t has in Student's law.
func NormalOfStudent(t, df float64) float64 {
	square := min(Mul(t, t), 1e300)
	tail := betaBelow(df/2, 0.5, df/(df+square), square/(df+square)) / 2
	return math.Copysign(NormalQuantile(max(tail, 1e-300)), t)
}

// BinomialQuantile is the least count of successes in n tries whose distribution function reaches u.
func BinomialQuantile(u, n, p float64) float64 {
	if p == 0 || p == 1 || n == 0 {
		return Mul(n, p)
	} else if p > 0.5 {
		return n - BinomialQuantile(1-u, n, 1-p)
	}
	mean, odds := Mul(n, p), p/(1-p)
	if p < 1e-8 { // where 1 − p has lost its digits, and the two laws agree
		return min(PoissonQuantile(u, mean), n)
	}
	count, mass := 0.0, Exp(Mul(n, Log(1-p)))
	below := mass
	if mean > 60 { // start from the normal approximation
		z := NormalQuantile(u)
		count = min(max(math.Floor(mean+Mul(z, math.Sqrt(Mul(mean, 1-p)))+Mul(1-p-p, Mul(z, z)-1)/6+0.5), 0), n-1)
		if n > 1e9 { // where it is closer than the digits of the exact sum
			return count
		}
		below = betaBelow(n-count, count+1, 1-p, p)
		mass = Exp(LogGamma(n+1) - LogGamma(count+1) - LogGamma(n-count+1) + Mul(count, Log(p)) + Mul(n-count, Log(1-p)))
	}
	for count > 0 && below-mass >= u {
		below, mass, count = below-mass, Mul(mass, count/Mul(n-count+1, odds)), count-1
	}
	for below < u && count < n && (count < mean || mass > 1e-18) {
		count++
		mass = Mul(mass, Mul(n-count+1, odds)/count)
		below += mass
	}
	return count
}
