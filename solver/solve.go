package solver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/parallel"
)

// Solve finds the best decisions for the model on the scenarios of source.
//
// When ctx ends it counts the failures at the best point so far, which takes one
// more pass, and returns that point with the status Stopped and no error.
func Solve(ctx context.Context, model Model, source Source, settings Settings) (*Result, error) {
	var result *Result
	err := withEngine(ctx, model, source, settings, func(e *engine) (err error) {
		result, err = (&run{engine: e, values: new(buffers)}).solve()
		return err
	})
	if err != nil {
		return nil, err
	}
	return result, nil
}

func withEngine(ctx context.Context, model Model, source Source, settings Settings, use func(*engine) error) error {
	return parallel.Guard(func() error {
		if err := settings.check(); err != nil {
			return err
		}
		p, err := newProblem(model, settings)
		if err != nil {
			return err
		}
		if source == nil {
			return errors.New("the source of scenarios is nil")
		}
		return source.View(p.Columns, func(blocks []Block) error {
			e := newEngine(ctx, p, blocks, settings)
			if e.all.len() == 0 {
				return errors.New("there are no scenarios")
			}
			return parallel.Guard(func() error { return use(e) })
		})
	})
}

// A run is the state of a method, which outlives an interrupt.
type run struct {
	*engine
	values  *buffers
	current []float64 // the most promising point, if it has not been verified
	best    *verdict
	trail   *trail // of a frontier
}

// consider verifies x, and keeps it if it is the best so far.
func (r *run) consider(x []float64) (*verdict, error) {
	var scales [][]float64
	if r.trail != nil && r.trail.leader != nil {
		scales = r.trail.leader.scales.parts
	}
	v, err := r.verify(x, r.values, scales)
	if err != nil {
		return nil, err
	}
	if scales != nil {
		r.trail.note(r, v)
	}
	if r.better(v, r.best) {
		r.best = v
	}
	return v, nil
}

// restart opens new accounts, for other settings of the same model.
func (r *run) restart(ctx context.Context, settings Settings) (err error) {
	r.ctx, r.settings, r.best = ctx, settings, nil
	r.began, r.evaluations, r.timing, r.history = time.Now(), 0, Timing{}, nil
	r.problem, err = newProblem(r.model, settings)
	return err
}

func (r *run) solve() (*Result, error) {
	e := r.engine
	r.current = r.start
	result := &Result{Method: e.settings.Method, Scenarios: e.all.len(), Chance: []Count{}}
	var err error
	if result.Method == SGD || result.Method == Batch {
		err = r.descend(result)
	} else {
		result.Method = Auto
		err = r.auto(result)
	}
	interrupted := err != nil && errors.Is(err, e.ctx.Err())
	if interrupted || errors.Is(err, errEpochs) {
		result.Status, result.Message = Stopped, "Stopped at the limit on epochs; this is the best point so far."
		if interrupted {
			result.Message = "Interrupted; this is the best point so far."
		}
		e.ctx, e.settings.MaxEpochs = context.WithoutCancel(e.ctx), 0
		_, err = r.consider(r.current)
	}
	if err != nil {
		return nil, err
	}
	e.ctx = context.WithoutCancel(e.ctx)
	return result, r.conclude(result)
}

func (r *run) conclude(result *Result) error {
	v, n := r.best, r.all.len()
	if !v.finite() {
		return r.notFinite(v.x, "at the best point found")
	}
	if v.undefined {
		found, err := r.findUndefined(v.x, r.all)
		if err != nil {
			return err
		}
		result.Warnings = append(result.Warnings, found+"; every such scenario counts as a failure")
	}
	result.Objective, result.Decisions = v.objective, r.split(v.x)
	last := Step{Scenarios: n, Objective: v.objective}
	for c, chance := range r.Chance {
		rate := float64(v.failures[c]) / float64(n)
		result.Chance, last.Rates = append(result.Chance, Count{chance.Name, chance.Risk, n, v.failures[c], rate}), append(last.Rates, rate)
	}
	result.Warnings = slices.Concat(r.Spec.Warnings, likelySlips(r.Spec, n), result.Warnings)
	r.record(last)
	if result.Status == "" {
		result.Status, result.Message = r.judge(result)
	}
	result.Epochs, result.Seconds, result.History, result.Timing = r.epochs(), time.Since(r.began).Seconds(), r.history, r.timing
	t := &result.Timing
	t.Other = max(result.Seconds-t.Objective-t.Constraints-t.Quantile, 0)
	return nil
}

func (r *run) judge(result *Result) (Status, string) {
	unmet := r.Unmet(r.best.x, result.Chance)
	if unmet == "" {
		return Solved, "All constraints hold on these scenarios. The optimum is local: a better one may exist elsewhere."
	}
	if c := r.best.broken; c != nil {
		return Infeasible, fmt.Sprintf("No point was found that meets %q together with the bounds and the other constraints.", c.Name)
	}
	for _, c := range result.Chance {
		switch {
		case c.Failures <= Allowed(c.Risk, c.Scenarios):
		case result.Method == Auto:
			return Infeasible, fmt.Sprintf("No point was found that meets %q: the lowest risk reached is %.4g, and %v is allowed.", c.Name, c.Rate, c.Risk)
		default:
			return Stopped, fmt.Sprintf("The run ended with %q failing at a rate of %.5g, above the allowed %v. A penalty method nears the limit from above; auto ends within it.", c.Name, c.Rate, c.Risk)
		}
	}
	return Stopped, "The run ended at a point that breaks " + unmet + "."
}
