package formula

import (
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/models/internal/expr"
)

// A graph of up to smallGraph nodes compiles in a fraction of a second, to programs far below the limit on memory.
// Those can wait until they are needed, while a fault in a larger one must show as the file is read.
const smallGraph = 200_000

func (c *compilation) compilePrograms(m *Model) {
	f, each := []expr.ID{c.objective}, slices.Clone(c.parts)
	m.objective, m.constraints = c.compileLater(f, nil), c.compile(slices.Concat(each...), nil)
	if c.Len() > smallGraph {
		go m.objective()
	}
	c.offerJoint(m)
	c.linearize(m)
	compile := c.compile
	if m.linear != nil {
		compile = c.Compile // only when first needed, and then a fault has no way out
	}
	small := c.Len() <= smallGraph
	if small {
		m.objectiveGradient = c.compileLater(f, f)
	} else {
		m.objectiveGradient = sync.OnceValue(func() *expr.Program { return compile(f, f) })
	}
	m.chanceGradients = sync.OnceValue(func() (programs []*expr.Program) {
		if !small {
			m.objectiveGradient() // first, as each adds to the same graph
		}
		for _, own := range each {
			programs = append(programs, compile(nil, own))
		}
		return programs
	})
	if m.linear == nil {
		if small {
			go m.objectiveGradient()
		}
		m.chanceGradients()
	}
	m.pieces = sync.OnceValue(func() []pieces { return m.compilePieces(c.Graph, each) })
}

func (c *compilation) compile(outputs, differentiated []expr.ID) *expr.Program {
	p := c.Compile(outputs, differentiated)
	if p.Bytes() > maxThreadBytes {
		c.root.fail("the problem is too large: each thread would need %d bytes, and the limit is %d", p.Bytes(), maxThreadBytes)
	}
	return p
}

// compileLater works on a clone of the graph, so the order in which programs are asked for changes none of them.
func (c *compilation) compileLater(outputs, differentiated []expr.ID) func() *expr.Program {
	needsRoom := slices.ContainsFunc(outputs, c.Varying) // of each thread, which may be beyond the limit
	if c.Len() > smallGraph && needsRoom {
		return ready(c.compile(outputs, differentiated))
	}
	graph := c.Clone()
	return sync.OnceValue(func() *expr.Program { return graph.Compile(outputs, differentiated) })
}

func ready(p *expr.Program) func() *expr.Program { return func() *expr.Program { return p } }
