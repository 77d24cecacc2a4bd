package models_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

func column(data *pipeline.Dataset, name string) []float64 { return testkit.Must(data.Column(name)) }

// enumerate returns the least value over the whole points from 0 to top in three dimensions.
func enumerate(top int, value func(x [3]float64) float64) float64 {
	least, n := math.Inf(1), top+1
	for i := range n * n * n {
		least = min(least, value([3]float64{float64(i % n), float64(i / n % n), float64(i / n / n)}))
	}
	return least
}

func TestWholeDecisionsMatchAnEnumeration(t *testing.T) {
	testkit.Engine(t)
	const rows, allowed = 60, 6
	objectives := map[string]func(cost float64, x [3]float64, u []float64) float64{
		"%s":                         func(cost float64, _ [3]float64, _ []float64) float64 { return cost },
		"%s + 5*abs(x[0] - x[1])":    func(cost float64, x [3]float64, _ []float64) float64 { return cost + 5*math.Abs(x[0]-x[1]) },
		"%s - 0.5*max(x[0], 2*x[2])": func(cost float64, x [3]float64, _ []float64) float64 { return cost - 0.5*max(x[0], 2*x[2]) },
		"%s + 9*max(4 + u - x[2], 0)": func(cost float64, x [3]float64, u []float64) float64 {
			for _, v := range u {
				cost += 9 * max(4+v-x[2], 0) / rows
			}
			return cost
		},
		"quantile(%s + u*x[1], 0.9)": func(cost float64, x [3]float64, u []float64) float64 {
			return cost + x[1]*slices.Sorted(slices.Values(u))[53]
		},
		"cvar(%s + u*x[1], 0.9)": func(cost float64, x [3]float64, u []float64) float64 {
			for _, v := range slices.Sorted(slices.Values(u))[54:] {
				cost += x[1] * v / 6
			}
			return cost
		},
	}
	for text, objective := range objectives {
		for seed := range uint64(8) {
			r, swing, each := rand.New(rand.NewPCG(seed, uint64(len(text)))), float64(seed%2)/2, seed/2%2 == 1
			var k [9]float64
			for i := range k {
				k[i] = float64(1 + r.IntN(5))
			}
			m := problem(fmt.Sprintf(`minimize = "`+text+`"`, fmt.Sprintf("dot(%s, x)", list(k[:3]))),
				"x = {size = 3, min = 0, max = 7, integer = true}", `u = "normal(0, 1)"; d = {size = 2, draw = "normal(20, 5)"}`,
				fmt.Sprintf(`0.1: "dot(%s, x) + %v*u*x[0] >= d[0]", "dot(%s, x) - %[2]v*u*x[2] >= d[1]"]`+"\neach = %[4]v\n#", list(k[3:6]), swing, list(k[6:]), each))
			data := draw(t, m, rows, seed)
			u, d := column(data, "u"), column(data, "d")
			want := enumerate(7, func(x [3]float64) float64 {
				var first, second, either int
				for s := range rows {
					a, b := k[3]*x[0]+k[4]*x[1]+k[5]*x[2]+swing*u[s]*x[0] < d[2*s], k[6]*x[0]+k[7]*x[1]+k[8]*x[2]-swing*u[s]*x[2] < d[2*s+1]
					first, second, either = first+count(a), second+count(b), either+count(a || b)
				}
				if max(first, second) > allowed || !each && either > allowed {
					return math.Inf(1)
				}
				return objective(k[0]*x[0]+k[1]*x[1]+k[2]*x[2], x, u)
			})
			got := testkit.Must(solver.Solve(t.Context(), m, data, solver.Settings{Gap: 1e-9}))
			if math.IsInf(want, 1) != (got.Status == solver.Infeasible) || got.Status == solver.Solved && (math.Abs(got.Objective-want) > 1e-6 || got.Bound == nil || math.Abs(*got.Bound-want) > 1e-4) {
				t.Errorf("%s, seed %d: %s %s, want %v", text, seed, got, got.Message, want)
			}
		}
	}
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

// With two levels, the optimum takes each value of the first in turn, and the least second that then serves.
func TestAJointConstraintMatchesASweep(t *testing.T) {
	testkit.Engine(t)
	for _, unit := range []float64{1, 1e-9, 1e12} {
		m := problem(`minimize = "2*x + 3*y"`, "x = {}; y = {}", fmt.Sprintf(`a = "%v*lognormal(0, 0.5)"; b = "a/2 + %[1]v*normal(0, 1)"`, unit), `0.05: "x >= a", "y >= b"`)
		data := draw(t, m, 1000, 1)
		a, b, want := column(data, "a"), column(data, "b"), math.Inf(1)
		for _, x := range a {
			var served []float64
			for s := range a {
				if a[s] <= x {
					served = append(served, b[s])
				}
			}
			if slices.Sort(served); len(served) >= 950 {
				want = min(want, 2*x+3*served[949])
			}
		}
		r := solved(t, m, data, solver.Settings{Method: solver.Linear, Gap: 1e-7})
		testkit.Near(t, "the objective", r.Objective/unit, want/unit, 1e-5)
		testkit.Near(t, "the bound", *r.Bound/unit, want/unit, 1e-5)
		if usual := solved(t, m, data, solver.Settings{}); *usual.Bound > want*(1+1e-9) || usual.Objective > want*1.002 {
			t.Errorf("%v with the bound %v, and the optimum is %v", usual, *usual.Bound, want)
		}
	}
}

func TestOneLPGivesTheOptimumAndItsPrice(t *testing.T) {
	testkit.Engine(t)
	m := problem(`maximize = "5*min(q, d) - 2*q - x"`, "q = {min = 0}; x = {}", `d = "normal(100, 20)"; f = {size = 3, draw = "normal(0, 1)"}`, `0.1: "2*x >= f"`)
	data := draw(t, m, 10_000, 1)
	var largest []float64
	for f := range slices.Chunk(column(data, "f"), 3) {
		largest = append(largest, slices.Max(f)/2)
	}
	slices.Sort(largest)
	r := solved(t, m, data, solver.Settings{})
	testkit.Near(t, "the order", r.Decisions.Get("q")[0], slices.Sorted(slices.Values(column(data, "d")))[5999], 0.05)
	testkit.Near(t, "the level", r.Decisions.Get("x")[0], largest[8999], 1e-12)
	testkit.Near(t, "the price", r.Chance[0].Price.Value, 2.35, 0.3) // half of one over the density of the largest of three normals
	if !strings.Contains(r.Message, "proved the best") || !strings.HasPrefix(r.Engine, "HiGHS 1.") {
		t.Fatal(r.Message, r.Engine)
	}
}

const shops = `minimize = "dot(price, ship)"
constraints = ["out <= cap"]
steps = """
out, got, price := zeros(6), zeros(20), zeros(120)
for i := range 6 {
	for j := range 20 {
		out[i] += ship[i*20 + j]
		got[j] += ship[i*20 + j]
		price[i*20 + j] = 10 + (7*i + 3*j*j)%17
	}
}
"""
[constants]
cap = 600
[decisions]
ship = { size = 120, min = 0 }
[random]
demand = { size = 20, draw = "normal(100, 20)" }
[[chance]]
name = "served"
risk = 0.05
hold = ["got >= demand"]
`

// reserve has a cliff: as soon as a unit with no output takes a share of the error, half the scenarios fail.
const reserve = `minimize = "dot(price, p)"
constraints = ["sum(p) == 100", "sum(share) == 1"]
steps = "out := p + share*miss"
[constants]
price = [10, 14, 20, 35, 60]
[decisions]
p = { size = 5, min = 0 }
share = { size = 5, min = 0 }
[random]
miss = "normal(0, 12)"
[[chance]]
name = "limits"
risk = 0.05
hold = ["out <= 40", "out >= 0"]
`

const projects = `maximize = "dot(value, take)"
steps = "value := 20 + 9*sin(cumsum(zeros(14) + 1))"
[decisions]
take = { size = 14, binary = true }
[random]
use = { size = 14, draw = "gamma(9, 1)" }
[[chance]]
name = "fits"
risk = 0.05
hold = ["dot(use*value/20, take) <= 60"]
`

func parse(text string, replacements ...string) models.Model {
	return testkit.Must(formula.Parse("test", strings.NewReplacer(replacements...).Replace(text), formula.Options{}))
}

func TestLinearAnswersAreAsGoodAsSmoothOnesOnAnyThreads(t *testing.T) {
	testkit.Engine(t)
	for name, m := range map[string]models.Model{"shops": parse(shops), "reserve": parse(reserve), "each": parse(reserve + "each = true\n"), "projects": parse(projects)} {
		for _, rows := range []int{1000, 25_000} {
			data, sign := draw(t, m, rows, 1), float64(1-2*count(m.Spec().Objective.Maximize))
			one, four := solved(t, m, data, solver.Settings{Method: solver.Linear, Threads: 1}), solved(t, m, data, solver.Settings{Method: solver.Linear, Threads: 4})
			if !reflect.DeepEqual(one.Decisions, four.Decisions) || one.Epochs != four.Epochs {
				t.Errorf("%s on %d rows: one thread gives %v, and four %v", name, rows, one, four)
			}
			if smooth := solved(t, m, data, solver.Settings{Method: solver.Smooth}); sign*(one.Objective-smooth.Objective) > 1e-3*smooth.Objective || one.Bound != nil && sign*(*one.Bound-smooth.Objective) > 0 {
				t.Errorf("%s on %d rows: linear gives %v, and smooth %v", name, rows, one, smooth)
			}
		}
	}
}

// The optima are the best of 51 LPs in SciPy, one for each way to share the failures between the two tails.
func TestFailuresAreSharedWellBetweenTwoTails(t *testing.T) {
	testkit.Engine(t)
	m := parse(reserve)
	for seed, want := range map[uint64]float64{1: 1393.5, 4: 1382.0, 7: 1387.7} {
		testkit.Near(t, "the cost", solved(t, m, draw(t, m, 1000, seed), solver.Settings{Method: solver.Linear}).Objective, want, 0.05)
	}
}

func TestAKnapsackMatchesAnEnumeration(t *testing.T) {
	testkit.Engine(t)
	m := parse(projects)
	data, want := draw(t, m, 600, 1), 0.0
	use := column(data, "use")
	for set := range 1 << 14 {
		total, loads := 0.0, make([]float64, 600)
		for j := range 14 {
			if value := 20 + 9*math.Sin(float64(j+1)); set>>j&1 == 1 {
				total += value
				for s := range loads {
					loads[s] += use[s*14+j] * value / 20
				}
			}
		}
		if len(slices.DeleteFunc(loads, func(load float64) bool { return load <= 60 })) <= 30 {
			want = max(want, total)
		}
	}
	testkit.Near(t, "the objective", solved(t, m, data, solver.Settings{}).Objective, want, 1e-9)
}

func TestANonlinearModelGetsAHeuristic(t *testing.T) {
	m := problem(`minimize = "dot([3, 5, 4], n) + 2*rate*rate"`, "n = {size = 3, min = 1, max = 9, integer = true}; rate = {min = 0.1}",
		`load = {size = 3, draw = "lognormal(1.5, 0.3)"}`, `0.05: "sum(load/n) <= 2*rate"`)
	data := draw(t, m, 2000, 1)
	want := enumerate(8, func(x [3]float64) float64 {
		var needed []float64
		for load := range slices.Chunk(column(data, "load"), 3) {
			needed = append(needed, (load[0]/(x[0]+1)+load[1]/(x[1]+1)+load[2]/(x[2]+1))/2)
		}
		slices.Sort(needed)
		return 3*x[0] + 5*x[1] + 4*x[2] + 12 + 2*needed[1899]*needed[1899]
	})
	r := solved(t, m, data, solver.Settings{})
	if testkit.Near(t, "the objective", r.Objective, want, 1e-4); !r.Heuristic || !strings.Contains(r.Message, "heuristic") || r.Engine != "" {
		t.Fatal(r.Message, r.Engine)
	}
	for _, settings := range []solver.Settings{{Method: solver.Linear}, {Gap: 0.01}} {
		_, err := solver.Solve(t.Context(), m, data, settings)
		testkit.Refused(t, err, "not linear")
	}
	_, err := solver.Solve(t.Context(), m, data, solver.Settings{Method: solver.SGD})
	testkit.Refused(t, err, "whole decisions")
}

func TestAConflictIsNamedByItsLines(t *testing.T) {
	testkit.Engine(t)
	for want, m := range map[string]models.Model{
		`"out <= cap" (line 2); "served: got >= demand" at a risk of 0.05 (line 22).`: parse(shops, "cap = 600", "cap = 420", "size = 120, min = 0", "size = 120"),
		`together: "sum(p) == 100" (line 2); the max of p (line 7).`:                  parse(reserve, "p = { size = 5, min = 0", "p = { size = 5, min = 0, max = 15"),
		`together: "2*x == 3" (line 2); whole numbers for x (line 4).`:                problem(`minimize = "x"; constraints = ["2*x == 3", "x <= 9"]`, "x = {integer = true}", normalW, `0.05: "x >= w - 9"`),
		`meet "c0" at a risk of 0.05 (line 9).`:                                       problem(`minimize = "x"`, "x = {}", normalW, `0.05: "abs(x - w) <= 1"`),
	} {
		if r := testkit.Must(solver.Solve(t.Context(), m, draw(t, m, 1000, 1), solver.Settings{})); r.Status != solver.Infeasible || !strings.HasSuffix(r.Message, want) {
			t.Errorf("%s: %s, want %s", r.Status, r.Message, want)
		}
	}
}

func TestHugeTermsThatCancelExcuseNoConflict(t *testing.T) {
	m := parse(shops, "cap = 600", "cap = 420", "size = 120, min = 0", "size = 120")
	x := make([]float64, 120)
	x[0], x[1] = 1e12, 1000-1e12
	if broken := m.Spec().Broken(x); !strings.Contains(broken, "out <= cap") {
		t.Errorf("a plant that sends 1,000 of its 420 breaks %q", broken)
	}
}

func TestASearchThatIsCutShortReturnsAPointThatHolds(t *testing.T) {
	testkit.Engine(t)
	m := parse(shops)
	data := draw(t, m, 4000, 1)
	ctx, cancel := context.WithCancel(t.Context())
	r := testkit.Must(solver.Solve(ctx, m, data, solver.Settings{Progress: func(solver.Step) { cancel() }}))
	if r.Status != solver.Stopped || r.Termination != solver.Interrupted || m.Spec().Unmet(r.X(), r.Chance) != "" || *r.Bound > r.Objective {
		t.Fatal(r, r.Message)
	}
	waited := false
	wait := func(solver.Step) {
		if !waited {
			time.Sleep(2 * time.Second)
		}
		waited = true
	}
	if r = solved(t, m, data, solver.Settings{TimeLimit: 2 * time.Second, Progress: wait}); r.Termination != solver.Limit || !strings.Contains(r.Message, "proved within") {
		t.Fatal(r.Termination, r.Message)
	}
}

func TestALinearProblemMayHaveAHundredThousandConditions(t *testing.T) {
	testkit.Engine(t)
	m := problem(`minimize = "sum(x)"; constraints = ["x >= 1"]`, "x = {size = 100000}", normalW, `0.1: "x[0] >= 5 + w"`)
	data := draw(t, m, 100, 1)
	testkit.Near(t, "the objective", solved(t, m, data, solver.Settings{}).Objective, 99_999+5+slices.Sorted(slices.Values(column(data, "w")))[89], 1e-6)
}

// The engine would take minutes on these, for rows that are all dense.
func TestManyRandomCoefficientsGoToTheSmoothMethod(t *testing.T) {
	testkit.Engine(t)
	const head = "constraints = ['sum(x) == 1']\ndecisions.x = { size = 600, min = 0 }\nrandom.r = { size = 600, draw = 'normal(1 + i/2000, 0.02 + i/3000)' }\n"
	for _, text := range []string{"maximize = 'quantile(dot(r, x), 0.05)'\n" + head, "maximize = 'dot(r, x)'\n" + head + "[[chance]]\nrisk = 0.05\nhold = ['dot(r, x) >= 1.22']"} {
		model := testkit.Must(formula.Parse("wide.toml", text, formula.Options{}))
		data := testkit.Must(pipeline.Draw(t.Context(), model, pipeline.Plan{Rows: 2000}, pipeline.Options{}))
		got, want := testkit.Must(solver.Solve(t.Context(), model, data, solver.Settings{})), testkit.Must(solver.Solve(t.Context(), model, data, solver.Settings{Method: solver.Smooth}))
		if got.Status != solver.Solved || got.Engine != "" || got.Objective != want.Objective || len(got.Notes) != 1 {
			t.Error(got.Status, got.Engine, got.Objective, want.Objective, got.Notes)
		}
	}
}
