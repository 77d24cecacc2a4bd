package integer

import (
	"math"

	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// Anneal improves the incumbent's point by simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983), if every decision
// is whole and a pass is cheap enough. Failures beyond those allowed cost a weight, which keeps the walk near the limit.
func Anneal(e *eval.Evaluator, best *incumbent.Incumbent) error {
	const (
		mostValues            = 6e9        // read in all, which takes a second or two
		passValues            = 2e4        // that could be read in the time that a pass takes to begin
		leastSteps, mostSteps = 50, 3000   // for each variable
		runs                  = 4          // each from the best point so far
		hottest, coldest      = 0.15, 0.01 // times the usual change in the objective
		adapting              = 1.002      // of the weight, at each step
	)
	p, n := e.Problem, e.All.Len()
	passes := mostValues / (passValues + float64(n)*float64(p.Widths[problem.ForEverything].Total()+p.Parts()))
	steps := int(min(passes, mostSteps*float64(len(p.Whole))))
	if len(p.Whole) < len(p.Start) || steps < leastSteps*len(p.Whole) || best.Best == nil || !best.Best.Finite() || best.Best.Broken != nil {
		return nil
	}
	usual, err := usualChange(e, best)
	weight := usual
	for run := 0; run < runs && err == nil; run++ {
		at := best.Best
		for step := range steps / runs {
			if at.Excess > 0 {
				weight = min(weight*adapting, usual/coldest)
			} else {
				weight = max(weight/adapting, usual*coldest)
			}
			temperature := usual * hottest * math.Pow(coldest/hottest, float64(step*runs)/float64(steps))
			limit := energy(e, at, weight) + temperature*e.Random.ExpFloat64()
			next, err := try(e, best, randomMove(e, at.X), limit)
			if err != nil {
				return err
			} else if next != nil && energy(e, next, weight) <= limit {
				at = next
			}
		}
	}
	return err
}

func energy(e *eval.Evaluator, point *incumbent.Point, weight float64) float64 {
	sum := e.Problem.Sign * point.Objective
	for c, failures := range point.Failures {
		if allowed := e.Problem.Chance[c].Allowed(e.All.Len()); failures > allowed {
			sum += weight * math.Log(float64(failures+1)/float64(allowed+1))
		}
	}
	return sum
}

// try counts x, unless it is nil, breaks a deterministic constraint, or is known to cost more than the limit.
func try(e *eval.Evaluator, best *incumbent.Incumbent, x []float64, limit float64) (*incumbent.Point, error) {
	p := e.Problem
	if x == nil || p.Broken(x, e.Typical) != nil {
		return nil, nil
	}
	if p.Fixed && p.Measure == problem.Mean {
		var objective eval.Average
		if err := e.FixedObjective(x, &objective); err != nil || p.Sign*objective.Value > limit {
			return nil, err
		}
	}
	return best.Consider(x)
}

// randomMove changes one variable by one, or two in opposite ways. It returns nil if it finds none within the bounds.
func randomMove(e *eval.Evaluator, x []float64) []float64 {
	const tries, paired = 20, 0.7
	whole, pair := e.Problem.Whole, e.Random.Float64() < paired
	for range tries {
		by := float64(2*e.Random.IntN(2) - 1)
		m := move{[2]int{whole[e.Random.IntN(len(whole))], whole[e.Random.IntN(len(whole))]}, [2]float64{by, 0}}
		if pair && m.variables[0] != m.variables[1] {
			m.by[1] = -by
		}
		if moved := m.apply(e.Problem, x); moved != nil {
			return moved
		}
	}
	return nil
}

// usualChange is the mean size of the objective's change in a move from the best point, or 1 if it has none.
func usualChange(e *eval.Evaluator, best *incumbent.Incumbent) (float64, error) {
	const moves = 50
	from, sum, count := best.Best, 0.0, 0.0
	for range moves {
		if x := randomMove(e, from.X); x != nil {
			point, err := best.Consider(x)
			if err != nil {
				return 0, err
			} else if point.Finite() {
				sum, count = sum+math.Abs(point.Objective-from.Objective), count+1
			}
		}
	}
	if sum == 0 {
		return 1, nil
	}
	return sum / count, nil
}
