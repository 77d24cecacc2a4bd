package solver_test

import (
	"context"
	"encoding/json"
	"math"
	"reflect"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
)

var methods = []solver.Method{solver.Auto, solver.SGD, solver.Batch}

func TestAllowedReadsTheDecimal(t *testing.T) {
	for _, c := range []struct {
		risk     float64
		of, want int
	}{{0.29, 100, 29}, {0.05, 100, 5}, {0.15, 1234, 185}, {0.001, 999, 0}, {1e-7, 1e9, 100}} {
		if got := solver.Allowed(c.risk, c.of); got != c.want {
			t.Errorf("%v of %d is %d, want %d", c.risk, c.of, got, c.want)
		}
	}
}

// The demands are sorted, so neighbouring rows are far from independent.
func TestEveryMethodSolvesOrderedDataAlikeOnAnyThreadsAndBlocks(t *testing.T) {
	whole := demands(20_000)
	cut := solver.Table{Columns: whole.Columns, Blocks: []solver.Block{whole.Blocks[0].Slice(0, 7), whole.Blocks[0].Slice(7, 7), whole.Blocks[0].Slice(7, 20_000)}}
	for _, method := range methods {
		a := testkit.Must(solver.Solve(t.Context(), stock{}, whole, solver.Settings{Method: method, Threads: 1}))
		b := testkit.Must(solver.Solve(t.Context(), stock{}, cut, solver.Settings{Method: method, Threads: 5}))
		testkit.Near(t, string(method), a.Objective, 18_000, 20)
		if a.Objective != b.Objective || a.Epochs != b.Epochs || len(a.History) < 2 || a.Timing.Constraints <= 0 {
			t.Fatal(a, b)
		}
	}
}

func TestAnInterruptReturnsACountedPoint(t *testing.T) {
	for _, method := range methods {
		for _, steps := range []int{0, 1, 3} {
			ctx, cancel := context.WithCancel(t.Context())
			seen := 0
			count := func(solver.Step) {
				if seen++; seen > steps {
					cancel()
				}
			}
			count(solver.Step{})
			r := testkit.Must(solver.Solve(ctx, stock{}, demands(20_000), solver.Settings{Method: method, Progress: count}))
			if cancel(); r.Status != solver.Stopped || r.Termination != solver.Interrupted || r.Chance[0].Failures != max(20_000-int(r.X()[0]), 0) {
				t.Fatal(method, r)
			}
		}
	}
}

// sloped has gradients, of which the constraint's is as it is told.
type sloped struct {
	stock
	slope float64
}

func (m sloped) ObjectiveGradient(x []float64, b solver.Block, w, f, grad []float64) {
	m.Objective(x, b, f)
	for _, weight := range w {
		grad[0] += weight
	}
}

func (m sloped) ConstraintGradient(_ []float64, _ solver.Block, w [][]float64, grad []float64) {
	for _, weight := range w[0] {
		grad[0] += m.slope * weight
	}
}

func TestCheckGradients(t *testing.T) {
	if err := solver.CheckGradients(sloped{slope: -1}, demands(100), nil); err != nil {
		t.Fatal(err)
	}
	testkit.Refused(t, solver.CheckGradients(sloped{slope: -1.01}, demands(100), nil), "served", "order")
}

// With a step and a penalty given, a step of batch is the paper's formula.
func TestBatchTakesThePapersStep(t *testing.T) {
	descent := solver.Descent{Step: 0.5, Penalty: 0.2, Levels: 2, Epochs: 1}
	r := testkit.Must(solver.Solve(t.Context(), sloped{slope: -1}, demands(100), solver.Settings{Method: solver.Batch, Start: []float64{10}, Descent: descent}))
	first := 10 - 0.5*(1-0.2*(90-10))
	testkit.Near(t, "the order", r.Objective, first-0.25*(1-0.4*(90-first)), 1e-12)
}

type panicking struct{ stock }

func (panicking) Constraints(x []float64, _ solver.Block, g [][]float64) { g[0][0] = x[7] }

func TestBadInput(t *testing.T) {
	solve := func(model solver.Model, source solver.Source, settings solver.Settings) error {
		_, err := solver.Solve(t.Context(), model, source, settings)
		return err
	}
	spoilt := demands(5000)
	spoilt.Blocks[0].Columns[0][4321] = math.NaN()
	testkit.Refused(t, solve(stock{}, spoilt, solver.Settings{}), "row 4322", `"demand"`)
	testkit.Refused(t, solve(stock{}, solver.Table{}, solver.Settings{}), `no column "demand"`)
	testkit.Refused(t, solve(stock{}, demands(0), solver.Settings{}), "no scenarios")
	testkit.Refused(t, solve(nil, demands(9), solver.Settings{}), "model is nil")
	testkit.Refused(t, solve(panicking{}, demands(9), solver.Settings{}), "index out of range", "solve_test.go")
	for words, settings := range map[string]solver.Settings{
		"between 0 and 1": {Risk: 1}, "no chance constraint has": {Risks: map[string]float64{"x": 0.1}}, "unknown method": {Method: "newton"},
		"nothing to tune": {Descent: solver.Descent{Step: 1}}, "Step is -1": {Method: solver.SGD, Descent: solver.Descent{Step: -1}}, "the start must": {Start: []float64{1, 2}},
	} {
		testkit.Refused(t, solve(stock{}, demands(9), settings), words)
	}
}

func TestDecisionsInJSON(t *testing.T) {
	const text = `{"z":1.5,"a":[2]}`
	var decisions solver.Decisions
	if err := json.Unmarshal([]byte(text), &decisions); err != nil || string(testkit.Must(json.Marshal(decisions))) != text || !reflect.DeepEqual(decisions.Get("a"), []float64{2}) {
		t.Fatal(decisions, err)
	}
	for _, bad := range []string{`{"a":null}`, `{"a":[1,"2"]}`, `{"a":1,"a":2}`, `[1]`} {
		testkit.Refused(t, json.Unmarshal([]byte(bad), &decisions))
	}
}
