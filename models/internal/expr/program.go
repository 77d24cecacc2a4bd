package expr

import (
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/vec"
)

// A Program runs on vec.Lanes scenarios at a time. It is safe for concurrent use.
type Program struct {
	size     int
	tape     *tape
	spreads  []link // uniform values, to be put in memory
	sums     []link // accumulators of their adjoints
	loads    []Load
	dots     []compiledDot
	segments []segment
	backDots []compiledDot
	// The outputs lie together, from this offset on.
	outputs, outputCount int
	scratch              sync.Pool
}

func (p *Program) output(k int) vec.Operand { return vec.Operand{Offset: p.outputs + k*vec.Lanes} }

// A link ties a position on the tape to one in memory.
type link struct{ tape, memory int }

// A Load is a range of an array's elements that the program reads.
type Load struct {
	filled          bool
	Array, From, To int
	offset          int
}

// A compiledDot has its weights, or their adjoints, at vector, and its value, or its adjoint, at lanes.
type compiledDot struct {
	array, offset int
	squared       bool
	weights       []int
	vector, lanes int
}

// A segment is vector code, then perhaps a call.
type segment struct {
	code vec.Code
	// unguarded is the code of a gradient, for as long as all goes well.
	unguarded *vec.Code
	call      Func
	args      []vec.Operand
	dst       int
}

// Bytes is the memory that each thread needs.
func (p *Program) Bytes() int { return 8 * p.size }

// Instructions is the length of the vector code.
func (p *Program) Instructions() int {
	n := 0
	for i := range p.segments {
		n += p.segments[i].code.Len()
	}
	return n
}

type scratch struct {
	memory           []float64
	inputs           []vec.Input
	x                []float64
	ready            bool
	guardedRuns      int // that are still to come
	values, adjoints []float64
	spread           [3][vec.Lanes]float64
}

func (p *Program) newScratch() *scratch {
	n := len(p.tape.steps)
	return &scratch{memory: vec.Aligned(p.size), values: make([]float64, n), adjoints: make([]float64, n)}
}

// A Job is one run of a program over Len scenarios.
type Job struct {
	X   []float64
	Len int
	// Arrays hold the inputs row by row. A program of Filled inputs asks Fill
	// instead, element by element with vec.Lanes values each.
	Arrays [][]float64
	Fill   func(load Load, dst []float64)
	// Begin, if set, is called before each tile, and returns the context of its calls.
	Begin func(from int) any
	// Store receives the outputs of count scenarios from from on, vec.Lanes apart.
	Store func(from, count int, outputs []float64)
	// Weights has a row for each differentiated node. Their gradient is added to Gradient.
	Weights  [][]float64
	Gradient []float64
}

// Into returns a Store that copies each output to its column.
func Into(columns ...[]float64) func(from, count int, outputs []float64) {
	return func(from, count int, outputs []float64) {
		for k := range len(outputs) / vec.Lanes {
			copy(columns[k][from:], outputs[k*vec.Lanes:][:count])
		}
	}
}

// Run does the job.
func (p *Program) Run(job Job) {
	// A branch that is not taken may be NaN in many scenarios, so that trying unguarded code every time would be a waste.
	const patience = 50
	s := p.scratch.Get().(*scratch)
	p.prepare(s, job.X)
	p.runTiles(s, &job)
	if job.Gradient != nil {
		if p.collect(s); s.guardedRuns > 0 {
			s.guardedRuns--
		} else if vec.FirstNonFinite(s.adjoints) >= 0 {
			clear(s.adjoints)
			s.guardedRuns = patience
			p.runTiles(s, &job)
			p.collect(s)
		}
		p.tape.backward(s.adjoints, s.values, job.Gradient)
	}
	clear(s.inputs)  // which would keep the scenarios in memory
	p.scratch.Put(s) // not deferred: a fault leaves its sums half made
}

func (p *Program) runTiles(s *scratch, job *Job) {
	for from := 0; from < job.Len; from += vec.Lanes {
		count := min(vec.Lanes, job.Len-from)
		var context any
		if job.Begin != nil {
			context = job.Begin(from)
		}
		p.load(s, job, from, count)
		for i := range p.segments {
			p.segments[i].run(s, count, context)
		}
		if p.outputCount > 0 {
			job.Store(from, count, s.memory[p.outputs:][:p.outputCount*vec.Lanes])
		}
		for _, d := range p.backDots {
			d.addAdjoints(s.memory, job.row(d, from), job.stride(d), count)
		}
	}
}

func (d *compiledDot) addAdjoints(memory, rows []float64, stride, count int) {
	sums, adjoints := memory[d.vector:][:len(d.weights)], memory[d.lanes:][:count]
	if !d.squared && vec.Dense(vec.Outside(adjoints, 0, 0), count) {
		vec.AddRows(sums, adjoints, rows, stride)
		return
	}
	for i, adjoint := range adjoints {
		switch row := rows[i*stride:][:len(sums)]; {
		case adjoint == 0:
		case d.squared:
			for j, v := range row {
				sums[j] += float64(adjoint * (v * v))
			}
		default:
			vec.Axpy(sums, row, adjoint)
		}
	}
}

func (j *Job) stride(d compiledDot) int { return len(j.Arrays[d.array]) / j.Len }

func (j *Job) row(d compiledDot, i int) []float64 { return j.Arrays[d.array][i*j.stride(d)+d.offset:] }

// prepare computes what depends on no scenario, unless x is as it was.
func (p *Program) prepare(s *scratch, x []float64) {
	if s.ready && slices.Equal(s.x, x) {
		return
	}
	s.x, s.ready = append(s.x[:0], x...), true
	p.tape.forward(s.values, x)
	for _, l := range p.spreads {
		for lane := range 8 {
			s.memory[l.memory+lane] = s.values[l.tape]
		}
	}
	for _, d := range p.dots {
		for j, position := range d.weights {
			s.memory[d.vector+j] = s.values[position]
		}
		vec.DotWeights(s.memory[d.vector:][:len(d.weights)])
	}
}

// load leaves the spare lanes of a short tile as they were, and gives them no weight.
// If there is only one segment, it leaves rows in s.inputs for that to read.
func (p *Program) load(s *scratch, job *Job, from, count int) {
	memory := s.memory
	s.inputs = s.inputs[:0]
	for _, l := range p.loads {
		dst := memory[l.offset:][:(l.To-l.From)*vec.Lanes]
		switch {
		case l.Array == seedArray:
			for k := l.From; k < l.To; k, dst = k+1, dst[vec.Lanes:] {
				clear(dst[copy(dst, job.Weights[k][from:from+count]):vec.Lanes])
			}
		case l.filled:
			job.Fill(l, dst)
		case len(job.Arrays[l.Array]) == job.Len:
			copy(dst, job.Arrays[l.Array][from:from+count])
		default:
			width := len(job.Arrays[l.Array]) / job.Len
			in := vec.Input{Values: job.Arrays[l.Array][from*width+l.From:], Stride: width, Offset: l.offset, Count: l.To - l.From}
			if len(p.segments) > 1 {
				in.Load(memory, count)
			} else {
				s.inputs = append(s.inputs, in)
			}
		}
	}
	for _, d := range p.dots {
		vec.Dots(memory[d.lanes:][:count], memory[d.vector:], job.row(d, from), len(d.weights), job.stride(d), d.squared)
	}
}

func (s *scratch) lanes(o vec.Operand, spare int) []float64 {
	if !o.Uniform {
		return s.memory[o.Offset:][:vec.Lanes]
	}
	for lane := range vec.Lanes {
		s.spread[spare][lane] = s.memory[o.Offset]
	}
	return s.spread[spare][:]
}

func (g *segment) run(s *scratch, count int, context any) {
	if g.unguarded != nil && s.guardedRuns == 0 && count == vec.Lanes { // spare lanes may hold anything
		g.unguarded.Run(s.memory, s.inputs, count)
	} else {
		g.code.Run(s.memory, s.inputs, count)
	}
	if g.call != nil {
		args := make([][]float64, len(g.args))
		for i, arg := range g.args {
			args[i] = s.lanes(arg, i)
		}
		g.call(context, s.memory[g.dst:][:vec.Lanes], args)
	}
}

// collect moves the sums to the tape's adjoints.
func (p *Program) collect(s *scratch) {
	for _, l := range p.sums {
		s.adjoints[l.tape] += vec.Sum8(s.memory[l.memory:])
		clear(s.memory[l.memory:][:8])
	}
	for _, d := range p.backDots {
		for j, position := range d.weights {
			s.adjoints[position] += s.memory[d.vector+j]
		}
		clear(s.memory[d.vector:][:len(d.weights)])
	}
}
