package margin_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/testkit/few"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/study/internal/margin"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

func scanOf(p few.Problem) scan.Scan {
	return testkit.Must(scan.New(p.Model(), rows.Of(p.Sample(1)), pipeline.Plan{}, 1))
}

func problem(name string) few.Problem {
	return few.Problems[slices.IndexFunc(few.Problems, func(p few.Problem) bool { return p.Name == name })]
}

var near = map[string][]float64{
	"blend":   {0.1, 0.2, 0.3, 0.1, 0.2, 0.3, 0.1, 0.2},
	"beam":    {2.5, 3.8},
	"wards":   {40, 60, 70, 90},
	"weights": {14, 13, 13, 12.5, 13},
	"winter":  {90, 100, 110, 120, 125, 130},
}

func TestSmoothedGradientsAgainstDifferences(t *testing.T) {
	for name, x := range near {
		s := scanOf(problem(name))
		shape := testkit.Must(margin.Smoothed(t.Context(), s, x, margin.Widest))
		constraints := shape.Model(slices.Repeat([]float64{0.7}, len(s.Spec.Chance))).Spec().Constraints
		for _, c := range constraints[len(s.Spec.Constraints):] {
			grad := make([]float64, len(x))
			c.Gradient(x, grad)
			for j := range x {
				up, down := slices.Clone(x), slices.Clone(x)
				up[j] *= 1 + 1e-5
				down[j] *= 1 - 1e-5
				testkit.Near(t, name+": "+c.Name, grad[j], (c.Value(up)-c.Value(down))/(up[j]-down[j]), 1e-5*(1+math.Abs(grad[j])))
			}
		}
	}
}

// Covering each need by one of its deviations more raises the level by 1, in either shape.
func TestALevelIsInDeviations(t *testing.T) {
	p, x := problem("wards"), near["wards"]
	s, needs := scanOf(p), p.Sample(1).Blocks[0].Columns[0]
	higher := slices.Clone(x)
	for j := range x {
		var own []float64
		for i := j; i < len(needs); i += len(x) {
			own = append(own, needs[i])
		}
		higher[j] += stat.PopStdDev(own, nil)
	}
	for _, shape := range []margin.Shape{testkit.Must(margin.Smoothed(t.Context(), s, x, margin.Widest)), testkit.Must(margin.Shifted(t.Context(), s, x))} {
		before, after := testkit.Must(shape.Levels(t.Context(), x)), testkit.Must(shape.Levels(t.Context(), higher))
		for c := range before {
			testkit.Near(t, "the rise", after[c]-before[c], 1, 1e-3)
		}
	}
}

func TestLevelsFromRanks(t *testing.T) {
	var values []float64
	for i := range 99 {
		values = append(values, float64(i*37%99+1))
	}
	scores := margin.NewScores(values, slices.Repeat([]float64{3}, 99), 0.05)
	expected, sure := margin.Aim{Block: 1}, margin.Aim{Block: 1, Confidence: 0.9}
	testkit.Near(t, "the rank (n + 1)(1 − ε)", scores.Level(expected, 0.05), 95, 1e-9)
	testkit.Near(t, "between two ranks", scores.Level(expected, 0.035), 96.5, 1e-9)
	// Of 99 rows at 5%, at most 1 fails with a chance of 3.9%, and at most 2 with 12.2%.
	testkit.Near(t, "with a confidence", scores.Level(sure, 0.05), 98, 0)
	rate, _ := scores.FailureLevel(96.5, 1)
	testkit.Near(t, "the way back", rate, 0.035, 1e-9)
	testkit.Near(t, "the rows for 1%", 40*margin.EqualScores(40).Growth(expected, 0.01), 99, 1e-9)
	testkit.Near(t, "and with a confidence", 40*margin.EqualScores(40).Growth(sure, 0.01), 229.1, 0.1)
	if scores.Level(margin.Aim{Block: 9}, 0.05) <= 96 || scores.Level(margin.Aim{Block: 3, Confidence: 0.9}, 0.05) <= 99 {
		t.Error("dependent rows do not raise the level")
	}
}

// A solver's starts share a shape, and ask in no fixed order.
func TestASmoothedLevelIsTheSameWhateverWasAskedBefore(t *testing.T) {
	for name, x := range near {
		shape := testkit.Must(margin.Smoothed(t.Context(), scanOf(problem(name)), x, margin.Widest))
		first := testkit.Must(shape.Levels(t.Context(), x))
		for step := range 20 {
			other := slices.Clone(x)
			other[step%len(x)] *= 1 + float64(step+1)/100
			testkit.Must(shape.Levels(t.Context(), other))
			if again := testkit.Must(shape.Levels(t.Context(), x)); !slices.Equal(again, first) {
				t.Fatal(name, first, again)
			}
		}
	}
}
