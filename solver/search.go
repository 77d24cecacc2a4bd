package solver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/penalty"
	"github.com/chancery-opt/chancery/solver/internal/probe"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/reduce"
)

// A method searches for the best decisions.
type method interface {
	// Accepts says why the method cannot take the problem, or returns nil.
	Accepts(p *problem.Problem) error
	// Search leaves its best point with the incumbent.
	Search(e *eval.Evaluator, best *incumbent.Incumbent) (incumbent.Ending, error)
}

func (s *session) chooseMethod(settings Settings, t *reduce.Task) method {
	if settings.Method.descends() {
		return &penalty.Method{Name: string(settings.Method), Batch: settings.Method == Batch, Given: penalty.Parameters(settings.Descent)}
	}
	if t.CheckOnly {
		return probe.Method{}
	}
	m := &auto{choice: settings.Method, forEngine: t.ForEngine, timed: settings.TimeLimit > 0}
	m.tinyRisk = t.HasTinyRisk()
	m.linear.Gap = settings.Gap
	m.linear.Thorough = (settings.Gap > 0 || m.timed) && !t.Brief
	m.smooth.Memory = t.Memory
	if !t.Rewritten {
		m.smooth.Path = s.path
	}
	return m
}

// search runs the method, and counts the point that it was at if it is cut short.
func (s *session) search(e *eval.Evaluator, t *reduce.Task, settings Settings) (*reduce.Answer, error) {
	if t.ForEngine && settings.Method.descends() {
		return nil, reduce.ErrDeclined
	}
	m := s.chooseMethod(settings, t)
	if err := m.Accepts(e.Problem); err != nil && t.ForEngine {
		return nil, reduce.ErrDeclined
	} else if err != nil {
		return nil, err
	}
	best := incumbent.New(e)
	ending, err := m.Search(e, best)
	cause := whatCut(e.Account.Context, err)
	if err != nil && cause == nil {
		return nil, err
	}
	defer liftLimits(e.Account)()
	if best.Current != nil && (cause != nil || best.Best == nil) {
		if _, err := best.Consider(best.Current); err != nil {
			return nil, err
		}
	}
	if cause != nil && cause != reduce.ErrTimeLimit {
		ending.Prices, ending.Gains = nil, nil
	}
	a, err := newAnswer(e, best, ending)
	if err != nil {
		return nil, err
	}
	_, descends := m.(*penalty.Method)
	a.Status, a.Message = judge(e, best, ending, descends)
	a.CheckBound(e.Problem.Sign)
	switch m := m.(type) {
	case *auto:
		a.Memory, a.Engine = m.smooth.Memory, m.engine
		a.Notes = append(a.Notes, m.notes...)
		a.Warnings = append(a.Warnings, m.warnings...)
	case *penalty.Method:
		a.Descent = &m.Used
	}
	if cause != nil {
		a.Cut(cause)
	}
	return a, nil
}

// whatCut returns the limit that an error stands for, or nil if it is a fault.
func whatCut(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, eval.ErrEpochs):
		return eval.ErrEpochs
	case errors.Is(err, ctx.Err()):
		return context.Cause(ctx)
	}
	return nil
}

// liftLimits lets the last passes run after the time or the epochs have run out.
func liftLimits(account *eval.Account) (restore func()) {
	ctx, maxEpochs := account.Context, account.MaxEpochs
	account.Context, account.MaxEpochs = context.WithoutCancel(ctx), 0
	return func() { account.Context, account.MaxEpochs = ctx, maxEpochs }
}

// newAnswer describes the best point, and adds it to the history.
func newAnswer(e *eval.Evaluator, in *incumbent.Incumbent, ending incumbent.Ending) (*reduce.Answer, error) {
	best := in.Best
	if !best.Finite() {
		return nil, e.NotFinite(best.X, "at the best point found")
	}
	a := &reduce.Answer{
		Termination: terminationOf(ending), X: slices.Clone(best.X), Objective: best.Objective,
		Bound: ending.Bound, Gains: ending.Gains, Heuristic: ending.Heuristic, Scenarios: e.All.Len(), Warnings: warningsOf(e),
	}
	if best.Undefined {
		found, err := e.FindUndefined(best.X)
		if err != nil {
			return nil, err
		}
		a.Warnings = append(a.Warnings, found+"; every such scenario counts as a failure")
	}
	if ending.Doubt != "" {
		a.Notes = append(a.Notes, ending.Doubt)
	}
	last := eval.Step{Scenarios: a.Scenarios, Objective: best.Objective}
	for c, failures := range best.Failures {
		count := reduce.Count{Failures: failures, Rate: in.Rate(best, c)}
		if c < len(ending.Prices) {
			count.Price, count.Priced = ending.Prices[c], true
		}
		a.Counts = append(a.Counts, count)
		last.Rates = append(last.Rates, count.Rate)
	}
	e.Record(last)
	return a, nil
}

func terminationOf(ending incumbent.Ending) reduce.Termination {
	switch {
	case ending.Converged || ending.Conflict != nil:
		return reduce.Converged
	case ending.Exhausted:
		return reduce.Limit
	}
	return reduce.Stalled
}

// judge alone decides that a point is solved. descends marks a method that nears the limit from outside.
func judge(e *eval.Evaluator, in *incumbent.Incumbent, ending incumbent.Ending, descends bool) (reduce.Status, string) {
	best := in.Best
	switch {
	case ending.Unbounded != "":
		return reduce.Unbounded, "The objective improves without end as " + ending.Unbounded + " grows: a bound or a constraint is missing."
	case ending.Conflict != nil:
		return reduce.Infeasible, describeConflict(ending.Conflict)
	case ending.Diverged:
		return reduce.Stopped, "The steps diverged, and this is the best point before that: try a smaller step or penalty."
	case best.Broken != nil:
		return reduce.Infeasible, fmt.Sprintf("No point was found that meets %q together with the bounds and the other constraints.", best.Broken.Name)
	}
	for c, chance := range e.Problem.Chance {
		risk, rate := chance.Stated(in.Rate(best, c))
		switch {
		case in.ExcessOf(best, c) == 0:
		case descends:
			return reduce.Stopped, fmt.Sprintf("The run ended with %q at a failure level of %.5g, above the allowed %v. "+
				"A penalty method nears the limit from above; auto ends within it.", chance.Name, rate, risk)
		default:
			return reduce.Infeasible, fmt.Sprintf("No point was found that meets %q: the lowest risk reached is %.4g, and %v is allowed.",
				chance.Name, rate, risk)
		}
	}
	if unmet := e.Problem.Unmet(best.X); unmet != "" {
		return reduce.Stopped, "The run ended at a point that breaks " + unmet + "."
	}
	return reduce.Solved, ""
}

func describeConflict(names []string) string {
	const mostNamed = 12
	switch {
	case len(names) == 0:
		return "No decisions meet the constraints."
	case len(names) == 1:
		return "No decisions can meet " + names[0] + "."
	case len(names) > mostNamed:
		names = append(names[:mostNamed:mostNamed], fmt.Sprint(len(names)-mostNamed, " more"))
	}
	return "No decisions can meet these together: " + strings.Join(names, "; ") + "."
}
