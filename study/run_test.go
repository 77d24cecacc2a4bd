package study_test

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// The seeds are fixed, so no room is left for chance: at 95%, 10 in 200 is the promise itself.
// The guarantee with a sampler aims two sampling errors inside its limit, and so should miss far less.
const repetitions, promised, calibrated = 200, 10, 2

func TestTheGuaranteeOnGas(t *testing.T) {
	if testing.Short() {
		t.Skip("200 runs take a minute")
	}
	exceeded, mean := 0, 0.0
	for seed := range uint64(repetitions) {
		s := testkit.Must(study.Run(t.Context(), gas, study.Options{Scenarios: 2000, Confidence: 0.95, Seed: seed}))
		if s.Status != solver.Solved || !s.Guarantee.Certified || s.Guarantee.Cost < -0.5 {
			t.Fatal(s)
		}
		// The validation stream had no part in the choice.
		if mean += s.Validation.Chance[0].Rate / repetitions; s.Validation.Chance[0].Rate > 0.15 {
			exceeded++
		}
	}
	if t.Logf("the risk exceeds 0.15 in %d runs, and averages %.4f", exceeded, mean); exceeded > calibrated || mean < 0.147 {
		t.Fail()
	}
}

func TestTheGuaranteeOnObservedRows(t *testing.T) {
	exceeded, certified, model := 0, 0, cover("x")
	for seed := range uint64(repetitions) {
		s := testkit.Must(study.Run(t.Context(), model, study.Options{Data: observed(normals(500, seed)), Confidence: 0.95}))
		if s.Guarantee.Certified {
			if certified++; distuv.UnitNormal.Survival(s.X()[0])+distuv.UnitNormal.CDF(-3) > 0.1 {
				exceeded++
			}
		}
	}
	if exceeded > promised || certified < 190 {
		t.Fatal(exceeded, certified)
	}
}

func TestTooLittleDataSaysHowMuchItWouldTake(t *testing.T) {
	s := testkit.Must(study.Run(t.Context(), cover("x"), study.Options{Data: observed(normals(40, 1)), Confidence: 0.95}))
	if s.Status != solver.Stopped || s.Guarantee.Certified || !strings.Contains(s.Message, "at least 29 held-out rows") || s.Guarantee.RowsNeeded < 73 {
		t.Fatal(s)
	}
	s = testkit.Must(study.Run(t.Context(), gas, study.Options{Scenarios: 5, Confidence: 0.95, Fresh: 50_000}))
	if s.Status != solver.Stopped || s.Guarantee.RowsNeeded <= 5 || !strings.Contains(s.Message, "It would take about") {
		t.Fatal(s)
	}
}

func TestSplits(t *testing.T) {
	rising := make([]float64, 1000)
	for i := range rising {
		rising[i] = float64(i)
	}
	run := func(split study.Split) *study.Solution {
		return testkit.Must(study.Run(t.Context(), cover("x"), study.Options{Data: observed(rising), Split: split}))
	}
	s, failures := run(study.Split{}), 0
	for _, rows := range s.HeldOut.Rows {
		for row := rows[0]; row <= rows[1]; row++ {
			if rising[row-1] > s.X()[0] {
				failures++
			}
		}
	}
	if level := s.Validation.Chance[0]; s.Scenarios != 800 || level.Scenarios != 200 || level.Failures != failures || level.Rate > 0.2 || !says(s.Validation.Warnings, "cluster") || !says(s.Validation.Warnings, "not independent") {
		t.Fatal(s)
	}
	if s = run(study.Split{Ordered: true, Holdout: 0.3}); !slices.Equal(s.HeldOut.Rows, [][2]int{{701, 1000}}) || s.Validation.Chance[0].Rate != 1 || s.Validation.Chance[0].Worst[0].Row != 1000 {
		t.Fatal(s)
	}
	if s = run(study.Split{Folds: 7}); len(s.Folds) != 7 || s.Scenarios != 1000 || s.Validation.Scenarios != 1000 || s.Validation.Chance[0].Rate > 0.11 {
		t.Fatal(s)
	}
	if s = run(study.Split{Folds: 4, Ordered: true}); s.Validation.Chance[0].Failures != 800 {
		t.Fatal(s)
	}
}

func TestRealDaysCluster(t *testing.T) {
	model := testkit.Must(models.Load("gas", models.Options{Set: map[string]string{"network": testkit.Shared(t, "gaslib134/network.csv")}}))
	data := testkit.Must(pipeline.Open(t.Context(), testkit.Shared(t, "gaslib134/loads.csv"), model.Spec().Columns, pipeline.Options{Cache: pipeline.Cache{Dir: t.TempDir()}}))
	defer data.Close()
	if s := testkit.Must(study.Run(t.Context(), model, study.Options{Data: data, Split: study.Split{Ordered: true}})); !s.Validation.Chance[0].Clustered {
		t.Fatal(s)
	}
}

func TestAnInterruptedValidationKeepsTheAnswer(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	dir := t.TempDir()
	s := testkit.Must(study.Run(ctx, gas, study.Options{Scenarios: 500, Dir: dir, Progress: func(stage string, _, _ int) {
		if stage == "validating" {
			cancel()
		}
	}}))
	if stored := testkit.Must(study.ReadSolution(filepath.Join(dir, "solution.json"))); s.Status != solver.Stopped || s.Validation != nil || !slices.Equal(stored.X(), s.X()) {
		t.Fatal(s)
	}
}

// vanishing is a model that breaks once the plain solve is over.
type vanishing struct {
	models.Model
	broken *atomic.Bool
}

func (m vanishing) Constraints(x []float64, b solver.Block, g [][]float64) {
	if m.broken.Load() {
		panic("gone")
	}
	m.Model.Constraints(x, b, g)
}

func TestAFailedGuaranteeKeepsThePlainAnswerAndSaysSo(t *testing.T) {
	model, dir := vanishing{gas, new(atomic.Bool)}, t.TempDir()
	_, err := study.Run(t.Context(), model, study.Options{Scenarios: 500, Confidence: 0.9, Dir: dir, Progress: func(stage string, _, _ int) {
		model.broken.Store(stage == "calibrating")
	}})
	testkit.Refused(t, err, "gone")
	if stored := testkit.Must(study.ReadSolution(filepath.Join(dir, "solution.json"))); stored.Status != solver.Stopped || len(stored.X()) != 12 || !strings.Contains(stored.Message, "have none") {
		t.Fatal(stored)
	}
}

func TestAStudyResumesWithoutRedoingOrMixing(t *testing.T) {
	design, options, dir := study.Design{Kind: study.Size, Sizes: []int{30, 3000}, Replications: 12}, study.Options{Fresh: 20_000}, t.TempDir()
	whole := testkit.Must(testkit.Must(study.New(cover("x"), design, options)).Run(t.Context(), ""))
	if groups := whole.Groups(); groups[0].Rate <= groups[1].Rate || groups[0].RateSD < 3*groups[1].RateSD {
		t.Fatal(whole)
	}

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	options.Progress = func(_ string, done, _ int) {
		if done == 5 {
			cancel()
		}
	}
	s := testkit.Must(study.New(cover("x"), design, options))
	_, err := s.Run(ctx, dir)
	testkit.Refused(t, err, "canceled")
	_, err = study.Open(dir)
	testkit.Refused(t, err, "lacks task")
	first := testkit.Must(filepath.Glob(filepath.Join(dir, "tasks", "*.json")))[0]
	before := testkit.Must(os.Stat(first))
	if err := s.RunShard(t.Context(), dir, pipeline.Shard{Index: 1, Count: 3}); err != nil || testkit.Must(s.HasShard(dir, pipeline.Shard{Count: 3})) {
		t.Fatal(err)
	}
	resumed := testkit.Must(s.Run(t.Context(), dir))
	if !slices.Equal(resumed.Rows, whole.Rows) || !slices.Equal(testkit.Must(study.Open(dir)).Rows, whole.Rows) || !os.SameFile(before, testkit.Must(os.Stat(first))) {
		t.Fatal(resumed, whole)
	}
	if csv := string(testkit.Must(os.ReadFile(filepath.Join(dir, "table.csv")))); !strings.Contains(csv, ",'=<covered>,") {
		t.Fatal(csv)
	}

	options.Seed = 1
	_, err = testkit.Must(study.New(cover("x"), design, options)).Run(t.Context(), dir)
	testkit.Refused(t, err, "holds a study with other settings")
	_ = os.Rename(first, filepath.Join(dir, "tasks", "000023.json"))
	_, err = s.Run(t.Context(), dir)
	testkit.Refused(t, err, "another study or task")
}

func TestFrontier(t *testing.T) {
	table := testkit.Must(testkit.Must(study.New(cover("x"), study.Design{Kind: study.Frontier}, study.Options{})).Run(t.Context(), ""))
	for i, row := range table.Rows {
		testkit.Near(t, "the objective", row.Objective, distuv.UnitNormal.Quantile(1-row.Risk+0.00135), 0.025)
		if testkit.Near(t, "the true level", row.Rate, row.Risk, 0.006); len(table.Rows) != 20 || i > 0 && row.Risk <= table.Rows[i-1].Risk {
			t.Fatal(table)
		}
	}
}

func TestTheMinibatchGridIsAtEqualEpochs(t *testing.T) {
	design := study.Design{Kind: study.Minibatch, Minibatches: []int{50, 200}, Epochs: []int{10}}
	table := testkit.Must(testkit.Must(study.New(gas, design, study.Options{Scenarios: 20_000, Fresh: 1000})).Run(t.Context(), ""))
	for i, method := range []solver.Method{solver.SGD, solver.SGD, solver.Batch, solver.Auto} {
		if row := table.Rows[i]; row.Method != method || row.Epochs > 115 || row.Epochs < 100 && method != solver.Auto {
			t.Fatal(row)
		}
	}
}
