package study

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/margin"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// A scoring is one round of folds, all solved at the same levels.
type scoring struct {
	levels []float64
	scores []margin.Scores
	// trained has the scores of the training rows under the answer for all of them.
	trained [][]float64
	// least has the lowest levels at which the training rows would still meet the risks.
	least []float64
}

// reached returns the levels that an answer reaches. Where its margins cannot tell, that is the one given.
func (c *calibrator) reached(ctx context.Context, shape margin.Shape, answer *Solution, otherwise []float64) ([]float64, error) {
	levels, err := shape.Levels(ctx, answer.X())
	for i, level := range levels {
		if !isFinite(level) {
			levels[i] = otherwise[i]
		}
	}
	return levels, err
}

// scoresOf returns, for each constraint and row, the level at which an answer of this shape would just meet the row.
// It counts from the level that the answer reaches, which whole decisions or other constraints may put above the one asked for.
func (c *calibrator) scoresOf(ctx context.Context, shape margin.Shape, answer *Solution, on *rows.Set) ([][]float64, error) {
	reached, err := c.reached(ctx, shape, answer, c.levels)
	if err != nil {
		return nil, err
	}
	scores, err := shape.Margins(ctx, c.trial.test.On(on), answer.X())
	for i, own := range scores {
		for row := range own {
			own[row] += reached[i]
		}
	}
	return scores, err
}

func (c *calibrator) split(ctx context.Context) ([]rows.Fold, error) {
	train := c.trial.train
	c.folds = min(c.folds, train.Len())
	if c.inBlocks() {
		return c.foldsOf(ctx, train.InTimeOrder())
	}
	folds, err := c.foldsOf(ctx, train.Shuffled(c.trial.Seed))
	for i := range folds {
		folds[i] = folds[i].Sorted()
	}
	return folds, err
}

// foldsOf cuts the rows into stretches. If risks hold within groups, it cuts each group's rows.
func (c *calibrator) foldsOf(ctx context.Context, train *rows.Set) ([]rows.Fold, error) {
	s := c.trial.test.On(train)
	if !hasGroups(s.Spec) {
		return train.Folds(c.folds), nil
	}
	groups := make([]int, train.Len())
	err := s.Walk(ctx, s.All(), func(b *scan.Batch) error {
		b.Constraints(s.Model, c.plain.X(), func(own int, margins []float64, _ [][]float64) {
			for i, margin := range margins {
				if s.Spec.Chance[own].Split && margin != solver.Outside {
					groups[b.First+i] = groups[b.First+i]*(len(s.Spec.Chance)+1) + own + 1 // a number for each mix of groups
				}
			}
		})
		return nil
	})
	return train.FoldsWithin(groups, c.folds), err
}

// score solves without each fold, side by side, from the answer for all rows.
func (c *calibrator) score(ctx context.Context, whole *Solution) (*scoring, error) {
	t := c.trial
	folds, err := c.split(ctx)
	if err != nil {
		return nil, err
	}
	byFold, weights := make([][][]float64, len(folds)), make([][]float64, len(folds))
	var counting sync.Mutex
	done := 0
	err = parallel.For(ctx, len(folds), t.test.Threads, func(_, k int) (err error) {
		byFold[k], err = c.scoreFold(ctx, folds[k], whole, max(t.test.Threads/len(folds), 1))
		if err != nil {
			return err
		}
		weights[k], err = t.test.On(folds[k].Test).Weights(ctx)
		counting.Lock()
		defer counting.Unlock()
		done++
		t.reporter("calibrating")(done, len(folds))
		return err
	})
	if err != nil {
		return nil, err
	}
	s := &scoring{levels: c.levels}
	s.trained, err = c.scoresOf(ctx, c.shape, whole, t.train)
	if err != nil {
		return nil, err
	}
	trainingWeights, err := t.test.On(t.train).Weights(ctx)
	for i, chance := range t.test.Spec.Chance {
		var scores []float64
		for _, own := range byFold {
			scores = append(scores, own[i]...)
		}
		s.scores = append(s.scores, margin.NewScores(scores, slices.Concat(weights...), chance.Risk))
		s.least = append(s.least, margin.Exceeded(s.trained[i], trainingWeights, chance.Risk)+levelRounding)
	}
	return s, err
}

// levelRounding, in deviations, keeps a solve's tolerance from failing the row that sets a level.
const levelRounding = 1e-4

func (c *calibrator) scoreFold(ctx context.Context, fold rows.Fold, whole *Solution, threads int) ([][]float64, error) {
	shape, err := c.newShape(ctx, fold.Train, whole.X())
	if err != nil {
		return nil, err
	}
	step := c.stepFrom(shape, whole)
	step.settings.Threads = threads
	answer, err := c.trial.solveOn(ctx, step.model, fold.Train, step.settings)
	if err := cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	return c.scoresOf(ctx, shape, answer, fold.Test)
}

// drift checks what scoring takes for granted: that a row's score stays when the level moves. It is the largest mean change,
// over the constraints, in the highest scores of the training rows. responds is false if a constraint needed tightening,
// and its margins cannot show that it got any.
func (s *scoring) drift(ctx context.Context, c *calibrator, answer *Solution) (drift float64, responds bool, err error) {
	levels, err := c.shape.Levels(ctx, answer.X())
	if err != nil {
		return 0, false, err
	}
	now, err := c.scoresOf(ctx, c.shape, answer, c.trial.train)
	if err != nil {
		return 0, false, err
	}
	for i, chance := range c.trial.test.Spec.Chance {
		if !isFinite(levels[i]) && c.levels[i] > s.levels[i]+levelRounding {
			return 0, false, nil
		}
		drift = max(drift, math.Abs(tailMean(now[i], chance.Risk)-tailMean(s.trained[i], chance.Risk)))
	}
	return drift, true, nil
}

// tailMean is that of the finite ones among the highest scores, or 0 if there are none.
func tailMean(scores []float64, risk float64) float64 {
	scores = slices.DeleteFunc(slices.Clone(scores), math.IsNaN) // of other groups
	count := min(int(2*risk*float64(len(scores)))+1, len(scores))
	highest := slices.Sorted(slices.Values(scores))[len(scores)-count:]
	highest = slices.DeleteFunc(highest, func(v float64) bool { return !isFinite(v) })
	return weighted.Total(highest) / float64(max(len(highest), 1))
}
