package formula

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/solver"
)

// pieces compute one chance constraint alone, and the gradients of a few of its parts at a time.
type pieces struct {
	first  int // of its parts, among all
	values *expr.Program
	groups []*expr.Program
}

const (
	groupParts = 8 // fewer would repeat more of what they have in common
	// Pieces repeat what parts share, such as a long simulation. They are given up beyond this many times the whole.
	mostRepeated = 16
)

// compilePieces does all at once and in order, since compiling adds to the graph, and the order of its nodes is that of the sums.
func (m *Model) compilePieces(graph *expr.Graph, parts [][]expr.ID) []pieces {
	gradients := m.chanceGradients()
	all, first, left := make([]pieces, len(parts)), 0, mostRepeated*m.constraints.Instructions()
	for c, own := range parts {
		if all[c].first, first = first, first+len(own); len(parts) > 1 && left > 0 {
			all[c].values = graph.Compile(own, nil)
			left -= all[c].values.Instructions()
		}
		budget := mostRepeated * gradients[c].Instructions()
		for group := range slices.Chunk(own, groupParts) {
			if len(own) <= 2*groupParts || budget < 0 || graph.Len() > 2*maxNodes {
				all[c].groups = nil
				break
			}
			all[c].groups = append(all[c].groups, graph.Compile(nil, group))
			budget -= all[c].groups[len(all[c].groups)-1].Instructions()
		}
	}
	return all
}

// SomeConstraints implements solver.Selective.
func (m *Model) SomeConstraints(chance []int, x []float64, b solver.Block, g [][]float64) {
	if m.pieces == nil { // as with recourse
		m.Constraints(x, b, g)
		return
	}
	pieces, cost := m.pieces(), 0
	for _, c := range chance {
		if pieces[c].values == nil || cost >= m.constraints.Instructions() {
			m.Constraints(x, b, g)
			return
		}
		cost += pieces[c].values.Instructions()
	}
	for _, c := range chance {
		pieces[c].values.Run(m.job(x, b, g[pieces[c].first:]...))
	}
}

// ConstraintGradient implements solver.Gradients. It runs only the code of the parts that have weight.
func (m *Model) ConstraintGradient(x []float64, b solver.Block, w [][]float64, grad []float64) {
	m.refuseGradients()
	job := m.job(x, b)
	var zeros *float64 // the solver gives one row to all the parts that it does not ask for
	weighted := func(row []float64) bool {
		if len(row) > 0 && &row[0] != zeros && vec.Outside(row, 0, 0) == 0 {
			zeros = &row[0]
		}
		return len(row) > 0 && &row[0] != zeros
	}
	for c, whole := range m.chanceGradients() {
		own := w[:m.spec.Chance[c].Width()]
		if w = w[len(own):]; !slices.ContainsFunc(own, weighted) {
			continue
		}
		var needed []int
		cost, group := 0, func(i int) [][]float64 { return own[i*groupParts : min((i+1)*groupParts, len(own))] }
		for i := 0; len(own) > 2*groupParts && i < len(m.pieces()[c].groups) && cost < whole.Instructions(); i++ {
			if slices.ContainsFunc(group(i), weighted) {
				needed, cost = append(needed, i), cost+m.pieces()[c].groups[i].Instructions()
			}
		}
		if job.Weights, job.Gradient = own, grad; needed == nil || cost >= whole.Instructions() {
			whole.Run(job)
			continue
		}
		for _, i := range needed {
			job.Weights = group(i)
			m.pieces()[c].groups[i].Run(job)
		}
	}
}
