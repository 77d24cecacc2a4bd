package study_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/testkit/few"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

func calibrate(t *testing.T, model solver.Model, options study.Options) *study.Solution {
	options.Calibrate = true
	return testkit.Must(study.Run(t.Context(), model, options))
}

// In one dimension the method is exact: it is the order statistic of rank (n + 1)(1 − ε), but for the folds' own scales.
func TestOneDecisionIsCalibratedByItsRank(t *testing.T) {
	model := compiled("minimize = 'x'\n" + coverNormal + "[[chance]]\nrisk = 0.05\nhold = ['x >= w']")
	var level, above float64
	for seed := range uint64(150) {
		data := observed(normals(59, seed))
		s := calibrate(t, model, study.Options{Data: data})
		if s.Status != solver.Solved || s.Scenarios != 59 || s.Validation != nil || !strings.HasPrefix(s.Verdict(), "Calibrated") {
			t.Fatal(s)
		}
		level += distuv.UnitNormal.Survival(s.X()[0]) / 150
		if distuv.UnitNormal.Survival(calibrate(t, model, study.Options{Data: data, Confidence: 0.9}).X()[0]) > 0.05 {
			above++
		}
	}
	testkit.Near(t, "the mean true level", level, 0.046, 0.008)
	if above > 15 {
		t.Error(above)
	}
}

// bench/calibrate has more samples. The plain answers to these problems fail in 8% to 20%.
func TestCalibratedAnswersFailAsOftenAsAsked(t *testing.T) {
	const samples = 12
	for _, p := range few.Problems {
		t.Run(p.Name, func(t *testing.T) {
			t.Parallel()
			if testing.Short() && p.Name == "knapsack" {
				t.Skip("it is slow")
			}
			model, law, level := p.Model(), p.Law(), 0.0
			for seed := range uint64(samples) {
				s := calibrate(t, model, study.Options{Data: p.Sample(seed)})
				if s.Status != solver.Solved || model.Spec().Broken(s.X()) != "" || s.Calibration.Chance[0].Rate > 0.0501 {
					t.Fatal(s)
				}
				level += testkit.Must(study.Validate(t.Context(), law, s, study.Options{Fresh: 10_000})).Chance[0].Rate / samples
			}
			testkit.Near(t, "the mean true level", level, 0.045, 0.02)
		})
	}
}

func TestTooFewRowsToCalibrateSayHowManyItTakes(t *testing.T) {
	model := cover("x")
	for confidence, want := range map[float64]int{0: 99, 0.9: 230} {
		options := study.Options{Data: observed(normals(40, 1)), Confidence: confidence, Solver: solver.Settings{Risk: 0.01}}
		if s := calibrate(t, model, options); s.Status != solver.Stopped || s.Calibration.RowsNeeded != want || !strings.Contains(s.Message, fmt.Sprint(want)) {
			t.Fatal(s)
		}
		options.Data = observed(slices.DeleteFunc(normals(2*want, 1), func(w float64) bool { return w < -3 })[:want])
		if s := calibrate(t, model, options); s.Status != solver.Solved {
			t.Fatal(s)
		}
	}
}

func TestTheRowsThatAGuaranteeAsksForGiveOne(t *testing.T) {
	p := few.Problem{Rows: 100, Text: "minimize = 'sum(x)'\ndecisions.x = { size = 10 }\nrandom.d = { size = 10, draw = 'normal(0, 1)' }\n" +
		"[[chance]]\nrisk = 0.05\nhold = ['x >= d']"}
	run := func(seed uint64) *study.Guarantee {
		options := study.Options{Data: p.Sample(seed), Confidence: 0.9, Solver: solver.Settings{Method: solver.Smooth}}
		return testkit.Must(study.Run(t.Context(), p.Model(), options)).Guarantee
	}
	p.Rows = run(0).RowsNeeded
	certified := 0
	for seed := range uint64(8) {
		if run(seed).Certified {
			certified++
		}
	}
	if certified < 6 || p.Rows > 2500 {
		t.Fatal(p.Rows, certified)
	}
}

// flat hides how near a row is to failing.
type flat struct{ solver.Model }

func (m flat) Constraints(x []float64, b solver.Block, g [][]float64) {
	m.Model.Constraints(x, b, g)
	for _, part := range g {
		for i := range b.Len {
			part[i] = max(part[i], 0)
		}
	}
}

func TestWhatCannotBeTightenedIsRefused(t *testing.T) {
	const text = "minimize = 'sum(x)'\ndecisions.x = { size = 8, min = -5, max = %v }\nrandom.d = { size = 8, draw = 'normal(0, 1)' }\n" +
		"[[chance]]\nrisk = 0.05\nhold = ['x >= d']"
	p := few.Problem{Rows: 40, Text: fmt.Sprintf(text, 9)}
	if s := calibrate(t, flat{p.Model()}, study.Options{Data: p.Sample(1)}); s.Status == solver.Solved {
		t.Error(s)
	}
	p.Text = fmt.Sprintf(text, slices.Max(p.Sample(1).Blocks[0].Columns[0]))
	p.Text = strings.Replace(p.Text, "decisions", "constraints = ['sum(x) <= 18']\ndecisions", 1)
	if s := calibrate(t, p.Model(), study.Options{Data: p.Sample(1)}); s.Status != solver.Stopped || !strings.Contains(s.Message, "cannot be tightened") {
		t.Error(s)
	}
}

func TestAPlainAnswerOnFewRowsNamesCalibration(t *testing.T) {
	for rows, want := range map[int]bool{30: true, 3000: false} {
		data := observed(normals(rows, 1))
		solved := testkit.Must(study.Solve(t.Context(), cover("x"), data, solver.Settings{}))
		run := testkit.Must(study.Run(t.Context(), cover("x"), study.Options{Data: data}))
		if strings.Contains(solved.Verdict(), "--calibrate") != want || strings.Contains(run.Verdict(), "--calibrate") != want {
			t.Error(solved, run)
		}
		all := testkit.Must(study.Run(t.Context(), cover("x"), study.Options{Data: data, Split: study.Split{None: true}}))
		if all.Warnings != nil || all.Validation != nil || all.Scenarios != rows || all.Objective != solved.Objective {
			t.Error(all)
		}
	}
}

func TestASizeStudyShowsCalibratedAnswersBesidePlainOnes(t *testing.T) {
	design := study.Design{Kind: study.Size, Sizes: []int{60}, Replications: 8, Calibrate: true}
	table := testkit.Must(testkit.Must(study.New(few.Problems[0].Law(), design, study.Options{Fresh: 10_000})).Run(t.Context(), t.TempDir()))
	groups := table.Groups()
	if len(groups) != 2 || !groups[1].Calibrated || groups[0].Rate < 0.1 || groups[1].Rate > 0.07 || !slices.Contains(table.Table().Names(), "calibrated") {
		t.Fatal(table)
	}
}

func TestAPolicyThatALimitCutShortSaysSo(t *testing.T) {
	p := few.Problems[0]
	limited := solver.Settings{Method: solver.Smooth, MaxEpochs: 3}
	for _, options := range []study.Options{{Calibrate: true}, {Confidence: 0.5}} {
		options.Data, options.Solver = p.Sample(1), limited
		s := testkit.Must(study.Run(t.Context(), p.Model(), options))
		if verdict := s.Verdict(); !strings.Contains(verdict, "the limit on epochs") || strings.Contains(verdict, "would take") || strings.Contains(verdict, "costs") {
			t.Error(s)
		}
	}
}

func TestHeldOutRowsJudgeACalibrationAndHaveNoPartInIt(t *testing.T) {
	values := normals(300, 1)
	for i := 210; i < 300; i++ {
		values[i] += 3
	}
	s := calibrate(t, cover("x"), study.Options{Data: observed(values), Split: study.Split{Ordered: true, Holdout: 0.3}})
	alone := calibrate(t, cover("x"), study.Options{Data: observed(values[:210]), Split: study.Split{Ordered: true}})
	if s.Objective != alone.Objective || !strings.Contains(s.Verdict(), "of 90 validation scenarios") {
		t.Fatal(s, alone)
	}
}

// Scores of rows that the answer has seen would leave it failing about twice as often.
func TestManyDecisionsAreScoredOnRowsThatTheyHaveNotSeen(t *testing.T) {
	const samples = 16
	p := few.Problem{Rows: 40, Text: "minimize = 'sum(x)'\ndecisions.x = { size = 20 }\nrandom.d = { size = 20, draw = 'normal(0, 1)' }\n" +
		"[[chance]]\nrisk = 0.05\nhold = ['x >= d']"}
	level := 0.0
	for seed := range uint64(samples) {
		holds := 1.0
		for _, x := range calibrate(t, p.Model(), study.Options{Data: p.Sample(seed)}).X() {
			holds *= distuv.UnitNormal.CDF(x)
		}
		level += (1 - holds) / samples
	}
	testkit.Near(t, "the mean true level", level, 0.045, 0.02)
}

func TestATightenedAnswerIsTheSameOnAnyNumberOfThreads(t *testing.T) {
	for _, p := range few.Problems {
		policies := []study.Options{{Calibrate: true}}
		if !p.Weighted { // which a guarantee refuses
			policies = append(policies, study.Options{Confidence: 0.5})
		}
		for _, options := range policies {
			solve := func(threads int) []float64 {
				options.Data, options.Solver.Threads = p.Sample(1), threads
				return testkit.Must(study.Run(t.Context(), p.Model(), options)).X()
			}
			if alone, shared := solve(1), solve(4); !slices.Equal(alone, shared) {
				t.Error(p.Name, options.Calibrate, alone, shared)
			}
		}
	}
}
