// Package gas is the design of a gas network that is a tree: choose the upper
// pressure bound of each node, at the least sum, so that random loads can be
// served with probability 0.85.
package gas

import (
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// Config holds the model's constants.
type Config struct {
	Network     []Node  `set:"network"`
	Correlation float64 `set:"correlation"` // between any two sampled loads
	Spread      float64 `set:"spread"`      // multiplies every sd
}

// Default has the synthetic network of data/gas12.csv.
func Default() Config { return Config{Network: defaultNetwork(), Correlation: 0.3, Spread: 1} }

// A Model is a solver.Model with gradients, a sampler and pictures.
type Model struct {
	*tree
	config  Config
	loads   []int // the node of each column
	column  []int // of each node, or -1
	program *expr.Program
}

// New checks the constants and the network.
func New(config Config) (*Model, error) {
	t, err := newTree(slices.Clone(config.Network))
	switch {
	case err != nil:
		return nil, fmt.Errorf("gas: %w", err)
	case !(config.Correlation >= 0 && config.Correlation <= 1):
		return nil, fmt.Errorf("gas: correlation is %v: it must be from 0 to 1", config.Correlation)
	case !(config.Spread >= 0 && config.Spread <= 1e6):
		return nil, fmt.Errorf("gas: spread is %v: it must be from 0 to 1e6", config.Spread)
	}
	m := &Model{tree: t, config: config}
	for i, node := range t.nodes {
		if m.column = append(m.column, -1); node.Loaded {
			m.column[i], m.loads = len(m.loads), append(m.loads, i)
		}
	}
	m.program = m.compile()
	return m, nil
}

// Spec implements solver.Model. The constraint has a part for each node i: the
// largest of pmin_j² + h_j, less h_i and pmax_i², where h is the drop in squared
// pressure from the root.
func (m *Model) Spec() solver.Spec {
	pmax := solver.Decision{Name: "pmax", Size: len(m.nodes)}
	for _, node := range m.nodes {
		pmax.Min, pmax.Labels = append(pmax.Min, node.PMin), append(pmax.Labels, node.Name)
	}
	spec := solver.Spec{
		Name:       "gas",
		Constants:  map[string]string{"correlation": fmt.Sprint(m.config.Correlation), "spread": fmt.Sprint(m.config.Spread)},
		Definition: definition(m.nodes),
		Objective:  solver.Objective{Fixed: true, Label: "sum of pressure bounds"},
		Chance:     []solver.Chance{{Name: "served", Risk: 0.15, Parts: pmax.Labels}},
	}
	means := solver.Block{Len: 1}
	for _, i := range m.loads {
		spec.Columns, means.Columns = append(spec.Columns, solver.Column{Name: m.nodes[i].Name}), append(means.Columns, []float64{m.nodes[i].Mean})
	}
	// The start serves the mean loads. At zero, a bound's square would be flat.
	needs := solver.NewBlock(make([]solver.Column, len(m.nodes)), 1).Columns
	m.Constraints(make([]float64, len(m.nodes)), means, needs)
	for _, need := range needs {
		pmax.Start = append(pmax.Start, math.Sqrt(min(max(need[0], 0), 1e200)))
	}
	floor := slices.Max(pmax.Start) / 10
	vec.Clamped(pmax.Start, pmax.Start, 1, 0, floor, math.Inf(1))
	spec.Decisions = []solver.Decision{pmax}
	return spec
}

// Sample implements pipeline.Sampler. Loads share one normal factor, and are cut
// at 0 to keep the sign of their mean.
func (m *Model) Sample(d *pipeline.Draws, b solver.Block) {
	common := make([]float64, b.Len)
	d.Normal(common, 0, math.Sqrt(m.config.Correlation))
	for c, i := range m.loads {
		node, load, low, high := m.nodes[i], b.Columns[c], 0.0, math.Inf(1)
		if node.Mean < 0 {
			low, high = math.Inf(-1), 0
		}
		d.Normal(load, 0, math.Sqrt(1-m.config.Correlation))
		vec.Axpy(load, common, 1)
		vec.Clamped(load, load, node.SD*m.config.Spread, node.Mean, low, high)
	}
}

// Objective implements solver.Model.
func (m *Model) Objective(pmax []float64, _ solver.Block, f []float64) {
	sum := 0.0
	for _, p := range pmax {
		sum += p
	}
	for i := range f {
		f[i] = sum
	}
}

// ObjectiveGradient implements solver.Gradients.
func (m *Model) ObjectiveGradient(pmax []float64, b solver.Block, w, f, grad []float64) {
	m.Objective(pmax, b, f)
	weight := total(w)
	for j := range grad {
		grad[j] += weight
	}
}

func total(values []float64) float64 {
	var sums [4]float64
	for i, v := range values {
		sums[i&3] += v
	}
	return sums[0] + sums[1] + sums[2] + sums[3]
}

// compile sends the flows up the tree, and the drops down it.
func (m *Model) compile() *expr.Program {
	g, n := new(expr.Graph), len(m.nodes)
	flows, drops, shortfalls := make([]expr.ID, n), make([]expr.ID, n), make([]expr.ID, n)
	for _, i := range slices.Backward(m.downward[1:]) {
		if flows[i] = g.Number(0); m.column[i] >= 0 {
			flows[i] = g.Input(m.column[i], 0)
		}
		for _, child := range m.children[i] {
			flows[i] = g.Apply(vec.Add, flows[i], flows[child])
		}
	}
	floor := func(i int) expr.ID { return g.Number(m.nodes[i].PMin * m.nodes[i].PMin) }
	top := floor(m.downward[0]) // the squared pressure that the root needs
	drops[m.downward[0]] = g.Number(0)
	for _, i := range m.downward[1:] {
		own := g.Apply(vec.Mul, g.Apply(vec.Mul, g.Number(m.nodes[i].Phi), flows[i]), g.Apply(vec.Abs, flows[i]))
		drops[i] = g.Apply(vec.Add, own, drops[m.parent[i]])
		top = g.Apply(vec.Max, g.Apply(vec.Add, drops[i], floor(i)), top)
	}
	for i, drop := range drops {
		shortfalls[i] = g.Apply(vec.Sub, g.Apply(vec.Sub, top, drop), g.Apply(vec.Mul, g.Variable(i), g.Variable(i)))
	}
	return g.Compile(shortfalls, nil)
}

// Constraints implements solver.Model.
func (m *Model) Constraints(pmax []float64, b solver.Block, g [][]float64) {
	m.program.Run(expr.Job{X: pmax, Len: b.Len, Arrays: b.Columns, Store: expr.Into(g...)})
}

// ConstraintGradient implements solver.Gradients.
func (m *Model) ConstraintGradient(pmax []float64, _ solver.Block, w [][]float64, grad []float64) {
	for i, p := range pmax {
		grad[i] -= 2 * p * total(w[i])
	}
}
