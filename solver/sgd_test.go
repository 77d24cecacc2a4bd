package solver_test

import (
	"encoding/json"
	"math"
	"slices"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
)

// tracking has f = (x − demand)²/2 and g = demand − x, and notes each step's point and minibatch.
type tracking struct {
	stock
	points  *[]float64
	batches *[][]float64
}

func (m tracking) Spec() solver.Spec {
	spec := m.stock.Spec()
	spec.Objective.Fixed, spec.Decisions[0].Min = false, nil
	return spec
}

func (tracking) Objective(x []float64, b solver.Block, f []float64) {
	for i, demand := range b.Columns[0] {
		f[i] = (x[0] - demand) * (x[0] - demand) / 2
	}
}

func (m tracking) ObjectiveGradient(x []float64, b solver.Block, w, f, grad []float64) {
	if m.Objective(x, b, f); m.points != nil && b.Len == minibatch {
		*m.points, *m.batches = append(*m.points, x[0]), append(*m.batches, slices.Clone(b.Columns[0]))
	}
	for i, demand := range b.Columns[0] {
		grad[0] += w[i] * (x[0] - demand)
	}
}

func (tracking) ConstraintGradient(x []float64, b solver.Block, w [][]float64, grad []float64) {
	sloped{slope: -1}.ConstraintGradient(x, b, w, grad)
}

const minibatch = 20

// The demands 1 to 1,000 are sorted, so a minibatch of neighbours would pull the point far to one side.
func TestSGDTakesThePapersStepOnPermutedScenarios(t *testing.T) {
	const rows, step, penalty, start = 1000, 0.01, 3.0, 400.0
	m := tracking{points: new([]float64), batches: new([][]float64)}
	testkit.Must(solver.Solve(t.Context(), m, demands(rows), solver.Settings{Method: solver.SGD, Threads: 1, Start: []float64{start},
		Descent: solver.Descent{Minibatch: minibatch, Step: step, Penalty: penalty, Levels: 1, Epochs: 2}}))
	x, delayed := start, make([]float64, rows)
	for i := range delayed {
		delayed[i] = float64(i+1) - start
	}
	for k, batch := range *m.batches {
		testkit.Near(t, "the point", (*m.points)[k], x, 1e-9)
		mean := 0.0
		for _, demand := range batch {
			mean, delayed[int(demand)-1] = mean+demand/minibatch, demand-x
		}
		testkit.Near(t, "a minibatch's mean", mean, rows/2, 4*rows/math.Sqrt(12*minibatch))
		x -= step * (x - mean - penalty*max(slices.Sorted(slices.Values(delayed))[899], 0))
	}
	epochs := slices.Collect(slices.Chunk(*m.batches, rows/minibatch))
	for _, epoch := range epochs {
		if !slices.Equal(slices.Sorted(slices.Values(slices.Concat(epoch...))), demands(rows).Blocks[0].Columns[0]) {
			t.Fatal("an epoch does not visit each scenario once")
		}
	}
	if len(epochs) != 2 || slices.ContainsFunc(epochs[1], func(batch []float64) bool { return slices.Equal(batch, epochs[0][0]) }) {
		t.Fatal("the minibatches are not dealt anew")
	}
}

// The step grows from level to level, so that the last point is far from the first level's.
func TestThePenaltyMethodsReturnTheirBestPoint(t *testing.T) {
	for _, method := range []solver.Method{solver.SGD, solver.Batch} {
		r := testkit.Must(solver.Solve(t.Context(), tracking{}, demands(1000), solver.Settings{Method: method, Risk: 0.9, Start: []float64{600},
			Descent: solver.Descent{Minibatch: 250, Step: 0.2, Penalty: 1e-9, Levels: 2, Epochs: 15, StepDecay: 11}}))
		if testkit.Near(t, string(method), r.X()[0], 500, 25); r.Status != solver.Solved || r.Termination != solver.Limit {
			t.Fatal(r)
		}
	}
}

func TestReportedSettingsGiveTheSameRun(t *testing.T) {
	for _, method := range []solver.Method{solver.SGD, solver.Batch} {
		for _, given := range []solver.Descent{{}, {Levels: 3}, {Minibatch: 64}, {Step: 0.01}, {Penalty: 0.5}, {Step: 0.01, Penalty: 0.5, PenaltyGrowth: 3}} {
			first := testkit.Must(solver.Solve(t.Context(), tracking{}, demands(2000), solver.Settings{Method: method, Descent: given}))
			var reported solver.Descent
			_ = json.Unmarshal(testkit.Must(json.Marshal(first.Descent)), &reported)
			if again := testkit.Must(solver.Solve(t.Context(), tracking{}, demands(2000), solver.Settings{Method: method, Descent: reported})); !slices.Equal(again.X(), first.X()) || again.Epochs != first.Epochs {
				t.Fatalf("%s with %+v reports %+v, which gives %v and not %v", method, given, reported, again, first)
			}
		}
	}
}
