package fit

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/optimize"
	"gonum.org/v1/gonum/stat/distuv"
)

// A family is one of the laws of a problem file, with its parameters in their order there.
type family struct {
	name       string
	parameters []string
	suits      func(s sample) bool
	law        func(p []float64) distribution
	estimate   estimator
	skewed     bool // so its mirror image is another law
	counts     bool
}

// An estimator gives the parameters for some free numbers, which are 0 at a first guess, and of a size near 1.
type estimator func(s sample) (free int, parameters func(u []float64) []float64)

func always(sample) bool     { return true }
func positive(s sample) bool { return s.low > 0 }

// spreadOut leaves out values so far from 0 that the law would be a normal one, whose sums lose their digits.
func spreadOut(s sample) bool { return s.low > 0 && s.sd > 1e-3*s.mean }

func exactly(p ...float64) (int, func([]float64) []float64) {
	return 0, func([]float64) []float64 { return p }
}

// eulerGamma is the mean of the standard Gumbel law, and gumbelSD its deviation.
const eulerGamma, gumbelSD = 0.5772156649015329, 1.282549830161864

var families = []family{
	{name: "normal", parameters: []string{"mean", "sd"}, suits: always,
		law:      func(p []float64) distribution { return distuv.Normal{Mu: p[0], Sigma: p[1]} },
		estimate: func(s sample) (int, func([]float64) []float64) { return exactly(s.mean, s.sd) }},
	{name: "uniform", parameters: []string{"a", "b"}, suits: always,
		law:      func(p []float64) distribution { return distuv.Uniform{Min: p[0], Max: p[1]} },
		estimate: func(s sample) (int, func([]float64) []float64) { return exactly(s.low, s.high) }},
	{name: "lognormal", parameters: []string{"mu", "sigma"}, suits: spreadOut, skewed: true,
		law: func(p []float64) distribution { return lognormal{distuv.LogNormal{Mu: p[0], Sigma: p[1]}} },
		estimate: func(s sample) (int, func([]float64) []float64) {
			logs := s.mapped(math.Log)
			return exactly(logs.mean, logs.sd)
		}},
	{name: "exponential", parameters: []string{"rate"}, suits: func(s sample) bool { return s.low >= 0 }, skewed: true,
		law:      func(p []float64) distribution { return distuv.Exponential{Rate: p[0]} },
		estimate: func(s sample) (int, func([]float64) []float64) { return exactly(1 / s.mean) }},
	{name: "pareto", parameters: []string{"scale", "shape"}, suits: positive, skewed: true,
		law: func(p []float64) distribution { return distuv.Pareto{Xm: p[0], Alpha: p[1]} },
		estimate: func(s sample) (int, func([]float64) []float64) {
			return exactly(s.low, 1/(s.mapped(math.Log).mean-math.Log(s.low)))
		}},
	{name: "gamma", parameters: []string{"shape", "rate"}, skewed: true,
		suits: spreadOut,
		law:   func(p []float64) distribution { return distuv.Gamma{Alpha: p[0], Beta: p[1]} },
		estimate: func(s sample) (int, func([]float64) []float64) {
			return 1, func(u []float64) []float64 {
				shape := s.mean * s.mean / s.sd / s.sd * math.Exp(u[0])
				return []float64{shape, shape / s.mean}
			}
		}},
	{name: "weibull", parameters: []string{"shape", "scale"}, suits: positive, skewed: true,
		law: func(p []float64) distribution { return distuv.Weibull{K: p[0], Lambda: p[1]} },
		estimate: func(s sample) (int, func([]float64) []float64) {
			logs := s.mapped(math.Log)
			return 2, func(u []float64) []float64 {
				return []float64{gumbelSD / logs.sd * math.Exp(u[0]), math.Exp(logs.mean + logs.sd*(eulerGamma/gumbelSD+u[1]))}
			}
		}},
	{name: "gumbel", parameters: []string{"loc", "scale"}, suits: always, skewed: true,
		law: func(p []float64) distribution { return gev{p[0], p[1], 0} },
		estimate: func(s sample) (int, func([]float64) []float64) {
			return 2, func(u []float64) []float64 {
				return []float64{s.mean + s.sd*(u[0]-eulerGamma/gumbelSD), s.sd / gumbelSD * math.Exp(u[1])}
			}
		}},
	{name: "gev", parameters: []string{"loc", "scale", "shape"}, suits: always, skewed: true,
		law: func(p []float64) distribution { return gev{p[0], p[1], p[2]} },
		estimate: func(s sample) (int, func([]float64) []float64) {
			return 3, func(u []float64) []float64 { // the likelihood has no maximum below a shape of -1
				return []float64{s.mean + s.sd*(u[0]-eulerGamma/gumbelSD), s.sd / gumbelSD * math.Exp(u[1]), min(max(u[2]/2, -0.95), 2)}
			}
		}},
	{name: "studentt", parameters: []string{"loc", "scale", "df"}, suits: always,
		law: func(p []float64) distribution { return newStudent(p[0], p[1], p[2]) },
		estimate: func(s sample) (int, func([]float64) []float64) {
			const usual, fewest, most = 5, 1, 1000 // degrees of freedom
			median, spread := s.centre()
			return 3, func(u []float64) []float64 {
				return []float64{median + spread*u[0], spread * math.Exp(max(u[1], -5)) / 1.5, min(max(usual*math.Exp(u[2]), fewest), most)}
			}
		}},
	{name: "beta", parameters: []string{"a", "b"}, suits: func(s sample) bool { return spreadOut(s) && s.high < 1 },
		law: func(p []float64) distribution { return distuv.Beta{Alpha: p[0], Beta: p[1]} },
		estimate: func(s sample) (int, func([]float64) []float64) {
			size := max(s.mean*(1-s.mean)/s.sd/s.sd-1, 0.1)
			return 2, func(u []float64) []float64 {
				return []float64{s.mean * size * math.Exp(u[0]+u[1]/math.Sqrt(size+1)), (1 - s.mean) * size * math.Exp(u[0])}
			}
		}},
	{name: "triangular", parameters: []string{"a", "mode", "b"}, suits: always,
		law: func(p []float64) distribution { return distuv.NewTriangle(p[0], p[2], p[1], nil) },
		estimate: func(s sample) (int, func([]float64) []float64) {
			margin := (s.high - s.low) / math.Sqrt(float64(len(s.x)))
			return 3, func(u []float64) []float64 {
				return []float64{s.low - margin*math.Exp(u[0]), min(max(3*s.mean-s.low-s.high+s.sd*u[1], s.low), s.high), s.high + margin*math.Exp(u[2])}
			}
		}},
	{name: "bernoulli", parameters: []string{"p"}, counts: true, suits: func(s sample) bool { return s.whole && s.low == 0 && s.high == 1 },
		law:      func(p []float64) distribution { return distuv.Bernoulli{P: p[0]} },
		estimate: func(s sample) (int, func([]float64) []float64) { return exactly(s.mean) }},
	{name: "poisson", parameters: []string{"mean"}, counts: true, suits: func(s sample) bool { return s.whole && s.low >= 0 && s.mean < 1e9 },
		law:      func(p []float64) distribution { return distuv.Poisson{Lambda: p[0]} },
		estimate: func(s sample) (int, func([]float64) []float64) { return exactly(s.mean) }},
	{name: "negbinomial", parameters: []string{"mean", "size"}, counts: true,
		suits: func(s sample) bool { return s.areCounts() && s.high > 1 && s.sd*s.sd > s.mean },
		law:   func(p []float64) distribution { return negativeBinomial{p[0], p[1]} },
		estimate: func(s sample) (int, func([]float64) []float64) {
			return 1, func(u []float64) []float64 { return []float64{s.mean, sizeFor(s, u[0])} }
		}},
	{name: "binomial", parameters: []string{"n", "p"}, counts: true,
		suits: func(s sample) bool { return s.whole && s.low >= 0 && s.high > 1 && s.high < 1e9 && s.sd*s.sd < s.mean },
		law:   func(p []float64) distribution { return distuv.Binomial{N: p[0], P: p[1]} },
		estimate: func(s sample) (int, func([]float64) []float64) {
			const tried = 20 // numbers of trials on each side of what the moments give
			guess, best := math.Round(s.mean*s.mean/(s.mean-s.sd*s.sd)), s.high
			likelihood := func(n float64) float64 { return s.distinct.logLikelihood(distuv.Binomial{N: n, P: s.mean / n}) }
			for n := max(min(guess, 1e9)-tried, s.high); n <= max(min(guess, 1e9), s.high)+tried; n++ {
				if likelihood(n) > likelihood(best) {
					best = n
				}
			}
			return exactly(best, s.mean/best)
		}},
}

// The size of a negative binomial law stays within these, beyond which it is all but a Poisson law, or all zeros.
const leastSize, mostSize = 0.01, 1e4

// sizeFor moves the size that the moments give by a free number.
func sizeFor(s sample, u float64) float64 {
	excess := max(s.sd*s.sd-s.mean, s.mean*s.mean/mostSize)
	return min(max(s.mean*s.mean/excess*math.Exp(u), leastSize), mostSize)
}

// maximise returns the parameters of the greatest likelihood.
func (f family) maximise(s sample, estimate estimator) []float64 {
	const restarts = 2 // as a simplex may collapse early
	free, parameters := estimate(s)
	u := make([]float64, free)
	loss := func(u []float64) float64 {
		if slices.ContainsFunc(u, func(v float64) bool { return math.Abs(v) > 30 }) {
			return math.MaxFloat64
		} else if value := -s.condensed.logLikelihood(f.law(parameters(u))) / float64(len(s.x)); value-value == 0 {
			return value
		}
		return math.MaxFloat64
	}
	for i := 0; i < restarts && free > 0; i++ {
		settings := &optimize.Settings{FuncEvaluations: 1000, Converger: &optimize.FunctionConverge{Absolute: 1e-11, Iterations: 10 * free}}
		result, _ := optimize.Minimize(optimize.Problem{Func: loss}, u, settings, &optimize.NelderMead{SimplexSize: 0.2 / float64(1+20*i)})
		if result != nil && result.F < loss(u) {
			u = result.X
		}
	}
	return parameters(u)
}

// rounded keeps a location's digits down to a millionth of the spread.
func rounded(v, sd float64) float64 {
	digits := 7
	if sd > 0 && math.Abs(v) > sd {
		digits = min(digits+int(math.Log10(math.Abs(v)/sd)), 17)
	}
	v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', digits, 64), 64)
	return v
}

func spell(v, sd float64) string { return strconv.FormatFloat(rounded(v, sd), 'g', -1, 64) }

func spellAll(values []float64, sd float64) string {
	var all []string
	for _, v := range values {
		all = append(all, spell(v, sd))
	}
	return strings.Join(all, ", ")
}

func (f family) formula(p []float64, sd float64) string {
	if last := len(p) - 1; f.hasMass() {
		f.parameters = f.parameters[:last]
		if p[last] == 1 {
			return f.formula(p[:last], sd)
		}
		return fmt.Sprintf("sometimes(%s, %s)", spell(p[last], 0), f.formula(p[:last], sd))
	}
	if f.name == "studentt" {
		return fmt.Sprintf("%s + %s*studentt(%s)", spell(p[0], sd), spell(p[1], sd), spell(p[2], 0))
	}
	return f.name + "(" + spellAll(p, sd) + ")"
}
