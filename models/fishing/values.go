package fishing

import "github.com/chancery-opt/chancery/solver"

// Values implements solver.Traceable. The population is the stock before each step, and at the end.
func (m *Model) Values() []solver.Column {
	return []solver.Column{{Name: "population", Size: m.config.Steps + 1}}
}

// Trace implements solver.Traceable.
func (m *Model) Trace(u []float64, b solver.Block, values [][]float64) {
	for i := range b.Len {
		copy(values[0][i*(m.config.Steps+1):], m.Stock(u, b, i))
	}
}
