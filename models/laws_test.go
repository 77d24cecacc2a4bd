package models_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models/formula"
)

func drawn(t *testing.T, random string) []float64 {
	return column(draw(t, problem(`minimize = "x"`, "x = {}", "v = "+random), 40_000, 1), "v")
}

func TestLawsFollowTheirDistributionFunctions(t *testing.T) {
	between := func(cdf func(float64) float64, below, top float64) func(float64) float64 {
		return func(x float64) float64 { return (cdf(x) - cdf(below)) / (cdf(top) - cdf(below)) }
	}
	for law, cdf := range map[string]func(float64) float64{
		"lognormal(mean=5, sd=2)":                    distuv.LogNormal{Mu: math.Log(5 / math.Sqrt(1.16)), Sigma: math.Sqrt(math.Log(1.16))}.CDF,
		"gamma(sd=2, mean=6)":                        distuv.Gamma{Alpha: 9, Beta: 1.5}.CDF,
		"gamma(rate=2, shape=3)":                     distuv.Gamma{Alpha: 3, Beta: 2}.CDF,
		"gumbel(mean=0.5772157, sd=pi/sqrt(6))":      distuv.GumbelRight{Beta: 1}.CDF,
		"beta(mean=0.4, sd=0.2)":                     distuv.Beta{Alpha: 2, Beta: 3}.CDF,
		"weibull(mean=sqrt(pi), sd=sqrt(4 - pi))":    distuv.Weibull{K: 2, Lambda: 2}.CDF,
		"pareto(2, 3)":                               distuv.Pareto{Xm: 2, Alpha: 3}.CDF,
		"gev(1, 2, 0.3)":                             func(x float64) float64 { return math.Exp(-math.Pow(1+0.3*(x-1)/2, -1/0.3)) },
		"gev(1, 2, -0.5)":                            func(x float64) float64 { return math.Exp(-math.Pow(1-0.5*(x-1)/2, 2)) },
		"gev(1, 2, 0)":                               distuv.GumbelRight{Mu: 1, Beta: 2}.CDF,
		"binomial(12, 0.7)":                          distuv.Binomial{N: 12, P: 0.7}.CDF,
		"binomial(5000, 0.3)":                        distuv.Binomial{N: 5000, P: 0.3}.CDF,
		"discrete([5, 1, 3, 9], [0.2, 0.5, 0.3, 0])": func(x float64) float64 { return map[float64]float64{1: 0.5, 3: 0.8, 5: 1}[x] },
		"truncate(gamma(4, 2), 0, 3)":                between(distuv.Gamma{Alpha: 4, Beta: 2}.CDF, 0, 3),
		"truncate(studentt(3), 2, inf)":              between(distuv.StudentsT{Sigma: 1, Nu: 3}.CDF, 2, 1e9),
		"truncate(poisson(3), 2, 4)":                 between(distuv.Poisson{Lambda: 3}.CDF, 1, 4),
	} {
		values, furthest := slices.Sorted(slices.Values(drawn(t, `"`+law+`"`))), 0.0
		for i, v := range values {
			if i == len(values)-1 || values[i+1] != v {
				furthest = max(furthest, math.Abs(float64(i+1)/float64(len(values))-cdf(v)))
			}
		}
		if !(furthest < 0.01) { // Kolmogorov's distance, which chance exceeds once in 1,500
			t.Errorf("%s is %v from its distribution function", law, furthest)
		}
	}
}

func TestARecursionIsAnAutoregression(t *testing.T) {
	var first, last []float64
	for row := range slices.Chunk(drawn(t, `{size = 4, draw = "where(i == 0, normal(0, 1), 0.8*v[i-1] + normal(0, 0.6))"}`), 4) {
		first, last = append(first, row[0]), append(last, row[3])
	}
	testkit.Near(t, "the correlation", stat.Correlation(first, last, nil), 0.512, 0.015)
	testkit.Near(t, "the deviation", stat.StdDev(last, nil), 1, 0.015)
}

// With no correlation, the extremes of a t copula still come together: SciPy's multivariate_t gives the share.
func TestTheTCopulaKeepsItsMarginsAndJoinsItsTails(t *testing.T) {
	one, both := 0.0, 0.0
	for row := range slices.Chunk(drawn(t, `{size = 2, draw = "uniform(0, 1)", correlation = 0, copula = "t", df = 2}`), 2) {
		one, both = one+float64(count(row[0] > 0.95))/40_000, both+float64(count(min(row[0], row[1]) > 0.95))/40_000
	}
	testkit.Near(t, "the margin", one, 0.05, 0.004)
	testkit.Near(t, "the joint tail", both, 0.01, 0.0017)
}

func TestLawsAndMeasuresThatMakeNoSenseAreRefused(t *testing.T) {
	for text, words := range map[string]string{
		`x|"lognormal(mean=5, sigma=1)"`:             "mu and sigma, or mean and sd",
		`x|"beta(mean=0.5, sd=0.6)"`:                 "sd^2 < mean*(1 - mean)",
		`x|"binomial(2.5, 0.5)"`:                     "a whole n",
		`x|"discrete([1, 2], [0.5, 0.6])"`:           "add up to 1.1",
		`x|"truncate(uniform(0, 1), 2, 3)"`:          "next to no chance",
		`x|{size = 3, draw = "v[i] + normal(0, 1)"}`: "earlier elements",
		`x|{size = 3, draw = "v + normal(0, 1)"}`:    "earlier elements",
		`x|{size = 3, draw = "v[v]"}`:                "earlier elements",
		`x*mean(v)|"normal(0, 1)"`:                   "multiplied by a finite constant",
		`mean((v - mean(v))^2)|"normal(0, 1)"`:       "inside another",
		`x - cvar(x*v, 0.9)|"normal(0, 1)"`:          "non-convex",
	} {
		objective, random, _ := strings.Cut(text, "|")
		_, err := formula.Parse("p", `minimize = "`+objective+"\"\n[decisions]\nx = {}\n[random]\nv = "+random, formula.Options{})
		testkit.Refused(t, err, words, "^")
	}
}
