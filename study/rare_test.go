package study_test

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/data"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/testkit/exact"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

func compiled(text string) *formula.Model {
	return testkit.Must(formula.Parse("problem", text, formula.Options{}))
}

func TestRareRisksMeetTheirClosedForms(t *testing.T) {
	for _, p := range exact.Rare() {
		s := testkit.Must(study.Run(t.Context(), compiled(p.Text), study.Options{Seed: 11}))
		truth, level := p.Risk(s.X()), s.Validation.Chance[0]
		testkit.Near(t, p.Name+": the objective", s.Objective/p.Optimum, 1, 0.005)
		testkit.Near(t, p.Name+": the true risk", truth/level.Risk, 1, 0.2)
		if testkit.Near(t, p.Name+": the rate", level.Rate/truth, 1, 0.1); s.Status != solver.Solved || !level.Trusted {
			t.Fatal(p.Name, s)
		}
	}
}

func TestWeightedIntervalsCoverAHiddenWayOfFailing(t *testing.T) {
	const runs = 60
	model, x, covered := compiled(exact.Hidden.Text), []float64{4.9}, 0
	s, truth := &study.Solution{Result: solver.Result{Decisions: solver.Decisions{{Name: "x", Values: x}}}}, exact.Hidden.Risk(x)
	for seed := range uint64(runs) {
		if level := testkit.Must(study.Validate(t.Context(), model, s, study.Options{Seed: seed, Fresh: 10_000})).Chance[0]; level.Lower <= truth && truth <= level.Upper {
			covered++
		}
	}
	if covered < runs*85/100 {
		t.Fatal(covered)
	}
	v := testkit.Must(study.Validate(t.Context(), model, s, study.Options{Fresh: 200}))
	if v.Chance[0].Trusted || !strings.Contains(v.String(), "cannot be trusted") {
		t.Fatal(v)
	}
}

// An ownRandom model takes at most a seed from its draws.
type ownRandom struct {
	*formula.Model
	seeded bool
}

func (m ownRandom) Sample(d *pipeline.Draws, b solver.Block) {
	if clear(b.Columns[0]); m.seeded {
		d.Uniform(b.Columns[0], 0, 1)
	}
	for i, u := range b.Columns[0] {
		b.Columns[0][i] = rand.New(rand.NewPCG(uint64(d.First()+i), math.Float64bits(u))).NormFloat64()
	}
}

func TestASamplerThatCannotBeShiftedIsNamed(t *testing.T) {
	for _, seeded := range []bool{false, true} {
		model := ownRandom{compiled("minimize = 'x'\n[decisions]\nx = {}\n[random]\nv = 'normal(0, 1)'\n[[chance]]\nrisk = 1e-6\nhold = ['x >= v']"), seeded}
		_, err := study.Run(t.Context(), model, study.Options{Sampling: pipeline.Importance})
		testkit.Refused(t, err, "cannot be shifted", "100,000,000 plain scenarios")
		if s := testkit.Must(study.Run(t.Context(), model, study.Options{Scenarios: 1000, Fresh: 1000})); !strings.Contains(strings.Join(s.Warnings, "\n"), err.Error()) {
			t.Fatal(s)
		}
	}
}

func example(name string) *formula.Model {
	return compiled(string(testkit.Must(data.Files.ReadFile(name + ".toml"))))
}

func TestSobolHalvesTheSpreadOfTheOptimum(t *testing.T) {
	model := example("blending")
	spread := func(sampling pipeline.Sampling) (squares float64) {
		for seed := range uint64(30) {
			s := testkit.Must(study.Run(t.Context(), model, study.Options{Scenarios: 4096, Fresh: 10, Seed: seed, Sampling: sampling, Solver: solver.Settings{Method: solver.Smooth}}))
			squares += (s.Objective - 6.44898) * (s.Objective - 6.44898)
		}
		return math.Sqrt(squares / 30)
	}
	plain, latin, sobol := spread(pipeline.Plain), spread(pipeline.Latin), spread(pipeline.Sobol)
	if t.Log(plain, latin, sobol); sobol > plain/2 || latin > plain {
		t.Fail()
	}
}

func TestGapEnclosesExactOptima(t *testing.T) {
	for _, p := range append(exact.Common(), exact.Problem{Name: "norm", Optimum: 20.8185}) {
		model, options, width := example("norm"), study.Options{}, 0.01
		if p.Text != "" {
			model, options, width = compiled(p.Text), study.Options{Scenarios: 10_000, Fresh: 100_000}, 0.1
		}
		table := testkit.Must(testkit.Must(study.New(model, study.Design{Kind: study.Gap}, options)).Run(t.Context(), ""))
		if t.Log(table.Verdict()); *table.Lower > p.Optimum || *table.Upper < p.Optimum || *table.Upper-*table.Lower > width*p.Optimum || table.Local != strings.Contains(table.Verdict(), "local") {
			t.Fatal(p.Name, p.Optimum)
		}
	}
}

func TestAnExplanationFindsTheDriversAndTheSpread(t *testing.T) {
	model := compiled("minimize = 'x'\n[decisions]\nx = {}\n[random]\nweak = 'normal(0, 1)'\nidle = 'normal(0, 1)'\nstrong = 'normal(50, 2)'\n[[chance]]\nrisk = 0.1\nhold = ['x >= weak - strong + 0.001*idle']")
	s := testkit.Must(study.Run(t.Context(), model, study.Options{Scenarios: 20_000, Fresh: 10}))
	e := testkit.Must(study.Explain(t.Context(), model, s, nil))
	if len(e.Drivers) != 2 || e.Drivers[0].Name != "strong" || e.Drivers[1].Name != "weak" {
		t.Fatal(e)
	}
	const tailMean, density = 1.755, 0.1755 // of a standard normal law, beyond and at its 90% quantile
	testkit.Near(t, "the shift", e.Drivers[0].Shift, -tailMean*2/math.Sqrt(5), 0.1)
	testkit.Near(t, "the spread", math.Log2(e.Spreads[0].SD/(math.Sqrt(5*0.09/20_000)/density)), 0, 1.5)
}
