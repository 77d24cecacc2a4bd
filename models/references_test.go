package models_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// load takes a name and constants, as in "portfolio.toml n=200".
func load(problem string) models.Model {
	words, set := strings.Fields(problem), map[string]string{}
	for _, pair := range words[1:] {
		name, value, _ := strings.Cut(pair, "=")
		set[name] = value
	}
	if strings.HasSuffix(words[0], ".toml") {
		words[0] = "../data/" + words[0]
	}
	return testkit.Must(models.Load(words[0], models.Options{Set: set}))
}

func draw(t testing.TB, m models.Model, rows int, seed uint64) *pipeline.Dataset {
	return testkit.Must(pipeline.Draw(t.Context(), m, pipeline.Plan{Rows: rows, Seed: seed}, pipeline.Options{}))
}

func solved(t *testing.T, m models.Model, data solver.Source, settings solver.Settings) *solver.Result {
	t.Helper()
	r := testkit.Must(solver.Solve(t.Context(), m, data, settings))
	if r.Status != solver.Solved || slices.ContainsFunc(r.Chance, func(c solver.Count) bool { return c.Failures > solver.Allowed(c.Risk, c.Scenarios) }) {
		t.Fatal(r, r.Message)
	}
	return r
}

var builtIn = []struct {
	problem          string
	reference, error float64
	poorStarts       [][]float64
}{
	{"fishing", 2.731, 0.01, [][]float64{make([]float64, 100), slices.Repeat([]float64{1}, 100)}},
	{"separator", 22780, 200, [][]float64{{1e3, -0.3, 0.3}, {1e5, -0.05, 0.05}}},
	{"gas", 2662.5, 2, [][]float64{slices.Repeat([]float64{1}, 12), slices.Repeat([]float64{5000}, 12)}},
}

func TestAutoReachesTheReferencesIn15Epochs(t *testing.T) {
	for _, c := range builtIn {
		m := load(c.problem)
		for seed := range uint64(4) {
			data := draw(t, m, 100_000, seed)
			for i, start := range append(c.poorStarts, nil) {
				t.Run(fmt.Sprintf("%s/seed %d/start %d", c.problem, seed, i), func(t *testing.T) {
					r := solved(t, m, data, solver.Settings{Start: start})
					testkit.Near(t, "the objective", r.Objective, c.reference, 3*c.error)
					testkit.Near(t, "the epochs", r.Epochs, 0, 15)
				})
			}
		}
	}
}

// On these samples, particles outside the working set cross the quantile, and only the monitors show it.
func TestTheSeparatorsWorkingSetIsWatched(t *testing.T) {
	m := load("separator")
	for _, seed := range []uint64{1720179591826310, 7074812673056318} {
		testkit.Near(t, "the voltage", solved(t, m, draw(t, m, 100_000, seed), solver.Settings{}).Objective, 22780, 600)
	}
}

func TestSGDNeedsNoParameters(t *testing.T) {
	for _, c := range builtIn {
		m := load(c.problem)
		data := draw(t, m, 100_000, 1)
		auto, sgd := solved(t, m, data, solver.Settings{}), testkit.Must(solver.Solve(t.Context(), m, data, solver.Settings{Method: solver.SGD}))
		testkit.Near(t, c.problem, sgd.Objective, auto.Objective, 0.01*auto.Objective)
		testkit.Near(t, c.problem+"'s failure level", sgd.Chance[0].Rate, sgd.Chance[0].Risk, 0.002)
	}
}

// The tolerances are about four sampling errors.
func TestExampleFilesReachTheirOptima(t *testing.T) {
	for _, c := range []struct {
		problem            string
		optimum, tolerance float64
	}{
		{"blending.toml", 6.44898, 0.03}, {"norm.toml", 20.8185, 0.05}, {"portfolio.toml", 1.229051, 0.0015}, {"portfolio.toml n=200", 1.271140, 0.0015},
		{"youn-choi.toml", 6.72891, 0.06}, {"short-column.toml", 216.205, 2.5}, {"fishing.toml", 2.731, 0.04},
	} {
		m := load(c.problem)
		for seed := range uint64(3) {
			r := solved(t, m, draw(t, m, 100_000, seed), solver.Settings{Seed: seed})
			testkit.Near(t, c.problem, r.Objective, c.optimum, c.tolerance)
		}
	}
}

func TestTheQuarticAlwaysEndsInItsGlobalMinimum(t *testing.T) {
	m, mean := load("quartic.toml"), 0.0
	for seed := range uint64(40) {
		r := solved(t, m, draw(t, m, 100_000, seed), solver.Settings{})
		testkit.Near(t, "x", r.X()[0], 1.853, 0.2)
		mean += r.Objective / 40
	}
	// One sample's optimum has an error of 0.1, which is as large as the optimum. The mean of 40 has 0.016.
	testkit.Near(t, "the mean objective", mean, -0.0825, 0.045)
}

func TestFishingAsAFileGivesTheBuiltInAnswer(t *testing.T) {
	model, file := load("fishing"), load("fishing.toml")
	data := draw(t, model, 50_000, 1)
	a, b := solved(t, model, data, solver.Settings{}), solved(t, file, data, solver.Settings{})
	testkit.Near(t, "the profit", b.Objective, a.Objective, 5e-4)
	testkit.Near(t, "the highest rate", slices.Max(a.X()), 0.30, 0.015)
	testkit.Near(t, "the time at which fishing stops", float64(slices.Index(a.X(), 0))/10, 8, 0.5)
}

func TestRealData(t *testing.T) {
	solve := func(t *testing.T, problem, data string, set map[string]string) *solver.Result {
		m := testkit.Must(models.Load(problem, models.Options{Set: set, Data: data}))
		rows := testkit.Must(pipeline.Open(t.Context(), data, m.Spec().Columns, pipeline.Options{Cache: pipeline.Cache{Dir: t.TempDir()}}))
		defer rows.Close()
		return solved(t, m, rows, solver.Settings{})
	}
	t.Run("gaslib134", func(t *testing.T) {
		r := solve(t, "gas", testkit.Shared(t, "gaslib134/loads.csv"), map[string]string{"network": testkit.Shared(t, "gaslib134/network.csv")})
		if r.Objective > 6775 || r.Objective < 6769.32 || r.Chance[0].Failures > 185 {
			t.Fatal(r)
		}
	})
	t.Run("Dow Jones", func(t *testing.T) {
		if r := solve(t, "../data/dow-jones.toml", testkit.Shared(t, "returns/dowjones_weekly.csv"), nil); r.Objective < 0.0041 || r.Chance[0].Failures > 68 {
			t.Fatal(r)
		}
	})
}

var everyKind = []string{"fishing", "fishing n=13", "separator", "gas", "norm.toml", "short-column.toml", "youn-choi.toml", "portfolio.toml", "fishing.toml n=20"}

func TestGradientsMatchFiniteDifferences(t *testing.T) {
	for _, problem := range everyKind {
		if m := load(problem); solver.CheckGradients(m, draw(t, m, 300, 1), nil) != nil {
			t.Error(problem, solver.CheckGradients(m, draw(t, m, 300, 1), nil))
		}
	}
}

func TestNeitherThreadsNorVectorsChangeAResult(t *testing.T) {
	for _, problem := range everyKind {
		m, threads := load(problem), 0
		testkit.SameAtAllLevels(t, func() []float64 {
			threads = 2*threads + 1
			r := solved(t, m, draw(t, m, 5003, 1), solver.Settings{Threads: threads})
			return append(r.X(), r.Objective, r.Epochs)
		})
	}
}

func TestASweepIsCheaperWarmAndAsGood(t *testing.T) {
	m := load("gas")
	data := draw(t, m, 100_000, 1)
	var warm *solver.Result
	saved := 0.0
	for _, risk := range []float64{0.16, 0.15, 0.14, 0.13, 0.12} {
		cold := solved(t, m, data, solver.Settings{Risk: risk})
		warm = solved(t, m, data, solver.Settings{Risk: risk, Warm: warm})
		testkit.Near(t, "the objective", warm.Objective, cold.Objective, 0.3)
		saved += cold.Epochs - warm.Epochs
	}
	if saved < 4 {
		t.Fatalf("warm starts saved %v epochs", saved)
	}
}

// A point may lose some of a sampling error, which the frontier's own slope gives.
func TestAFrontierTakesLittleMoreThanAPassAPointAndIsAsGood(t *testing.T) {
	const rows = 100_000
	// Youn and Choi's risk allows too few failures for extrapolation, so each of its points takes two passes.
	for problem, passes := range map[string]float64{"fishing": 1, "separator": 1, "gas": 1, "norm.toml": 1, "youn-choi.toml": 2} {
		m := load(problem)
		data, risks := draw(t, m, rows, 5), make([]float64, 20)
		for i := range risks {
			risks[i] = m.Spec().Chance[0].Risk * (0.5 + 1.5*float64(i)/19)
		}
		points, epochs := testkit.Must(solver.Frontier(t.Context(), m, data, risks, solver.Settings{})), 0.0
		for i, point := range points {
			epochs += point.Epochs
			for c, g := range testkit.Must(study.Margins(t.Context(), m, point.Decisions, data)) {
				count := point.Chance[c]
				if failures := vec.Failures(g); count.Risk != risks[i] || count.Failures != failures || point.Status == solver.Solved && failures > solver.Allowed(risks[i], rows) {
					t.Fatal(problem, risks[i], point, failures)
				}
			}
			if i%3 != 1 {
				continue
			}
			alone := testkit.Must(solver.Solve(t.Context(), m, data, solver.Settings{Risk: risks[i]}))
			if alone.Status != point.Status {
				t.Fatal(problem, risks[i], point, alone)
			} else if alone.Status == solver.Solved {
				slope := math.Abs(point.Objective-points[i-1].Objective) / (risks[i] - risks[i-1])
				testkit.Near(t, problem, point.Objective, alone.Objective, slope*math.Sqrt(risks[i]*(1-risks[i])/rows))
			}
		}
		testkit.Near(t, problem+"'s epochs", epochs, 0, 20*passes+18)
	}
}

func TestBadNames(t *testing.T) {
	for problem, words := range map[string]string{"fishng": `did you mean "fishing"`, "no.toml": "neither a problem file"} {
		_, err := models.Load(problem, models.Options{})
		testkit.Refused(t, err, words)
	}
	for value, words := range map[string]string{"1.5": "whole number", "x": "not a number", "0": "from 1", fmt.Sprint(math.Inf(1)): "whole number"} {
		_, err := models.Load("fishing", models.Options{Set: map[string]string{"n": value}})
		testkit.Refused(t, err, words)
	}
}
