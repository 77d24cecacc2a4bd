package study_test

import (
	"encoding/json"
	"errors"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

func validated(t *testing.T, model solver.Model, s *study.Solution, data solver.Source) *study.Validation {
	return testkit.Must(study.Validate(t.Context(), model, s, study.Options{Data: data}))
}

func correlated(n int, memory float64, seed uint64) []float64 {
	w := normals(n, seed)
	for i := 1; i < n; i++ {
		w[i] = memory*w[i-1] + math.Sqrt(1-memory*memory)*w[i]
	}
	return w
}

func prepared(t *testing.T, model solver.Model, values []float64, step pipeline.Step) solver.Source {
	table := testkit.Must(pipeline.NewTable(pipeline.Series{Name: "w", Numbers: values}))
	data := testkit.Must(testkit.Must(table.Apply(t.Context(), step)).Dataset(model.Spec().Columns))
	t.Cleanup(func() { data.Close() })
	return data
}

func TestOnlyUnseenRowsAreOutOfSample(t *testing.T) {
	model, values := cover("x"), normals(240, 3)
	s := testkit.Must(study.Solve(t.Context(), model, observed(values[:200]), solver.Settings{}))
	path := filepath.Join(t.TempDir(), "s.json")
	s = testkit.Must(study.ReadSolution(testkit.Must(path, s.Save(path))))
	all, alone := observed(values), validated(t, model, given(s.X()[0]), observed(values[200:]))
	v := validated(t, model, s, all)
	if others := v.OutOfSample.Chance[0]; v.Seen != 200 || v.Scenarios != 240 || others.Count != alone.Chance[0].Count || others.Worst[0].Row <= 200 {
		t.Fatal(v)
	}
	testkit.Refused(t, errors.New(v.Verdict()), "200 of these 240", "of 40 validation scenarios")
	if slice := validated(t, model, s, observed(values[50:90])); slice.Seen != 40 || strings.Contains(slice.String(), "  out-of-sample") {
		t.Fatal(slice)
	}
	c := testkit.Must(study.Compare(t.Context(), model, []*study.Solution{given(1), s}, nil, study.Options{Data: all}))
	if c.OutOfSample.Validations[1].Chance[0].Count != alone.Chance[0].Count || !strings.Contains(c.Verdict(), "Only 40 of these 240") {
		t.Fatal(c)
	}
	design, options := study.Design{Kind: study.Stress, Files: []string{"all"}}, study.Options{Solution: s, Cases: []solver.Source{all}}
	if row := testkit.Must(testkit.Must(study.New(model, design, options)).Run(t.Context(), "")).Rows[0]; row.Seen != 200 || row.Rate != alone.Chance[0].Rate {
		t.Fatal(row)
	}
}

func TestASolutionWithoutHashesIsKnownByItsFileOrItsPlan(t *testing.T) {
	model, data := cover("x"), observed(normals(100, 3))
	s := testkit.Must(study.Run(t.Context(), model, study.Options{Data: data}))
	s.Training.Rows = ""
	if v := validated(t, model, s, data); v.Seen != 80 || v.OutOfSample.Chance[0].Count != s.Validation.Chance[0].Count {
		t.Fatal(v)
	}
	draw := func(first, rows int) solver.Source {
		return testkit.Must(pipeline.Draw(t.Context(), model, pipeline.Plan{First: first, Rows: rows}, pipeline.Options{}))
	}
	s = testkit.Must(study.Solve(t.Context(), model, draw(0, 5000), solver.Settings{}))
	if v := validated(t, model, s, draw(4000, 1500)); s.Training.Rows != "" || v.Seen != 1000 || v.OutOfSample.Scenarios != 500 {
		t.Fatal(v)
	}
}

// bench/intervals has every kind of interval, on more samples.
func TestIntervalsOnDependentRowsHold(t *testing.T) {
	model, covered, blocks := cover("x + w"), 0, 0.0
	const truth = 0.158655 + 0.00135
	for seed := range uint64(100) {
		v := validated(t, model, given(1), observed(correlated(2000, 0.9, seed)))
		if v.Chance[0].Lower <= truth && truth <= v.Chance[0].Upper && v.Range.Lower <= 1 && 1 <= v.Range.Upper {
			covered++
		}
		blocks += v.Block / 100
		testkit.Refused(t, errors.New(v.Verdict()), "not independent")
	}
	testkit.Near(t, "a block, which is a quarter more than (1 + 0.9)/(1 − 0.9)", blocks, 26, 4)
	if covered < 92 {
		t.Error(covered)
	}
}

func TestABootstrapIsWorthNoMoreThanItsRows(t *testing.T) {
	model := cover("x + w")
	v := validated(t, model, given(1), prepared(t, model, normals(100, 1), pipeline.Step{Bootstrap: 10_000}))
	testkit.Near(t, "the error of the mean", v.StandardError, 0.1, 0.015)
	testkit.Near(t, "the width", v.Chance[0].Upper-v.Chance[0].Lower, 0.16, 0.04)
}

func TestAFewHeavyFailuresCountAsFew(t *testing.T) {
	model := compiled("minimize = 'x'\nweights = 'u'\n" + coverNormal + "[[chance]]\nrisk = 0.05\nhold = ['x >= w']")
	values, weights := normals(2000, 1), slices.Repeat([]float64{1}, 2000)
	sorted := slices.Sorted(slices.Values(values))
	for i, value := range values {
		if value >= sorted[1980] {
			weights[i] = 10
		}
	}
	data := solver.Table{Columns: model.Spec().Columns, Blocks: []solver.Block{{Len: 2000, Columns: [][]float64{values, weights}}}}
	// Seven events have the Poisson interval 2.81 to 14.42, and each is 10 of 2,180.
	level := validated(t, model, given(sorted[1992]), data).Chance[0]
	testkit.Near(t, "the lower end", level.Lower, 0.0129, 0.001)
	testkit.Near(t, "the upper end", level.Upper, 0.0645, 0.003)
	if none := validated(t, model, given(40), data).Chance[0]; none.Upper < 0.015 {
		t.Error("heavy rows that were not drawn might fail:", none.Upper)
	}
}

func TestAnEndThatTheRowsCannotGiveIsLeftOut(t *testing.T) {
	model, values := cover("x + quantile(w, 0.99) + cvar(w, 0.99) + quantile(w, 0.5)"), normals(50, 1)
	v := validated(t, model, given(0), observed(values))
	stored := new(study.Validation)
	if err := json.Unmarshal(testkit.Must(json.Marshal(v)), stored); err != nil || !slices.Equal(stored.Measures, v.Measures) {
		t.Fatal(err, stored)
	}
	if !math.IsInf(v.Measures[0].Upper, 1) || !math.IsInf(v.Measures[1].Upper, 1) || !math.IsInf(v.Range.Upper, 1) || !says(v.Warnings, "at least 368") {
		t.Fatal(v)
	}
	// The median of 50 lies between the 18th and the 33rd value, with a confidence of 96.7%.
	slices.Sort(values)
	testkit.Near(t, "the lower end", v.Measures[2].Lower, values[17], 1e-3)
	testkit.Near(t, "the upper end", v.Measures[2].Upper, values[32], 1e-3)
}

func TestSkewedMeansAndDeviations(t *testing.T) {
	values := normals(2000, 1)
	v := validated(t, cover("x + exp(w)"), given(0), observed(values[:400]))
	if r := v.Range; r.Upper-r.Value < 1.1*(r.Value-r.Lower) {
		t.Error(r)
	}
	v = validated(t, cover("x + sd(w) + variance(3*w)"), given(0), observed(values))
	sd := stat.PopStdDev(values, nil)
	testkit.Near(t, "the deviation", v.Measures[0].Value, sd, 1e-12)
	testkit.Near(t, "its error", v.Measures[0].StandardError, 1/math.Sqrt(4000), 0.002)
	testkit.Near(t, "the variance", v.Measures[1].Value, 9*sd*sd, 1e-10)
	testkit.Near(t, "the error of their sum", v.StandardError, v.Measures[0].StandardError+v.Measures[1].StandardError, 1e-12)
}

func gapOf(t *testing.T, objective string, values []float64) *study.Table {
	model := compiled("minimize = '" + objective + "'\n" + coverNormal + "[[chance]]\nrisk = 0.5\nhold = ['x >= w']")
	return testkit.Must(testkit.Must(study.New(model, study.Design{Kind: study.Gap}, study.Options{Data: observed(values)})).Run(t.Context(), ""))
}

func TestAGapAllowsForTheObjectivesError(t *testing.T) {
	table := gapOf(t, "x + 10*w", normals(4000, 1))
	certified, sample := table.Solutions[0], table.Solutions[1]
	// Each side has 1.25% for the objective's error, which is 2.24 standard errors.
	testkit.Near(t, "the upper end", *table.Upper, certified.Validation.Objective+2.24*10/40, 0.04)
	testkit.Near(t, "the lower end", *table.Lower, sample.Objective-2.24*10/math.Sqrt(4000), 0.03)
	testkit.Near(t, "the certificate's confidence", certified.Guarantee.Confidence, 0.9875, 1e-12)
	table = gapOf(t, "x + exp(3*w)", normals(500, 1))
	if table.Upper != nil || !strings.Contains(table.Verdict(), "too heavy") || says(table.Warnings, "the risk of") {
		t.Fatal(table)
	}
}

func TestAVerdictGoesByTheWholeInterval(t *testing.T) {
	for failures, words := range map[int]string{2: "within the allowed", 8: "too close", 13: "too close", 20: "more than"} {
		lower, upper := study.Interval(failures, 100, 0.95)
		level := study.Level{Count: solver.Count{Risk: 0.1, Rate: float64(failures) / 100, Scenarios: 100}, Lower: lower, Upper: upper}
		testkit.Refused(t, errors.New((&study.Validation{Chance: []study.Level{level}}).Verdict()), words)
	}
}

func TestADifferenceIsTheSecondLessTheFirst(t *testing.T) {
	d := testkit.Must(study.Compare(t.Context(), cover("x"), []*study.Solution{given(1), given(2)}, nil, study.Options{Fresh: 50_000})).Differences[0]
	testkit.Near(t, "the objective", d.Objective.Value, 1, 0)
	testkit.Near(t, "the failure level", d.Chance[0].Value, -0.1359, 0.005)
}

func TestASmallerSizeInOrderTakesTheLatestRows(t *testing.T) {
	rising := make([]float64, 100)
	for i := range rising {
		rising[i] = float64(i)
	}
	design, options := study.Design{Kind: study.Size, Sizes: []int{20}, Replications: 1}, study.Options{Data: observed(rising), Split: study.Split{Ordered: true}}
	testkit.Near(t, "the decision", testkit.Must(testkit.Must(study.New(cover("x"), design, options)).Run(t.Context(), "")).Rows[0].Objective, 77, 1e-4)
}

func TestACertificateOnDependentRowsTakesEnoughOfTheLastOnes(t *testing.T) {
	options := study.Options{Data: observed(correlated(600, 0.85, 2)), Confidence: 0.8, Solver: solver.Settings{Risk: 0.4}}
	s := testkit.Must(study.Run(t.Context(), cover("x"), options))
	if g := s.Guarantee; g.Certified || g.Chance[0].Bound > 0.4 || !slices.Equal(s.HeldOut.Rows, [][2]int{{361, 600}}) || !strings.Contains(s.Message, "at least 25") {
		t.Fatal(s)
	}
}
