package main

import (
	"os"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

// usualUser works in a copy of one folder of testdata/usual, which has models as people write them.
func usualUser(t *testing.T, folder string) user {
	testkit.Engine(t)
	u := newUser(t)
	if err := os.CopyFS(u.dir, os.DirFS("testdata/usual/"+folder)); err != nil {
		t.Fatal(err)
	}
	return u
}

// The optima on data are from an enumeration or an exact MILP, and the others from a closed form or a bisection.
func TestModelsAsPeopleWriteThem(t *testing.T) {
	for _, c := range []struct {
		folder, line       string
		optimum, tolerance float64
		proved             bool
	}{
		{"big-m-infeasible", "solve problem.toml --data d.csv", 2051.8, 1e-6, true},
		{"big-m-infeasible", "solve problem.toml --data d.csv --set M=1e12", 2051.8, 1e-6, true},
		{"big-m-wrong-plan", "solve problem.toml --data d.csv", 1794.7, 1e-6, true},
		{"bigm-false-bound", "solve buy.toml --data d.csv", 1950, 1e-6, true},
		{"bigm-false-conflict", "solve plants.toml --data d.csv", 1950, 1e-6, true},
		{"bigm-no-point", "solve plants.toml --data d.csv", 460, 1e-6, true},
		{"conditional-prob", "solve problem.toml --data d.csv", 1519, 1e-6, true},
		{"conditional-prob", "solve problem.toml --data d.csv --method smooth", 1519, 1, false},
		{"integer-false-infeasible", "solve p.toml --data d.csv", -26.5, 1e-6, true},
		{"weights-integer-worse", "solve p.toml --data d.csv", 25.6245, 1e-4, true},
		{"weights-slow", "solve p.toml --data d.csv", -15.0468, 1e-4, true},
		{"time-limit-raw-error", "solve p.toml --data d.csv --time-limit 1m", 98.8719, 1e-4, true},
		{"variance-measure", "solve problem.toml --data d.csv", 0.00008, 1e-9, false},
		{"expected-count", "run problem.toml -n 1000 --fresh 1000", 123.07, 0.3, false},
		{"or-condition", "run one.toml --fresh 1000", 657.9, 10, true},
		{"or-condition", "run one.toml --fresh 1000 --method smooth", 657.9, 10, false},
		{"or-condition", "run each.toml --fresh 1000", 2 * 657.9, 15, true},
		{"release-equals-target", "run problem.toml -n 2000 --seed 1 --fresh 1000", 7.741, 1e-3, false},
		{"rare-random-objective", "run problem.toml -n 20000 --fresh 20000 --method linear", 333, 0.5, true},
	} {
		t.Run(c.folder, func(t *testing.T) {
			result := usualUser(t, c.folder).json(0, c.line)
			testkit.Near(t, c.line, result["objective"].(float64), c.optimum, c.tolerance)
			if bound, has := result["bound"].(float64); has != c.proved {
				t.Error(c.line, result["message"])
			} else if has {
				testkit.Near(t, "the bound", bound, c.optimum, c.tolerance+3e-4*max(c.optimum, -c.optimum))
			}
		})
	}
}

func TestSmallProblemsThatNothingMeetsAreProvedSo(t *testing.T) {
	for folder, line := range map[string]string{"tiny-integer-slow": "solve p.toml --data d.csv", "weights-slow": "solve binary.toml --data binary.csv"} {
		if message := usualUser(t, folder).json(3, line)["message"].(string); !strings.HasPrefix(message, "No decisions can meet") {
			t.Error(folder, message)
		}
	}
}

func TestAnUndefinedMeasureNamesItsConstraintAndRow(t *testing.T) {
	_, log := usualUser(t, "measure-undefined-row").run(1, "solve problem.toml --data d.csv")
	if !strings.Contains(log, "mean(min(stock, demand)/demand) >= 0.9") || !strings.Contains(log, "row 3") {
		t.Error(log)
	}
}

func TestSpreadsAndCountsAreValidated(t *testing.T) {
	u := newUser(t)
	u.write("p.toml", `minimize = "sd(x*a) + 2*variance(a) + 10*count(a > x)"
		constraints = ["x == 2"]
		decisions.x = {}
		random.a = "normal(2, 3)"`)
	validation := u.json(0, "run p.toml -n 2000 --fresh 200000")["validation"].(object)
	testkit.Near(t, "the objective", validation["objective"].(float64), 6+2*9+10*0.5, 0.25)
	for i, want := range []float64{6, 9} {
		testkit.Near(t, "a spread", validation["measures"].([]any)[i].(object)["value"].(float64), want, 0.1)
	}
}

func TestStrictLimitsEmptyDivisorsAndLargeVolumes(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	u.write("d.csv", "a\n3\n9\n1\n7\n5\n10\n2\n8\n4\n6\n")
	solve := func(status int, head string) object {
		u.write("p.toml", head+"\ndecisions.x = { min = 0 }\nrandom.a = { column = 'a' }")
		return u.json(status, "solve p.toml --data d.csv")
	}
	for limit, want := range map[string]float64{"prob(x >= a) >= 0.8": 8, "prob(x >= a) > 0.8": 9, "prob(x < a) < 0.2": 9, "mean(count(x < a)) < 0.2": 9} {
		testkit.Near(t, limit, solve(0, "minimize = 'x'\nconstraints = ['"+limit+"']")["objective"].(float64), want, 1e-5)
	}
	refusal := solve(1, "minimize = 'x'\nconstraints = ['mean(x*a)/sd(x*a) >= 35']")["error"].(object)
	u.contains(refusal["message"].(string), "sd(x*a)", "undefined")
	for m, want := range map[string]float64{"1e9": 999_500, "1e12": 999_999_500} {
		plant := "maximize = '0.001*x - 500*open + 0*a'\nconstraints = ['x <= " + m + "*open']\ndecisions.open = { binary = true }"
		testkit.Near(t, m, solve(0, plant)["objective"].(float64)/want, 1, 1e-6)
	}
}
