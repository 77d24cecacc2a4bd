package formula

import (
	"math"
	"strings"

	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/pipeline"
)

// A law turns standard draws into one of its own. Stored datasets depend on
// every operation here, so a law's draw must never change.
type law struct {
	parameters []string
	needs      string // of the parameters, as a formula
	draw       func(d *drawer, p []expr.ID) expr.ID
}

func (l law) signature(name string) string {
	return name + "(" + strings.Join(l.parameters, ", ") + ")"
}

var laws = map[string]law{
	"mvnormal": {parameters: []string{"mean", "cov"}},             // see drawer.multinormal
	"discrete": {parameters: []string{"values", "probabilities"}}, // see drawer.discrete
	"binomial": {[]string{"n", "p"}, "0 <= n <= 1e15 && 0 <= p <= 1 && n + 2^52 - 2^52 == n", func(d *drawer, p []expr.ID) expr.ID {
		return d.pointwise(func(a [3]float64) float64 { return portable.BinomialQuantile(a[0], a[1], a[2]) }, d.uniform(), p[0], p[1])
	}},
	"pareto": {[]string{"scale", "shape"}, "scale > 0 && shape > 0", func(d *drawer, p []expr.ID) expr.ID {
		return d.Apply(vec.Mul, p[0], d.Apply(vec.Exp, d.Apply(vec.Div, d.minusLog(d.complement(d.uniform())), p[1])))
	}},
	"gev": {[]string{"loc", "scale", "shape"}, "scale > 0", func(d *drawer, p []expr.ID) expr.ID {
		const flat = 1e-8 // a smaller shape changes less than the formula rounds
		gumbel := d.minusLog(d.minusLog(d.uniform()))
		bent := d.Apply(vec.Div, d.Apply(vec.Sub, d.Apply(vec.Exp, d.Apply(vec.Mul, p[2], gumbel)), d.Number(1)), p[2])
		return d.affine(p[0], p[1], d.Apply(vec.Select, d.Apply(vec.Less, d.Apply(vec.Abs, p[2]), d.Number(flat)), gumbel, bent))
	}},
	"normal": {[]string{"mean", "sd"}, "sd >= 0", func(d *drawer, p []expr.ID) expr.ID {
		return d.affine(p[0], p[1], d.normal())
	}},
	"lognormal": {[]string{"mu", "sigma"}, "sigma >= 0", func(d *drawer, p []expr.ID) expr.ID {
		return d.Apply(vec.Exp, d.affine(p[0], p[1], d.normal()))
	}},
	"truncnormal": {[]string{"mean", "sd", "lo", "hi"}, "sd > 0 && lo < hi", func(d *drawer, p []expr.ID) expr.ID {
		standard := func(x expr.ID) expr.ID { return d.Apply(vec.Div, d.Apply(vec.Sub, x, p[0]), p[1]) }
		z := d.Call(d.truncatedNormal(), d.uniform(), standard(p[2]), standard(p[3]))
		return d.Apply(vec.Min, d.Apply(vec.Max, d.affine(p[0], p[1], z), p[2]), p[3])
	}},
	"uniform": {[]string{"a", "b"}, "a <= b", func(d *drawer, p []expr.ID) expr.ID {
		return d.affine(p[0], d.Apply(vec.Sub, p[1], p[0]), d.uniform())
	}},
	"triangular": {[]string{"a", "mode", "b"}, "a <= mode <= b", func(d *drawer, p []expr.ID) expr.ID {
		u, width := d.uniform(), d.Apply(vec.Sub, p[2], p[0])
		left, right := d.Apply(vec.Sub, p[1], p[0]), d.Apply(vec.Sub, p[2], p[1])
		reach := func(share, side expr.ID) expr.ID {
			return d.Apply(vec.Sqrt, d.Apply(vec.Mul, d.Apply(vec.Mul, share, width), side))
		}
		return d.Apply(vec.Select, d.Apply(vec.Less, d.Apply(vec.Mul, u, width), left),
			d.Apply(vec.Add, p[0], reach(u, left)), d.Apply(vec.Sub, p[2], reach(d.complement(u), right)))
	}},
	"exponential": {[]string{"rate"}, "rate > 0", func(d *drawer, p []expr.ID) expr.ID {
		return d.Apply(vec.Div, d.minusLog(d.complement(d.uniform())), p[0])
	}},
	"weibull": {[]string{"shape", "scale"}, "shape > 0 && scale > 0", func(d *drawer, p []expr.ID) expr.ID {
		logarithm := d.Apply(vec.Log, d.minusLog(d.complement(d.uniform())))
		return d.Apply(vec.Mul, p[1], d.Apply(vec.Exp, d.Apply(vec.Div, logarithm, p[0])))
	}},
	"gumbel": {[]string{"loc", "scale"}, "scale > 0", func(d *drawer, p []expr.ID) expr.ID {
		return d.affine(p[0], p[1], d.minusLog(d.minusLog(d.uniform())))
	}},
	"bernoulli": {[]string{"p"}, "0 <= p <= 1", func(d *drawer, p []expr.ID) expr.ID {
		return d.Apply(vec.Less, d.complement(p[0]), d.uniform())
	}},
	"poisson": {[]string{"mean"}, "0 <= mean < inf", func(d *drawer, p []expr.ID) expr.ID {
		return d.pointwise(func(a [3]float64) float64 { return portable.PoissonQuantile(a[0], a[1]) }, d.uniform(), p[0])
	}},
	"negbinomial": {[]string{"mean", "size"}, "0 <= mean <= 1e9 && 0.001 <= size <= 1e9", func(d *drawer, p []expr.ID) expr.ID {
		return d.pointwise(func(a [3]float64) float64 { return portable.NegativeBinomialQuantile(a[0], a[1], a[2]) }, d.uniform(), p[0], p[1])
	}},
	"gamma": {[]string{"shape", "rate"}, "0 < shape < inf && rate > 0", func(d *drawer, p []expr.ID) expr.ID {
		if curve := d.gammaCurve(p[0]); d.coupled() && curve != nil {
			return d.Apply(vec.Div, d.Apply(vec.Exp, d.along(curve, d.normal())), p[1])
		} else if d.coupled() {
			quantile := portable.AnyGammaQuantile
			if d.format == 1 {
				quantile = portable.GammaQuantile
			}
			return d.Apply(vec.Div, d.pointwise(func(a [3]float64) float64 { return quantile(a[0], a[1]) }, d.uniform(), p[0]), p[1])
		}
		return d.Apply(vec.Div, d.Apply(vec.Exp, d.logGamma(p[0])), p[1])
	}},
	"beta": {[]string{"a", "b"}, "0 < a < inf && 0 < b < inf", func(d *drawer, p []expr.ID) expr.ID {
		return d.Apply(vec.Div, d.Number(1), d.Apply(vec.Add, d.Number(1), d.Apply(vec.Exp, d.Apply(vec.Neg, d.betaLogOdds(p[0], p[1])))))
	}},
	// With x from beta(df/2, df/2), √df·sinh(½·log(x/(1−x))) has Student's law.
	"studentt": {[]string{"df"}, "0 < df < inf", func(d *drawer, p []expr.ID) expr.ID {
		half := func(x expr.ID) expr.ID { return d.Apply(vec.Mul, x, d.Number(0.5)) }
		root := d.Apply(vec.Exp, half(d.betaLogOdds(half(p[0]), half(p[0]))))
		return d.Apply(vec.Mul, half(d.Apply(vec.Sqrt, p[0])), d.Apply(vec.Sub, root, d.Apply(vec.Div, d.Number(1), root)))
	}},
}

func (d *drawer) affine(offset, factor, x expr.ID) expr.ID {
	return d.Apply(vec.Add, offset, d.Apply(vec.Mul, factor, x))
}

func (d *drawer) complement(u expr.ID) expr.ID { return d.Apply(vec.Sub, d.Number(1), u) }
func (d *drawer) minusLog(u expr.ID) expr.ID   { return d.Apply(vec.Neg, d.Apply(vec.Log, u)) }

func (d *drawer) pointwise(f func(args [3]float64) float64, args ...expr.ID) expr.ID {
	return d.Call(func(_ any, dst []float64, lanes [][]float64) {
		for i := range dst {
			var a [3]float64
			for k := range lanes {
				a[k] = lanes[k][i]
			}
			if dst[i] = math.NaN(); !math.IsNaN(a[0] + a[1] + a[2]) {
				dst[i] = f(a)
			}
		}
	}, args...)
}

func (d *drawer) betaLogOdds(a, b expr.ID) expr.ID {
	first, isConstant := d.Constant(a)
	if second, ok := d.Constant(b); d.coupled() && isConstant && ok && d.format != 1 {
		return d.along(d.curve([2]float64{first, second}, func(p float64) float64 { return portable.AnyBetaLogOdds(p, first, second) }), d.normal())
	} else if d.coupled() {
		logOdds := portable.AnyBetaLogOdds
		if d.format == 1 {
			logOdds = portable.BetaLogOdds
		}
		return d.pointwise(func(p [3]float64) float64 { return logOdds(p[0], p[1], p[2]) }, d.uniform(), a, b)
	}
	numerator := d.logGamma(a)
	return d.Apply(vec.Sub, numerator, d.logGamma(b))
}

// curve is shared by the laws that have the same parameters.
func (d *drawer) curve(parameters [2]float64, quantile func(p float64) float64) *portable.Curve {
	if d.curves[parameters] == nil {
		d.curves[parameters] = portable.QuantileCurve(quantile)
	}
	return d.curves[parameters]
}

// gammaCurve gives the logarithm of a gamma variable. It is nil if the shape is random, or so small that its quantiles underflow.
func (d *drawer) gammaCurve(shape expr.ID) *portable.Curve {
	const smallest = 0.06
	value, constant := d.Constant(shape)
	if !constant || !(value >= smallest) || d.format == 1 {
		return nil
	}
	return d.curve([2]float64{value}, func(p float64) float64 { return portable.Log(portable.AnyGammaQuantile(p, value)) })
}

func (d *drawer) along(curve *portable.Curve, x expr.ID) expr.ID {
	return d.Call(func(_ any, dst []float64, lanes [][]float64) { curve.Apply(dst, lanes[0]) }, x)
}

// truncatedNormal inverts in the lower tail, where the distribution function has its digits.
func (d *drawer) truncatedNormal() expr.Func {
	farTail := portable.FarNormalTail
	if d.format == 1 {
		farTail = math.Inf(1)
	}
	return func(_ any, dst []float64, args [][]float64) {
		var ends, tails [2]float64
		for i := range dst {
			u, low, high, sign := args[0][i], args[1][i], args[2][i], 1.0
			if low > 0 {
				u, low, high, sign = 1-u, -high, -low, -1
			}
			if i == 0 || ends != [2]float64{low, high} {
				ends, tails = [2]float64{low, high}, [2]float64{portable.NormalCDF(low), portable.NormalCDF(high)}
			}
			if -high > farTail {
				dst[i] = -sign * portable.FarNormalQuantile(u, -high, -low)
			} else {
				dst[i] = sign * portable.NormalQuantile(tails[0]+portable.Mul(u, tails[1]-tails[0]))
			}
		}
	}
}

// logGamma draws the logarithm of a gamma variable by Marsaglia and Tsang's
// rejection. Each has a substream, so its retries disturb no other draw. Designed draws are inverted instead.
func (d *drawer) logGamma(shape expr.ID) expr.ID {
	substream, curve := d.newSubstream(), d.gammaCurve(shape)
	id := d.Call(func(context any, dst []float64, args [][]float64) {
		draws := context.(*pipeline.Draws)
		draws.Substream(substream)
		var boost, normal, uniform [vec.Lanes]float64
		var done [vec.Lanes]bool
		if curve != nil && draws.Designed() {
			draws.Normals(normal[:])
			curve.Apply(dst, normal[:])
			return
		}
		draws.Uniform(boost[:], 0, 1)
		for left := len(dst); left > 0; {
			draws.Normals(normal[:])
			draws.Uniform(uniform[:], 0, 1)
			for i, shape := range args[0] {
				if !done[i] {
					if dst[i], done[i] = gammaAttempt(shape, normal[i], uniform[i], boost[i]); done[i] {
						left--
					}
				}
			}
		}
	}, shape)
	d.rejections[id] = true
	return id
}

func gammaAttempt(shape, z, u, boost float64) (logarithm float64, accepted bool) {
	mul, log := portable.Mul, portable.Log
	if !(shape > 0 && shape < math.Inf(1)) {
		return math.NaN(), true
	}
	if shape < 1 {
		logarithm, shape = log(boost)/shape, shape+1
	}
	d := shape - 1.0/3
	root := 1 + z/math.Sqrt(9*d)
	v, square := mul(root*root, root), mul(z, z)
	accepted = v > 0 && (u < 1-mul(0.0331*square, square) || log(u) < mul(0.5, square)+mul(d, 1-v+log(v)))
	return logarithm + log(d*v), accepted
}
