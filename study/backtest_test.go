package study_test

import (
	"reflect"
	"slices"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

const coverRows = "minimize = 'x'\ndecisions.x = { max = 50 }\nrandom.w = { column = 'w' }\n[[chance]]\nrisk = 0.1\nhold = ['x >= w']"

func backtest(t *testing.T, design study.Design, data solver.Source) *study.Table {
	design.Kind = study.Backtest
	return testkit.Must(testkit.Must(study.New(compiled(coverRows), design, study.Options{Data: data})).Run(t.Context(), ""))
}

func TestABacktestAgainstALoop(t *testing.T) {
	values := normals(333, 1)
	for _, expanding := range []bool{false, true} {
		result, failures := backtest(t, study.Design{Train: 100, Every: 20, Expanding: expanding}, observed(values)), 0
		for i, p := range result.Periods {
			from, to := 20*i, 100+20*i
			if expanding {
				from = 0
			}
			trained := slices.Sorted(slices.Values(values[from:to]))
			x := trained[len(trained)-1-len(trained)/10]
			var rows []int
			for row := to; row < min(to+20, 333); row++ {
				if values[row] > x {
					rows = append(rows, row+1)
				}
			}
			failures += len(rows)
			testkit.Near(t, "the decision", p.Decisions.Get("x")[0], x, 1e-6)
			if p.First != to+1 || p.Last != min(to+20, 333) || !slices.Equal(p.Chance[0].Rows, rows) {
				t.Fatal(p, rows)
			}
		}
		if r := result.Chance[0]; len(result.Periods) != 12 || r.Scenarios != 233 || r.Failures != failures {
			t.Fatal(result)
		}
	}
}

func TestNoPeriodSeesItsFuture(t *testing.T) {
	model := compiled("minimize = 'x'\ndecisions.x = {}\nrandom.w = { size = 5, column = 'w' }\n[[chance]]\nrisk = 0.1\nhold = ['x >= sum(w)']")
	decide := func(values []float64, calibrate bool) solver.Decisions {
		design := study.Design{Kind: study.Backtest, Train: 150, Every: 25, Calibrate: calibrate}
		data := prepared(t, model, values, pipeline.Step{Window: 5, Stride: 1})
		return testkit.Must(testkit.Must(study.New(model, design, study.Options{Data: data})).Run(t.Context(), "")).Periods[1].Decisions
	}
	values, changed := normals(250, 1), normals(250, 1)
	for i := 175; i < 250; i++ { // the observations of the second period's first window, and all after them
		changed[i] += 30
	}
	for _, calibrate := range []bool{false, true} {
		if before, after := decide(values, calibrate), decide(changed, calibrate); !reflect.DeepEqual(before, after) {
			t.Error(before, after)
		}
	}
}

func TestAnInfeasiblePeriodKeepsTheDecisionsBefore(t *testing.T) {
	values := normals(200, 1)
	for i := 75; i < 80; i++ {
		values[i] = 99
	}
	// Periods 7 and 8 train on those rows, and so do periods 6 and 7 when a task begins with them.
	for train, first := range map[int]int{20: 6, 30: 5} {
		periods := backtest(t, study.Design{Train: train, Every: 10}, observed(values)).Periods
		for i, p := range periods {
			infeasible := i >= first && i <= 7
			if p.Kept != infeasible || infeasible && (p.Status != solver.Infeasible || !reflect.DeepEqual(p.Decisions, periods[first-1].Decisions)) {
				t.Error(train, i, p)
			}
		}
	}
}
