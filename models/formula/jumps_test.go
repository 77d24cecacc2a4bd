package formula

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

func holding(n int, steps, condition string) *Model {
	const text = "minimize = 'sum(x)'\nsteps = '''%s'''\n[decisions]\nx = { size = %d, min = 0 }\n[random]\nd = { size = %[2]d, draw = 'normal(10, 1)' }\n[[chance]]\nrisk = 0.01\nhold = [%q]"
	return testkit.Must(Parse("p.toml", fmt.Sprintf(text, steps, n, condition), Options{}))
}

// Whole values make ties common, and those are where a strict and a weak comparison differ.
func TestACountHoldsJustWhenItsMarginDoes(t *testing.T) {
	const loop = "n := 0\nfor i := range 5 { if x[i] >= d[i] { n += 1 } }"
	met := func(x, d []float64, weights ...float64) (sum float64) {
		for i := range x {
			if x[i] >= d[i] {
				sum += append(weights, 1, 1, 1, 1, 1)[i]
			}
		}
		return sum
	}
	for condition, holds := range map[string]func(x, d []float64) bool{
		"count(x >= d) >= 2":                              func(x, d []float64) bool { return met(x, d) >= 2 },
		"sum(where(x >= d, 1, 0)) > 3":                    func(x, d []float64) bool { return met(x, d) > 3 },
		"1 >= count(x < d)":                               func(x, d []float64) bool { return met(x, d) >= 4 },
		"5 - sum(where(x >= d, 0, 1)) >= 2.5":             func(x, d []float64) bool { return met(x, d) >= 3 },
		"count(x >= d)/len(x) >= 0.6":                     func(x, d []float64) bool { return met(x, d) >= 3 },
		"count(x < d) == 0":                               func(x, d []float64) bool { return met(x, d) == 5 },
		"count(x >= d) != 2":                              func(x, d []float64) bool { return met(x, d) != 2 },
		"n >= 3":                                          func(x, d []float64) bool { return met(x, d) >= 3 },
		"dot([3, 1, 4, 1, 5], where(x >= d, 1, 0)) >= 8":  func(x, d []float64) bool { return met(x, d, 3, 1, 4, 1, 5) >= 8 },
		"sum(where(x >= d, [3, -1, 4, 0, 5], 0)) > 4":     func(x, d []float64) bool { return met(x, d, 3, -1, 4, 0, 5) > 4 },
		"count(x >= d) >= 6 || count(!(x >= d)) <= 2":     func(x, d []float64) bool { return met(x, d) >= 3 },
		"count(x[0] >= d[0], x[1] >= d[1] && d[2] > 1)>1": func(x, d []float64) bool { return met(x[:2], d) == 2 && d[2] > 1 },
	} {
		m, random := holding(5, loop, condition), rand.New(rand.NewPCG(1, 1))
		if len(m.spec.Warnings) > 0 {
			t.Error(condition, m.spec.Warnings)
		}
		for range 500 {
			x, d, g := make([]float64, 5), make([]float64, 5), [][]float64{{0}}
			for i := range x {
				x[i], d[i] = float64(random.IntN(4)), float64(random.IntN(4))
			}
			if m.Constraints(x, solver.Block{Len: 1, Columns: [][]float64{d}}, g); (g[0][0] <= 0) != holds(x, d) {
				t.Fatalf("%s has the margin %v at %v and %v", condition, g[0][0], x, d)
			}
		}
	}
}

// The optimum sizes k of the n, each for the k-th root of 0.99.
func TestKOutOfN(t *testing.T) {
	for _, c := range []struct {
		n, k int
		want float64
	}{{3, 1, 12.326}, {3, 2, 25.150}, {5, 4, 51.223}, {5, 2, 25.150}, {6, 3, 38.136}} {
		m := holding(c.n, "", fmt.Sprintf("count(x >= d) >= %d", c.k))
		data := testkit.Must(pipeline.Draw(t.Context(), m, pipeline.Plan{Rows: 50_000}, pipeline.Options{}))
		result := testkit.Must(solver.Solve(t.Context(), m, data, solver.Settings{}))
		if testkit.Near(t, fmt.Sprint(c.k, " of ", c.n), result.Objective, c.want, 0.005*c.want); result.Status != solver.Solved {
			t.Fatal(result)
		}
	}
}

func TestOnlyTrueJumpsArePointedAt(t *testing.T) {
	for formula, place := range map[string]string{
		"x + where(x > 0, 500, 0)":                                   `"where(x > 0, 500, 0)"`,
		"where(x*w > 1e6, 0.9*x, x)":                                 `"where(x*w > 1e6, 0.9*x, x)"`,
		"where(x == 0, 0, 5 + x)":                                    `"where(x == 0, 0, 5 + x)"`,
		"count(x >= 1, y >= 2)":                                      `"count(x >= 1, y >= 2)"`,
		"count(x >= w, y >= w)":                                      "", // its mean is a sum of probabilities
		"x/abs(x)":                                                   "abs(x)",
		"s := x\nif x*w > y { s += 1 }|s":                            "",
		"s := x\nif x*w > y { s += w }|s":                            `line 4 of the problem: "if x*w > y"`,
		"s := x\nif x*w > y { s += 1 }|x":                            "",
		"where(x + 1/w > 2, x + 1/w - 2, 0)":                         "",
		"where(x + 1/w > 2, x + 1/w, 0)":                             "where(",
		"where(x > w, 1/(x - w), 0)":                                 "where(",
		"where(w > 1, x, y)":                                         "",
		"where(x - 5 > 0, 2*x - 10, 0)":                              "",
		"where(x > w, sqrt(abs(x - w)), 0)":                          "",
		"where(abs(x - w) < 1, (x - w)^2/2, abs(x - w) - 0.5)":       "",
		"s := 0\nfor i := range 9 { if x > i*w { s += x - i*w } }|s": "",
	} {
		steps, objective, found := strings.Cut(formula, "|")
		if !found {
			steps, objective = "", formula
		}
		warnings := strings.Join(testkit.Must(withObjective(objective+" + w", steps)).spec.Warnings, "\n")
		if (warnings == "") != (place == "") || !strings.Contains(warnings, place) {
			t.Errorf("%s: %s", formula, warnings)
		}
	}
}

func TestSuggestionsGoByMeaning(t *testing.T) {
	for formula, hint := range map[string]string{
		"VaR(x*w, 0.95)": "quantile(", "var(x*w)": "quantile(", "ln(x)": "log(x)", "log2(x)": "log(x)/log(2)", "where(not(x > 0), 1, 2)": "!(",
		"where(not x > 0, 1, 2)": "!(", "frechet(1, 2, 3)": "gev(", "sinh(x)": "exp(x)", "sqtr(x)": `"sqrt"`,
	} {
		_, err := withObjective(formula, "")
		testkit.Refused(t, err, hint)
	}
}

func TestOnlyRoundLognormalParametersAreDoubted(t *testing.T) {
	for parameters, doubted := range map[string]bool{
		"5, 0.5": true, "100, 15": true, "2500, 500": true, "12.5, 2.5": true, "0, 1": false, "1, 0.1": false, "4.6, 0.2": false, "9.209, 0.05": false, "log(150), 0.5": false,
	} {
		if m := testkit.Must(withRandom("b = 'normal(0, 1)'\na = 'lognormal(" + parameters + ")'")); (m.spec.Warnings != nil) != doubted {
			t.Error(parameters, m.spec.Warnings)
		}
	}
}
