package models_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize/convex/lp"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/solver"
)

// Between the times 3.2 and 6.4 the best rate stays within 0.004 of 0.3.
func TestFishingRatesConverge(t *testing.T) {
	m := load("fishing")
	for seed := range uint64(12) {
		r := solved(t, m, draw(t, m, 100_000, seed), solver.Settings{})
		u := r.X()
		for j := 10; j < 66; j++ {
			if testkit.Near(t, "a second difference", u[j-1]-2*u[j]+u[j+1], 0, 0.003); j >= 32 && j < 64 {
				testkit.Near(t, "a rate", u[j], 0.3, 0.008)
			}
		}
		if r.Epochs > 7 || r.Termination != solver.Converged || !strings.Contains(r.Message, "optimum is local") {
			t.Fatal(r.Epochs, r.Termination, r.Message)
		}
	}
}

// A normal quantile falls by one over the density for each unit of risk.
func TestPricesAreTheSlopesOfTheOptimum(t *testing.T) {
	slope := func(risk float64) float64 { return 1 / distuv.UnitNormal.Prob(distuv.UnitNormal.Quantile(risk)) }
	for name, c := range map[string]struct {
		model  models.Model
		method solver.Method
		prices []float64
	}{
		"three constraints": {problem(`minimize = "3*x + y"`, "x = {}; y = {}", normalW, `0.05: "1000*x >= 1000*w"`, `0.3: "y >= -w"`, `0.1: "x + y >= w - 9"`), solver.Auto, []float64{-3 * slope(0.05), -slope(0.3), 0}},
		"a maximisation":    {problem(`maximize = "2*x"`, "x = {}", normalW, `0.1: "x <= w"`), solver.Auto, []float64{2 * slope(0.1)}},
		"a probability":     {problem(`maximize = "prob(x >= w)"`, "x = {}", normalW, `0.2: "x <= w + 1"`), solver.Auto, []float64{slope(0.2) * distuv.UnitNormal.Prob(1-0.84162)}},
		"a flat part":       {problem(`minimize = "x"`, "x = {}; y = {min = 0, max = 0}", normalW, `0.05: "x >= w", "y*w <= 0"`), solver.Auto, []float64{-slope(0.05)}},
		"sgd":               {problem(`minimize = "2*x"`, "x = {}", normalW, `0.1: "x >= w"`), solver.SGD, []float64{-2 * slope(0.1)}},
	} {
		r := testkit.Must(solver.Solve(t.Context(), c.model, draw(t, c.model, 100_000, 1), solver.Settings{Method: c.method}))
		for i, want := range c.prices {
			if testkit.Near(t, name, r.Chance[i].Price.Value, want, 0.15*math.Abs(want)); !r.Chance[i].Price.Known {
				t.Fatal(name, r.Chance)
			}
		}
	}
}

func TestOnlyAConvergedSearchClaimsAnOptimum(t *testing.T) {
	m := load("gas")
	data := draw(t, m, 30_000, 1)
	for want, settings := range map[solver.Termination][]solver.Settings{
		solver.Converged: {{}}, solver.Limit: {{MaxEpochs: 0.5}, {Method: solver.SGD}, {Method: solver.Batch, Descent: solver.Descent{Levels: 1, Epochs: 1}, Start: slices.Repeat([]float64{3000}, 12)}},
	} {
		for _, s := range settings {
			if r := testkit.Must(solver.Solve(t.Context(), m, data, s)); r.Termination != want || strings.Contains(r.Message, "optimum is local") != (want == solver.Converged) {
				t.Fatal(r.Termination, r.Message)
			}
		}
	}
}

func list(values []float64) string { return strings.ReplaceAll(fmt.Sprint(values), " ", ", ") }

// Gonum's simplex method solves the linear programme of the scenarios that the answer keeps.
func TestAConvergedTransportPlanIsOptimalOnItsKeptScenarios(t *testing.T) {
	const plants, shops = 12, 25
	random := rand.New(rand.NewPCG(1, 1))
	var price []float64
	for range plants * shops {
		price = append(price, float64(10+random.IntN(90)))
	}
	m := problem(fmt.Sprintf(`minimize = "dot(%s, ship)"; constraints = ["out <= 330"]
steps = """out, got := zeros(12), zeros(25); for i := range 12 { for j := range 25 {; out[i] += ship[25*i + j]; got[j] += ship[25*i + j]; } }"""`, list(price)),
		"ship = {size = 300, min = 0}", `demand = {size = 25, draw = "normal(60 + 3*i, 12)", correlation = 0.4}`, `0.05: "got >= demand"`)
	data := draw(t, m, 800, 1)
	r := solved(t, m, data, solver.Settings{})
	a, b := mat.NewDense(plants+shops, len(price)+plants, nil), append(slices.Repeat([]float64{330}, plants), make([]float64, shops)...)
	got := make([]float64, shops)
	for route, amount := range r.X() {
		a.Set(route/shops, route, 1)
		a.Set(plants+route%shops, route, 1)
		a.Set(route/shops, len(price)+route/shops, 1)
		got[route%shops] += amount
	}
	for demand := range slices.Chunk(testkit.Must(data.Column("demand")), shops) {
		for j := 0; j < shops && slices.EqualFunc(got, demand, func(got, demand float64) bool { return got >= demand }); j++ {
			b[plants+j] = max(b[plants+j], demand[j])
		}
	}
	optimum, _, err := lp.Simplex(append(price, make([]float64, plants)...), a, b, 1e-9, nil)
	if testkit.Near(t, "the cost", r.Objective, optimum, 1e-6*optimum); err != nil || r.Termination != solver.Converged {
		t.Fatal(err, r.Termination)
	}
}

// Plants share the error of a forecast. Those that are shut, or at a limit, can take none of
// it, so their conditions are 0 in every scenario. The optimum fills them in order of price.
func TestDispatchWithPlantsAtTheirLimitsIsFeasible(t *testing.T) {
	m := problem(`minimize = "dot([1, 2, 3, 4, 5, 6, 7, 8], p)"; constraints = ["sum(p) == 250", "sum(share) == 1"]; steps = "out := p - share*w"`,
		"p = {size = 8, min = 0, max = [100, 0, 100, 0, 100, 100, 0, 100]}; share = {size = 8, min = 0, max = 1}", `w = "normal(0, 10)"`,
		`0.05: "out <= [100, 0, 100, 0, 100, 100, 0, 100]", "out >= 0"`)
	for _, rows := range []int{2000, 40_000} {
		for seed := range uint64(4) {
			testkit.Near(t, "the cost", solved(t, m, draw(t, m, rows, seed), solver.Settings{}).Objective, 100+300+250, 1e-3)
		}
	}
}

// counting counts the values that a model is asked for.
type counting struct {
	models.Model
	values *int
}

func (m counting) Constraints(x []float64, b solver.Block, g [][]float64) {
	*m.values += b.Len * len(g)
	m.Model.Constraints(x, b, g)
}

func (m counting) SomeConstraints(chance []int, x []float64, b solver.Block, g [][]float64) {
	*m.values += b.Len * len(chance)
	m.Model.(solver.Selective).SomeConstraints(chance, x, b, g)
}

func (m counting) ObjectiveGradient(x []float64, b solver.Block, w, f, grad []float64) {
	m.Model.(solver.Gradients).ObjectiveGradient(x, b, w, f, grad)
}

func (m counting) ConstraintGradient(x []float64, b solver.Block, w [][]float64, grad []float64) {
	m.Model.(solver.Gradients).ConstraintGradient(x, b, w, grad)
}

func TestHundredsOfSlackConstraintsCostLittleMoreThanTheirCount(t *testing.T) {
	const rows, many = 100_000, 300
	var chance []string
	for c := range many {
		chance = append(chance, fmt.Sprintf(`0.05: "x[%d]*w[%d] + x[%d] <= %d"`, c%3, c%3, (c+1)%3, 10+c/3*2))
	}
	build := func(n int) models.Model {
		return problem(`maximize = "sum(x)"`, "x = {size = 3, min = 0}", `w = {size = 3, draw = "normal(2, 0.3)"}`, chance[:n]...)
	}
	data, m := draw(t, build(3), rows, 1), counting{build(many), new(int)}
	few, all := solved(t, build(3), data, solver.Settings{}), solved(t, m, data, solver.Settings{Threads: 1})
	testkit.Near(t, "the objective", all.Objective, few.Objective, 1e-3)
	if passes := float64(*m.values) / rows / many; passes > 2.5 || all.Chance[2].Price.Value <= 0 || all.Chance[many-1].Price != (solver.Price{Known: true}) {
		t.Fatal(passes, all.Chance[:4])
	}
}

func TestManyConstraintsThatAllBind(t *testing.T) {
	var chance []string
	for c := range 40 {
		chance = append(chance, fmt.Sprintf(`0.05: "x[%d] >= w[%[1]d]"`, c))
	}
	m := problem(`minimize = "sum(x)"`, "x = {size = 40, start = 50}", `w = {size = 40, draw = "normal(0, 1)"}`, chance...)
	for _, rows := range []int{3000, 30_000} {
		testkit.Near(t, "the objective", solved(t, m, draw(t, m, rows, 1), solver.Settings{}).Objective, 40*z95, 1)
	}
}

func TestTheGradientsOfALongJointConstraint(t *testing.T) {
	m := problem(`minimize = "sum(x)"`, "x = {size = 50}", `w = {size = 50, draw = "normal(0, 1)"}`, `0.05: "x*w + sin(x) + x[0] <= 3"`, `0.1: "sum(x) >= w[1]"`)
	if err := solver.CheckGradients(m, draw(t, m, 100, 1), nil); err != nil {
		t.Fatal(err)
	}
}
