package main

import (
	"fmt"
	"math"
	"math/rand/v2"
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

// pairsOfDemands writes 60 rows of a, b and a weight.
func pairsOfDemands(u user, seed uint64) (rows [][3]float64) {
	random, text := rand.New(rand.NewPCG(seed, 5)), "a,b,w\n"
	for range 60 {
		row := [3]float64{float64(2000+random.IntN(8000)) / 100, float64(1000+random.IntN(7000)) / 100, float64(1+random.IntN(300)) / 100}
		rows = append(rows, row)
		text += fmt.Sprintf("%v,%v,%v\n", row[0], row[1], row[2])
	}
	u.write("d.csv", text)
	return rows
}

const twoStocks = "\ndecisions = { x = { min = 0 }, y = { min = 0 } }\nrandom = { a = { column = 'a' }, b = { column = 'b' } }\n"

func TestAProbabilityAsTheObjectiveWinsEveryRowThatItCan(t *testing.T) {
	testkit.Engine(t)
	for seed := range uint64(6) {
		u := newUser(t)
		rows, weights := pairsOfDemands(u, seed), ""
		if seed%2 == 1 {
			weights = "\nweights = 'w'"
		}
		best := 0.0
		for _, corner := range rows {
			x, won, all := corner[0], 0.0, 0.0
			for _, row := range rows {
				weight := math.Pow(row[2], float64(seed%2))
				all += weight
				if row[0] <= x && row[1] <= (300.001-2*x)/3 {
					won += weight
				}
			}
			best = max(best, won/all)
		}
		for objective, want := range map[string]float64{"maximize = 'prob(x >= a && y >= b)'": best, "minimize = 'prob(x < a || y < b)'": 1 - best} {
			u.write("p.toml", objective+weights+"\nconstraints = ['2*x + 3*y <= 300.001']"+twoStocks)
			testkit.Near(t, fmt.Sprint(objective, seed), u.json(0, "solve p.toml --data d.csv")["objective"].(float64), want, 1e-9)
		}
	}
}

func TestAConditionThatTheDataLeaveUndefinedStaysLinear(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	pairsOfDemands(u, 1)
	solve := func(hold string) object {
		u.write("p.toml", "minimize = '2*x + 3*y'"+twoStocks+"[[chance]]\nrisk = 0.25\nhold = ["+hold+"]")
		return u.json(0, "solve p.toml --data d.csv")
	}
	want := solve("'x >= a', 'y >= b', 'a >= 27'")["objective"].(float64)
	for _, hold := range []string{"'x >= a', 'y >= b', 'sqrt(a - 27) >= 0'", "'x >= 27 + sqrt(a - 27)^2', 'y >= b'", "'x >= a', '(y - b)*sqrt(a - 27) >= 0'"} {
		result := solve(hold)
		testkit.Near(t, hold, result["objective"].(float64), want, 1e-5)
		if result["bound"] == nil || !strings.Contains(fmt.Sprint(result["warnings"]), "NaN") {
			t.Error(hold, result["message"], result["warnings"])
		}
	}
}

func TestLimitsOnProbabilitiesAreExplainedInTheirOwnTerms(t *testing.T) {
	u := newUser(t)
	pairsOfDemands(u, 1)
	u.write("p.toml", "minimize = 'x + y + b'\nconstraints = ['prob(x < a) <= 0.7']"+twoStocks)
	if warnings := fmt.Sprint(u.json(0, "solve p.toml --data d.csv")["warnings"]); strings.Contains(warnings, "risk") {
		t.Error(warnings)
	}
	u.write("p.toml", "minimize = 'x + y'\nconstraints = ['prob(b > 99 && x >= a)/prob(b > 99) >= 0.8']"+twoStocks)
	u.contains(u.json(1, "solve p.toml --data d.csv")["error"].(object)["message"].(string), "prob(b > 99), which is 0 on these scenarios")
	u.write("p.toml", "minimize = 'x + y'\nconstraints = ['prob(b > 99 && x >= a) >= 0.8*prob(b > 99)']"+twoStocks)
	u.contains(u.json(1, "solve p.toml --data d.csv")["error"].(object)["message"].(string), "no scenario meets the condition of prob(b > 99)")
	u.write("p.toml", "minimize = 'x + y'\nconstraints = ['prob(b > 99 && x < a) <= 0.2*prob(b > 99)']"+twoStocks)
	warnings := u.json(0, "solve p.toml --data d.csv")["warnings"].([]any)
	u.same(len(warnings), 1)
	u.contains(warnings[0].(string), "no scenario meets the condition of prob(b > 99)")
}

func TestWeightsStayWhenRowsWithoutAnyAreLeftOut(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	u.write("d.csv", "a,w\n9,0\n8,0.05\n7,0.05\n6,0.05\n5,0.55\n4,0.3\n")
	u.write("p.toml", "minimize = 'x'\nweights = 'w'\ndecisions.x = {}\nrandom.a = { column = 'a' }\n[[chance]]\nrisk = 0.2\nhold = ['x >= a']")
	result := u.json(0, "solve p.toml --data d.csv")
	testkit.Near(t, "the objective", result["objective"].(float64), 5, 1e-6)
	testkit.Near(t, "the bound", result["bound"].(float64), 5, 1e-6)
}
