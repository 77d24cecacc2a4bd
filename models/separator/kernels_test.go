package separator

import (
	"math"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

func drawn(scenarios int) (*Model, solver.Block) {
	m := testkit.Must(New(Default()))
	b := solver.NewBlock(m.Spec().Columns, scenarios)
	_ = pipeline.Fill(m, m.Spec().Columns, pipeline.Plan{}, 0, b, new(pipeline.Draws))
	return m, b
}

func TestThePapersDesignFailsAsTheReferenceSays(t *testing.T) {
	m, b := drawn(100_000)
	g, failing := make([]float64, b.Len), 0.0
	m.Constraints([]float64{23732, -0.0857, 0.1417}, b, [][]float64{g})
	for _, v := range g {
		failing += math.Ceil(min(max(v, 0), 1)) / float64(b.Len)
	}
	testkit.Near(t, "the failure level", failing, 0.124, 0.004)
}

func TestPathsStayBetweenTheElectrodesAndEndOnTheFloor(t *testing.T) {
	m, b := drawn(50)
	for i := range b.Len {
		x, y := m.Path([]float64{60000, -0.06, 0.07}, b, i)
		for _, position := range x {
			testkit.Near(t, "the position", position, 0.005, 0.065+1e-12)
		}
		testkit.Near(t, "the last height", y[len(y)-1], 1, 1e-12)
	}
}

func BenchmarkKernels(b *testing.B) {
	m, block := drawn(group)
	design, g := []float64{22780, -0.078, 0.106}, [][]float64{make([]float64, group)}
	testkit.AtAllLevels(b, "separator-fall", func() { m.Constraints(design, block, g) })
	testkit.AtAllLevels(b, "separator-tangents", func() { m.ConstraintGradient(design, block, g, make([]float64, 3)) })
}
