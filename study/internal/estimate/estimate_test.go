package estimate_test

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// cover has the objective x·v, and fails where v is above x or below −2.
type cover struct {
	objective solver.Objective
	weights   string
}

var columns = []solver.Column{{Name: "v"}, {Name: "w"}}

func (m cover) Spec() solver.Spec {
	return solver.Spec{
		Decisions: []solver.Decision{{Name: "x"}}, Columns: columns, Objective: m.objective, Weights: m.weights,
		Chance: []solver.Chance{{Name: "c", Risk: 0.1, Parts: []string{"high", "low"}}},
	}
}

func (cover) Objective(x []float64, b solver.Block, f []float64) {
	for i, v := range b.Columns[0] {
		f[i] = x[0] * v
	}
}

func (cover) Constraints(x []float64, b solver.Block, g [][]float64) {
	for i, v := range b.Columns[0] {
		g[0][i], g[1][i] = v-x[0], -2-v
	}
}

func sample(n int) (values, weights []float64) {
	random := rand.New(rand.NewPCG(2, 3))
	for range n {
		values = append(values, random.NormFloat64())
		weights = append(weights, float64(random.IntN(4))/3)
	}
	return values, weights
}

func scanOf(model cover, values, weights []float64) scan.Scan {
	data := solver.Table{Columns: columns, Blocks: []solver.Block{{Len: len(values), Columns: [][]float64{values, weights}}}}
	return testkit.Must(scan.New(model, rows.Of(data), pipeline.Plan{}, 2))
}

func count(t *testing.T, s scan.Scan, x float64) (estimate.Estimator, *estimate.Tally) {
	e := testkit.Must(estimate.NewEstimator(t.Context(), s, []float64{x}))
	return e, testkit.Must(estimate.Count(t.Context(), s, s.All(), e))[0]
}

func TestAWeightedTallyAgainstPlainSums(t *testing.T) {
	values, weights := sample(10_000)
	s := scanOf(cover{weights: "w"}, values, weights)
	e, tally := count(t, s, 1)
	mean := stat.Mean(values, weights)
	var total, squares, high, low, spread, counted float64
	for i, w := range weights {
		total += w
		squares += w * w
		spread += w * w * (values[i] - mean) * (values[i] - mean)
		counted += math.Ceil(w)
		if values[i] > 1 {
			high += w
		} else if values[i] < -2 {
			low += w
		}
	}
	level := tally.Level(s, 0, 1)
	testkit.Near(t, "the mean", e.Estimate(tally, 1).Value, mean, 1e-12)
	testkit.Near(t, "its error", e.Estimate(tally, 1).Error, math.Sqrt(spread)/total, 1e-12)
	testkit.Near(t, "the effective rows", tally.Effective(), total*total/squares, 1e-6)
	testkit.Near(t, "the rows with weight", float64(level.Scenarios), counted, 0)
	testkit.Near(t, "the rate", level.Rate, (high+low)/total, 1e-12)
	testkit.Near(t, "a part", level.Parts[1], low/total, 1e-12)
	normalWidth := 2 * 1.96 * math.Sqrt(level.Rate*(1-level.Rate)*squares) / total
	testkit.Near(t, "the width", (level.Upper-level.Lower)/normalWidth, 1, 0.04)
	inBlocks := tally.Level(s, 0, 4)
	testkit.Near(t, "the width in blocks of 4", (inBlocks.Upper-inBlocks.Lower)/normalWidth, 2, 0.12)
	for _, worst := range tally.Chance[0].Worst {
		if weights[worst.Row-1] == 0 {
			t.Fatal("a row of no weight is among the worst")
		}
	}
}

func TestStoredTalliesMergeToTheWhole(t *testing.T) {
	values, weights := sample(30_000)
	for _, model := range []cover{{weights: "w"}, {objective: solver.Objective{Measure: solver.CVaR, Level: 0.9}}} {
		s := scanOf(model, values, weights)
		e, whole := count(t, s, 1)
		merged := estimate.NewTally(s)
		for _, cells := range []scan.Cells{{From: 3, To: 8, Step: 1}, {From: 0, To: 3, Step: 1}} {
			part, stored := testkit.Must(estimate.Count(t.Context(), s, cells, e))[0], new(estimate.Tally)
			if err := json.Unmarshal(testkit.Must(json.Marshal(part)), stored); err != nil || !stored.Fits(s, e, part.Rows) || stored.Fits(s, e, 1) {
				t.Fatal(err)
			}
			merged.Merge(stored)
		}
		if e.Estimate(merged, 1) != e.Estimate(whole, 1) || !reflect.DeepEqual(merged.Level(s, 0, 1), whole.Level(s, 0, 1)) {
			t.Fatal(merged, whole)
		}
	}
}

// The figures are the asymptotic errors for a standard normal law, times the root of the rows.
func TestErrorsOfQuantilesAndCVaRs(t *testing.T) {
	values, weights := sample(40_000)
	for measure, want := range map[solver.Measure]float64{solver.Quantile: 1.709, solver.CVaR: 1.926, solver.Probability: 0.5} {
		objective := solver.Objective{Measure: measure, Level: 0.9}
		e, tally := count(t, scanOf(cover{objective: objective}, values, weights), 1)
		testkit.Near(t, "the error", e.Estimate(tally, 1).Error*200/want, 1, 0.12)
		e, tally = count(t, scanOf(cover{objective, "w"}, values, weights), 1)
		testkit.Near(t, "the error with weights", e.Estimate(tally, 1).Error*math.Sqrt(tally.Effective())/want, 1, 0.12)
	}
}

func TestPairedRatesCountOnlyDisagreements(t *testing.T) {
	values, weights := sample(10_000)
	s := scanOf(cover{}, values, weights)
	first, _ := count(t, s, 1)
	second, _ := count(t, s, 1.2)
	objective, chance, err := estimate.Pair(t.Context(), s, [2]estimate.Side{{Estimator: first}, {Estimator: second}})
	between := 0.0
	for _, v := range values {
		if v > 1 && v <= 1.2 {
			between += 1e-4
		}
	}
	rates := testkit.Must(chance, err)[0].Rates(1)
	testkit.Near(t, "the difference", rates.Value, -between, 1e-12)
	testkit.Near(t, "its error", rates.Error, math.Sqrt(between*(1-between)/1e4+2e-8), 1e-9)
	testkit.Near(t, "its error in blocks", chance[0].Rates(9).Error/rates.Error, 3, 0.1)
	testkit.Near(t, "the error of objectives that move together", objective.Difference(estimate.Normal(0, 0.01), estimate.Normal(0, 0.012), 1).Error, 0.002, 1e-6)
}

// The figures are SciPy's.
func TestBinomialTests(t *testing.T) {
	testkit.Near(t, "binom.cdf(3, 100, 0.05)", estimate.AtMost(3, 100, 0.05), 0.25783865911601, 1e-12)
	testkit.Near(t, "binom.cdf(8, 100, 0.05)", estimate.AtMost(8, 100, 0.05), 0.93691040937255, 1e-12)
	if estimate.MostFailures(100, 0.05, 0.95) != 1 || estimate.MostFailures(58, 0.05, 0.95) != -1 || estimate.RowsToCertify(0.05, 0.95) != 59 {
		t.Fail()
	}
}

func TestTrustTakesManyFailuresAndNoHeavyOne(t *testing.T) {
	trusted := func(effective, heaviest float64) bool {
		return estimate.Level{Effective: effective, Heaviest: heaviest}.Trusted()
	}
	if !trusted(200, 0.01) || trusted(50, 0.02) || trusted(200, 0.05) {
		t.Fail()
	}
}

func TestEqualWeightsGiveThePlainInterval(t *testing.T) {
	values, _ := sample(300)
	s := scanOf(cover{weights: "w"}, values, slices.Repeat([]float64{0.3}, 300))
	_, tally := count(t, s, 1.5)
	lower, upper := estimate.Interval(tally.Chance[0].Failures, 300, 0.95)
	testkit.Near(t, "the lower end", tally.Level(s, 0, 1).Lower, lower, 1e-3)
	testkit.Near(t, "the upper end", tally.Level(s, 0, 1).Upper, upper, 1e-3)
}

// The figures are those of SciPy's G-tests, power_divergence and chi2_contingency.
func TestTestsOfASequenceOfFailures(t *testing.T) {
	failed := make([]bool, 120)
	testkit.Near(t, "no failure", estimate.Christoffersen(failed), 1, 0)
	for _, row := range []int{3, 4, 5, 20, 41, 42, 60, 77, 78, 79, 100} {
		failed[row] = true
	}
	testkit.Near(t, "Kupiec", estimate.Kupiec(failed, 0.05), 0.059274657261192604, 1e-12)
	testkit.Near(t, "Christoffersen", estimate.Christoffersen(failed), 0.0005814738299457372, 1e-12)
}
