package models_test

import (
	"reflect"
	"slices"
	"testing"

	"github.com/chancery-opt/chancery/data"
	"github.com/chancery-opt/chancery/internal/joint"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/streamed"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

func exampleFile(name string, set map[string]string) *formula.Model {
	return testkit.Must(formula.Parse(name, string(testkit.Must(data.Files.ReadFile(name+".toml"))), formula.Options{Set: set}))
}

// wrapped has a model's methods, but not its type, so it takes no shortcut.
type wrapped struct{ models.Model }

func solutionAt(model solver.Model, value float64) *study.Solution {
	s := new(study.Solution)
	for _, d := range model.Spec().Decisions {
		s.Decisions = append(s.Decisions, solver.Decisions{{Name: d.Name, Values: slices.Repeat([]float64{value}, max(d.Size, 1))}}...)
	}
	return s
}

func TestAStreamedValidationEqualsAStoredOne(t *testing.T) {
	const laws = `g = {size = 3, draw = "gamma(2, 1)"}; k = "poisson(4)"; b = {size = 2, draw = "truncnormal(0, 1, -1, k)"}; two = {size = 2, draw = "2"}; unread = {size = 4, draw = "uniform(0, 1)"}`
	for name, c := range map[string]struct {
		model models.Model
		x     float64
	}{
		"fishing":          {testkit.Must(models.Load("fishing", models.Options{Set: map[string]string{"n": "37"}})), 0.2},
		"one step":         {testkit.Must(models.Load("fishing", models.Options{Set: map[string]string{"n": "1"}})), 0.2},
		"its file":         {exampleFile("fishing", map[string]string{"n": "37"}), 0.2},
		"a dot":            {exampleFile("portfolio", nil), 0.02},
		"dots of squares":  {exampleFile("norm", map[string]string{"n": "27", "m": "2"}), 1.7},
		"laws that retry":  {problem(`minimize = "x*sum(g) + g[0]^two[1]"; chance = [{risk = 0.1, hold = ["b + k <= 5*x"]}]`, "x = {}", laws), 1.3},
		"undefined values": {problem(`minimize = "x"; chance = [{risk = 0.1, hold = ["log(w) <= x"]}]`, "x = {}", `w = {size = 2, draw = "normal(2, 1)"}`), 1},
	} {
		if streamed.Of(c.model) == nil || streamed.Of(wrapped{c.model}) != nil {
			t.Errorf("%s is not streamed, or a type that embeds it is", name)
		}
		options, solution := study.Options{Fresh: 20_011}, solutionAt(c.model, c.x)
		got, want := testkit.Must(study.Validate(t.Context(), c.model, solution, options)), testkit.Must(study.Validate(t.Context(), wrapped{c.model}, solution, options))
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
	}
}

func TestAStreamedValidationRefusesADrawThatIsNotFinite(t *testing.T) {
	for _, objective := range []string{"x + where(w[0] > 5, v[1], 0)", "x + w[0]"} {
		m := problem(`minimize = "`+objective+`"`, "x = {}", `w = {size = 2, draw = "normal(3.5, 1)"}; v = {size = 2, draw = "normal(0, w[i])"}`)
		_, err := study.Validate(t.Context(), m, solutionAt(m, 1), study.Options{Fresh: 50_000})
		testkit.Refused(t, err, "sampling", "v")
	}
}

func TestAJointPassHasTheValuesOfSeparateOnes(t *testing.T) {
	const n = 1000
	m := exampleFile("fishing", nil)
	b, x, weights := solver.NewBlock(m.Spec().Columns, n), slices.Repeat([]float64{0.2}, 100), slices.Repeat([]float64{1}, n)
	if err := pipeline.Fill(m, m.Spec().Columns, pipeline.Plan{Rows: n}, 0, b, new(pipeline.Draws)); err != nil {
		t.Fatal(err)
	}
	f, g, gradient := make([]float64, n), make([]float64, n), make([]float64, len(x))
	m.ObjectiveGradient(x, b, weights, f, gradient)
	m.Objective(x, b, f)
	m.Constraints(x, b, [][]float64{g})
	ownF, ownG, ownGradient := make([]float64, n), make([]float64, n), make([]float64, len(x))
	if joint.Of(m).For(1e6, false)(x, scenario.Block(b), nil, ownF, nil, [][]float64{ownG}); !slices.Equal(ownF, f) || !slices.Equal(ownG, g) {
		t.Error("the values differ")
	}
	clear(ownG)
	if joint.Of(m).For(1e6, true)(x, scenario.Block(b), weights, ownF, ownGradient, [][]float64{ownG}); !slices.Equal(ownG, g) {
		t.Error("the constraint differs beside a gradient")
	}
	for j := range x {
		testkit.Near(t, "an objective", ownF[j], f[j], 1e-13)
		testkit.Near(t, "a derivative", ownGradient[j], gradient[j], 1e-10)
	}
	if joint.Of(m).For(n, false) != nil || joint.Of(wrapped{m}).For(1e6, false) != nil || joint.Of(exampleFile("norm", nil)).For(1e6, false) != nil {
		t.Error("a short pass, a type that embeds the model, or formulas with nothing in common are joined")
	}
}
