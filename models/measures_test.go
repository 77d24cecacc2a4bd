package models_test

import (
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// The gain is x·r, with r normal(1, 2), so each measure is x times that of r, and the optima have closed forms.
func TestMeasuresInSumsAndConstraints(t *testing.T) {
	const cvar95 = 2*2.0627128 - 1 // of -r
	for top, want := range map[string]float64{
		`maximize = "x"; constraints = ["cvar(-x*r, 0.95) <= 1"]`:                  1 / cvar95,
		`maximize = "x"; constraints = ["cvar(-x*r, 0.95) + mean(x*x*r) <= 1"]`:    (math.Sqrt(cvar95*cvar95+4) - cvar95) / 2,
		`maximize = "x"; constraints = ["quantile(-x*r, 0.95) <= 1"]`:              1 / (2*z95 - 1),
		`maximize = "x"; constraints = ["quantile(x*r, 0.05) >= -1"]`:              1 / (2*z95 - 1),
		`maximize = "x"; constraints = ["prob(x*r >= -1) >= 0.95"]`:                1 / (2*z95 - 1),
		`maximize = "x"; constraints = ["2*prob(x*r < -1) <= 0.1"]`:                1 / (2*z95 - 1),
		`maximize = "x"; constraints = ["prob(x*r < -1) + prob(x*r < -1) <= 0.1"]`: 1 / (2*z95 - 1),
		// The density of r is 0.1 at 3.35, above which lies 0.12 of it.
		`minimize = "x + 10*prob(r > x)"`:                                             3.3505 + 1.1995,
		`minimize = "x"; constraints = ["mean(x*r) == 3"]`:                            3,
		`maximize = "mean(x*r) - 0.1*cvar(-x*r, 0.95) - x^2"`:                         math.Pow(1-0.1*cvar95, 2) / 4,
		`minimize = "(quantile(x*r, 0.95) - 10*mean(x*r))/2"; constraints = ["x<=1"]`: (1 + 2*z95 - 10) / 2,
	} {
		m := problem(top, "x = {min = 0, max = 10}", `r = "normal(1, 2)"`)
		for _, method := range []solver.Method{solver.Auto, solver.Smooth} {
			s := testkit.Must(study.Run(t.Context(), m, study.Options{Solver: solver.Settings{Method: method}, Fresh: 100_000}))
			if s.Status != solver.Solved || len(s.Decisions) != 1 || len(s.Chance) != 0 || len(s.Measures) != len(s.Validation.Measures) || s.Measures == nil {
				t.Fatal(top, s)
			}
			testkit.Near(t, top, s.Objective, want, 0.04*math.Abs(want))
			testkit.Near(t, top+" out of sample", s.Validation.Objective, want, 0.04*math.Abs(want))
			for i, e := range s.Validation.Measures {
				if testkit.Near(t, e.Name, e.Value, s.Measures[i].Value, 6*e.StandardError); !(e.Lower < e.Value && e.Value < e.Upper) {
					t.Fatal(e)
				}
			}
		}
	}
}

func tableOf(spec solver.Spec, columns ...[]float64) solver.Table {
	return solver.Table{Columns: spec.Columns, Blocks: []solver.Block{{Len: len(columns[0]), Columns: columns}}}
}

func TestWholeWeightsAreRepeatedRows(t *testing.T) {
	const top, chance = `minimize = "x^2 + (x - d)^2"`, `0.1: "x >= d"`
	plain, weighted := problem(top, "x = {}", `d = {column = "d"}`, chance), problem(top+`; weights = "w"`, "x = {}", `d = {column = "d"}`, chance)
	var values, weights, repeated []float64
	for i := range 300 {
		values, weights = append(values, 5*math.Sin(float64(i))+float64(1000*count(i%4 == 0))), append(weights, float64(i%4))
		repeated = append(repeated, slices.Repeat(values[i:], i%4)...)
	}
	for _, method := range []solver.Method{solver.Auto, solver.SGD, solver.Batch} {
		a := testkit.Must(study.Solve(t.Context(), weighted, tableOf(weighted.Spec(), values, weights), solver.Settings{Method: method}))
		b := testkit.Must(study.Solve(t.Context(), plain, tableOf(plain.Spec(), repeated), solver.Settings{Method: method}))
		if testkit.Near(t, "the objective", a.Objective, b.Objective, 1e-9); !reflect.DeepEqual(a.Decisions, b.Decisions) || a.Chance[0].Rate != b.Chance[0].Rate || a.Chance[0].Scenarios != 225 {
			t.Fatal(method, a, b)
		}
		v := testkit.Must(study.Validate(t.Context(), weighted, a, study.Options{Data: tableOf(weighted.Spec(), values, weights)}))
		testkit.Near(t, "the rate", v.Chance[0].Rate, b.Chance[0].Rate, 1e-15)
		testkit.Near(t, "the objective", v.Objective, b.Objective, 1e-9)
	}
}

func TestWeightsOfAnySize(t *testing.T) {
	m := problem(`minimize = "x"; weights = "w"`, "x = {}", `d = {column = "d"}`, `0.1: "x >= d"`)
	var values, weights []float64
	total := 0.0
	for i := range 500 {
		values, weights = append(values, float64(i)), append(weights, math.Exp(-float64(i)/70)*1e-30)
		total += weights[i]
	}
	want, above := 499, 0.0
	for ; above+weights[want] <= 0.1*total; want-- {
		above += weights[want]
	}
	data := tableOf(m.Spec(), values, weights)
	r := testkit.Must(solver.Solve(t.Context(), m, data, solver.Settings{}))
	if testkit.Near(t, "the level", r.Objective, float64(want), 1e-3); r.Status != solver.Solved || r.Chance[0].Failures != 499-want || math.Abs(r.Chance[0].Rate-above/total) > 1e-12 {
		t.Fatal(r)
	}
	_, err := study.Run(t.Context(), m, study.Options{Data: data, Confidence: 0.9})
	testkit.Refused(t, err, "cannot honour weights")
	weights[7] = -1
	_, err = solver.Solve(t.Context(), m, data, solver.Settings{})
	testkit.Refused(t, err, "row 8", "negative")
}
