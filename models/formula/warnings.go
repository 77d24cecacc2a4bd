package formula

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/models/internal/expr"
)

// warn adds a line to the model's warnings.
func (c *compilation) warn(at position, format string, args ...any) {
	warning := fmt.Sprintf("line %d of the problem: %s", at.lineNumber(), fmt.Sprintf(format, args...))
	if !slices.Contains(c.spec.Warnings, warning) {
		c.spec.Warnings = append(c.spec.Warnings, warning)
	}
}

// warnOfLaw says nothing when the scenarios come from data, as no law is drawn from then.
func (c *compilation) warnOfLaw(at position, format string, args ...any) {
	if !c.hasData {
		c.warn(at, format, args...)
	}
}

// checkLognormal doubts round numbers that would suit a mean and a deviation. True parameters are computed, and have more digits.
func (c *compilation) checkLognormal(v *variable, call *term, args []value) {
	const (
		leastMean   = 2    // lognormal(0, 1) and lognormal(1, 0.1) are usual as they stand
		leastSpread = 0.02 // as a share of the mean
		hugeLog     = 30   // e^30 is 1e13
	)
	if call.name != "lognormal" || call.args[1].op == namedForm || v.doubted || len(args[0].ids) == 0 || len(args[1].ids) == 0 {
		return
	}
	mu, knownMu := c.Constant(args[0].ids[0])
	sigma, knownSigma := c.Constant(args[1].ids[0])
	digits, _, _ := strings.Cut(strconv.FormatFloat(mu, 'e', -1, 64), "e")
	round := len(digits) <= len("1.5") && sigma >= leastSpread*mu*float64(len(digits))
	if v.doubted = knownMu && knownSigma && mu >= leastMean && (round || mu > hugeLog || sigma > leastMean && sigma < mu); v.doubted {
		variance := math.Log1p(sigma * sigma / (mu * mu))
		c.warnOfLaw(call.at, "lognormal takes the mean and deviation of the logarithm, so %s has the median %.4g; for a mean of %v and a deviation of %v, write lognormal(mean=%[3]v, sd=%[4]v), which is lognormal(%.6[5]g, %.6[6]g)",
			v.key, math.Exp(mu), mu, sigma, math.Log(mu)-variance/2, math.Sqrt(variance))
	}
}

// warnOfUnused names the random variables that no formula mentions.
func (c *compilation) warnOfUnused() {
	var unused []*variable
	var names []string
	for _, v := range c.random {
		if !v.mentioned && v.drawer == nil {
			unused, names = append(unused, v), append(names, v.key)
		}
	}
	if len(names) > 5 {
		names = append(names[:3], fmt.Sprintf("%s and %d more", names[3], len(names)-4))
	}
	if len(unused) > 0 {
		c.warn(position{&source{line: unused[0].line}, 0}, "no formula uses %s", strings.Join(names, ", "))
	}
}

// roots are the nodes whose slopes the solver follows.
func (c *compilation) roots() []expr.ID {
	roots := slices.Concat(slices.Concat(c.parts...), c.deterministic, c.counted.followed(c.objective))
	for _, s := range c.statistics {
		roots = append(roots, s.counted.followed(s.of)...)
	}
	for _, l := range c.limits {
		roots = append(roots, l.margin)
	}
	return roots
}

// meanings says what to write for the names of other tools, in lower case and without "_".
// The nearest spelling is often another function: cvar for VaR, and len for ln.
var meanings = map[string]string{
	"var valueatrisk":                     "the variance is variance(e), and the value at risk is quantile(loss, level)",
	"percentile pctl quant":               "write quantile(e, level), with a level such as 0.95",
	"median":                              "write quantile(e, 0.5)",
	"es avar tvar cte expectedshortfall":  "write cvar(loss, level)",
	"e ev expect expectation avg average": "the mean over scenarios is mean(e), and that of a vector is sum(v)/len(v)",
	"p pr probability chance":             "write prob(condition), or put the condition in a [[chance]]",
	"std stdev stddev deviation":          "the standard deviation over scenarios is sd(e)",
	"ln loge":                             "the natural logarithm is log(x)",
	"lg":                                  "write log10(x)",
	"norm2":                               "write norm(v)",
	"erfc":                                "write 1 - erf(x)",
	"pnorm cdf phi":                       "the normal distribution function is normcdf(z)",
	"genextreme frechet":                  "the law is gev(loc, scale, shape)",
	"binom rbinom":                        "the law is binomial(n, p)",
	"choice categorical":                  "the law is discrete(values, probabilities)",
	"truncated":                           "write truncate(law, lo, hi)",
	"matmul mmult":                        "write A @ B",
	"range":                               "range(n) goes after in, as in sum(x[i] for i in range(n))",
	"log2":                                "write log(x)/log(2)",
	"log1p":                               "write log(1 + x)",
	"expm1":                               "write exp(x) - 1",
	"exp2 exp10 power":                    "write a^b",
	"sqr square":                          "write x^2",
	"cbrt":                                "write x^(1/3)",
	"hypot":                               "write sqrt(a^2 + b^2)",
	"sinh":                                "write (exp(x) - exp(-x))/2",
	"cosh":                                "write (exp(x) + exp(-x))/2",
	"asin acos atan atan2 atanh arctan":   "there are no inverse trigonometric functions",
	"sign sgn":                            "write where(x > 0, 1, -1)",
	"round int trunc":                     "only constants can be rounded, with floor and ceil",
	"mod":                                 "write a % b, of constants",
	"not":                                 "write !(condition)",
	"and all":                             "write a && b; a condition on a vector holds for all its elements",
	"or any":                              "write a || b, or count(conditions) >= 1",
	"if ifelse iif iff select piecewise":  "write where(condition, a, b)",
	"countif countnonzero atleast":        "write count(conditions) >= k",
	"maximum fmax pmax":                   "write max(a, b)",
	"minimum fmin pmin":                   "write min(a, b)",
	"pos relu":                            "write max(x, 0)",
	"clip clamp":                          "write min(max(x, lo), hi)",
	"sumproduct inner":                    "write dot(a, b)",
	"prod product cumprod":                "multiply in a loop in steps, or write exp(sum(log(v)))",
	"size length":                         "write len(v)",
	"n gauss gaussian rnorm randn":        "the law is normal(mean, sd)",
	"u unif runif rand random":            "the law is uniform(a, b)",
	"t student rt":                        "the law is studentt(df)",
	"expon rexp":                          "the law is exponential(rate)",
	"chi2 chisq chisquare":                "write gamma(df/2, 0.5)",
	"multivariatenormal mvn multinormal":  "the law is mvnormal(mean, cov)",
}

// meaningOf returns a hint to go after an error, or "".
func meaningOf(name string) string {
	name = strings.ToLower(strings.ReplaceAll(name, "_", ""))
	for names, hint := range meanings {
		if slices.Contains(strings.Fields(names), name) {
			return ": " + hint
		}
	}
	return ""
}
