package study

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/solver"
)

// Run samples scenarios, solves on them, and validates on fresh ones. With
// options.Data it solves on some rows and validates on the rest.
//
// With options.Dir the scenarios go to scenarios.arrow there and are read by
// memory map, and the solution goes to solution.json and decisions.csv. Once the solve has begun,
// the end of ctx returns the best point so far, with the status Stopped.
func Run(ctx context.Context, model solver.Model, options Options) (_ *Solution, err error) {
	t, err := newTrial(model, options)
	if err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, t.close()) }()
	t.test.by, err = valuesBy(ctx, t.test.Scan, options.By)
	if err != nil {
		return nil, err
	}
	solutions, err := t.solve(ctx)
	if err != nil {
		return nil, err
	}
	solution := solutions[0]
	if err := solution.remember(ctx, t.test.Spec, t.train); err != nil {
		return nil, err
	}
	if t.policy == nil && !t.Split.None {
		solution.caution(tooFewRows(t.test.Spec, t.train, &solution.Result))
	}
	saved := t.beginSaving(t.provisional(*solution))
	err = ctx.Err()
	if err == nil && solution.Status != solver.Unbounded {
		err = t.finish(ctx, solution)
	}
	if err == nil {
		err = t.lookAtGroups(ctx, solution)
	}
	if err := <-saved; err != nil {
		return nil, err
	}
	if err != nil && ctx.Err() == nil {
		return nil, err
	}
	if err != nil && solution.Status != solver.Stopped {
		solution.Status = solver.Stopped
		solution.Message = "Interrupted after the solve: these decisions have not been validated."
	}
	if solution.Validation != nil {
		solution.Validation.label(t.data)
	}
	return solution, <-t.beginSaving(solution)
}

// provisional is the plain answer as it is kept, whatever follows.
func (t *trial) provisional(plain Solution) *Solution {
	if t.policy != nil && plain.Status == solver.Solved {
		plain.Status = solver.Stopped
		plain.Message = "The run ended before a guarantee was found: these decisions have none."
	}
	if t.Calibrate && plain.Status == solver.Stopped {
		plain.Message = "The run ended before it was calibrated: these decisions are the plain ones."
	}
	return &plain
}

// beginSaving stores the solution as it is now. It does not wait for the disk, which may be busy with the scenarios.
func (t *trial) beginSaving(solution *Solution) <-chan error {
	done := make(chan error, 1)
	if t.Dir == "" {
		done <- nil
		return done
	}
	path := filepath.Join(t.Dir, "solution.json")
	decisions := solution.DecisionTable(t.test.Spec)
	text, err := encodeJSON(path, solution)
	go func() {
		if err == nil {
			err = atomicfile.WriteBytes(path, text)
		}
		done <- errors.Join(err, decisions.Save(context.Background(), filepath.Join(t.Dir, "decisions.csv")))
	}()
	return done
}
