package recourse

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver"
)

// A lane takes scenarios through their subproblems, one after another. Its faults go to parallel.Fail.
type lane struct {
	*Problem
	ctx     context.Context
	library *highs.Library
	// relaxed takes whole recourse for continuous.
	relaxed bool

	x           []float64
	subproblems map[*stage]*subproblem
	// factors are those of the scenario in hand, after a 1.
	factors, stretched []float64
	room               []float64
}

func (p *Problem) newLane(ctx context.Context, library *highs.Library) *lane {
	l := &lane{Problem: p, ctx: ctx, library: library, subproblems: map[*stage]*subproblem{}}
	l.factors, l.stretched = make([]float64, 1+p.Factors), make([]float64, 1+p.Factors)
	l.factors[0] = 1
	return l
}

func (l *lane) close() {
	for _, s := range l.subproblems {
		s.close()
	}
}

func (l *lane) moveTo(x []float64) {
	l.x = x
	for _, s := range l.subproblems {
		s.moveTo(x)
	}
}

func (l *lane) use(s *stage) *subproblem {
	own := l.subproblems[s]
	if own == nil {
		own = newSubproblem(s, l.library)
		own.moveTo(l.x)
		l.subproblems[s] = own
	}
	return own
}

var errUndefined = errors.New("a coefficient or a limit of the problem is not finite")

// each makes each scenario of a block the one in hand. number, which may be nil, gives a row's place in its source.
func (l *lane) each(b solver.Block, number func(i int) int, visit func(i int)) {
	const mostRows = 256 // whose factors stay in the cache
	stride := (min(b.Len, mostRows) + vec.Lanes - 1) / vec.Lanes * vec.Lanes
	if len(l.room) < stride*l.Factors {
		l.room = vec.Aligned(stride * l.Factors)
	}
	byFactor := make([][]float64, l.Factors)
	for from := 0; from < b.Len; from += mostRows {
		part := b.Slice(from, min(from+mostRows, b.Len))
		for k := range byFactor {
			byFactor[k] = l.room[k*stride:][:part.Len]
		}
		if l.Factors > 0 {
			l.Evaluate(part, byFactor)
		}
		for i := range part.Len {
			for k, values := range byFactor {
				l.factors[k+1] = values[i]
				if values[i]-values[i] != 0 {
					parallel.Fail(undefinedIn(number, from+i))
				}
			}
			visit(from + i)
		}
	}
}

func undefinedIn(number func(int) int, i int) error {
	if number == nil {
		return fmt.Errorf("%w in one of the scenarios", errUndefined)
	}
	return fmt.Errorf("%w in scenario %d (row %d)", errUndefined, number(i), number(i)+1)
}

var errUnbounded = errors.New("the recourse improves the objective without end: a bound or a constraint is missing")

// solve reports whether the subproblem has a solution.
func (l *lane) solve(s *subproblem, factors []float64, ease float64, start *highs.Basis) bool {
	status := s.relax(factors, ease, start)
	if status == highs.Optimal && !l.relaxed {
		status = s.makeWhole(l.ctx, factors, ease)
	}
	if status == highs.Unbounded && l.isFeasible(s.stage, factors, ease) {
		parallel.Fail(errUnbounded)
	}
	return status == highs.Optimal
}

// isFeasible settles what the engine leaves open when it finds a stage unbounded.
func (l *lane) isFeasible(s *stage, factors []float64, ease float64) bool {
	test := l.mend
	if s == l.held {
		test = l.loose
	}
	isCost := s == l.plain || s == l.held
	return isCost && l.mustSolve(test, factors).miss(factors) <= ease
}

// mustSolve is for a test that can always be met.
func (l *lane) mustSolve(test *stage, factors []float64) *subproblem {
	s := l.use(test)
	if !l.solve(s, factors, 0, nil) {
		parallel.Fail(errNumbers)
	}
	return s
}

var errNumbers = fmt.Errorf("%w on the second stage: the problem's numbers may be too far apart in size", highs.ErrFailed)

// test solves that of a chance constraint, for these factors. The scenario meets the constraint if its miss is 0.
func (l *lane) test(c int, factors []float64) *subproblem {
	s := l.use(l.tests[c])
	if l.solve(s, factors, 0, nil) {
		return s
	}
	if c != l.reacting {
		parallel.Fail(errNumbers)
	}
	return l.mustSolve(l.loose, factors)
}

// tested returns the factors on which a chance constraint is tested, until the next call.
func (l *lane) tested(c int) []float64 {
	if l.stretch == nil {
		return l.factors
	}
	return l.stretch.apply(l.stretched, l.factors, l.stretch.by[c])
}

func (l *lane) miss(c int) float64 {
	factors := l.tested(c)
	return l.test(c, factors).miss(factors)
}

// react finds the best recourse, among those that meet the chance constraint if hold is set. A scenario that has none is
// stranded: it gets the best of those that miss the constraints least, and the test that shows by how much.
func (l *lane) react(hold bool, start *highs.Basis) (best, stranded *subproblem) {
	if hold {
		s := l.use(l.held)
		if l.solve(s, l.factors, 0, nil) {
			return s, nil
		}
		if test := l.mustSolve(l.loose, l.factors); test.miss(l.factors) == 0 && l.solveEased(s, test) {
			return s, nil
		}
	}
	s := l.use(l.plain)
	if l.solve(s, l.factors, 0, start) {
		return s, nil
	}
	test := l.mustSolve(l.mend, l.factors)
	if !l.solveEased(s, test) {
		parallel.Fail(errNumbers)
	}
	if test.miss(l.factors) == 0 {
		return s, nil
	}
	return s, test
}

// solveEased lets the rows be missed by what their test has found, and by more if the engine's rounding asks for it.
func (l *lane) solveEased(s, test *subproblem) bool {
	const leastEase, mostEase, growth = 1e-13, 1e-5, 100 // as shares of the largest bound
	least, size := 0.0, 1.0
	for _, own := range test.pieces {
		if own.miss >= 0 {
			least = max(least, test.y[own.miss])
		}
	}
	for _, bound := range slices.Concat(s.lower, s.upper) {
		if math.Abs(bound) < farthest/2 {
			size = max(size, math.Abs(bound))
		}
	}
	for share := leastEase; share <= mostEase; share *= growth {
		if l.solve(s, l.factors, least+share*size, nil) {
			return true
		}
	}
	return false
}

// settle is react, with the chance constraint met wherever it can be.
func (l *lane) settle() (best, stranded *subproblem) {
	return l.react(l.reacting >= 0 && l.miss(l.reacting) == 0, nil)
}

// onLane lends a fresh lane at x.
func (p *Problem) onLane(x []float64, use func(*lane)) {
	library, err := findEngine()
	if err != nil {
		parallel.Fail(err)
	}
	l := p.newLane(context.Background(), library)
	defer l.close()
	l.moveTo(x)
	use(l)
}

// A Stranded scenario is one in which no recourse meets the constraints.
type Stranded struct {
	Row   int      // in its block
	Unmet []string // the constraints that conflict
}

// Costs is a model's Objective. It also lists the scenarios that are stranded. Like Margins, it ends the running task if it fails.
func (p *Problem) Costs(x []float64, b solver.Block, f []float64) (stranded []Stranded) {
	sure := p.sureCost(x)
	p.onLane(x, func(l *lane) {
		l.each(b, nil, func(i int) {
			best, test := l.settle()
			f[i] = p.sign * (sure + best.cost(l.factors))
			if test != nil {
				stranded = append(stranded, Stranded{i, test.unmet(l.factors)})
			}
		})
	})
	return stranded
}

// Reactions visits the recourse that Costs finds in each scenario. y holds the recourse decisions end to end, during the visit.
func (p *Problem) Reactions(x []float64, b solver.Block, visit func(i int, y []float64)) {
	p.onLane(x, func(l *lane) {
		l.each(b, nil, func(i int) {
			best, _ := l.settle()
			visit(i, best.y[:len(p.variables)-p.first])
		})
	})
}

// Margins sets the least amount by which each scenario must miss a condition of a chance constraint, which is 0 if it need not.
func (p *Problem) Margins(c int, x []float64, b solver.Block, g []float64) {
	p.onLane(x, func(l *lane) {
		l.each(b, nil, func(i int) { g[i] = l.miss(c) })
	})
}
