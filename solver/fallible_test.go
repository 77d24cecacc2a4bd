package solver_test

import (
	"errors"
	"testing"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
)

var errSimulator = errors.New("the simulator refuses this load")

// A simulator is vans that cannot evaluate one load, once there are enough of them to matter.
type simulator struct {
	model   vans
	refused float64
	whole   bool
}

func (s simulator) Spec() solver.Spec {
	spec := s.model.Spec()
	spec.Decisions[0].Integer = s.whole
	return spec
}

func (s simulator) Objective(x []float64, b solver.Block, f []float64) error {
	s.model.Objective(x, b, f)
	return nil
}

func (s simulator) Constraints(x []float64, b solver.Block, g [][]float64) error {
	for _, load := range b.Columns[0] {
		if load == s.refused && x[0] > 5 {
			return errSimulator
		}
	}
	s.model.Constraints(x, b, g)
	return nil
}

func TestAModelsErrorEndsTheSolve(t *testing.T) {
	columns := vans{}.Spec().Columns
	loads := solver.NewBlock(columns, 5000)
	for i := range loads.Len {
		loads.Columns[0][i] = float64(i + 1)
	}
	data := solver.Table{Columns: columns, Blocks: []solver.Block{loads}}
	fine := testkit.Must(solver.Solve(t.Context(), solver.Adapt(simulator{model: vans{capacity: 100}}), data, solver.Settings{}))
	testkit.Near(t, "the vans", fine.Objective, 45, 1e-3)
	for _, method := range []solver.Method{solver.Auto, solver.SGD} {
		for _, whole := range []bool{false, method == solver.Auto} {
			model := solver.Adapt(simulator{vans{capacity: 100}, 4321, whole})
			if _, err := solver.Solve(t.Context(), model, data, solver.Settings{Method: method}); err != errSimulator {
				t.Error(method, whole, err)
			}
		}
	}
	model := solver.Adapt(simulator{vans{capacity: 100}, 4321, false})
	if _, err := solver.Frontier(t.Context(), model, data, []float64{0.1, 0.2}, solver.Settings{}); err != errSimulator {
		t.Error("a frontier:", err)
	}
	err := parallel.For(t.Context(), 4, 2, func(_, _ int) error {
		model.Constraints([]float64{9}, loads, [][]float64{make([]float64, loads.Len)})
		return nil
	})
	if err != errSimulator {
		t.Error("a scan:", err)
	}
}
