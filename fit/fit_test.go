package fit_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/fit"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
)

// The figures in these tests are SciPy 1.17's for the same values, with fits polished by Nelder-Mead where fit stops early.

const rows = 400

// uniform is the minimal standard generator, which takes one line in any language.
func uniform(n int, seed int64) (values []float64) {
	const warmUp = 10
	for range warmUp + n {
		seed = seed * 48271 % math.MaxInt32
		values = append(values, float64(seed)/math.MaxInt32)
	}
	return values[warmUp:]
}

func mapped(values []float64, f func(float64) float64) (results []float64) {
	for _, v := range values {
		results = append(results, f(v))
	}
	return results
}

func normal(n int, seed int64) []float64 {
	return mapped(uniform(n, seed), func(u float64) float64 { return math.Sqrt2 * math.Erfinv(2*u-1) })
}

func weibull() []float64 {
	return mapped(uniform(rows, 1), func(u float64) float64 { return 3 * math.Pow(-math.Log(1-u), 1/1.7) })
}

func negated(values []float64) []float64 {
	return mapped(values, func(v float64) float64 { return -v })
}

func laws(t *testing.T, columns ...[]float64) *fit.Result {
	var series []pipeline.Series
	for i, values := range columns {
		series = append(series, pipeline.Series{Name: string(rune('a' + i)), Numbers: values})
	}
	return testkit.Must(fit.Laws(t.Context(), testkit.Must(pipeline.NewTable(series...)), 1))
}

func lawOf(t *testing.T, values []float64, name string, mirrored bool) fit.Law {
	t.Helper()
	all := laws(t, values).Columns[0].Laws
	at := slices.IndexFunc(all, func(law fit.Law) bool { return law.Name == name && law.Mirrored == mirrored })
	if at < 0 {
		t.Fatalf("%s is not among the laws", name)
	}
	return all[at]
}

func TestEachLawHasTheGreatestLikelihood(t *testing.T) {
	u := uniform(rows, 1)
	extremes := mapped(u, func(u float64) float64 { return 10 + 2*(math.Pow(-math.Log(u), -0.2)-1)/0.2 })
	logistic := mapped(u, func(u float64) float64 { return 5 + math.Log(u/(1-u)) })
	shares := mapped(u, func(u float64) float64 { return math.Sqrt(1 - math.Pow(1-u, 0.2)) })
	pareto := mapped(u, func(u float64) float64 { return 2 * math.Pow(1-u, -1.0/3) })
	counts := make([]float64, rows)
	for seed := range int64(12) {
		for i, v := range uniform(rows, seed+1) {
			if v < 0.4 {
				counts[i]++
			}
		}
	}
	type parameters = map[string]float64
	for _, c := range []struct {
		name       string
		values     []float64
		want       parameters
		likelihood float64
	}{
		{"normal", weibull(), parameters{"mean": 2.6505618, "sd": 1.5928662}, -753.789437},
		{"uniform", weibull(), parameters{"a": 0.025897436, "b": 8.0150409}, -831.233420},
		{"lognormal", weibull(), parameters{"mu": 0.75832379, "sigma": 0.73560848}, -748.082026},
		{"exponential", weibull(), parameters{"rate": 0.37727851}, -789.908641},
		{"gamma", weibull(), parameters{"shape": 2.4638851, "rate": 0.92957092}, -717.335685},
		{"weibull", weibull(), parameters{"shape": 1.7229205, "scale": 2.9755865}, -714.605924},
		{"gumbel", weibull(), parameters{"loc": 1.9215552, "scale": 1.2380462}, -720.948326},
		{"gev", extremes, parameters{"loc": 9.9842489, "scale": 1.941016, "shape": 0.19863093}, -942.629047},
		{"studentt", logistic, parameters{"loc": 4.9748186, "scale": 1.5383721, "df": 8.2057113}, -789.968670},
		{"beta", shares, parameters{"a": 2.5133817, "b": 4.3470024}, 150.635872},
		{"pareto", pareto, parameters{"scale": 2.0002067, "shape": 3.0601139}, -360.633445},
		{"poisson", counts, parameters{"mean": 4.7425}, -856.647368},
		{"binomial", counts, parameters{"n": 32, "p": 0.148203125}, -853.908309},
		{"bernoulli", slices.Repeat([]float64{0, 0, 1, 0}, rows/4), parameters{"p": 0.25}, 100*math.Log(0.25) + 300*math.Log(0.75)},
	} {
		t.Run(c.name, func(t *testing.T) {
			law := lawOf(t, c.values, c.name, false)
			for name, want := range c.want {
				testkit.Near(t, name, law.Parameters[name], want, 1e-4*want)
			}
			testkit.Near(t, "the log-likelihood", law.LogLikelihood, c.likelihood, 1e-5)
			testkit.Near(t, "the BIC", law.BIC, float64(len(c.want))*math.Log(rows)-2*c.likelihood, 1e-4)
		})
	}
}

func TestTheTrueLawComesFirstEvenIfMirrored(t *testing.T) {
	r := laws(t, negated(weibull()))
	best := r.Columns[0].Laws[0]
	if !strings.HasPrefix(best.Formula, "-weibull(1.72292") || best.Misfits != nil || r.Warnings != nil {
		t.Fatal(best, r.Warnings)
	}
	testkit.Near(t, "the log-likelihood", best.LogLikelihood, -714.605924, 1e-5)
}

func TestFewValuesKeepTheirShares(t *testing.T) {
	law := lawOf(t, slices.Repeat([]float64{0.5, 2.5, 2.5, 7.25}, 25), "discrete", false)
	if law.Formula != "discrete([0.5, 2.5, 7.25], [0.25, 0.5, 0.25])" || law.Misfits != nil {
		t.Fatal(law)
	}
	testkit.Near(t, "the log-likelihood", law.LogLikelihood, 50*math.Log(0.25)+50*math.Log(0.5), 1e-9)
}

func TestAGaussianCopulaIsTheCorrelationOfNormalScores(t *testing.T) {
	first, tied := normal(rows, 1), normal(rows, 77777)
	for i := range tied {
		tied[i] = math.RoundToEven(2 * (0.6*first[i] + 0.8*tied[i]))
	}
	c := laws(t, mapped(first, math.Exp), tied).Copula
	if c == nil || c.Kind != "gaussian" {
		t.Fatal(c)
	}
	testkit.Near(t, "the correlation", c.Correlation[0][1], 0.641023, 3e-6)
}

func TestExtremesThatComeTogetherGiveATCopula(t *testing.T) {
	a, b := normal(rows, 1), normal(rows, 77777)
	u, v := uniform(rows, 424242), uniform(rows, 31337)
	for i := range a {
		scale := math.Sqrt(-math.Log(u[i]*v[i]) / 2) // of a t law with 4 degrees of freedom
		a[i], b[i] = a[i]/scale, (0.6*a[i]+0.8*b[i])/scale
	}
	c := laws(t, a, b).Copula
	if c == nil || c.Kind != "t" || c.DF != 5 {
		t.Fatal(c)
	}
	// The iteration comes near the maximum, and does not reach it.
	testkit.Near(t, "the correlation", c.Correlation[0][1], 0.680889, 0.005)
	testkit.Near(t, "the gain", c.Gain, 132.745971-127.612951, 0.1)
}

func TestIndependentColumnsGetNoCopula(t *testing.T) {
	if r := laws(t, normal(rows, 1), normal(rows, 77777), uniform(rows, 424242)); r.Copula != nil || r.Warnings != nil {
		t.Fatal(r.Copula, r.Warnings)
	}
}

func TestATailThatNoLawHasIsNamed(t *testing.T) {
	values := normal(2000, 1)
	for i := range 30 {
		values[60*i] = 50 + float64(i)/10
	}
	if r := laws(t, values); !strings.Contains(strings.Join(r.Warnings, "\n"), "no law fits the tail of a") {
		t.Fatal(r.Warnings)
	}
}

// At 400 rows, the test of independence draws its line at a correlation of 0.13.
func TestAWeakCorrelationIsKept(t *testing.T) {
	a, b := normal(rows, 1), normal(rows, 77777)
	for i := range b {
		b[i] += 0.12 * a[i]
	}
	c := laws(t, a, b).Copula
	if c == nil || c.Correlation[0][1] < 0.13 || c.Correlation[0][1] > 0.25 {
		t.Fatal(c)
	}
}

// Waves of a height h put the values' distribution function just h from the uniform one. The limit is 1.63/√4000 = 0.026.
func TestTheBulkIsJudgedByKolmogorovsDistance(t *testing.T) {
	const n = 4000
	for height, want := range map[float64]string{0.02: "", 0.04: "its distribution function is up to 0.04 from the data's"} {
		values := make([]float64, n)
		for i := range values {
			u := (float64(i) + 0.5) / n
			values[i] = u + height*math.Sin(6*math.Pi*u)
		}
		_, got, _ := strings.Cut(strings.Join(lawOf(t, values, "uniform", false).Misfits, "\n"), "the bulk: ")
		if got != want {
			t.Errorf("at a height of %v: %q", height, got)
		}
	}
}

// Of 400 normal values, the largest exceeds 4 deviations about once in 80 times, and 5.5 far less than once in 1,000.
func TestOneFarValueIsAMisfitOnlyIfItIsUnlikely(t *testing.T) {
	for largest, want := range map[float64]bool{4: false, 5.5: true} {
		values := make([]float64, rows)
		for i := range values {
			values[i] = math.Sqrt2 * math.Erfinv(2*(float64(i)+0.5)/rows-1)
		}
		values[rows-1] = largest
		misfits := lawOf(t, values, "normal", false).Misfits
		if got := strings.Contains(strings.Join(misfits, "\n"), "the upper tail: 1 of the values"); got != want {
			t.Errorf("with %v: %q", largest, misfits)
		}
	}
}

func TestCalmAndStormySpellsAreDependence(t *testing.T) {
	values := normal(2000, 1)
	for i := range values {
		if i/100%2 == 1 {
			values[i] *= 5
		}
	}
	r := laws(t, values, normal(2000, 77777))
	if r.Columns[0].Block < 5 || r.Columns[1].Block != 1 || !strings.Contains(strings.Join(r.Warnings, "\n"), "not independent in a (") {
		t.Fatal(r.Columns[0].Block, r.Columns[1].Block, r.Warnings)
	}
}

func TestALongTableIsFittedOnRowsFromAllOfIt(t *testing.T) {
	values := slices.Concat(slices.Repeat([]float64{0.5}, 60_000), slices.Repeat([]float64{1.5}, 60_000))
	if law := lawOf(t, values, "discrete", false); law.Formula != "discrete([0.5, 1.5], [0.5, 0.5])" {
		t.Fatal(law.Formula)
	}
}
