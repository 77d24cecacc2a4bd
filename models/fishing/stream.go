package fishing

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/streamed"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// mostStreamedSteps have shocks that about fit a core's own cache.
const mostStreamedSteps = 500

type streaming = streamed.Offer

// stream goes from the shocks to the profit, with no rows of prices between.
func (m *Model) stream() streamed.Evaluation {
	if m.config.Steps > mostStreamedSteps {
		return nil
	}
	program := m.compile()
	return func(d *pipeline.Draws, u []float64, b solver.Block, f []float64, g [][]float64) bool {
		sampleStock(d, b)
		var tile pipeline.Draws
		program.Run(expr.Job{
			X: u, Len: b.Len, Arrays: b.Columns, Store: expr.Into(f, g[0]),
			Begin: func(from int) any { tile = d.Part(from, vec.Lanes); return nil },
			Fill:  func(_ expr.Load, shocks []float64) { tile.Normals(shocks) },
		})
		return true
	}
}

// compile writes the kernels' formulas, in their order of rounding.
func (m *Model) compile() *expr.Program {
	g := new(expr.Graph)
	add := func(a, b expr.ID) expr.ID { return g.Apply(vec.Add, a, b) }
	sub := func(a, b expr.ID) expr.ID { return g.Apply(vec.Sub, a, b) }
	mul := func(a, b expr.ID) expr.ID { return g.Apply(vec.Mul, a, b) }

	dt, x, factor := g.Number(m.dt), g.Input(columnX0, 0), priceFactor(m.config.Steps)
	rate := mul(dt, g.Input(columnR, 0))
	growth, crowding := add(g.Number(1), rate), g.Apply(vec.Div, rate, g.Input(columnK, 0))
	prices, totals := [...]expr.ID{g.Number(firstPrices[0]), g.Number(firstPrices[1]), g.Number(firstPrices[2])}, slices.Repeat([]expr.ID{g.Number(0)}, 8)
	for t := range m.config.Steps {
		u, p, d, c := g.Variable(t), prices[0], prices[1], prices[2]
		catch := mul(u, x)
		totals[t%8] = add(totals[t%8], sub(mul(catch, sub(p, mul(catch, d))), mul(u, c)))
		x = mul(x, sub(sub(growth, mul(u, dt)), mul(x, crowding)))
		for k, row := range [][]float64{factor[:1], factor[1:3], factor[3:]} {
			for j, entry := range row {
				prices[k] = add(prices[k], mul(g.Number(entry), g.Filled(0, len(prices)*t+j)))
			}
		}
	}
	return g.Compile([]expr.ID{mul(dt, g.AddByHalves(totals)), sub(g.Number(m.config.Target), x)}, nil)
}
