package reduce

import (
	"errors"
	"fmt"

	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/penalty"
	"github.com/chancery-opt/chancery/solver/internal/smooth"
)

// A Status is a solver.Status.
type Status string

// The statuses.
const (
	Solved     Status = "solved"
	Infeasible Status = "infeasible"
	Unbounded  Status = "unbounded"
	Stopped    Status = "stopped"
)

// A Termination is a solver.Termination.
type Termination string

// The terminations.
const (
	Converged   Termination = "converged"
	Stalled     Termination = "stalled"
	Limit       Termination = "limit"
	Interrupted Termination = "interrupted"
)

// An Answer is the part of a solver.Result that belongs to one task.
type Answer struct {
	Status      Status
	Message     string // for any status but Solved
	Termination Termination
	X           []float64
	Objective   float64
	Counts      []Count
	Measures    []float64 // of the statistics
	Bound       *float64
	Gains       []float64 // see incumbent.Ending
	Heuristic   bool
	Scenarios   int

	Engine          string
	Descent         *penalty.Parameters
	Warnings, Notes []string
	Memory          *smooth.Memory
	// Unlike marks a history whose rates are not those of the true rows.
	Unlike bool

	cause error // that cut the search short, or nil
}

// A Count is the standing of a chance constraint.
type Count struct {
	Failures int
	Rate     float64
	Price    float64
	Priced   bool
	Within   int // the scenarios of a constraint that is split
}

// Cut records why the search was cut short: the end of its context, ErrTimeLimit or eval.ErrEpochs.
// A point that holds is still solved at the time limit.
func (a *Answer) Cut(cause error) {
	a.cause, a.Termination = cause, Limit
	switch {
	case errors.Is(cause, eval.ErrEpochs):
		a.Status, a.Message = Stopped, "Stopped at the limit on epochs; this is the best point so far."
	case !errors.Is(cause, ErrTimeLimit):
		a.Status, a.Message = Stopped, "Interrupted; this is the best point so far."
		a.Termination = Interrupted
	case a.Status != Solved:
		a.Status, a.Message = Stopped, "Stopped at the time limit, before a point was found that meets the constraints."
	}
}

// endedAs is the answer, cut short if a later search was.
func (a *Answer) endedAs(later *Answer) *Answer {
	if later.cause != nil {
		a.Cut(later.cause)
	}
	return a
}

// reject takes back the status Solved.
func (a *Answer) reject(format string, args ...any) {
	a.Status, a.Message = Stopped, fmt.Sprintf(format, args...)
	a.endedAs(a)
}

// Overshoots reports whether a bound lies beyond an objective that is reached, by more than the engine's rounding.
func Overshoots(bound, objective, sign float64) bool {
	const rounding = 1e-6 // HiGHS meets the rows of a MILP to this
	return sign*(bound-objective) > rounding*max(bound, -bound, 1e-3)
}

// CheckBound holds the bound against the point of a solved answer. It allows rounding, and withdraws a bound that is wrong.
func (a *Answer) CheckBound(sign float64) {
	switch {
	case a.Bound == nil || a.Status != Solved || sign*(*a.Bound-a.Objective) <= 0:
	case Overshoots(*a.Bound, a.Objective, sign):
		a.Warnings = append(a.Warnings, fmt.Sprintf("the LP engine's bound of %.7g is wrong, since these decisions beat it: "+
			"the problem's numbers may be too far apart in size, and better decisions may exist", *a.Bound))
		a.Bound, a.Heuristic = nil, true
	default:
		a.Bound = new(a.Objective)
	}
}
