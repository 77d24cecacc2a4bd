package models_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/solver"
)

// problem writes a file from its parts, with ";" between lines and a chance constraint for each "risk: conditions".
func problem(top, decisions, random string, chance ...string) models.Model {
	text := strings.ReplaceAll(fmt.Sprintf("%s\n[decisions]\n%s\n[random]\n%s\n", top, decisions, random), ";", "\n")
	for i, c := range chance {
		risk, hold, _ := strings.Cut(c, ":")
		text += fmt.Sprintf("[[chance]]\nname = 'c%d'\nrisk = %s\nhold = [%s]\n", i, risk, hold)
	}
	return testkit.Must(formula.Parse("test", text, formula.Options{}))
}

const (
	z95     = 1.6448536
	normalW = `w = "normal(0, 1)"`
)

func TestHardCases(t *testing.T) {
	for name, c := range map[string]struct {
		model              models.Model
		optimum, tolerance float64
	}{
		"a discrete law":           {problem(`minimize = "x"`, "x = {}", `w = "poisson(4)"`, `0.1: "x >= w"`), 7, 1e-4},
		"two values":               {problem(`minimize = "x"`, "x = {min = 0}", `w = "bernoulli(0.05)"`, `0.1: "x >= 1 + 9*w"`), 1, 1e-4},
		"a joint discrete law":     {problem(`minimize = "x + y"`, "x = {min = 0}; y = {min = 0}", `a = "poisson(2)"; b = "poisson(2)"`, `0.12: "x >= a", "y >= b"`), 8, 1e-3},
		"a flat start":             {problem(`minimize = "x"`, "x = {min = 0, max = 100, start = 0}", normalW, `0.05: "max(x - 5, 0) >= w + 3"`), 8 + z95, 0.06},
		"a saturated start":        {problem(`minimize = "x"`, "x = {start = -40}", normalW, `0.05: "tanh(x - w) >= 0"`), z95, 0.06},
		"a start that is infinite": {problem(`minimize = "x"`, "x = {min = 0, start = 0}", normalW, `0.05: "log(x) >= w"`), math.Exp(z95), 0.3},
		"a start that is NaN":      {problem(`minimize = "x + sqrt(x - 2)"`, "x = {min = -10, max = 10, start = -5}", normalW, `0.05: "x >= w + 3"`), 3 + z95 + math.Sqrt(1+z95), 0.08},
		"scales a million apart": {problem(`minimize = "x/1000 + 1000*y"`, "x = {min = 0}; y = {min = 0}", `a = "uniform(1, 4)"; b = "uniform(1/3, 1)"`,
			`0.05: "a*x/1000 + 1000*y >= 7", "b*x/1000 + 1000*y >= 4"`), 6.44898, 0.06},
		"a slack constraint":      {problem(`minimize = "(x - w - 2)^2"`, "x = {}", normalW, `0.05: "x + w <= 50"`), 1, 0.05},
		"no chance constraint":    {problem(`maximize = "3*min(x, 100 + 10*w) - x"`, "x = {min = 0}", normalW), 189.092, 0.5},
		"two risks":               {problem(`minimize = "x + y"`, "x = {}; y = {}", normalW, `0.05: "x >= w"`, `0.5: "y >= -w"`), z95, 0.07},
		"a nonlinear equality":    {problem(`maximize = "x + y"; constraints = ["x^2 + y^2 == 2"]`, "x = {}; y = {}", normalW, `0.05: "x + 0.1*w <= 0.5"`), 1.7093, 0.01},
		"a CVaR":                  {problem(`minimize = "cvar((x - 1)^2 + x*w, 0.5)"`, "x = {min = 0}", normalW), 0.63873, 0.02},
		"a probability":           {problem(`maximize = "prob(abs(x - 3 - w) <= 1)"`, "x = {}", normalW), 0.68269, 0.015},
		"a fixed decision":        {problem(`minimize = "x + y"`, "x = {min = 2, max = 2}; y = {}", normalW, `0.05: "x + y >= w"`), z95, 0.06},
		"a high risk":             {problem(`minimize = "x"`, "x = {}", normalW, `0.95: "x >= w"`), -z95, 0.06},
		"a huge objective":        {problem(`minimize = "1e12 * x"`, "x = {}", normalW, `0.05: "x/1e9 >= w/1e9"`), 1e12 * z95, 6e10},
		"a feasible sliver":       {problem(`minimize = "x"`, "x = {start = 90}", normalW, `0.05: "abs(x - w) <= 2.05"`), -0.31, 0.15},
		"a scale of 1e18":         {problem(`minimize = "x"`, "x = {min = 0}", normalW, `0.05: "x >= 1e18 + 1e17*w"`), 1e18 + 1e17*z95, 6e15},
		"a target of 1e18":        {problem(`minimize = "(x/1e17 - 10 - w)^2"`, "x = {}", normalW), 1, 0.04},
		"a shortage":              {problem(`minimize = "x"`, "x = {}", normalW, `0.05: "max(w - x, 0) <= 0"`), z95, 0.06},
		"a part that is always 0": {problem(`minimize = "x + y"`, "x = {}; y = {min = 0, max = 0}", normalW, `0.05: "x >= w", "y*w <= 0"`), z95, 0.06},
		"parts that must be made 0": {problem(`minimize = "x + z - y"`, "x = {}; z = {}; y = {min = 0, max = 1}", normalW+`; v = "normal(0, 1)"`,
			`0.05: "x >= w", "z >= v", "y*w <= 0", "y*v >= 0"`), 2 * 1.95451, 0.1},
		"an answer far from one": {problem(`minimize = "x"`, "x = {min = 0}", normalW, `0.05: "x >= 1e7 + 1e6*w"`), 1e7 + 1e6*z95, 6e4},
	} {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(3) {
				r := solved(t, c.model, draw(t, c.model, 30_000, seed), solver.Settings{Seed: seed})
				testkit.Near(t, "the objective", r.Objective, c.optimum, c.tolerance)
			}
		})
	}
}

// The optima come from trying every pair of whole numbers.
func TestWarmStartsAreNotTrappedByADiscreteLaw(t *testing.T) {
	m := problem(`minimize = "x + 2*y"`, "x = {min = 0}; y = {min = 0}", `a = "poisson(20)"; b = "poisson(7)"`, `0.05: "x >= a", "y >= b"`)
	points := testkit.Must(solver.Frontier(t.Context(), m, draw(t, m, 100_000, 0), []float64{0.0329, 0.0447, 0.0566, 0.0684, 0.0803, 0.1}, solver.Settings{}))
	for i, optimum := range []float64{56, 54, 53, 52, 51, 50} {
		testkit.Near(t, "the objective", points[i].Objective, optimum, 0.01*optimum)
	}
}

func TestFewerScenariosThanOneOverTheRisk(t *testing.T) {
	m := problem(`minimize = "x"`, "x = {}", normalW, `0.001: "x >= w"`)
	for _, rows := range []int{1, 2, 50, 999} {
		data, top := draw(t, m, rows, 1), math.Inf(-1)
		for _, w := range testkit.Must(data.Column("w")) {
			top = max(top, w)
		}
		r := solved(t, m, data, solver.Settings{})
		if testkit.Near(t, "x", r.Objective, top, 1e-3); len(r.Warnings) != 1 || !strings.Contains(r.Warnings[0], "too few") {
			t.Fatal(r.Warnings)
		}
	}
}

func TestOutcomesOtherThanSolved(t *testing.T) {
	for _, c := range []struct {
		model  models.Model
		status solver.Status
		words  string
	}{
		{problem(`minimize = "x"`, "x = {min = -5, max = 0}", normalW, `0.4: "x >= -9 + w"`, `0.05: "x >= w"`), solver.Infeasible, `"c1": the lowest risk reached is 0.5`},
		{problem(`minimize = "x"`, "x = {}", normalW, `0.05: "abs(x - w) <= 1"`), solver.Infeasible, "the lowest risk reached is 0.31"},
		{problem(`minimize = "x"; constraints = ["x >= 3", "x <= 2"]`, "x = {}", normalW, `0.05: "x >= w"`), solver.Infeasible, `meets "x >= 3" together with the bounds and the other constraints`},
		{problem(`maximize = "x"`, "x = {}", normalW, `0.05: "x >= w"`), solver.Unbounded, "as x grows"},
		{problem(`minimize = "x - 2*y"`, "x = {min = 0}; y = {min = 0}", normalW, `0.05: "x - y >= w"`), solver.Unbounded, "grows"},
	} {
		data := draw(t, c.model, 30_000, 2)
		if r := testkit.Must(solver.Solve(t.Context(), c.model, data, solver.Settings{})); r.Status != c.status {
			t.Errorf("auto ends %s: %s, want %s", r.Status, r.Message, c.status)
		}
		r := testkit.Must(solver.Solve(t.Context(), c.model, data, solver.Settings{Method: solver.Smooth}))
		if r.Status != c.status || !strings.Contains(strings.Replace(r.Message, "0.49", "0.5", 1), c.words) {
			t.Errorf("%s: %s, want %s: %s", r.Status, r.Message, c.status, c.words)
		}
	}
}

func TestWhatIsNotFiniteIsNamedAndNeverASuccess(t *testing.T) {
	m := problem(`minimize = "x"`, "x = {}", normalW, `0.1: "x >= log(w + 2)"`)
	r := solved(t, m, draw(t, m, 30_000, 1), solver.Settings{})
	testkit.Near(t, "x", r.Objective, math.Log(2+1.4238), 0.02) // 2.275% are lost before any other fails
	if len(r.Warnings) != 1 || !strings.Contains(r.Warnings[0], "NaN in scenario") {
		t.Fatal(r.Warnings)
	}
	m = problem(`minimize = "x^2 + log(w + 3)"`, "x = {}", normalW)
	_, err := solver.Solve(t.Context(), m, draw(t, m, 30_000, 1), solver.Settings{})
	testkit.Refused(t, err, "the objective is NaN in scenario")
}

func TestThePapersMethodsProjectOrSayWhyNot(t *testing.T) {
	simplex := problem(`maximize = "dot(r, x)"; constraints = ["sum(x) == 1"]`, "x = {size = 3, min = 0, max = 0.6}",
		`r = {size = 3, draw = "normal(1 + i/10, 0.01 + i/10)"}`, `0.1: "dot(r, x) >= 0.98"`)
	data := draw(t, simplex, 20_000, 1)
	auto := solved(t, simplex, data, solver.Settings{})
	for _, method := range []solver.Method{solver.SGD, solver.Batch} {
		r := testkit.Must(solver.Solve(t.Context(), simplex, data, solver.Settings{Method: method}))
		testkit.Near(t, "the sum", r.X()[0]+r.X()[1]+r.X()[2], 1, 1e-12)
		testkit.Near(t, string(method), r.Objective, auto.Objective, 0.005)
		testkit.Near(t, "the failure level's excess", max(r.Chance[0].Rate-0.1, 0), 0, 0.002)
		for words, beyond := range map[string]models.Model{
			"project only":      problem(`minimize = "x"; constraints = ["x^2 <= 4"]`, "x = {}", normalW, `0.1: "x >= w"`),
			"other than a mean": load("quartic.toml"),
		} {
			_, err := solver.Solve(t.Context(), beyond, draw(t, beyond, 100, 1), solver.Settings{Method: method})
			testkit.Refused(t, err, words, "auto")
		}
	}
}
