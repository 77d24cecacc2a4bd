package formula

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
)

func withRandom(random string) (*Model, error) {
	return Parse("p.toml", "minimize = 'x + a + b'\ndecisions.x = {}\n[random]\n"+random, Options{})
}

func between(names string, value any) string {
	return fmt.Sprintf("\n[[correlation]]\nbetween = ['%s']\nvalue = %v\n", strings.Join(strings.Fields(names), "', '"), value)
}

func columnsOf(t *testing.T, m *Model, names ...string) (columns [][]float64) {
	d := testkit.Must(pipeline.Draw(t.Context(), m, pipeline.Plan{Rows: 40_000, Seed: 5}, pipeline.Options{}))
	for _, name := range names {
		columns = append(columns, testkit.Must(d.Column(name)))
	}
	return columns
}

// Under a Gaussian copula, Kendall's tau is 2/π·asin(ρ) for any rising laws. Disjoint pairs of rows estimate it.
func concordance(a, b []float64) (tau float64) {
	for i := 0; i+1 < len(a); i += 2 {
		tau += math.Copysign(2/float64(len(a)), (a[i]-a[i+1])*(b[i]-b[i+1]))
	}
	return tau
}

func TestEveryMonotoneFormulaGetsItsCorrelation(t *testing.T) {
	for _, a := range []string{
		"'-gumbel(-100, 5)'", "'uniform(0, 1)^(-1/5)'", "'10 - lognormal(0, 0.2)'", "'1/uniform(1, 2)'", "'-log(uniform(0, 1))'", "'1/normal(10, 1)'",
		"'exp(-gamma(2, 1))'", "'1 - beta(2, 5)'", "'-studentt(1)'", "'cos(triangular(0, 1, 3))'", "'-(-weibull(2, 1))'", "'normal(0, 1)*-3'",
		"'100 - _loss'\n_loss = '2*_draw'\n_draw = 'exponential(1)'",
	} {
		for _, b := range []string{"'normal(0, 1)'", "'-exponential(1)'"} {
			m := testkit.Must(withRandom("a = " + a + "\nb = " + b + between("a b", 0.8)))
			columns := columnsOf(t, m, "a", "b")
			testkit.Near(t, a+" with "+b, concordance(columns[0], columns[1]), 2/math.Pi*math.Asin(0.8), 0.025)
		}
	}
	rare := testkit.Must(withRandom("a = '1 - bernoulli(1e-5)'\nb = 'normal(0, 1)'" + between("a b", 0.5)))
	alike := testkit.Must(withRandom("a = '-gumbel(0, 1)'\nb = '-gumbel(0, 1)'" + between("a b", 0.5)))
	if rare.spec.Redrawn == "" || alike.spec.Redrawn != "" {
		t.Fatal(rare.spec.Redrawn, alike.spec.Redrawn)
	}
}

func TestTheAchievedCorrelationIsPrinted(t *testing.T) {
	number := regexp.MustCompile(`correlation of (?:about )?(-?[\d.]+\d)`)
	for _, c := range []struct {
		random      string
		asked, want float64
	}{
		{"a = 'lognormal(0, 0.8)'\nb = 'lognormal(0, 0.8)'", 0.7, math.Expm1(0.7*0.64) / math.Expm1(0.64)},
		{"a = '-lognormal(0, 1)'\nb = 'lognormal(0, 1)'", 0.9, -math.Expm1(-0.9) / math.Expm1(1)},
		{"a = 'bernoulli(0.5)'\nb = 'bernoulli(0.5)'", 0.995, 2 / math.Pi * math.Asin(0.995)},
		{"a = 'normal(0, 1)^2'\nb = 'normal(0, 1)'", 0.8, 0},
		{"a = 'normal(b, 1)'\nb = 'normal(0, 1)'", 0.8, math.Sqrt(0.9)},
		{"a = '_z + normal(0, 1)'\n_z = 'normal(0, 1)'\nb = 'normal(0, 1)'", 0.8, 0.8 / math.Sqrt2},
		{"a = '_z - normal(0, 1)'\n_z = 'gamma(1, 1)'\nb = 'normal(0, 1)'", 0.8, 0.8 / math.Sqrt2},
	} {
		m := testkit.Must(withRandom(c.random + between("a b", c.asked)))
		printed := number.FindStringSubmatch(strings.Join(m.spec.Warnings, "\n"))
		if printed == nil {
			t.Fatal(c.random, m.spec.Warnings)
		}
		columns := columnsOf(t, m, "a", "b")
		testkit.Near(t, c.random+", as printed", testkit.Must(strconv.ParseFloat(printed[1], 64)), c.want, 0.02)
		testkit.Near(t, c.random+", as drawn", stat.Correlation(columns[0], columns[1], nil), c.want, 0.03)
	}
}

func TestOverlappingCorrelations(t *testing.T) {
	const three = "a = 'normal(0, 1)'\nb = 'normal(0, 1)'\nc = 'normal(0, 1)'\n"
	m := testkit.Must(withRandom(three + "v = { size = 2, draw = 'normal(0, 1)', correlation = 0.6 }" + between("a b", 0.5) + between("c v", -0.2) + between("b c", 0.3)))
	columns := columnsOf(t, m, "a", "b", "c", "v")
	elements := [2][]float64{}
	for i, v := range columns[3] {
		elements[i%2] = append(elements[i%2], v)
	}
	columns = append(columns[:3], elements[:]...)
	for pair, want := range map[[2]int]float64{{0, 1}: 0.5, {1, 2}: 0.3, {0, 2}: 0, {2, 3}: -0.2, {2, 4}: -0.2, {3, 4}: 0.6} {
		testkit.Near(t, fmt.Sprint(pair), stat.Correlation(columns[pair[0]], columns[pair[1]], nil), want, 0.02)
	}
	for text, words := range map[string]string{
		three + between("a b", 0.9) + between("b c", 0.9):                        "pairs that are not named have 0",
		three + between("a b", 0.5) + between("b a", 0.4):                        "given twice",
		three + between("a a", 0.5):                                              "named twice",
		"a = 'normal(0, 1)'\nb = '2*a'" + between("a b", 0.5):                    "the same draw",
		three + "d = 'a + b'" + between("c d", 0.5):                              "must call one law",
		three + "d = 'mvnormal([0, 0], [[1, 1.001], [1.001, 1]])'":               "not positive semidefinite",
		three + "d = 'normal(0, 1) + uniform(0, 1)'" + between("c d", 0.5):       "one law",
		three + between("a b", "[[0.9999999999999999, 0.5], [0.5, 0.99999999]]"): "1 on the diagonal",
	} {
		_, err := withRandom(text)
		testkit.Refused(t, err, words)
	}
}

func TestSmoothCovariancesAreAccepted(t *testing.T) {
	for _, format := range []string{"%v", "%.7g"} {
		var rows []string
		for i := range 100 {
			var row []string
			for j := range 100 {
				row = append(row, fmt.Sprintf(format, 4*math.Exp(-math.Pow(float64(i-j)/99/0.3, 2)/2)))
			}
			rows = append(rows, "["+strings.Join(row, ", ")+"]")
		}
		m := testkit.Must(withRandom("_f = 'mvnormal(0, [" + strings.Join(rows, ", ") + "])'\na = '_f[99]'\nb = '_f[66]'"))
		columns := columnsOf(t, m, "a", "b")
		testkit.Near(t, "the variance", stat.Variance(columns[0], nil), 4, 0.1)
		testkit.Near(t, "the covariance", stat.Covariance(columns[0], columns[1], nil), 4*math.Exp(-1/0.81/2), 0.1)
	}
}

func TestALawWithZerosTakesOneDraw(t *testing.T) {
	m := testkit.Must(withRandom("a = 'sometimes(0.25, gamma(2, 0.5))'\nb = 'negbinomial(6, 2)'" + between("a b", 0.999)))
	columns := columnsOf(t, m, "a", "b")
	var wet []float64
	for i, a := range columns[0] {
		if a != 0 {
			wet = append(wet, a)
		}
		if b := columns[1][i]; a == 0 && b > 11 || a > 0 && b < 6 {
			t.Fatal("they do not rise together:", a, b)
		}
	}
	testkit.Near(t, "the share", float64(len(wet))/float64(len(columns[0])), 0.25, 0.01)
	testkit.Near(t, "the mean when it is not 0", stat.Mean(wet, nil), 4, 0.1)
	testkit.Near(t, "the variance then", stat.Variance(wet, nil), 8, 0.6)
	testkit.Near(t, "the counts' mean", stat.Mean(columns[1], nil), 6, 0.1)
	testkit.Near(t, "their variance", stat.Variance(columns[1], nil), 24, 1)
	for text, words := range map[string]string{"sometimes(1.5, normal(0, 1))": "0 <= p <= 1", "sometimes(0.5, 3)": "a law of one number"} {
		_, err := withRandom("b = 'normal(0, 1)'\na = '" + text + "'")
		testkit.Refused(t, err, words)
	}
}
