package eval

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/chancery-opt/chancery/internal/joint"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// Objective stands for f where a term is otherwise the number of a chance constraint.
const Objective = -1

// A Query says what one pass computes. Each output may be nil.
type Query struct {
	X       []float64
	Max     []scenario.SoftMax // for each chance constraint
	Z       [][]float64        // for each chance constraint and row; +Inf where not finite
	F       []float64          // for each row
	Mean    *Average
	Tallies []Tally // for each chance constraint
	Worst   bool    // asks them for their worst values; otherwise those show only +Inf
	// Ranked puts Uncounted into Z, in the rows that a split constraint does not count.
	Ranked bool
}

// Uncounted ranks below all margins. The rows of other groups would otherwise be a heap of ties next to a group's quantile.
const Uncounted = -1e30

// A Tally sums up the values of a chance constraint.
type Tally struct {
	Failures int
	Worst    float64 // or 0 if none fails
}

// An Average is the mean of f with its spread, and its gradient if that is not nil.
type Average struct {
	Value, Deviation float64
	Gradient         []float64
}

// WithGradient returns an average that asks for the gradient at x.
func WithGradient(x []float64) Average { return Average{Gradient: make([]float64, len(x))} }

// Maxima returns the hard maximum of each chance constraint's parts, times their scales if those are not nil.
func (e *Evaluator) Maxima(scales [][]float64) []scenario.SoftMax {
	maxima := make([]scenario.SoftMax, len(e.Problem.Chance))
	for c, chance := range e.Problem.Chance {
		if scales != nil {
			maxima[c].Scales = scales[c]
		} else {
			maxima[c].Scales = slices.Repeat([]float64{1}, chance.Width())
		}
	}
	return maxima
}

// Margins returns a vector of the buffers for each chance constraint, as a Query takes them.
func (e *Evaluator) Margins(into *Buffers, n int) (z [][]float64) {
	for c := range e.Problem.Chance {
		z = append(z, into.Of(c, n))
	}
	return z
}

// Evaluate answers a query on the rows.
func (e *Evaluator) Evaluate(r *scenario.Rows, q Query) error {
	p, wantsF, what := e.Problem, q.F != nil || q.Mean != nil, problem.ForConstraints
	if wantsF {
		what = problem.ForEverything
	} else if len(q.Z)+len(q.Tallies) == 0 {
		return nil
	}
	var (
		sums      []moments
		gradients chunkSums
		asked     []int
		tallying  sync.Mutex
	)
	for c := range p.Chance {
		if q.Tallies != nil || q.Z != nil && q.Z[c] != nil {
			asked = append(asked, c)
		}
	}
	selected := e.only(asked...)
	if chunks := e.Cut(r.Len(), what).Chunks(); q.Mean != nil {
		sums, gradients = make([]moments, chunks), newChunkSums(chunks, len(q.Mean.Gradient))
	}
	var both joint.Evaluation
	if wantsF && len(asked) > 0 && selected == nil {
		both = p.Shortcuts.For(r.Len(), gradients.width > 0)
	}
	unchecked := r.Checked < p.Widths[what].Total()
	err := e.Pass(r, what, func(w *Worker, chunk, from int, b scenario.Block) {
		began := time.Now()
		if wantsF {
			f := w.F[:b.Len]
			if q.F != nil {
				f = q.F[from:][:b.Len]
			}
			var weights, gradient []float64
			if gradients.width > 0 {
				weights, gradient = w.evenWeights(b.Len, 1/float64(r.Len())), gradients.of(chunk)
			}
			switch {
			case both != nil:
				both(q.X, b, weights, f, gradient, w.Parts(b.Len))
			case gradient != nil:
				e.gradients.ObjectiveGradient(q.X, b, weights, f, gradient)
			default:
				p.Model.Objective(q.X, b, f)
			}
			if sums != nil {
				sums[chunk].add(f)
			}
			if unchecked && p.Exposure.ByObjective != nil && vec.FirstNonFinite(f) < 0 {
				w.finite = append(w.finite, p.Exposure.ByObjective...)
			}
			elapsed := time.Since(began)
			w.inF, began = w.inF+elapsed, began.Add(elapsed)
		}
		if len(asked) > 0 && both == nil {
			p.Model.Constraints(selected, q.X, b, w.Parts(b.Len))
		}
		finite := unchecked && p.Exposure.ByParts != nil && len(asked) == len(p.Chance)
		for _, c := range asked {
			z := w.Z[:b.Len]
			if q.Z != nil && q.Z[c] != nil {
				z = q.Z[c][from:][:b.Len]
			}
			if w.Combine(z, p.FirstPart[c], q.Max[c]); q.Tallies != nil {
				tally(&tallying, &q.Tallies[c], z, q.Worst)
			}
			finite = finite && vec.FirstNonFinite(z) < 0
			if q.Ranked && p.Chance[c].Split {
				sink(z, w.Parts(b.Len)[p.FirstPart[c]])
			}
		}
		if finite {
			w.finite = append(w.finite, p.Exposure.ByParts...)
		}
		w.inG += time.Since(began)
	})
	if q.Mean != nil && err == nil {
		e.countDifferences(r.Len(), gradients.width)
		q.Mean.Value, q.Mean.Deviation = pooled(sums...)
		clear(q.Mean.Gradient)
		gradients.addTo(q.Mean.Gradient)
	}
	return err
}

func sink(z, part []float64) {
	for i, margin := range part[:len(z)] {
		if margin == problem.Outside {
			z[i] = Uncounted
		}
	}
}

func (w *Worker) evenWeights(n int, each float64) []float64 {
	for i := range w.weights[:n] {
		w.weights[i] = each
	}
	return w.weights[:n]
}

// only names chance constraints to the model, if they are few among many.
func (e *Evaluator) only(chance ...int) []int {
	if all := len(e.Problem.Chance); all <= problem.ManyChances || 2*len(chance) > all {
		return nil
	}
	return chance
}

func tally(mu *sync.Mutex, t *Tally, z []float64, withWorst bool) {
	failures, worst := Failures(z), 0.0
	if failures == 0 {
		return
	} else if withWorst || vec.FirstNonFinite(z) >= 0 {
		worst = slices.Max(z)
	}
	mu.Lock()
	defer mu.Unlock()
	t.Failures, t.Worst = t.Failures+failures, max(t.Worst, worst)
}

// FixedObjective evaluates an objective that is the same in every scenario.
func (e *Evaluator) FixedObjective(x []float64, mean *Average) error {
	return e.Evaluate(e.All.Pick([]int{0}), Query{X: x, Mean: mean})
}

// Parts calls visit with every part of g on each block of the rows.
func (e *Evaluator) Parts(x []float64, r *scenario.Rows, visit func(chunk, from int, g [][]float64)) error {
	return e.Pass(r, problem.ForConstraints, func(w *Worker, chunk, from int, b scenario.Block) {
		began := time.Now()
		if e.Problem.Parts() > 0 {
			e.Problem.Model.Constraints(nil, x, b, w.Parts(b.Len))
		}
		w.inG += time.Since(began)
		visit(chunk, from, w.Parts(b.Len))
	})
}

// Gradient adds the weighted sum of a term's gradients over the rows to grad.
func (e *Evaluator) Gradient(grad, x []float64, r *scenario.Rows, weights []float64, term int, m scenario.SoftMax) error {
	what := problem.ForConstraints
	if term == Objective {
		what = problem.ForEverything
	}
	sums := newChunkSums(e.Cut(r.Len(), what).Chunks(), len(grad))
	err := e.Pass(r, what, func(w *Worker, chunk, from int, b scenario.Block) {
		began := time.Now()
		if term == Objective {
			e.gradients.ObjectiveGradient(x, b, weights[from:][:b.Len], w.F[:b.Len], sums.of(chunk))
			w.inF += time.Since(began)
			return
		}
		w.withWeights(b.Len, e.Problem.FirstPart[term], e.Problem.FirstPart[term+1], func(own [][]float64) {
			e.shareWeights(own, weights[from:][:b.Len], w, x, b, term, m)
			e.gradients.ConstraintGradient(x, b, w.partWeights, sums.of(chunk))
		})
		w.inG += time.Since(began)
	})
	if err == nil {
		e.countDifferences(r.Len(), len(x))
	}
	sums.addTo(grad)
	return err
}

// PartGradient adds the gradient of one part in one of the rows, times a weight, to grad.
func (e *Evaluator) PartGradient(grad, x []float64, r *scenario.Rows, row, part int, weight float64) {
	w := e.worker(0)
	w.withWeights(1, part, part+1, func(own [][]float64) {
		own[0][0] = weight
		e.gradients.ConstraintGradient(x, r.Read(&w.View, e.Problem.Widths[problem.ForConstraints], row, row+1), w.partWeights, grad)
	})
	e.Account.Evaluations++
	e.countDifferences(1, len(x))
}

// withWeights gives parts from to to-1 rows of n zeros to write to. All other parts share one row, which a model can skip at a glance.
func (w *Worker) withWeights(n, from, to int, use func(own [][]float64)) {
	stride := len(w.weights)
	if len(w.weightRoom) < (to-from+1)*stride {
		w.weightRoom, w.partWeights[0] = vec.Aligned((to-from+1)*stride), nil
	}
	zeros, own := w.weightRoom[:n], w.partWeights[from:to]
	for k := 0; k < len(w.partWeights) && (k > 0 || len(w.partWeights[0]) != n); k++ {
		w.partWeights[k] = zeros
	}
	for k := range own {
		own[k] = w.weightRoom[(k+1)*stride:][:n]
	}
	use(own)
	for k := range own {
		clear(own[k])
		own[k] = zeros
	}
}

// shareWeights gives each scenario's weight to the parts that set its value.
func (e *Evaluator) shareWeights(shares [][]float64, weights []float64, w *Worker, x []float64, b scenario.Block, c int, m scenario.SoftMax) {
	if len(shares) == 1 {
		vec.Affine(shares[0], weights, m.Scales[0], 0)
		return
	}
	g, z, first := w.Parts(b.Len), w.Z[:b.Len], e.Problem.FirstPart[c]
	e.Problem.Model.Constraints(e.only(c), x, b, g)
	w.Combine(z, first, m)
	for k, scale := range m.Scales {
		if m.Soft() {
			vec.Share(shares[k], g[first+k], z, weights, scale, m.Smoothing)
			continue
		}
		for i, value := range g[first+k] {
			if float64(scale*value)-z[i] >= 0 {
				shares[k][i], z[i] = weights[i]*scale, math.NaN() // the first of equal parts takes it
			}
		}
	}
}

// Failures counts the values that are above 0, or NaN.
func Failures(values []float64) int { return vec.Outside(values, math.Inf(-1), 0) }

// FindUndefined describes the first value of f, or else of g, that is not finite.
func (e *Evaluator) FindUndefined(x []float64) (string, error) {
	p, chunks := e.Problem, e.Cut(e.All.Len(), problem.ForEverything).Chunks()
	inF, inG := make([]string, chunks), make([]string, chunks)
	describe := func(first *string, name string, values []float64, from int) {
		if i := vec.FirstNonFinite(values); i >= 0 && *first == "" {
			*first = DescribeUndefined(name, values[i], e.All.Scenario(from+i))
		}
	}
	err := e.pass(e.All, problem.ForEverything, func(w *Worker, chunk, from int, b scenario.Block) {
		p.Model.Objective(x, b, w.F[:b.Len])
		describe(&inF[chunk], "the objective", w.F[:b.Len], from)
		g := w.Parts(b.Len)
		p.Model.Constraints(nil, x, b, g)
		for i := 0; i < b.Len && inG[chunk] == ""; i++ {
			for c, chance := range p.Chance {
				for k, part := range g[p.FirstPart[c]:p.FirstPart[c+1]] {
					if part[i]-part[i] != 0 {
						describe(&inG[chunk], chance.Describe(k), part[i:i+1], from+i)
					}
				}
			}
		}
	})
	return cmp.Or(append(inF, inG...)...), err
}

// DescribeUndefined words a value that is not finite.
func DescribeUndefined(name string, value float64, scenario int) string {
	return fmt.Sprintf("%s is %v in scenario %d (row %d)", name, value, scenario, scenario+1)
}

// Undefined is the error for a problem that cannot be evaluated at some point.
type Undefined string

func (u Undefined) Error() string { return string(u) }

// NotFinite is the error for a problem that cannot be evaluated at x.
func (e *Evaluator) NotFinite(x []float64, where string) error {
	found, err := e.FindUndefined(x)
	if err != nil {
		return err
	}
	return Undefined(cmp.Or(found, e.undefinedConstraint(x), "a gradient is not finite") + ", " + where)
}

func (e *Evaluator) undefinedConstraint(x []float64) string {
	for _, c := range e.Problem.Constraints {
		value := c.Value(x)
		if value-value == 0 {
			continue
		}
		if c.Undefined != nil {
			return c.Undefined(x)
		}
		return fmt.Sprintf("the constraint %q is %v", c.Name, value)
	}
	return ""
}
