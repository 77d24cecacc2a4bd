package solver_test

import (
	"context"
	"errors"
	"math"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
)

func TestAFrontierKeepsTheOrderOfAnyRisks(t *testing.T) {
	risks := []float64{0.1, 0.5, 0.11, 0.1, 0.001, 0.12, 0.105, 0.999}
	for _, rows := range []int{300, 40_000} {
		one := testkit.Must(solver.Frontier(t.Context(), stock{}, demands(rows), risks, solver.Settings{Threads: 1}))
		many := testkit.Must(solver.Frontier(t.Context(), stock{}, demands(rows), risks, solver.Settings{Threads: 5}))
		for i, r := range one {
			testkit.Near(t, "the order", r.Objective, float64(rows-solver.Allowed(risks[i], rows)), 2)
			if r.Status != solver.Solved || r.Chance[0].Failures != rows-int(r.X()[0]) || r.Objective != many[i].Objective || r.Epochs != many[i].Epochs {
				t.Fatal(risks[i], r, many[i])
			}
		}
	}
}

func TestAFrontierTakesEveryMethodAndALimitForEachPoint(t *testing.T) {
	for _, method := range methods {
		for i, r := range testkit.Must(solver.Frontier(t.Context(), stock{}, demands(30_000), []float64{0.1, 0.2}, solver.Settings{Method: method})) {
			testkit.Near(t, string(method), r.Objective, 27_000-3000*float64(i), 50)
		}
		for _, r := range testkit.Must(solver.Frontier(t.Context(), stock{}, demands(30_000), []float64{0.1, 0.11}, solver.Settings{Method: method, MaxEpochs: 0.01})) {
			if r.Status != solver.Stopped || r.Epochs < 1 || r.Chance[0].Failures != max(30_000-int(r.X()[0]), 0) {
				t.Fatal(method, r)
			}
		}
	}
}

func TestAFrontierRefusesBadRisksAndReportsAnInterrupt(t *testing.T) {
	for _, risk := range []float64{0, 1, math.NaN()} {
		_, err := solver.Frontier(t.Context(), stock{}, demands(9), []float64{0.1, risk}, solver.Settings{})
		testkit.Refused(t, err, "between 0 and 1")
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if _, err := solver.Frontier(ctx, stock{}, demands(900), []float64{0.1, 0.2}, solver.Settings{Progress: func(solver.Step) { cancel() }}); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
}
