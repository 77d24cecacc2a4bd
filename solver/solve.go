package solver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/live"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/staged"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/reduce"
	"github.com/chancery-opt/chancery/solver/internal/smooth"
)

// Solve finds the best decisions for the model on the scenarios of source.
//
// When ctx ends it counts the failures at the best point so far, which takes one
// more pass, and returns that point with the status Stopped and no error.
func Solve(ctx context.Context, model Model, source Source, settings Settings) (*Result, error) {
	var result *Result
	err := withTask(model, source, settings, func(t *reduce.Task) (err error) {
		result, err = new(session).solve(ctx, model, t, settings)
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
	return withTask(model, source, Settings{Start: x}, func(t *reduce.Task) error {
		e := eval.New(t.Problem, scenario.NewRows(t.Rows), 0, 0)
		e.Account = newAccount(context.Background(), Settings{})
		return e.CheckGradients()
	})
}

// withTask checks the model, and lends use its task, whose rows are valid until use returns.
func withTask(model Model, source Source, settings Settings, use func(*reduce.Task) error) error {
	return parallel.Guard(func() (err error) {
		t := new(reduce.Task)
		if err := settings.check(); err != nil {
			return err
		}
		if t.Problem, err = newProblem(model, settings, 0); err != nil {
			return err
		}
		if t.Measures, err = measuresOf(compositionOf(model)); err != nil {
			return err
		}
		if t.Measures != nil && t.Measures.Statistics != nil && settings.Method.descends() {
			return fmt.Errorf("measures in sums and constraints are beyond %s: use the method auto", settings.Method)
		}
		if source == nil {
			return errors.New("the source of scenarios is nil")
		}
		weights, columns := weightsOf(model.Spec(), source)
		return source.View(columns, func(blocks []Block) error {
			return parallel.Guard(func() error {
				if err := takeRows(t, blocks, columns, weights); err != nil {
					return err
				}
				return use(t)
			})
		})
	})
}

// takeRows gives the task the model's columns, and the weights from the column of that name.
func takeRows(t *reduce.Task, blocks []Block, columns []Column, weights string) error {
	place := slices.IndexFunc(columns, func(c Column) bool { return c.Name == weights })
	own := len(t.Problem.Widths[0])
	for _, b := range blocks {
		if b.Len <= 0 {
			continue
		}
		t.Rows = append(t.Rows, scenario.Block{Len: b.Len, Columns: b.Columns[:own]})
		if weights == "" {
			continue
		}
		if err := b.Check(columns, len(t.Weights)); err != nil {
			return err
		}
		t.Weights = append(t.Weights, b.Columns[place]...)
	}
	if t.Rows == nil {
		return errors.New("there are no scenarios")
	}
	if weights == "" {
		return nil
	}
	return weighted.Check(t.Weights)
}

// A session is what the solves on one set of rows share.
type session struct {
	loop reduce.Loop
	path *smooth.Path // of a frontier, or nil
}

func (s *session) solve(ctx context.Context, model Model, t *reduce.Task, settings Settings) (*Result, error) {
	if stages := staged.Of[twoStages](model); stages != nil {
		return solveInStages(ctx, stages, model.Spec(), t, settings)
	}
	steered := settings.MaxEpochs > 0 || settings.TimeLimit > 0 || settings.Method.descends()
	if t.Problem.Blind != nil && !steered {
		return solveRules(ctx, model, t, settings)
	}
	return s.solveOnce(ctx, model, t, settings)
}

func (s *session) solveOnce(ctx context.Context, model Model, t *reduce.Task, settings Settings) (*Result, error) {
	t.Memory, t.AsWritten = nil, settings.Method.descends()
	if settings.Warm != nil && settings.Start == nil {
		t.Memory = settings.Warm.memory
	}
	l := &s.loop
	l.Threads, l.Seed = settings.Threads, settings.Seed
	l.Account, l.TimeLimit = newAccount(ctx, settings), settings.TimeLimit
	l.Search = func(e *eval.Evaluator, t *reduce.Task) (*reduce.Answer, error) {
		return s.search(e, t, settings)
	}
	answer, err := l.Solve(t)
	if err != nil {
		return nil, err
	}
	result := newResult(model.Spec(), t, answer)
	result.Method = cmp.Or(settings.Method, Auto)
	result.charge(l.Account, !answer.Unlike)
	return result, nil
}

func newAccount(ctx context.Context, settings Settings) *eval.Account {
	progress := func(step eval.Step) { live.Show(Step(step).String) }
	if settings.Progress != nil {
		progress = func(step eval.Step) { settings.Progress(Step(step)) }
	}
	return &eval.Account{Context: ctx, MaxEpochs: settings.MaxEpochs, Began: time.Now(), Progress: progress}
}

func newResult(spec Spec, t *reduce.Task, a *reduce.Answer) *Result {
	r := &Result{
		Status: Status(a.Status), Message: a.Message, Termination: Termination(a.Termination),
		Objective: a.Objective, Chance: []Count{},
		Bound: a.Bound, Heuristic: a.Heuristic, Scenarios: a.Scenarios,
		Engine: a.Engine, Descent: (*Descent)(a.Descent),
		Warnings: slices.Concat(spec.Warnings, a.Warnings), Notes: a.Notes,
		memory: a.Memory,
	}
	r.setDecisions(spec, a.X)
	r.setPrices(spec, a.Gains)
	for c, chance := range t.Problem.Chance {
		count := a.Counts[c]
		r.Chance = append(r.Chance, Count{
			Name: chance.Name, Group: chance.Group, Risk: chance.Risk,
			Scenarios: a.Scenarios, Failures: count.Failures, Rate: count.Rate, Price: Price{count.Price, count.Priced},
		})
		if chance.Split {
			r.Chance[c].Scenarios = count.Within
		}
	}
	r.Warnings = append(r.Warnings, groupWarnings(spec, r)...)
	for i, value := range a.Measures {
		r.Measures = append(r.Measures, Measured{t.Measures.Statistics[i].Name, value})
	}
	if r.Status == Solved {
		r.Message = "All constraints hold on these scenarios. " + r.Caveat()
	}
	return r
}

// charge gives the result the work of all its stages.
func (r *Result) charge(account *eval.Account, withHistory bool) {
	r.Epochs = account.Earlier
	r.Seconds = time.Since(account.Began).Seconds()
	r.Timing = Timing(account.Timing)
	r.Timing.Other = max(r.Seconds-r.Timing.Objective-r.Timing.Constraints-r.Timing.Quantile, 0)
	if !withHistory {
		return
	}
	for _, step := range account.History {
		r.History = append(r.History, Step(step))
	}
}
