package solver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/live"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/linear"
	"github.com/chancery-opt/chancery/solver/internal/penalty"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/smooth"
)

// A method searches for the best decisions.
type method interface {
	// Accepts says why the method cannot take the problem, or returns nil.
	Accepts(p *problem.Problem) error
	// Search leaves its best point with the incumbent.
	Search(e *eval.Evaluator, best *incumbent.Incumbent) (incumbent.Ending, error)
}

// Solve finds the best decisions for the model on the scenarios of source.
//
// When ctx ends it counts the failures at the best point so far, which takes one
// more pass, and returns that point with the status Stopped and no error.
func Solve(ctx context.Context, model Model, source Source, settings Settings) (*Result, error) {
	if isIndirect(model, source) {
		return solveIndirectly(ctx, model, source, settings)
	}
	var result *Result
	err := withEvaluator(ctx, model, source, settings, func(e *eval.Evaluator) (err error) {
		result, err = solve(e, model.Spec(), settings, nil)
		return err
	})
	if err != nil {
		return nil, err
	}
	return result, nil
}

// CheckGradients compares a model's gradients with finite differences at x, or
// at its start if x is nil, on a few scenarios under random weights. Its error
// names the first function and decision for which they disagree.
func CheckGradients(model Model, source Source, x []float64) error {
	return withEvaluator(context.Background(), model, source, Settings{Start: x}, (*eval.Evaluator).CheckGradients)
}

func withEvaluator(ctx context.Context, model Model, source Source, settings Settings, use func(*eval.Evaluator) error) error {
	return withMeans(ctx, model, nil, nil, source, settings, use)
}

func withMeans(ctx context.Context, model Model, means []MeanConstraint, shifts []float64, source Source, settings Settings, use func(*eval.Evaluator) error) error {
	return parallel.Guard(func() error {
		if err := settings.check(); err != nil {
			return err
		}
		p, err := newProblem(model, settings, len(means))
		if err != nil {
			return err
		} else if source == nil {
			return errors.New("the source of scenarios is nil")
		}
		return source.View(model.Spec().Columns, func(blocks []Block) error {
			for i, c := range means {
				p.Constraints = append(p.Constraints, c.on(blocks, shifts[i]))
			}
			e := eval.New(p, scenario.NewRows(blocks), settings.Threads, settings.Seed)
			if e.Account = newAccount(ctx, settings); e.All.Len() == 0 {
				return errors.New("there are no scenarios")
			}
			return parallel.Guard(func() error { return use(e) })
		})
	})
}

func newAccount(ctx context.Context, settings Settings) *eval.Account {
	return &eval.Account{Context: ctx, MaxEpochs: settings.MaxEpochs, Began: time.Now(), Progress: func(step eval.Step) {
		if settings.Progress != nil {
			settings.Progress(Step(step))
		} else {
			live.Show(Step(step).String)
		}
	}}
}

func chooseMethod(settings Settings, path *smooth.Path) method {
	if settings.Method.descends() {
		return &penalty.Method{Name: string(settings.Method), Batch: settings.Method == Batch, Given: penalty.Parameters(settings.Descent)}
	}
	m := &auto{choice: settings.Method, smooth: smooth.Method{Path: path}, linear: linear.Method{Gap: settings.Gap, TimeLimit: settings.TimeLimit}}
	if settings.Warm != nil && settings.Start == nil {
		m.smooth.Memory = settings.Warm.memory
	}
	return m
}

// solve runs the method, and counts the point that it was at if it is cut short.
func solve(e *eval.Evaluator, spec Spec, settings Settings, path *smooth.Path) (*Result, error) {
	m, best, ctx := chooseMethod(settings, path), incumbent.New(e), e.Account.Context
	if err := m.Accepts(e.Problem); err != nil {
		return nil, err
	}
	ending, err := m.Search(e, best)
	e.Account.Context, e.Account.MaxEpochs = context.WithoutCancel(ctx), 0
	result := &Result{Method: cmp.Or(settings.Method, Auto), Scenarios: e.All.Len(), Chance: []Count{}, Termination: Stalled, Heuristic: ending.Heuristic}
	if ending.Converged {
		result.Termination = Converged
	} else if ending.Exhausted {
		result.Termination = Limit
	}
	switch m := m.(type) {
	case *auto:
		result.memory, result.Engine, result.Notes, result.Warnings = m.smooth.Memory, m.engine, m.notes, m.warnings
	case *penalty.Method:
		result.Descent = (*Descent)(&m.Used)
	}
	cut := err != nil && (errors.Is(err, ctx.Err()) || errors.Is(err, eval.ErrEpochs))
	switch {
	case cut && errors.Is(err, ctx.Err()):
		result.Status, result.Termination, result.Message = Stopped, Interrupted, "Interrupted; this is the best point so far."
	case cut:
		result.Status, result.Termination, result.Message = Stopped, Limit, "Stopped at the limit on epochs; this is the best point so far."
	case ending.Unbounded != "":
		result.Status, result.Message = Unbounded, "The objective improves without end as "+ending.Unbounded+" grows: a bound or a constraint is missing."
	case ending.Conflict != nil:
		result.Status, result.Termination, result.Message = Infeasible, Converged, describeConflict(ending.Conflict)
	case ending.OutOfTime && (best.Best == nil || !best.Best.Feasible()):
		result.Status, result.Message = Stopped, "Stopped at the time limit, before a point was found that meets the constraints."
	case ending.Diverged:
		result.Status, result.Message = Stopped, "The steps diverged, and this is the best point before that: try a smaller step or penalty."
	}
	if cut {
		err, ending.Prices = nil, nil
	}
	if err == nil && best.Current != nil && (cut || best.Best == nil) {
		_, err = best.Consider(best.Current)
	}
	if err != nil {
		return nil, err
	}
	spec.Chance, _ = settings.Chance(spec) // the problem was made with them
	if result.Bound = ending.Bound; ending.Bound != nil && best.Best.Feasible() && e.Problem.Sign*(*ending.Bound-best.Best.Objective) > 0 {
		result.Bound = &best.Best.Objective // the LP's sums round otherwise than the model's
	}
	err = result.conclude(e, spec, best.Best)
	for c := 0; err == nil && c < len(ending.Prices); c++ {
		result.Chance[c].Price = Price{ending.Prices[c], true}
	}
	return result, err
}

// conclude fills in the result from the best point.
func (r *Result) conclude(e *eval.Evaluator, spec Spec, best *incumbent.Point) error {
	if !best.Finite() {
		return e.NotFinite(best.X, "at the best point found")
	}
	r.Warnings = slices.Concat(spec.Warnings, likelySlips(spec, r.Scenarios), r.Warnings)
	if best.Undefined {
		found, err := e.FindUndefined(best.X)
		if err != nil {
			return err
		}
		r.Warnings = append(r.Warnings, found+"; every such scenario counts as a failure")
	}
	r.Objective, r.Decisions = best.Objective, spec.split(best.X)
	last := eval.Step{Scenarios: r.Scenarios, Objective: best.Objective}
	for c, chance := range spec.Chance {
		count := Count{Name: chance.Name, Group: chance.Group, Risk: chance.Risk, Scenarios: r.Scenarios, Failures: best.Failures[c], Rate: float64(best.Failures[c]) / float64(r.Scenarios)}
		r.Chance, last.Rates = append(r.Chance, count), append(last.Rates, count.Rate)
	}
	if e.Record(last); r.Status == "" {
		r.Status, r.Message = r.judge(spec, best)
	}
	for _, step := range e.Account.History {
		r.History = append(r.History, Step(step))
	}
	r.Epochs, r.Seconds, r.Timing = e.Epochs(), time.Since(e.Account.Began).Seconds(), Timing(e.Account.Timing)
	r.Timing.Other = max(r.Seconds-r.Timing.Objective-r.Timing.Constraints-r.Timing.Quantile, 0)
	return nil
}

const allHold = "All constraints hold on these scenarios. "

func (r *Result) judge(spec Spec, best *incumbent.Point) (Status, string) {
	unmet := spec.Unmet(best.X, r.Chance)
	if unmet == "" && best.Broken == nil {
		return Solved, allHold + r.Caveat()
	} else if best.Broken != nil {
		return Infeasible, fmt.Sprintf("No point was found that meets %q together with the bounds and the other constraints.", best.Broken.Name)
	}
	for _, c := range r.Chance {
		switch {
		case c.Failures <= Allowed(c.Risk, c.Scenarios):
		case !r.Method.descends():
			return Infeasible, fmt.Sprintf("No point was found that meets %q: the lowest risk reached is %.4g, and %v is allowed.", c.Name, c.Rate, c.Risk)
		default:
			return Stopped, fmt.Sprintf("The run ended with %q at a failure level of %.5g, above the allowed %v. A penalty method nears the limit from above; auto ends within it.", c.Name, c.Rate, c.Risk)
		}
	}
	return Stopped, "The run ended at a point that breaks " + unmet + "."
}

func describeConflict(names []string) string {
	const mostNamed = 12
	if len(names) == 0 {
		return "No decisions meet the constraints."
	} else if len(names) == 1 {
		return "No decisions can meet " + names[0] + "."
	} else if len(names) > mostNamed {
		names = append(names[:mostNamed:mostNamed], fmt.Sprint(len(names)-mostNamed, " more"))
	}
	return "No decisions can meet these together: " + strings.Join(names, "; ") + "."
}
