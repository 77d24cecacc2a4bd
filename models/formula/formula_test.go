package formula

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
	"pgregory.net/rapid"

	"github.com/chancery-opt/chancery/data"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

const surroundings = `
[constants]
v = [1, 2, 3]
A = [[1, 0, 2], [0, 1, 0]]
[decisions]
x = {}
y = {}
[random]
w = "uniform(0.5, 2)"
`

func withObjective(objective, steps string) (*Model, error) {
	return Parse("p.toml", fmt.Sprintf("minimize = %q\nsteps = '''\n%s'''%s", objective, steps, surroundings), Options{})
}

// at evaluates the objective with its gradient in one scenario.
func at(m *Model, x, y, w float64) (float64, []float64) {
	f, gradient := []float64{0}, make([]float64, 2)
	m.ObjectiveGradient([]float64{x, y}, solver.Block{Len: 1, Columns: [][]float64{{w}}}, []float64{1}, f, gradient)
	return f[0], gradient
}

func TestMeaning(t *testing.T) {
	for formula, want := range map[string]float64{
		"-2*x^2": -18, "-x**2": -9, "2^3^2": 512, "2^-1": 0.5, "1/3*3": 1, "x - y - 1": 0, "12/x/y": 2, "1e2 + .5": 100.5, "x^2*y + 1": 19,
		"sum(v*x)": 18, "dot(v, v)": 14, "v[len(v)-1]": 3, "sum(A*v)": 9, "cumsum(v)[1]": 3, "max(v)": 3, "sum(min(v, y))": 5, "sum(v[1:])": 5,
		"where(w > 1, x, y)": 3, "abs(y - x) + sqrt(4) + exp(0) + log(1) + pow(y, 3)": 12,
		"where(w > 1 && x < 0, x, y)": 2, "sum(where(1 < w < 2, x, y))": 3, "sum(where(w > 1 && x < 0, v[:2], 0))": 0, "sum(where(1 < v <= x - 1, v, 0))": 2,
		"sum(where(!(v > w), v, 0))": 1, "sum(where(v != 2, v, 0))": 4, "sum(where(v < 3 && v*x > 3, v, 0))": 2, "sum(where(w > 1 && v > w, v, 0))": 5,
		"ok := v > y\nif w > 1 { ok = v < y }|sum(where(ok, v, 0))": 1, "s := 0\nif v > w { s = 1 }\nif !(v > w) { s += 2 }|s": 2,
		"sum(where(v < w || v > y, v, 0))":                                 4,
		"s := 0\nfor i := range 4 { s += i }|s":                            6,
		"s := x\nfor i, e := range v { s *= e + i }|s":                     45,
		"s := 1\nif w > 2 { s = 5 } else if w > 1 && x > 0 { s = 7 }|s":    7,
		"a, b := x, y\na, b = b, a\nz := zeros(2)\nz[1] = a - b|z[1]+z[0]": -1,
	} {
		steps, objective, found := strings.Cut(formula, "|")
		if !found || strings.HasPrefix(objective, "|") {
			steps, objective = "", formula
		}
		m, err := withObjective(objective, steps)
		if err != nil {
			t.Fatal(err)
		}
		got, _ := at(m, 3, 2, 1.5)
		testkit.Near(t, formula, got, want, 1e-12)
	}
}

// Each operator is tried on the decisions alone, which takes the scalar path, and with a scenario, which takes the vector one.
func TestEveryDerivativeMatchesFiniteDifferences(t *testing.T) {
	for _, operator := range []string{
		"A + B", "A - B", "A * B", "A / B", "A ^ B", "A^3", "A^-2", "A^0.5", "2^A", "pow(A, B)", "-A", "abs(A - B)", "sqrt(A)", "exp(A)", "log(A)", "sin(A)", "cos(A)", "tan(A/5)", "tanh(A)",
		"min(A, B)", "max(A, B)", "max([A, B, 0])", "where(A < B, A*A, B)", "A*B + A", "A*B - B", "B - A*B", "A*B*A", "sum(cumsum(v*A)*B)", "dot(v*A, v+B)", "sum(Q*(v*A*B))",
	} {
		for _, operands := range [][]string{{"A", "x", "B", "y"}, {"A", "(x*w)", "B", "y"}, {"A", "(x*w)", "B", "(y/w)"}} {
			formula := strings.NewReplacer(append(operands, "Q", "A")...).Replace(operator)
			m := testkit.Must(withObjective(formula, ""))
			rapid.Check(t, func(t *rapid.T) {
				number := rapid.Float64Range(0.5, 2)
				x, y, w := number.Draw(t, "x"), number.Draw(t, "y"), number.Draw(t, "w")
				if min(math.Abs(x-y), math.Abs(x*w-y), math.Abs(x*w-y/w)) < 1e-3 {
					return // a kink
				}
				_, gradient := at(m, x, y, w)
				for j, step := range [][2]float64{{1e-6, 0}, {0, 1e-6}} {
					above, _ := at(m, x+step[0], y+step[1], w)
					below, _ := at(m, x-step[0], y-step[1], w)
					testkit.Near(t, formula, gradient[j], (above-below)/2e-6, 1e-6*(1+math.Abs(above)+math.Abs(gradient[j])))
				}
			})
		}
	}
}

// A long sum reads the rows as they lie, and a loop does not.
func TestLongSumsEqualTheirLoops(t *testing.T) {
	const rows, width = 70, 45
	z, x, weights := make([]float64, rows*width), make([]float64, 30), make([]float64, rows)
	for seed, values := range [][]float64{z, x, weights} {
		for i := range values {
			values[i] = math.Sin(float64(i*i + seed))
		}
	}
	for _, term := range []string{"z[:30]*x", "x*z[15:]", "z[7:37]^2*x^2", "exp(x)*z[15:]^2", "2*z[:30]^2", "z[:30]*z[1:31]*x", "z[:30]^3*x", "z[:30]^2*z[40]"} {
		for _, use := range []string{"S", "S*x[0] + z[3]", "S*S", "where(z[0] > 0, sin(S), x[1])", "max(S, sum(z[2:32]*x))"} {
			var results [2][]float64
			for k, sum := range []string{"sum(terms)", "s"} {
				m := testkit.Must(Parse("p.toml", fmt.Sprintf("minimize = %q\nsteps = '''terms, s := %s, 0\nfor _, e := range terms { s += e }'''\n[decisions]\nx = { size = 30 }\n[random]\nz = { size = 45, draw = 'normal(0, 1)' }",
					strings.ReplaceAll(use, "S", sum), term), Options{}))
				results[k] = make([]float64, rows+len(x))
				m.ObjectiveGradient(x, solver.Block{Len: rows, Columns: [][]float64{z}}, weights, results[k][:rows], results[k][rows:])
			}
			for i, want := range results[1] {
				testkit.Near(t, use+" of "+term, results[0][i], want, 1e-10*(1+math.Abs(want)))
			}
		}
	}
}

func TestABranchNotTakenCannotSpoilAGradient(t *testing.T) {
	m := testkit.Must(withObjective("s", "s := x\nif w > 1 { s = sqrt(x*(w - 1)) }"))
	if value, gradient := at(m, 4, 0, 0.75); value != 4 || gradient[0] != 1 {
		t.Fatal(value, gradient)
	}
}

func TestWorkWithoutAScenarioStaysOutOfTheInnerLoop(t *testing.T) {
	plain, heavy := testkit.Must(withObjective("w * x", "")), testkit.Must(withObjective("w * s", "s := x\nfor range 100 { s = sin(s) + y }"))
	if plain.objectiveGradient().Instructions() != heavy.objectiveGradient().Instructions() {
		t.Fatal(plain.objectiveGradient().Instructions(), heavy.objectiveGradient().Instructions())
	}
}

func TestErrors(t *testing.T) {
	_, err := withObjective("x", "s := 0\ns += 2 * sqrtt(x)")
	testkit.Refused(t, err, "p.toml:4:", `did you mean "sqrt"`, "\n    s += 2 * sqrtt(x)\n             ^")
	for formula, words := range map[string]string{
		"2 x": "a product needs *", "v": "must be one number", "v[3]": "from 0 to 2", "sum(v + [1, 2])": "sizes differ", "(x": "ends where", "x < 1": "this is a condition",
		"normal(0, 1)": "belongs in [random]", "x * cvar(w, 0.9)": "multiplied by a finite constant", "quantile(w, 95)": "between 0 and 1", "v[x]": "must be constant",
		"sum(where(v > w && v[1:] > w, 1, 0))": "different sizes",
		strings.Repeat("(", 5000):              "nested more than", strings.Repeat("x+", 1<<20) + "x": "the limit is", "sum(zeros(1e9))": "from 1 to 1000000",
	} {
		_, err := withObjective(formula, "")
		testkit.Refused(t, err, "p.toml:1:", words)
	}
	for steps, words := range map[string]string{"for range 1e12 {}": "1000000", "for range 2000 { for range 2000 {} }": "nested loops", "x = 1": "cannot change", "s = 1": "needs :="} {
		_, err := withObjective("x", steps)
		testkit.Refused(t, err, "p.toml:3:", words)
	}
	blending := string(testkit.Must(data.Files.ReadFile("blending.toml")))
	for _, c := range [][3]string{
		{"minimize", "minimise", `did you mean "minimize"`}, {"{ min", "{ mni", `did you mean "min"`}, {"risk = 0.05", "risk = 5", "between 0 and 1"},
		{"w1*x1", "W1*x1", `did you mean "w1"`}, {"[random]", "[random", "p.toml:9"}, {`"uniform(1, 4)"`, `"uniform(4, 1)"`, "a <= b"},
		{`"uniform(1, 4)"`, `"w1 + 1"`, "in terms of itself"}, {`"uniform(1, 4)"`, `"normal(x1, 1)"`, "cannot depend on the decision"}, {">= 7", "== 7", "equality"},
		{"minimize = ", "minimize =\u00a0", "the space here is U+00A0"}, {`"uniform(1, 4)"`, "“uniform(1, 4)”", "U+201C '“' cannot stand here; it needs plain quotes"},
	} {
		_, err := Parse("p.toml", strings.Replace(blending, c[0], c[1], 1), Options{})
		testkit.Refused(t, err, c[2])
	}
}

func drawn(t *testing.T, random string, names ...string) (columns [][]float64) {
	m, err := Parse("p", "minimize = 'x'\n[decisions]\nx = {}\n[random]\n"+random, Options{})
	if err != nil {
		t.Fatal(err)
	}
	rows := testkit.Must(pipeline.Draw(t.Context(), m, pipeline.Plan{Rows: 20_000, Seed: 3}, pipeline.Options{}))
	for _, name := range names {
		columns = append(columns, testkit.Must(rows.Column(name)))
	}
	return columns
}

func TestLawsAloneAndInACopula(t *testing.T) {
	normal := distuv.Normal{Mu: 1, Sigma: 2}
	for law, cdf := range map[string]func(float64) float64{
		"normal(1, 2)": normal.CDF, "lognormal(1, 0.5)": distuv.LogNormal{Mu: 1, Sigma: 0.5}.CDF, "uniform(-1, 3)": distuv.Uniform{Min: -1, Max: 3}.CDF,
		"truncnormal(1, 2, 2, 9)": func(x float64) float64 { return (normal.CDF(x) - normal.CDF(2)) / (normal.CDF(9) - normal.CDF(2)) },
		"triangular(0, 1, 4)":     distuv.NewTriangle(0, 4, 1, nil).CDF, "exponential(3)": distuv.Exponential{Rate: 3}.CDF,
		"gamma(2.5, 4)": distuv.Gamma{Alpha: 2.5, Beta: 4}.CDF, "gamma(0.3, 1)": distuv.Gamma{Alpha: 0.3, Beta: 1}.CDF, "beta(2, 5)": distuv.Beta{Alpha: 2, Beta: 5}.CDF,
		"weibull(1.5, 2)": distuv.Weibull{K: 1.5, Lambda: 2}.CDF, "gumbel(1, 2)": distuv.GumbelRight{Mu: 1, Beta: 2}.CDF, "studentt(3)": distuv.StudentsT{Sigma: 1, Nu: 3}.CDF,
		"poisson(3.5)": distuv.Poisson{Lambda: 3.5}.CDF, "poisson(50)": distuv.Poisson{Lambda: 50}.CDF, "poisson(2000)": distuv.Poisson{Lambda: 2000}.CDF, "bernoulli(0.3)": distuv.Bernoulli{P: 0.3}.CDF,
	} {
		columns := drawn(t, fmt.Sprintf("a = %q\nb = %[1]q\nz = 'normal(0, 1)'\n[[correlation]]\nbetween = ['b', 'z']\nvalue = 0.8", law), "a", "b", "z")
		testkit.Near(t, law+" against another", stat.Correlation(columns[0], columns[2], nil), 0, 0.03)
		testkit.Near(t, law+" in a copula", stat.Correlation(columns[1], columns[2], nil), 0.7, 0.12)
		for _, values := range columns[:2] {
			slices.Sort(values)
			for i, v := range values { // Kolmogorov and Smirnov's test, at about one in 10,000
				if i == len(values)-1 || values[i+1] != v {
					testkit.Near(t, law, float64(i+1)/float64(len(values)), cdf(v), 0.016)
				}
			}
		}
	}
}

func TestRandomVectors(t *testing.T) {
	columns := drawn(t, "b = 'm[1] - m[0]'\nm = 'mvnormal([1, 5], [[4, 1], [1, 1]])'", "b")
	mean, variance := stat.MeanVariance(columns[0], nil)
	testkit.Near(t, "the mean", mean, 4, 0.05)
	testkit.Near(t, "the variance", variance, 3, 0.12)
}

func TestLongSumsOfDraws(t *testing.T) {
	for _, c := range []struct {
		law, formula   string
		mean, variance float64
	}{
		{"normal(0, 1)", "dot(zeros(40) + 2, z)", 0, 160},
		{"normal(0, 1)", "sum(3*z^2)", 120, 720},
		{"uniform(0, 1)", "sum(6*z[10:])", 90, 90},
		{"normal(0, 1)", "sum([zeros(40) + 2, zeros(40) - 1]*z)", 0, 40},
	} {
		mean, variance := stat.MeanVariance(drawn(t, fmt.Sprintf("b = %q\nz = { size = 40, draw = %q }", c.formula, c.law), "b")[0], nil)
		testkit.Near(t, c.formula+": the mean", mean, c.mean, 0.03*math.Sqrt(c.variance))
		testkit.Near(t, c.formula+": the variance", variance, c.variance, 0.05*c.variance)
	}
}

func TestAChainDrawsItsLawOnce(t *testing.T) {
	testkit.Near(t, "the share", stat.Mean(drawn(t, "a = 'where(0.4 < uniform(0, 1) < 0.6, 1, 0)'", "a")[0], nil), 0.2, 0.01)
}

func TestElementsShareNoDrawByAccident(t *testing.T) {
	_, err := Parse("p.toml", "minimize = 'x'"+surroundings+"z = { size = 3, draw = 'v + v*normal(0, 1)' }", Options{})
	testkit.Refused(t, err, "share one draw", "[i]")
	columns := drawn(t, "b = 'z[1] - z[0]'\nz = { size = 2, draw = 'normal([0, 0], 1) + normal(0, 5)' }", "b")
	testkit.Near(t, "the variance beside a common factor", stat.Variance(columns[0], nil), 2, 0.08)
}

func FuzzParse(f *testing.F) {
	for _, name := range []string{"blending", "fishing", "norm", "quartic", "short-column"} {
		f.Add(strings.ReplaceAll(string(testkit.Must(data.Files.ReadFile(name+".toml"))), "100", "3"))
	}
	f.Fuzz(exercise)
}

func FuzzFormula(f *testing.F) {
	f.Add("sum(A*v)^-x + where(w > 1 || !(y < 2), v[1:][0], cumsum(v)[1])", "")
	f.Add("cvar(s, 0.5)", "s, z := 0, zeros(2)\nfor i, e := range v { if w < e { s += i } else { z[0] *= x } }\nfor j := 0; j < 2; j++ {}")
	f.Fuzz(func(t *testing.T, objective, steps string) {
		exercise(t, fmt.Sprintf("minimize = '''%s'''\nsteps = '''%s'''%s", objective, steps, surroundings))
	})
}

// exercise fails on a panic, which the solver would turn into an error that names a line of Go.
func exercise(t *testing.T, text string) {
	m, err := Parse("p.toml", text, Options{})
	if err != nil {
		testkit.Refused(t, err, "p.toml")
		return
	} else if m.objectiveGradient().Bytes()+m.constraints.Bytes() > 1<<20 || m.spec.Decisions[0].Size > 100 || m.sampling != nil && m.sampling().Bytes() > 1<<20 {
		return
	}
	rows, err := pipeline.Draw(context.Background(), m, pipeline.Plan{Rows: 20}, pipeline.Options{})
	if err == nil {
		_, err = solver.Solve(context.Background(), m, rows, solver.Settings{MaxEpochs: 60})
	}
	if err != nil && strings.Contains(err.Error(), ".go:") {
		t.Fatal(err)
	}
}
