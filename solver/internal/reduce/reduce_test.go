package reduce_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/solver/internal/reduce"
	"github.com/chancery-opt/chancery/solver/internal/trial"
)

func TestAllStagesShareOneAccount(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	rows := trial.Rows{"a": trial.Normal(r, 2000, 10, 2), "b": trial.Normal(r, 2000, 10, 2)}
	const text = "minimize = '(x - a)^2 + (y - b)^2'\nconstraints = ['prob(x < a) + 2*prob(y < b) <= 0.2']\ndecisions = { x = {}, y = {} }"
	var steps []solver.Step
	got := rows.Solve(t, text, solver.Settings{Progress: func(s solver.Step) { steps = append(steps, s) }})
	for i, s := range steps[1:] {
		if s.Epoch < steps[i].Epoch || s.Seconds < steps[i].Seconds {
			t.Fatal("the count began again", steps[i], s)
		}
	}
	if last := steps[len(steps)-1]; got.Status != solver.Solved || got.Epochs < last.Epoch || got.Seconds < last.Seconds || len(got.History) != len(steps) {
		t.Fatal(got, got.Epochs, last)
	}
	if held := got.Measures[0].Value + 2*got.Measures[1].Value; held > 0.2 || held < 0.195 {
		t.Error("the limit is at", held)
	}
	cut := rows.Solve(t, text, solver.Settings{MaxEpochs: got.Epochs / 3})
	if cut.Status != solver.Stopped || cut.Termination != solver.Limit || cut.Epochs > 0.6*got.Epochs {
		t.Error(cut, cut.Termination, cut.Epochs)
	}
}

// Wherever the limit falls among the stages, there is a result, and one that is called solved holds by the true weights.
func TestATimeLimitAlwaysEndsInAResult(t *testing.T) {
	testkit.Engine(t)
	const n = 1500
	r := rand.New(rand.NewPCG(2, 2))
	rows := trial.Rows{"a": trial.Normal(r, n, 3, 0.5), "b": trial.Normal(r, n, 2, 0.3), "c": trial.Normal(r, n, 4, 1)}
	rows["w"] = trial.Draw(n, func() float64 { return math.Exp(-0.5 * r.ExpFloat64() * r.ExpFloat64()) })
	for _, risk := range []float64{0.1, 0.004} {
		text := fmt.Sprintf("minimize = '3*x + 2*y + 3.5*z'\nchance = [{ risk = %v, hold = ['a*x + b*y + c*z >= 500'] }]\n"+
			"decisions = { x = { min = 0, integer = true }, y = { min = 0 }, z = { min = 0, integer = true } }", risk)
		for limit := time.Microsecond; limit < 300*time.Millisecond; limit *= 4 {
			got := rows.Solve(t, text, solver.Settings{TimeLimit: limit})
			x := got.X()
			failing := rows.Share(n, func(s int) bool { return rows["a"][s]*x[0]+rows["b"][s]*x[1]+rows["c"][s]*x[2] < 500-1e-9 })
			holds := got.Status == solver.Solved && failing <= risk
			if !holds && (got.Status != solver.Stopped || got.Termination != solver.Limit || !strings.Contains(got.Message, "time limit")) {
				t.Error(limit, got, got.Termination, got.Message, failing)
			}
		}
	}
}

func TestAFrontierWithNoTimeLeftStillHasAllItsPoints(t *testing.T) {
	testkit.Engine(t)
	r := rand.New(rand.NewPCG(7, 7))
	rows := trial.Rows{"a": trial.Normal(r, 2000, 3, 0.5), "b": trial.Normal(r, 2000, 2, 0.3)}
	model := rows.Model(t, "minimize = '3*x + 2*y'\ndecisions = { x = { min = 0 }, y = { min = 0 } }\nchance = [{ risk = 0.1, hold = ['a*x + b*y >= 50'] }]")
	points := testkit.Must(solver.Frontier(t.Context(), model, rows.Source(), []float64{0.05, 0.1, 0.2}, solver.Settings{TimeLimit: time.Nanosecond}))
	for _, point := range points {
		if point.Termination != solver.Limit || point.Status == solver.Infeasible {
			t.Error(point, point.Termination)
		}
	}
}

// Rows are drawn around the limit, and weighted back. A random objective and a tiny risk need rows of their own.
func TestATinyRiskKeepsTheLinearForm(t *testing.T) {
	testkit.Engine(t)
	const n, shift = 4000, 4
	r := rand.New(rand.NewPCG(3, 3))
	rows := trial.Rows{"z": trial.Normal(r, n, 0, 1), "v": trial.Normal(r, n, 5, 1), "w": make([]float64, n)}
	for s := range n {
		rows["z"][s] += float64(shift * (s % 2))
		rows["w"][s] = 2 / (1 + math.Exp(shift*rows["z"][s]-shift*shift/2))
	}
	mean := rows.Mean(n, func(s int) float64 { return rows["v"][s] })
	for hold, fails := range map[string]func(x, z float64) bool{
		"x + 10*z <= 100":        func(x, z float64) bool { return x+10*z > 100 },
		"x + 0.1*z*x + z <= 100": func(x, z float64) bool { return x+0.1*z*x+z > 100 },
	} {
		most := math.Floor(trial.Least(0, 100, func(x float64) bool {
			return rows.Share(n, func(s int) bool { return fails(x, rows["z"][s]) }) > 1e-5
		}))
		text := "maximize = 'v*x - max(v - x, 0)'\ndecisions.x = { min = 0, max = 100, integer = true }\nchance = [{ risk = 1e-5, hold = ['" + hold + "'] }]"
		for _, method := range []solver.Method{solver.Linear, solver.Smooth} {
			got := rows.Solve(t, text, solver.Settings{Method: method})
			trial.Reaches(t, fmt.Sprint(hold, " by ", method), got, most*mean, 1e-9)
			if (got.Engine != "") != (method == solver.Linear) {
				t.Error(method, got.Engine)
			}
		}
	}
}

func TestRowsThatAreRepeatedKeepTheTrueRisk(t *testing.T) {
	const n = 300
	for seed := range uint64(4) {
		r := rand.New(rand.NewPCG(4, seed))
		rows := trial.Rows{"d": trial.Normal(r, n, 50, 10), "w": trial.Draw(n, r.ExpFloat64)}
		want := trial.Least(0, 20, func(x float64) bool { return rows.Share(n, func(s int) bool { return x*x < rows["d"][s] }) <= 0.1 })
		got := rows.Solve(t, "minimize = 'x'\ndecisions.x = { min = 0 }\nchance = [{ risk = 0.1, hold = ['x^2 >= d'] }]", solver.Settings{})
		trial.Reaches(t, "x", got, want, 2e-3)
		x := got.Objective
		testkit.Near(t, "the rate", got.Chance[0].Rate, rows.Share(n, func(s int) bool { return x*x < rows["d"][s] }), 1e-12)
	}
	// Rounded to 1 in 20,000, the two heaviest rows fit the risk. They do not.
	rows := trial.Rows{"d": {9, 4, 1, 0}, "w": {0.05000001, 0.05000001, 0.3 * math.Pi / 3, 0.89999998 - 0.3*math.Pi/3}}
	got := rows.Solve(t, "minimize = 'x'\ndecisions.x = { min = 0 }\nchance = [{ risk = 0.1, hold = ['x^2 >= d'] }]", solver.Settings{})
	trial.Reaches(t, "just above the risk", got, 2, 1e-4)
}

func TestABoundIsClampedOnlyByRounding(t *testing.T) {
	for _, sign := range []float64{1, -1} {
		for beyond, want := range map[float64]*float64{-3: new(100 - 3*sign), 1e-9: new(100.0), 0.01: nil, 2e4: nil} {
			a := &reduce.Answer{Status: reduce.Solved, Objective: 100, Bound: new(100 + sign*beyond)}
			a.CheckBound(sign)
			if (a.Bound == nil) != (want == nil) || want != nil && *a.Bound != *want || (a.Warnings != nil) != (want == nil) {
				t.Error(sign, beyond, a.Bound, a.Warnings)
			}
		}
	}
}

func TestSpreadsAreMeasures(t *testing.T) {
	const n = 2000
	for _, weighted := range []bool{false, true} {
		r := rand.New(rand.NewPCG(5, 5))
		rows := trial.Rows{"a": trial.Normal(r, n, 0.1, 0.2), "b": trial.Normal(r, n, 0.03, 0.1)}
		if weighted {
			rows["w"] = trial.Draw(n, func() float64 { return float64(1 + r.IntN(3)) })
		}
		moments := func(x float64) (mean, variance float64) {
			gain := func(s int) float64 { return x*rows["a"][s] + (1-x)*rows["b"][s] }
			mean = rows.Mean(n, gain)
			return mean, rows.Mean(n, func(s int) float64 { return (gain(s) - mean) * (gain(s) - mean) })
		}
		within := func(mean, sd, limit float64) float64 {
			if sd > limit {
				return math.Inf(1)
			}
			return -mean
		}
		var means, variances []float64
		for step := range 1001 {
			mean, variance := moments(float64(step) / 1000)
			means, variances = append(means, mean), append(variances, variance)
		}
		for top, cost := range map[string]func(mean, variance float64) float64{
			"minimize = 'variance(g)'":                                 func(_, v float64) float64 { return v },
			"minimize = 'sd(1000*g + 1e6)'":                            func(_, v float64) float64 { return 1000 * math.Sqrt(v) },
			"minimize = '0.6*sd(g) - mean(g)'":                         func(m, v float64) float64 { return 0.6*math.Sqrt(v) - m },
			"minimize = '2*variance(g) - g'":                           func(m, v float64) float64 { return 2*v - m },
			"minimize = '-sd(g)'":                                      func(_, v float64) float64 { return -math.Sqrt(v) },
			"minimize = '-g'\nconstraints = ['sd(g) <= 0.12']":         func(m, v float64) float64 { return within(m, math.Sqrt(v), 0.12) },
			"minimize = '-g'\nconstraints = ['variance(g) <= 0.02']":   func(m, v float64) float64 { return within(m, v, 0.02) },
			"minimize = '-g'\nconstraints = ['mean(g)/sd(g) >= 0.55']": func(m, v float64) float64 { return within(m, math.Sqrt(v), m/0.55) },
		} {
			want := math.Inf(1)
			for i := range means {
				want = min(want, cost(means[i], variances[i]))
			}
			got := rows.Solve(t, top+"\nsteps = 'g := x*a + (1 - x)*b'\ndecisions.x = { min = 0, max = 1 }", solver.Settings{})
			trial.Reaches(t, fmt.Sprint(top, weighted), got, want, 2e-3)
		}
	}
}

func TestAnUndefinedValueNamesItsConstraintAndRow(t *testing.T) {
	for _, rows := range []trial.Rows{{"d": {5, 10, 0, 20}}, {"d": {5, 10, 0, 20}, "w": {3, 2, 1, 1}}} {
		for _, limit := range []string{"mean(min(x, d)/d) >= 0.9", "cvar(-min(x, d)/d, 0.5) <= -0.5", "sd(min(x, d)/d) <= 0.1"} {
			_, err := rows.Try(t, "minimize = 'x'\ndecisions.x = { min = 0 }\nconstraints = ['"+limit+"']", solver.Settings{})
			testkit.Refused(t, err, limit, "row 3")
		}
	}
}

func TestSumsOfProbabilitiesAreCounted(t *testing.T) {
	testkit.Engine(t)
	const n = 200
	r := rand.New(rand.NewPCG(6, 6))
	rows := trial.Rows{"a": trial.Normal(r, n, 20, 4), "b": trial.Normal(r, n, 30, 6), "k": trial.Draw(n, func() float64 { return float64(r.IntN(2)) })}
	for _, weighted := range []bool{false, true} {
		if weighted {
			rows["w"] = trial.Draw(n, r.ExpFloat64)
		}
		short := func(column string, x, k float64) float64 {
			return rows.Share(n, func(s int) bool { return x < rows[column][s] && (k < 0 || rows["k"][s] == k) })
		}
		share := rows.Mean(n, func(s int) float64 { return rows["k"][s] })
		for limit, holds := range map[string]func(x, y float64) bool{
			"mean(count(x < a, y < b)) <= 0.2":                                   func(x, y float64) bool { return short("a", x, -1)+short("b", y, -1) <= 0.2+1e-12 },
			"mean(count(x < a, y < b)) <= 1.1":                                   func(x, y float64) bool { return short("a", x, -1)+short("b", y, -1) <= 1.1+1e-12 },
			"prob(x >= a) + prob(y >= b) >= 1.7":                                 func(x, y float64) bool { return short("a", x, -1)+short("b", y, -1) <= 0.3+1e-12 },
			"prob(k == 1 && x < a) + prob(k == 0 && y < b) <= 0.1":               func(x, y float64) bool { return short("a", x, 1)+short("b", y, 0) <= 0.1+1e-12 },
			"prob(k == 1 && x < a) <= 0.1*prob(k == 1)', 'y >= 1":                func(x, y float64) bool { return short("a", x, 1) <= 0.1*share+1e-12 && y >= 1 },
			"prob(k == 1 && x >= a)/prob(k == 1) >= 0.9', 'y > 0":                func(x, y float64) bool { return short("a", x, 1) <= 0.1*share+1e-12 && y >= 1 },
			"mean(count(x < a, k == 1)) <= 0.6', 'y != 0', '!(y == 1) || x > 90": func(x, y float64) bool { return short("a", x, -1)+share <= 0.6+1e-12 && y >= 2 },
		} {
			want := math.Inf(1)
			for x := range 50 {
				if y := slices.IndexFunc(wholeNumbers(60), func(y float64) bool { return holds(float64(x), y) }); y >= 0 {
					want = min(want, float64(3*x+2*y))
				}
			}
			text := "minimize = '3*x + 2*y'\nconstraints = ['" + limit + "']\n" +
				"decisions = { x = { min = 0, max = 99, integer = true }, y = { min = 0, max = 99, integer = true } }"
			trial.Proves(t, fmt.Sprint(limit, weighted), rows.Solve(t, text, solver.Settings{Method: solver.Linear, Gap: 1e-6}), want, 1e-5)
		}
	}
}

func wholeNumbers(n int) []float64 {
	next := -1.0
	return trial.Draw(n, func() float64 { next++; return next })
}
