package integer

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// A Move adds to one or two variables.
type Move struct {
	Variables [2]int
	By        [2]float64
}

func (m Move) fits(p *problem.Problem, x []float64) bool {
	for i, j := range m.Variables {
		if v := x[j] + m.By[i]; v < p.Lower[j] || v > p.Upper[j] {
			return false
		}
	}
	return true
}

func (m Move) apply(x []float64) []float64 {
	x = slices.Clone(x)
	for i, j := range m.Variables {
		x[j] += m.By[i]
	}
	return x
}

// A Walk weighs the moves from a point.
type Walk interface {
	// Work is about the number of values that a move takes to weigh.
	Work() int
	Start(x []float64)
	// Cost is the objective to minimise after the move, or +Inf if that breaks a deterministic constraint.
	Cost(m Move) (float64, error)
	// Violation follows Cost. It is 0 if the chance constraints hold, and may be +Inf if it is above the limit.
	Violation(m Move, limit float64) (float64, error)
	// Take follows Violation.
	Take(m Move)
}

// Anneal improves the incumbent's point by simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983), if every decision
// is whole and moves are cheap enough. Violation costs a weight, which is steered to keep the walk near the limit.
// With no walk it evaluates the model.
func Anneal(e *eval.Evaluator, best *incumbent.Incumbent, walk Walk) error {
	const (
		mostWork              = 4e9        // which takes a second or two
		leastSteps, mostSteps = 50, 20_000 // for each variable
		runs                  = 8          // each from the best point so far
		mostCounts            = 2000       // of points on all scenarios
	)
	p := e.Problem
	if walk == nil {
		walk = &modelWalk{e: e, best: best}
	}
	steps := min(mostWork/walk.Work(), mostSteps*len(p.Whole))
	if len(p.Whole) < len(p.Start) || steps < leastSteps*len(p.Whole) || best.Best == nil || !best.Best.Finite() || best.Best.Broken != nil {
		return nil
	}
	points := 1.0
	for j := range p.Start {
		points *= p.Upper[j] - p.Lower[j] + 1
	}
	steps = int(min(float64(steps), runs*points))
	a := &annealing{e: e, best: best, walk: walk, counted: map[uint64]bool{}, counts: mostCounts}
	err := a.measure()
	for run := 0; run < runs && err == nil; run++ {
		err = a.run(steps / runs)
	}
	return err
}

type annealing struct {
	e       *eval.Evaluator
	best    *incumbent.Incumbent
	walk    Walk
	usual   float64 // change in the cost, by a move
	weight  float64
	counted map[uint64]bool // by hash
	counts  int             // that are left
}

func (a *annealing) measure() error {
	const moves = 100
	from, sum, count := a.best.Best, 0.0, 0.0
	a.walk.Start(from.X)
	for range moves {
		if m, ok := a.randomMove(from.X); ok {
			cost, err := a.walk.Cost(m)
			if err != nil {
				return err
			} else if cost-cost == 0 {
				sum, count = sum+math.Abs(cost-a.e.Problem.Sign*from.Objective), count+1
			}
		}
	}
	if a.usual = 1; sum > 0 {
		a.usual = sum / count
	}
	a.weight = a.usual
	return nil
}

func (a *annealing) run(steps int) error {
	const (
		hottest, coldest = 0.15, 0.03 // times the usual change
		steering         = 20         // e-folds of the weight in a run, at most
		widest           = 1e3        // ratio of the weight to the usual change
	)
	p, x := a.e.Problem, a.best.Best.X
	a.walk.Start(x)
	cost, violation := p.Sign*a.best.Best.Objective, float64(a.best.Best.Excess)
	temperature, cooling := hottest*a.usual, math.Pow(coldest/hottest, 1/float64(steps))
	rise := math.Exp(steering / float64(steps))
	for step := range steps {
		if temperature *= cooling; violation > 0 {
			a.weight = min(a.weight*rise, a.usual*widest)
		} else {
			a.weight = max(a.weight/rise, a.usual/widest)
		}
		m, ok := a.randomMove(x)
		if step%1024 == 0 && a.e.Account.Context.Err() != nil {
			return a.e.Account.Context.Err()
		} else if !ok {
			continue
		}
		limit := cost + a.weight*violation + temperature*a.e.Random.ExpFloat64()
		next, err := a.walk.Cost(m)
		if err != nil {
			return err
		} else if !(next <= limit) {
			continue
		}
		broken, err := a.walk.Violation(m, (limit-next)/a.weight)
		if err != nil {
			return err
		} else if next+a.weight*broken <= limit {
			a.walk.Take(m)
			if x, cost, violation = m.apply(x), next, broken; violation == 0 {
				err = a.count(x, cost)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// count tells the incumbent of a point that may be the best so far, once.
func (a *annealing) count(x []float64, cost float64) error {
	const rounding = 1e-12
	if best := a.best.Best; a.counts == 0 || best.Feasible() && cost >= a.e.Problem.Sign*best.Objective-rounding*math.Abs(cost) {
		return nil
	}
	var hash uint64
	for _, v := range x {
		hash = hash*0x9e3779b97f4a7c15 + uint64(int64(v))
	}
	if a.counted[hash] {
		return nil
	}
	a.counted[hash], a.counts = true, a.counts-1
	_, err := a.best.Consider(x)
	return err
}

// randomMove changes one variable by one, or two in opposite ways.
func (a *annealing) randomMove(x []float64) (m Move, ok bool) {
	const tries, paired = 20, 0.7
	random := a.e.Random
	pair := random.Float64() < paired
	for range tries {
		by := float64(2*random.IntN(2) - 1)
		if m = (Move{[2]int{random.IntN(len(x)), random.IntN(len(x))}, [2]float64{by, 0}}); pair && m.Variables[0] != m.Variables[1] {
			m.By[1] = -by
		}
		if m.fits(a.e.Problem, x) {
			return m, true
		}
	}
	return m, false
}

// A modelWalk counts each move on all scenarios. Its violation is the logarithm of the failures over those allowed.
type modelWalk struct {
	e     *eval.Evaluator
	best  *incumbent.Incumbent
	x     []float64
	point *incumbent.Point // after the move, if Cost has counted it
}

func (w *modelWalk) Work() int {
	const beginning = 20_000 // values could be read in the time that a pass takes to begin
	return beginning + w.e.All.Len()*(w.e.Problem.Widths[problem.ForEverything].Total()+w.e.Problem.Parts())
}

func (w *modelWalk) Start(x []float64) { w.x = x }
func (w *modelWalk) Take(m Move)       { w.x = m.apply(w.x) }

func (w *modelWalk) Cost(m Move) (cost float64, err error) {
	p, x := w.e.Problem, m.apply(w.x)
	if w.point = nil; p.Broken(x, w.e.Typical) != nil {
		return math.Inf(1), nil
	} else if p.Fixed && p.Measure == problem.Mean {
		var objective eval.Average
		err = w.e.FixedObjective(x, &objective)
		return p.Sign * objective.Value, err
	} else if w.point, err = w.best.Consider(x); err != nil {
		return 0, err
	}
	return p.Sign * w.point.Objective, nil
}

func (w *modelWalk) Violation(m Move, _ float64) (sum float64, err error) {
	if w.point == nil {
		if w.point, err = w.best.Consider(m.apply(w.x)); err != nil {
			return 0, err
		}
	}
	for c, chance := range w.e.Problem.Chance {
		if excess := w.best.ExcessOf(w.point, c); excess > 0 {
			allowed := chance.Allowed(w.e.All.Len())
			sum += math.Log(float64(allowed+excess+1) / float64(allowed+1))
		}
	}
	return sum, nil
}
