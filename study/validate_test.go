package study_test

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

var gas = testkit.Must(models.Load("gas", models.Options{}))

// cover chooses x to cover a normal w, from above and, far off, from below.
func cover(objective string) models.Model {
	const text = "minimize = %q\n[decisions]\nx = {min = -50}\n[random]\nw = 'normal(0, 1)'\n[[chance]]\nname = '=<covered>'\nrisk = 0.1\nhold = ['x >= w', 'w >= -3']"
	return testkit.Must(formula.Parse("cover", fmt.Sprintf(text, objective), formula.Options{}))
}

func given(x float64) *study.Solution {
	return &study.Solution{Result: solver.Result{Decisions: solver.Decisions{{Name: "x", Values: []float64{x}}}}}
}

func observed(values []float64) solver.Table {
	return solver.Table{Columns: []solver.Column{{Name: "w"}}, Blocks: []solver.Block{{Len: len(values), Columns: [][]float64{values}}}}
}

func normals(n int, seed uint64) (values []float64) {
	for random := rand.New(rand.NewPCG(seed, 1)); len(values) < n; {
		values = append(values, random.NormFloat64())
	}
	return values
}

func says(warnings []string, words string) bool {
	return strings.Contains(strings.Join(warnings, "\n"), words)
}

func TestInterval(t *testing.T) {
	for _, n := range []int{1, 2, 3, 10, 101, 1234, 100_000, 1e7, 1e9} {
		lower, upper := study.Interval(0, n, 0.95)
		exact := -math.Expm1(math.Log(0.025) / float64(n))
		testkit.Near(t, "the lower end with no failure", lower, 0, 0)
		testkit.Near(t, "the upper end with no failure", upper, exact, 1e-5*exact)
		lower, upper = study.Interval(n, n, 0.95)
		testkit.Near(t, "the lower end with all", lower, 1-exact, 1e-5*exact+1e-15)
		testkit.Near(t, "the upper end with all", upper, 1, 0)
		for _, k := range []int{1, n / 7, n / 2, n - 1} {
			lower, upper := study.Interval(k, n, 0.95)
			if rate := float64(k) / float64(n); k > 0 && k < n && n <= 100_000 {
				testkit.Near(t, "the lower tail", distuv.Beta{Alpha: float64(k), Beta: float64(n - k + 1)}.CDF(lower), 0.025, 1e-7)
				testkit.Near(t, "the upper tail", distuv.Beta{Alpha: float64(k + 1), Beta: float64(n - k)}.CDF(upper), 0.975, 1e-7)
			} else if min(k, n-k) > 1e5 {
				testkit.Near(t, "the width", (upper-lower)/math.Sqrt(rate*(1-rate)/float64(n)), 2*1.96, 0.01)
			}
		}
	}
}

func TestValidationAgainstAPlainCount(t *testing.T) {
	values := normals(20_001, 1)
	sorted := slices.Sorted(slices.Values(values))
	above, below := len(sorted)-slices.IndexFunc(sorted, func(w float64) bool { return w > 1 }), slices.IndexFunc(sorted, func(w float64) bool { return w >= -3 })
	quantile, excess := sorted[18_000], 0.0
	for _, w := range sorted[18_000:] {
		excess += (w - quantile) / 2000.1
	}
	for objective, want := range map[string]float64{
		"x + w": 1 + stat.Mean(values, nil), "x": 1, "quantile(w*x, 0.9)": quantile, "cvar(w*x, 0.9)": quantile + excess, "prob(w > x)": float64(above) / 20_001,
	} {
		v := testkit.Must(study.Validate(t.Context(), cover(objective), given(1), study.Options{Data: observed(values)}))
		testkit.Near(t, objective, v.Objective, want, 1e-12)
		level := v.Chance[0]
		if level.Failures != above+below || level.Parts[0].Failures != above || level.Parts[1].Failures != below || level.Clustered || values[level.Worst[0].Row-1] != sorted[20_000] {
			t.Fatal(v)
		}
		if objective == "x + w" {
			testkit.Near(t, "the standard error", v.StandardError, stat.StdDev(values, nil)/math.Sqrt(20_001), 1e-12)
		}
	}
}

func TestFreshStoredAndShardedValidationsAgree(t *testing.T) {
	for _, objective := range []string{"exp(x*w)", "quantile(w*x, 0.9)", "cvar(w*x, 0.9)"} {
		model, options := cover(objective), study.Options{Fresh: 300_001, Seed: 4}
		fresh, dir := testkit.Must(study.Validate(t.Context(), model, given(1), options)), t.TempDir()
		options.Solver.Threads = 5
		sharded := testkit.Must(study.NewShardedValidation(t.Context(), model, given(1), options))
		if err := sharded.RunShard(t.Context(), dir, pipeline.Shard{Index: 4, Count: 7}); err != nil {
			t.Fatal(err)
		}
		if merged := testkit.Must(sharded.Merge(t.Context(), dir, 7)); !reflect.DeepEqual(merged, fresh) {
			t.Fatal(merged, fresh)
		}
		_, err := testkit.Must(study.NewShardedValidation(t.Context(), model, given(2), options)).Merge(t.Context(), dir, 7)
		testkit.Refused(t, err, "another validation")
		data := testkit.Must(pipeline.Draw(t.Context(), model, pipeline.Plan{Rows: 300_001, Seed: 4, Stream: pipeline.Validation}, pipeline.Options{}))
		stored := testkit.Must(study.Validate(t.Context(), model, given(1), study.Options{Data: data}))
		if testkit.Near(t, objective, fresh.Objective, stored.Objective, 0.01*stored.StandardError); !reflect.DeepEqual(fresh.Chance, stored.Chance) {
			t.Fatal(fresh, stored)
		}
	}
}

func TestMisusesAreNoticed(t *testing.T) {
	draw := func(model models.Model, plan pipeline.Plan) solver.Source {
		return testkit.Must(pipeline.Draw(t.Context(), model, plan, pipeline.Options{}))
	}
	wider := testkit.Must(models.Load("gas", models.Options{Set: map[string]string{"spread": "2"}}))
	solution := testkit.Must(study.Solve(t.Context(), gas, draw(gas, pipeline.Plan{Rows: 500}), solver.Settings{Risk: 0.3}))
	validate := func(model models.Model, data solver.Source) *study.Validation {
		return testkit.Must(study.Validate(t.Context(), model, solution, study.Options{Data: data}))
	}
	if v := validate(gas, draw(gas, pipeline.Plan{Rows: 500, Seed: 1})); v.Warnings != nil || v.Chance[0].Risk != 0.3 {
		t.Fatal(v)
	}
	for words, v := range map[string]*study.Validation{
		"training scenarios":                    validate(gas, draw(gas, pipeline.Plan{Rows: 900})),
		"solution was made for other constants": validate(wider, draw(wider, pipeline.Plan{Rows: 9, Seed: 1})),
		"dataset was drawn for other constants": validate(gas, draw(wider, pipeline.Plan{Rows: 9, Seed: 1})),
		"the decisions break a bound of x":      testkit.Must(study.Validate(t.Context(), cover("x"), given(-60), study.Options{Fresh: 9})),
		"is not out-of-sample":                  testkit.Must(study.Validate(t.Context(), cover("x"), testkit.Must(study.Run(t.Context(), cover("x"), study.Options{Data: observed(normals(99, 1))})), study.Options{Data: observed(normals(99, 1))})),
	} {
		if !says(v.Warnings, words) {
			t.Error(words, v.Warnings)
		}
	}
	_, err := study.Validate(t.Context(), cover("x"), solution, study.Options{})
	testkit.Refused(t, err, "another problem")
}

func TestClusteringIsToldFromChance(t *testing.T) {
	alarms, found := 0, 0
	for seed := range uint64(200) {
		values := normals(600, seed)
		clustered := func() int {
			return len(testkit.Must(study.Validate(t.Context(), cover("x"), given(1), study.Options{Data: observed(values)})).Warnings)
		}
		alarms += clustered()
		for i := 1; i < len(values); i++ {
			values[i] = 0.7*values[i-1] + 0.714*values[i]
		}
		found += clustered()
	}
	if alarms > 3 || found < 195 {
		t.Fatal(alarms, found)
	}
}

func TestReadSolution(t *testing.T) {
	for content, words := range map[string]string{
		`{"decisions": {"x": 1}`: "not valid JSON", `{"objective": 1}`: `no "decisions"`, `{"decisions": {"x": null}}`: "must be a number", `[]`: "s.json",
		`{"decisions": {"x": 1}, "format_version": 99}`: "upgrade",
	} {
		_, err := study.ReadSolution(testkit.File(t, "s.json", content))
		testkit.Refused(t, err, words)
	}
	s := testkit.Must(study.ReadSolution(testkit.File(t, "s.json", "\ufeff"+`{"status": 0, "problem": "mine", "decisions": {"x": 1}}`)))
	if string(testkit.Must(json.Marshal(s.Decisions))) != `{"x":1}` {
		t.Fatal(s)
	}
}
