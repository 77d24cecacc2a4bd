package formula

import (
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/streamed"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// inliner returns what copies nodes of the graph, as it is now, with the formulas of the random variables in place of their columns.
func (c *compilation) inliner() func(roots []expr.ID) *expr.Inlined {
	graph, sampled := c.Clone(), make([][]expr.ID, len(c.random))
	for i, v := range c.random {
		sampled[i] = v.sampled.ids
	}
	return func(roots []expr.ID) *expr.Inlined {
		return graph.Inline(roots, func(variable, element int) expr.ID { return sampled[variable][element] })
	}
}

// columnsOf returns the inputs that stand for the elements of some columns.
func (c *compilation) columnsOf(m *Model, wanted func(solver.Column) bool) (inputs []expr.ID) {
	for i, column := range m.spec.Columns {
		for element := 0; wanted(column) && element < column.Width(); element++ {
			inputs = append(inputs, c.Input(m.stored[i], element))
		}
	}
	return inputs
}

func (c *compilation) compileSampling(m *Model, sampled []expr.ID) {
	if m.beside = c.draw != nil; m.beside || c.Len() > smallGraph {
		m.sampling = ready(c.compile(sampled, nil))
		return
	}
	// A file's formulas go vector by vector. Inlining takes each element through all of them, which keeps it in a register.
	inputs := c.columnsOf(m, func(solver.Column) bool { return true })
	inline := c.inliner()
	m.sampling = sync.OnceValue(func() *expr.Program {
		in := inline(inputs)
		return in.Compile(in.Roots, nil)
	})
}

// drawing is the job of a program that draws n scenarios.
func (m *Model) drawing(d *pipeline.Draws, n int) expr.Job {
	var tile pipeline.Draws
	return expr.Job{
		Len: n,
		Begin: func(from int) any {
			tile = d.Part(from, vec.Lanes)
			return &tile
		},
		Fill: func(load expr.Load, dst []float64) { m.banks[load.Array].fill(&tile, load.From, dst) },
	}
}

// Sample implements pipeline.Sampler, for a problem that takes nothing from data.
func (m *Model) Sample(d *pipeline.Draws, b solver.Block) {
	job := m.drawing(d, b.Len)
	if m.beside {
		job.Arrays = m.job(nil, b).Arrays
	}
	job.Store = func(from, count int, outputs []float64) {
		for _, c := range m.drawn {
			width := m.spec.Columns[c].Width()
			if width == 1 {
				copy(b.Columns[c][from:], outputs[:count])
			} else {
				vec.Transpose(b.Columns[c][from*width:], outputs, width, vec.Lanes, width, count)
			}
			outputs = outputs[width*vec.Lanes:]
		}
	}
	m.sampling().Run(job)
}

type streaming = streamed.Offer

// offerStreaming spares a validation the turning of vectors into rows, and back.
func (c *compilation) offerStreaming(m *Model) {
	isScalar := func(column solver.Column) bool { return column.Size == 0 }
	if c.InlinedLen() > smallGraph || !slices.ContainsFunc(m.spec.Columns, func(column solver.Column) bool { return column.Size > 1 }) {
		return
	}
	// A column that no formula reads is drawn too, so that a fault in its law still shows.
	unread := c.columnsOf(m, func(column solver.Column) bool { return column.Use == solver.Nowhere })
	outputs := slices.Concat([]expr.ID{c.objective}, slices.Concat(c.parts...), c.columnsOf(m, isScalar))
	inline := c.inliner()
	find := sync.OnceValue(func() streamed.Evaluation {
		in := inline(slices.Concat(outputs, unread))
		program := in.Compile(append(in.Roots[:len(outputs)], in.Total), nil)
		return func(d *pipeline.Draws, x []float64, b solver.Block, f []float64, g [][]float64) (finite bool) {
			columns := append([][]float64{f}, g...)
			for i, column := range m.spec.Columns {
				if isScalar(column) {
					columns = append(columns, b.Columns[i])
				}
			}
			job, store, total := m.drawing(d, b.Len), expr.Into(columns...), len(columns)*vec.Lanes
			job.X, finite = x, true
			job.Store = func(from, count int, outputs []float64) {
				store(from, count, outputs[:total])
				finite = finite && vec.FirstNonFinite(outputs[total:][:count]) < 0
			}
			program.Run(job)
			return finite
		}
	})
	m.streaming = streamed.NewOffer(m, find)
}

// fill draws the bank's elements from skip on.
func (b bank) fill(d *pipeline.Draws, skip int, dst []float64) {
	d.Substream(b.substream)
	draw := d.Normals
	if !b.normal {
		draw = func(dst []float64) {
			for lanes := range slices.Chunk(dst, vec.Lanes) {
				d.Uniform(lanes, 0, 1)
			}
		}
	}
	for range skip {
		draw(dst[:vec.Lanes])
	}
	draw(dst)
}
