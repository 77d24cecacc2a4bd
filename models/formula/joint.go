package formula

import (
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/joint"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/solver"
)

// A jointProgram has the objective and all parts as its outputs.
type jointProgram struct {
	leastRows int // of a pass that pays for compiling it
	program   func() *expr.Program
}

// offer is the name under which a Model embeds its shortcuts, so that the field is not exported.
type offer = joint.Offer

func (m *Model) jointEvaluation(rows int, withGradient bool) joint.Evaluation {
	own, ok := m.joint[withGradient]
	if !ok || rows < own.leastRows {
		return nil
	}
	program := own.program()
	return func(x []float64, b scenario.Block, w, f, grad []float64, g [][]float64) {
		job := m.job(x, solver.Block(b), append([][]float64{f}, g...)...)
		job.Weights, job.Gradient = [][]float64{w}, grad
		program.Run(job)
	}
}

// offerJoint prepares the joint programs, if the objective and the constraints have much in common.
func (c *compilation) offerJoint(m *Model) {
	const (
		leastShared = 32 // operations; fewer take less time than reading a scenario
		// Compiling an operation takes as long as running it on so many rows, and with its derivative eight times that.
		compilingRows, gradientCost = 10_000, 8
	)
	f, parts := []expr.ID{c.objective}, slices.Concat(c.parts...)
	all := slices.Concat(f, parts)
	if c.Len() > smallGraph {
		return
	}
	whole := c.Work(all...)
	shared := c.Work(f...) + c.Work(parts...) - whole
	if shared < leastShared {
		return
	}
	graph, rows := c.Clone(), compilingRows*whole/shared
	m.joint = map[bool]jointProgram{
		false: {rows, sync.OnceValue(func() *expr.Program { return graph.Clone().Compile(all, nil) })},
		true:  {gradientCost * rows, sync.OnceValue(func() *expr.Program { return graph.Clone().Compile(all, f) })},
	}
}

// exposed lists the columns of a model that must be finite if the roots are. Checking a narrow one takes no longer than checking those.
func (c *compilation) exposed(m *Model, roots ...expr.ID) (columns []int) {
	const leastWidth = 8
	if !slices.ContainsFunc(m.spec.Columns, func(column solver.Column) bool { return column.Size >= leastWidth }) {
		return nil
	}
	counts := c.Exposed(roots...)
	for i, column := range m.spec.Columns {
		if counts[m.stored[i]] == column.Width() {
			columns = append(columns, i)
		}
	}
	return columns
}
