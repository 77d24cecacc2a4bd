// Package reduce rewrites a problem, step by step, until a method can take it, and turns the answer back.
//
// Each rewrite is a file, and chain lists them. One Loop runs them all. It owns the clock and the count of work.
package reduce

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/smooth"
)

// A Task is a problem with its rows. A rewrite copies it, so whatever the rewrite does not change is carried along.
type Task struct {
	Problem *problem.Problem
	Rows    []scenario.Block
	Origin  []int     // the scenario that each row is a copy of; nil if the rows are the scenarios
	Weights []float64 // nil if the rows count alike

	// These are what the methods cannot take. A rewrite removes each.
	Measures *Measures
	Means    []Mean
	Widths   map[int]Function

	Memory *smooth.Memory // of a solve to go on from, or nil
	// ForEngine marks a task that only the LP engine can take, as it has weights or pools. The method may decline it.
	ForEngine bool
	// Rewritten marks any task but the caller's own.
	Rewritten bool
	// Approximate marks a task that stands for another only roughly, so that it may be solved several times.
	Approximate bool
	// CheckOnly asks for no search, but only for probes from the start.
	CheckOnly bool
	// Brief asks for the usual effort, although there is a time limit to spend.
	Brief bool
	// AsWritten asks that the variables stay the model's own, as the steps of the paper's methods depend on them.
	AsWritten bool
	// Aside marks a task with another objective, whose steps stay out of the history.
	Aside bool
}

// Len is the number of rows.
func (t *Task) Len() (n int) {
	for _, b := range t.Rows {
		n += b.Len
	}
	return n
}

// clone returns a task whose problem can be changed.
func (t *Task) clone() *Task {
	own := *t
	own.Problem = t.Problem.Clone()
	own.Rewritten, own.Approximate = true, false
	return &own
}

// A rewrite returns its step if it accepts a task, and otherwise nil.
type rewrite func(*Task) (step, error)

// A step is one rewrite of one task.
type step interface {
	// apply returns the task to solve next.
	apply() *Task
	// refine holds that task's answer against the true one, and amends it. It reports whether to apply again.
	refine(a *Answer) (again bool)
	// invert turns the answer that is kept into one of the true task.
	invert(a *Answer) error
}

// chain has the rewrites, the outermost first.
var chain = []rewrite{acceptGroups, acceptPools, acceptMeasures, acceptProbability, acceptWeights, acceptTails, acceptRepeats, acceptSmoothing, acceptMeans, acceptCentring}

// A Loop runs all stages of a solve. It may be given several tasks in turn, if they have the same rows.
type Loop struct {
	// Search runs a method on the evaluator of a task that needs no further rewrite.
	Search  func(e *eval.Evaluator, t *Task) (*Answer, error)
	Threads int
	Seed    uint64
	// Account is shared by all stages.
	Account   *eval.Account
	TimeLimit time.Duration // 0 for none

	direct *eval.Evaluator
}

// ErrDeclined is the error of a method that declines a task for the engine. The loop then goes on to the next rewrite.
var ErrDeclined = errors.New("the method does not take this task")

// ErrTimeLimit is the cause of the end of the account's context at the time limit.
var ErrTimeLimit = errors.New("the time limit was reached")

// Solve spends the account on the task.
func (l *Loop) Solve(t *Task) (*Answer, error) {
	if l.TimeLimit > 0 {
		limited, cancel := context.WithDeadlineCause(l.Account.Context, l.Account.Began.Add(l.TimeLimit), ErrTimeLimit)
		defer cancel()
		l.Account.Context = limited
	}
	return l.solve(t, chain)
}

func (l *Loop) solve(t *Task, chain []rewrite) (*Answer, error) {
	for i, accept := range chain {
		s, err := accept(t)
		if err != nil {
			return nil, err
		}
		if s == nil {
			continue
		}
		a, err := l.run(s, t, chain[i+1:])
		if errors.Is(err, ErrDeclined) && !t.ForEngine {
			continue
		}
		return a, err
	}
	return l.search(t)
}

// run applies a step until it has nothing left to refine, and keeps the last answer that holds.
// Under a time limit those rounds are brief, and one more gets the time that is left.
func (l *Loop) run(s step, t *Task, rest []rewrite) (*Answer, error) {
	var kept *Answer
	hurried := false
	for again := true; again; {
		inner := s.apply()
		hurried = inner.Approximate && l.TimeLimit > 0 && !t.Brief
		inner.Brief = t.Brief || hurried
		a, err := l.solve(inner, rest)
		if err != nil {
			return nil, err
		}
		again = s.refine(a)
		kept = later(kept, a)
		if again && l.spent() {
			kept.Cut(cmp.Or(context.Cause(l.Account.Context), eval.ErrEpochs))
			break
		}
	}
	if hurried && !l.spent() {
		a, err := l.solve(s.apply(), rest)
		if err != nil {
			return nil, err
		}
		s.refine(a)
		kept = better(kept, a, t.Problem.Sign)
	}
	return kept, s.invert(kept)
}

// later prefers the next answer, unless only the one before holds.
func later(before, next *Answer) *Answer {
	if before != nil && before.Status == Solved && next.Status != Solved && next.Status != Unbounded {
		return before.endedAs(next)
	}
	return next
}

// better is later, but also keeps an answer that holds against a worse one.
func better(before, next *Answer, sign float64) *Answer {
	if before.Status == Solved && next.Status == Solved && sign*before.Objective < sign*next.Objective {
		return before.endedAs(next)
	}
	return later(before, next)
}

// spent reports whether the time or the epochs have run out.
func (l *Loop) spent() bool {
	a := l.Account
	return a.Context.Err() != nil || a.MaxEpochs > 0 && a.Earlier >= a.MaxEpochs
}

func (l *Loop) search(t *Task) (*Answer, error) {
	e := l.evaluator(t)
	history := l.Account.History
	a, err := l.Search(e, t)
	if t.Aside {
		l.Account.History = history
	}
	l.Account.Earlier, l.Account.Evaluations = e.Epochs(), 0
	return a, err
}

// evaluator is a fresh one for each rewritten task. Tasks that come as they are share one, as those of a frontier must.
func (l *Loop) evaluator(t *Task) *eval.Evaluator {
	e := l.direct
	if e == nil || t.Rewritten {
		e = eval.New(t.Problem, scenario.NewRows(t.Rows).StandingFor(t.Origin), l.Threads, l.Seed)
	}
	if !t.Rewritten {
		l.direct = e
	}
	e.Problem, e.Weights, e.Account = t.Problem, t.Weights, l.Account
	return e
}
