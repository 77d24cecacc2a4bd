package smooth_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/solver/internal/trial"
)

var smooth = solver.Settings{Method: solver.Smooth}

func ranked(values []float64, rank int) float64 { return slices.Sorted(slices.Values(values))[rank] }

// The first size ends with the choice of scenarios, and the second with the exact quantile.
func TestOneConditionEndsAtItsOrderStatistic(t *testing.T) {
	for _, n := range []int{1000, 60_000} {
		rows := trial.Rows{"d": trial.Normal(rand.New(rand.NewPCG(1, 1)), n, 50, 10)}
		want := ranked(rows["d"], n-n/20-1)
		got := rows.Solve(t, "minimize = 'x'\ndecisions.x = { min = 0 }\nchance = [{ risk = 0.05, hold = ['x^2 >= d'] }]", smooth)
		trial.Reaches(t, fmt.Sprint(n, " rows"), got, math.Sqrt(want), 1e-5)
		if got.Termination != solver.Converged || got.Chance[0].Failures > n/20 || got.Chance[0].Failures < n/20-3 {
			t.Error(got, got.Termination)
		}
		// The normal density at its 95% quantile is 0.1031.
		price := -10 / 0.1031 / (2 * math.Sqrt(want))
		testkit.Near(t, "the price", got.Chance[0].Price.Value, price, -0.3*price)
	}
}

func TestEachMeasureOfTheObjectiveHasItsClosedForm(t *testing.T) {
	const n = 4000
	rows := trial.Rows{"d": trial.Normal(rand.New(rand.NewPCG(2, 2)), n, 50, 10)}
	d := rows["d"]
	mean := rows.Mean(n, func(s int) float64 { return d[s] })
	order, top := ranked(d, 3*n/4-1), ranked(d, 9*n/10-1)
	for objective, want := range map[string]float64{
		"minimize = '(x - d)^2'":                   rows.Mean(n, func(s int) float64 { return (d[s] - mean) * (d[s] - mean) }),
		"maximize = '4*min(x, d) - x'":             rows.Mean(n, func(s int) float64 { return 4*min(order, d[s]) - order }),
		"minimize = 'quantile(d + (x - 7)^2, .9)'": top,
		"maximize = 'quantile(d - (x - 7)^2, .1)'": ranked(d, n/10-1),
		"minimize = 'cvar(d + (x - 7)^2, 0.9)'":    top + rows.Mean(n, func(s int) float64 { return max(d[s]-top, 0) })/0.1,
	} {
		trial.Reaches(t, objective, rows.Solve(t, objective+"\ndecisions.x = {}", smooth), want, 2e-4)
	}
	got := rows.Solve(t, "maximize = 'prob(abs(x - d) <= 10)'\ndecisions.x = { start = 30 }", smooth)
	trial.Reaches(t, "a probability", got, 0.6827, 0.02)
}

// For two standard normal values the optimum has the same level for both: the quantile at the root of 0.9.
func TestAJointConstraintHasItsClosedForm(t *testing.T) {
	const n = 100_000
	r := rand.New(rand.NewPCG(3, 3))
	rows := trial.Rows{"a": trial.Normal(r, n, 0, 1), "b": trial.Normal(r, n, 0, 1)}
	const text = "minimize = 'x + y/1000'\ndecisions = { x = {}, y = {} }\n[[chance]]\nrisk = 0.1\nhold = ['x >= a', 'y >= 1000*b']\n"
	trial.Reaches(t, "joint", rows.Solve(t, text, smooth), 2*1.63222, 0.006)
	trial.Reaches(t, "each", rows.Solve(t, text+"each = true", smooth), ranked(rows["a"], n*9/10-1)+ranked(rows["b"], n*9/10-1), 1e-4)
}

// With normal returns the constraint is the cone mean − 1.645·sd ≥ −0.1, which one weight meets at its limit.
func TestAPortfolioMatchesItsCone(t *testing.T) {
	const n = 100_000
	r := rand.New(rand.NewPCG(4, 4))
	rows := trial.Rows{"a": trial.Normal(r, n, 0.1, 0.2), "b": trial.Normal(r, n, 0.02, 0.03)}
	share := trial.Least(0.1, 1, func(x float64) bool { return 0.1*x+0.02*(1-x)-1.64485*math.Hypot(0.2*x, 0.03*(1-x)) < -0.1 })
	got := rows.Solve(t, `maximize = 'a*x + b*y'
		constraints = ['x + y == 1']
		decisions = { x = { min = 0 }, y = { min = 0 } }
		chance = [{ risk = 0.05, hold = ['a*x + b*y >= -0.1'] }]`, smooth)
	testkit.Near(t, "the share", got.X()[0], share, 0.005)
	testkit.Near(t, "the budget", got.X()[0]+got.X()[1], 1, 1e-8)
}

func TestEndingsThatAreNotSolved(t *testing.T) {
	rows := trial.Rows{"d": trial.Normal(rand.New(rand.NewPCG(5, 5)), 1000, 50, 10)}
	const chance = "\nchance = [{ risk = 0.05, hold = ['x >= d'] }]"
	for text, want := range map[string]solver.Status{
		"minimize = 'x'\ndecisions.x = { max = 60 }":                      solver.Infeasible,
		"minimize = 'x'\nconstraints = ['x^2 <= 3600']\ndecisions.x = {}": solver.Infeasible,
		"maximize = 'x'\ndecisions.x = {}":                                solver.Unbounded,
	} {
		if got := rows.Solve(t, text+chance, smooth); got.Status != want {
			t.Error(text, got)
		}
	}
	// One failure too many is not solved.
	top := fmt.Sprintf("minimize = 'x'\ndecisions.x = { max = %v }", ranked(rows["d"], 948))
	if got := rows.Solve(t, top+chance, smooth); got.Status != solver.Infeasible || got.Chance[0].Failures != 51 {
		t.Error(got)
	}
}
