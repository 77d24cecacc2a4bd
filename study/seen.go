package study

import (
	"cmp"
	"context"
	"fmt"
	"sort"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// mostRememberedDraws are few enough to remember one by one. Larger samples are known by their plans.
const mostRememberedDraws = 2000

// remember records the training rows in the solution.
func (s *Solution) remember(ctx context.Context, spec solver.Spec, train *rows.Set) error {
	if train.Sampled != nil && train.Len() > mostRememberedDraws && train.Len() == train.Whole().Len() {
		return nil
	}
	memory, err := train.Remember(context.WithoutCancel(ctx), spec.Columns)
	if err == nil {
		s.Training.Rows = memory.String()
	}
	return err
}

// findSeen returns the scenarios of a scan that the solution was trained on.
func (s *Solution) findSeen(ctx context.Context, on scan.Scan) (rows.Seen, error) {
	then := s.Training
	if then == nil {
		return rows.Seen{}, nil
	}
	if on.Rows == nil {
		from, to := sharedRows(then.Plan, on.Plan)
		return rows.Seen{Count: to - from}, nil
	}
	if then.Rows != "" && !onOtherDraws(then.Plan, on.Rows) {
		memory, err := rows.ParseMemory(then.Rows)
		if err != nil {
			return rows.Seen{}, err
		}
		return memory.Find(ctx, on.Rows, rows.Layout{Columns: on.Spec.Columns, Orders: on.Orders})
	}
	now, err := identify(on.Spec, on.Rows)
	if err != nil {
		return rows.Seen{}, err
	}
	unseen := s.wasHeldOut
	if now.Fingerprint != then.Fingerprint {
		from, to := sharedRows(then.Plan, *cmp.Or(now.Plan, new(pipeline.Plan)))
		if from >= to {
			return rows.Seen{}, nil
		}
		unseen = func(row int) bool { return row < from || row >= to || s.wasHeldOut(row+now.Plan.First-then.Plan.First) }
	}
	others := on.Rows.Where(unseen)
	return rows.Seen{Count: on.Len() - others.Len(), Others: others}, nil
}

// onOtherDraws reports whether rows are known to come from other random numbers than a plan's.
func onOtherDraws(plan *pipeline.Plan, data *rows.Set) bool {
	return plan != nil && data.Sampled != nil && !plan.Overlaps(data.Sampled.Plan)
}

// sharedRows returns the rows of a plan, from to to-1, that an earlier one has too. then may be nil.
func sharedRows(then *pipeline.Plan, now pipeline.Plan) (from, to int) {
	if then == nil || !then.Overlaps(now) {
		return 0, 0
	}
	return max(then.First-now.First, 0), min(then.First+then.Rows-now.First, now.Rows)
}

// wasHeldOut takes a row of the training data, counted from 0.
func (s *Solution) wasHeldOut(row int) bool {
	if s.HeldOut == nil {
		return false
	}
	runs := s.HeldOut.Rows
	at := sort.Search(len(runs), func(i int) bool { return runs[i][1] > row })
	return at < len(runs) && runs[at][0] <= row+1
}

// addUnseen validates on the rows that were not seen, if some were.
func (p *prepared) addUnseen(ctx context.Context, result *Validation) error {
	result.Seen = p.seen.Count
	if p.seen.Count == 0 || p.seen.Others == nil || p.seen.Others.Len() == 0 {
		return nil
	}
	v := p.validator
	v.Scan = v.On(p.seen.Others)
	if weights, err := v.Weights(ctx); err != nil || weighted.Total(weights) == 0 {
		return err
	}
	alone := &Solution{Result: solver.Result{Decisions: solver.Decisions{{Values: p.estimator.X}}}}
	if err := v.validate(ctx, alone); err != nil {
		return err
	}
	result.OutOfSample = alone.Validation
	result.OutOfSample.label(p.Rows)
	return nil
}

// seenWarning is "" if no scenario was seen.
func seenWarning(seen, all int) string {
	if seen == 0 {
		return ""
	}
	return fmt.Sprintf("%s of these %s scenarios are the solution's training scenarios, so the failure level over all of them is not out-of-sample, "+
		"and flatters it", table.Count(seen), table.Count(all))
}

// unseen is the validation on the rows that were not trained on. It is nil if there are none, or if v is.
func (v *Validation) unseen() *Validation {
	if v == nil || v.Seen == 0 {
		return v
	}
	return v.OutOfSample
}
