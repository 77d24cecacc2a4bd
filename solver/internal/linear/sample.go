package linear

import (
	"math"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// mostCached factors take 64 MB. More are computed afresh from the mapped file in each pass.
const mostCached = 8 << 20

// A sample is scenarios, seen as the factors of the linear form. Factor 0 is the number 1.
type sample struct {
	e         *eval.Evaluator
	rows      *scenario.Rows
	weights   []float64   // of the rows, with a mean of 1; nil if they count alike
	cached    [][]float64 // for each factor, or nil
	summaries []summary   // for each factor
	rooms     []*room     // for each thread
	blockRows int
}

// A summary describes a factor over the scenarios.
type summary struct{ least, most, mean, size float64 }

// A block is some neighbouring scenarios.
type block struct {
	first, n int
	factors  [][]float64
	offset   int       // of the first scenario in factors
	all      []float64 // the sample's weights
}

func (b block) factor(k int) []float64 { return b.factors[k][b.offset:][:b.n] }

// weights has that of each scenario.
func (b block) weights() []float64 {
	if b.all == nil {
		return b.factor(0)
	}
	return b.all[b.first:][:b.n]
}

// newSample reads the rows once.
func newSample(e *eval.Evaluator, rows *scenario.Rows) (*sample, error) {
	defer spentOnConstraints(e, time.Now())
	pass, factors := e.Cut(rows.Len(), problem.ForEverything), e.Problem.Linear.Factors+1
	s := &sample{e: e, rows: rows, blockRows: pass.Block, rooms: make([]*room, e.Threads())}
	s.weights = weightsOf(e, rows)
	if factors*rows.Len() <= mostCached {
		s.cached = newFactors(factors, rows.Len())
	}
	chunks := make([][]summary, pass.Chunks())
	err := e.Pass(rows, problem.ForEverything, func(w *eval.Worker, chunk, from int, data scenario.Block) {
		b := s.compute(s.room(w.Number), from, data)
		if chunks[chunk] == nil {
			chunks[chunk] = slices.Repeat([]summary{{least: math.Inf(1), most: math.Inf(-1)}}, factors)
		}
		for k := range chunks[chunk] {
			chunks[chunk][k].add(b.factor(k), b)
		}
	})
	if err != nil {
		return nil, err
	}
	s.summaries = chunks[0]
	lost := make([]bool, factors)
	for k := range s.summaries {
		all := &s.summaries[k]
		for _, chunk := range chunks[1:] {
			*all = summary{min(all.least, chunk[k].least), max(all.most, chunk[k].most), all.mean + chunk[k].mean, all.size + chunk[k].size}
		}
		all.mean, all.size = all.mean/float64(rows.Len()), math.Sqrt(all.size/float64(rows.Len()))
		lost[k] = !isFinite(all.size)
	}
	if slices.Contains(lost, true) {
		return nil, notFinite{lost}
	}
	return s, nil
}

// add leaves sums in mean and size, which a value that is not finite spoils.
func (s *summary) add(values []float64, b block) {
	least, most, sum, squares := s.least, s.most, 0.0, 0.0
	for _, v := range values {
		if v < least {
			least = v
		}
		if v > most {
			most = v
		}
		sum, squares = sum+v, squares+float64(v*v)
	}
	if b.all != nil {
		sum = vec.Dot(values, b.weights())
	}
	*s = summary{least, most, s.mean + sum, s.size + squares}
}

// times is the range of the factor's product with a weight.
func (s summary) times(weight float64) (least, most float64) {
	return min(weight*s.least, weight*s.most), max(weight*s.least, weight*s.most)
}

func newFactors(count, n int) [][]float64 {
	factors, stride := make([][]float64, count), vec.RoundUp(n, 8)
	slab := vec.Aligned(count * stride)
	for k := range factors {
		factors[k] = slab[k*stride:][:n]
	}
	for i := range n {
		factors[0][i] = 1
	}
	return factors
}

func (s *sample) room(thread int) *room {
	if s.rooms[thread] == nil {
		s.rooms[thread] = newRoom()
	}
	return s.rooms[thread]
}

func (s *sample) compute(r *room, from int, data scenario.Block) block {
	linear := s.e.Problem.Linear
	b := block{first: from, n: data.Len, factors: s.cached, offset: from, all: s.weights}
	if s.cached == nil {
		if r.factors == nil {
			r.factors = newFactors(linear.Factors+1, s.blockRows)
		}
		b.factors, b.offset = r.factors, 0
	}
	r.outputs = r.outputs[:0]
	for k := range linear.Factors {
		r.outputs = append(r.outputs, b.factor(k+1))
	}
	if linear.Factors > 0 {
		linear.Evaluate(data, r.outputs)
	}
	return b
}

func (s *sample) read(r *room, from, to int) block {
	if s.cached != nil {
		return block{first: from, n: to - from, factors: s.cached, offset: from, all: s.weights}
	}
	return s.compute(r, from, s.rows.Read(&r.view, s.e.Problem.Widths[problem.ForEverything], from, to))
}

// scan visits all blocks. One thread has those of a chunk, in order.
func (s *sample) scan(chunkRows int, visit func(r *room, chunk int, b block)) error {
	const leastShared = 4096 // rows; fewer are done before a thread could wake
	defer spentOnConstraints(s.e, time.Now())
	if err := s.e.Spend(s.rows.Len()); err != nil {
		return err
	}
	pass := scenario.Pass{Rows: s.rows.Len(), Block: s.blockRows, Chunk: chunkRows}
	if s.cached != nil {
		pass.Block = greatestBlock
	}
	return pass.Run(s.e.Account.Context, min(len(s.rooms), 1+pass.Rows/leastShared), func(thread, chunk, from, to int) error {
		r := s.room(thread)
		visit(r, chunk, s.read(r, from, to))
		return nil
	})
}

func spentOnConstraints(e *eval.Evaluator, began time.Time) {
	e.Account.Timing.Constraints += time.Since(began).Seconds()
}
