package study

import (
	"cmp"
	"fmt"

	"github.com/chancery-opt/chancery/internal/live"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// Options steer a run, a validation or a study. The zero value of each field is a good default.
type Options struct {
	// Solver holds the method, the risks and the number of threads.
	Solver solver.Settings
	// Scenarios is the number to train on, 100,000 by default.
	Scenarios int
	// Fresh is the number to validate on: 1,000,000 by default, and 200,000 in a study.
	Fresh int
	Seed  uint64
	// Sampling is for the training scenarios. By default they are plain, unless a risk is so small that they would allow
	// under 100 failures: then training and validation use importance sampling, which pipeline.Plain turns off.
	Sampling pipeline.Sampling
	// Data takes the place of sampling. Validate reads all of it; the others split it.
	Data  solver.Source
	Split Split
	// Confidence asks Run for decisions whose true risk is within the limit with this confidence.
	Confidence float64
	// Calibrate asks Run to train on every row, and to tighten the chance constraints until their expected failure levels on
	// new rows are the risks. With a Confidence, they are within the risks with about that confidence. Split then chooses
	// the folds, and only a Holdout that is set keeps rows back.
	Calibrate bool
	// By asks Run and Validate for the failure levels in each group of scenarios. It is any column of the data,
	// or a formula such as month(time). Without it, Run looks by itself for groups that fail too often.
	By string
	// Vary makes the model for a value of a constant, in a sweep or a stress study.
	Vary func(name string, value float64) (solver.Model, error)
	// Rebind returns Data as a model from Vary sees it, with its drawn columns drawn again. It is nil if Data
	// does not depend on the model. The study does not close what it returns.
	Rebind func(model solver.Model) (solver.Source, error)
	// Solution holds the decisions that a stress study keeps, and Cases the data that it goes through, one for each of Design.Files.
	Solution *Solution
	Cases    []solver.Source
	// Dir is where results are saved. With none, all stays in memory.
	Dir string
	// Progress is called as work is done, by one goroutine at a time.
	Progress func(stage string, done, total int)
}

func (o Options) check() error {
	drawsOtherwise := o.Sampling != "" && o.Sampling != pipeline.Plain
	switch {
	case o.Scenarios < 0 || o.Fresh < 0:
		return fmt.Errorf("the number of scenarios is %d: it must be positive", min(o.Scenarios, o.Fresh))
	case o.Data == nil && o.Split != (Split{}):
		return remedy.Unsupported("only data can be split: sampled scenarios are validated on fresh ones")
	case o.Data != nil && (o.Scenarios != 0 || o.Fresh != 0):
		return remedy.Unsupported("both data and a number of scenarios to draw are given: choose one")
	case o.Data != nil && drawsOtherwise:
		return remedy.Unsupported("both data and a way to draw scenarios are given: choose one")
	case o.Confidence != 0 && o.Split.None && !o.Calibrate:
		return remedy.Unsupported("a guarantee needs rows to test on, and none are held out: %s needs none", remedy.Calibration)
	case o.Confidence != 0 && o.Split.Folds != 0 && !o.Calibrate:
		return remedy.Unsupported("a confidence needs rows that no solution has seen, and folds train on all: choose one")
	}
	return cmp.Or(checkConfidence(o.Confidence), pipeline.Plan{Rows: 1, Sampling: o.Sampling}.Check(), o.Split.check())
}

// checkConfidence takes 0 for none.
func checkConfidence(confidence float64) error {
	if confidence != 0 && !(confidence >= 0.5 && confidence < 1) {
		return fmt.Errorf("the confidence is %v: it must be at least 0.5 and below 1, such as 0.95", confidence)
	}
	return nil
}

func (o Options) trainingPlan() pipeline.Plan {
	plan := pipeline.Plan{Rows: cmp.Or(o.Scenarios, 100_000), Seed: o.Seed}
	if o.Sampling == pipeline.Latin || o.Sampling == pipeline.Sobol {
		plan.Sampling = o.Sampling
	}
	return plan
}

func (o Options) freshPlan(stream pipeline.Stream) pipeline.Plan {
	return pipeline.Plan{Rows: cmp.Or(o.Fresh, 1_000_000), Seed: o.Seed, Stream: stream}
}

func (o Options) reporter(stage string) func(done, total int) {
	return func(done, total int) {
		if o.Progress != nil {
			o.Progress(stage, done, total)
		} else {
			live.Show(func() string { return table.Progress(stage, done, total) })
		}
	}
}
