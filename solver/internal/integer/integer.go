// Package integer searches over whole decisions for any model. It is a heuristic: it proves nothing.
//
// The smooth method solves with the decisions relaxed, and again as more and more of them are rounded and
// held. The search then moves them by one, alone and in pairs.
package integer

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/smooth"
)

// A search is one solve.
type search struct {
	e      *eval.Evaluator
	p      *problem.Problem
	best   *incumbent.Incumbent
	memory *smooth.Memory // of the relaxed solve
}

// Search leaves its answer with the incumbent.
func Search(e *eval.Evaluator, best *incumbent.Incumbent) (incumbent.Ending, error) {
	s := &search{e: e, p: e.Problem, best: best}
	relaxed, ending, err := s.solveWith(s.p.Start, nil)
	if err != nil {
		return incumbent.Ending{}, err
	} else if ending.Unbounded != "" {
		return incumbent.Ending{Unbounded: ending.Unbounded}, s.consider(relaxed.X)
	}
	effort := e.Account.Evaluations
	if err = s.dive(relaxed); err == nil {
		err = s.descend(relaxed.X, effort)
	}
	if err == nil {
		err = Anneal(e, best, nil)
	}
	return incumbent.Ending{Heuristic: true, Converged: true}, err
}

func (s *search) rounded(x []float64) []float64 {
	x = slices.Clone(x)
	for _, j := range s.p.Whole {
		x[j] = math.Round(x[j]) + 0
	}
	return x
}

func (s *search) consider(x []float64) error {
	_, err := s.best.Consider(s.rounded(x))
	return err
}

// solveWith runs the smooth method from x, with some variables held. If they are all the whole ones, the incumbent is told.
func (s *search) solveWith(x []float64, held []int) (*incumbent.Point, incumbent.Ending, error) {
	if len(held) == len(x) {
		point, err := s.best.Consider(x)
		return point, incumbent.Ending{}, err
	}
	relaxed, account := *s.p, s.e.Account
	relaxed.Whole, relaxed.Start, relaxed.Lower, relaxed.Upper = nil, slices.Clone(x), slices.Clone(s.p.Lower), slices.Clone(s.p.Upper)
	for _, j := range held {
		relaxed.Lower[j], relaxed.Upper[j] = x[j], x[j]
	}
	history, progress := account.History, account.Progress
	s.e.Problem, account.Progress = &relaxed, func(eval.Step) {}
	own, m := incumbent.New(s.e), &smooth.Method{Memory: s.memory}
	ending, err := m.Search(s.e, own)
	s.e.Problem, account.History, account.Progress = s.p, history, progress
	if held == nil {
		s.memory = m.Memory
	}
	if own.Best == nil && held != nil && errors.As(err, new(eval.Undefined)) {
		return &incumbent.Point{X: x, Objective: math.NaN(), Excess: math.MaxInt}, ending, nil // the model is not finite there
	} else if err != nil {
		if own.Current != nil {
			s.best.Current = s.rounded(own.Current)
		}
		return nil, ending, err
	}
	if s.p.Fractional(own.Best.X) < 0 {
		s.best.Reconsider(*own.Best)
	}
	return own.Best, ending, nil
}

// dive rounds the variables that are most nearly whole, a share at a time. Where that leaves no feasible point, it rounds the other way.
func (s *search) dive(point *incumbent.Point) (err error) {
	const mostSolves = 16
	open, held := slices.Clone(s.p.Whole), []int{}
	for batch := (len(open) + mostSolves - 1) / mostSolves; len(open) > 0; {
		from := point.X
		distance := func(j int) float64 { return math.Abs(from[j] - math.Round(from[j])) }
		slices.SortStableFunc(open, func(a, b int) int { return cmp.Compare(distance(a), distance(b)) })
		whole := 0
		for whole < len(open) && distance(open[whole]) < 1e-6 {
			whole++
		}
		count := min(whole+batch, len(open))
		held = append(held, open[:count]...)
		point = nil
		for _, round := range []func(float64) float64{math.Round, math.Ceil, math.Floor} {
			x := slices.Clone(from)
			for i, j := range open[:count] {
				if x[j] = math.Round(from[j]) + 0; i >= whole {
					x[j] = round(from[j]) + 0
				}
			}
			if point != nil && (point.Feasible() || !slices.ContainsFunc(held, func(j int) bool { return x[j] != point.X[j] })) {
				continue
			}
			next, _, err := s.solveWith(x, held)
			if err != nil {
				return err
			} else if s.best.Better(next, point) {
				point = next
			}
		}
		open = open[count:]
	}
	if s.best.Best == nil {
		return s.consider(point.X)
	}
	return nil
}

// descend takes the first move that gains, and tries first those toward the relaxed point. effort is what the relaxed solve took.
func (s *search) descend(relaxed []float64, effort int) error {
	const (
		mostSolves, leastEvaluations = 60, 2e7
		mostPaired                   = 40 // moves, of which every two are tried together
	)
	limit := s.e.Account.Evaluations + max(mostSolves*effort, leastEvaluations)
	for improved := true; improved; {
		from := s.best.Best
		s.record()
		var moves []Move
		for _, j := range s.p.Whole {
			for _, by := range []float64{1, -1} {
				if v := from.X[j] + by; v >= s.p.Lower[j] && v <= s.p.Upper[j] {
					moves = append(moves, Move{[2]int{j, j}, [2]float64{by, 0}})
				}
			}
		}
		away := func(m Move) float64 { return m.By[0] * (from.X[m.Variables[0]] - relaxed[m.Variables[0]]) }
		slices.SortStableFunc(moves, func(a, b Move) int { return cmp.Compare(away(a), away(b)) })
		for i, b := range moves[:min(len(moves), mostPaired)] {
			for _, a := range moves[:i] {
				if a.Variables[0] != b.Variables[0] {
					moves = append(moves, Move{[2]int{a.Variables[0], b.Variables[0]}, [2]float64{a.By[0], b.By[0]}})
				}
			}
		}
		improved = false
		for _, m := range moves {
			if s.e.Account.Evaluations > limit {
				return nil
			} else if _, _, err := s.solveWith(m.apply(from.X), s.p.Whole); err != nil {
				return err
			}
			if improved = s.best.Best != from; improved {
				break
			}
		}
	}
	return nil
}

func (s *search) record() {
	step := eval.Step{Scenarios: s.e.All.Len(), Objective: s.best.Best.Objective}
	for _, failures := range s.best.Best.Failures {
		step.Rates = append(step.Rates, float64(failures)/float64(step.Scenarios))
	}
	s.e.Record(step)
}
