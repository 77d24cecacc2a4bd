package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/zeebo/xxh3"

	"github.com/chancery-opt/chancery/solver"
)

// A Kind is a question that a study answers.
type Kind string

// The kinds.
const (
	Size      Kind = "size"      // training against true failure level, by the number of scenarios
	Frontier  Kind = "frontier"  // objective against risk
	Minibatch Kind = "minibatch" // sgd by epochs and minibatch, beside batch and auto
	Gap       Kind = "gap"       // bounds on the true optimum
	Sweep     Kind = "sweep"     // the best decisions for each value of a constant
	Stress    Kind = "stress"    // the same decisions for each value of a constant, or on several data files
)

// A Design says what a study varies. Fields that are left empty get defaults.
type Design struct {
	Kind Kind `json:"kind"`
	// Replications each have their own scenarios: 10 for Size and for a Gap on sampled scenarios, and otherwise 1.
	Replications int `json:"replications"`
	// Sizes default to 100, 1,000, 10,000 and 100,000, or to parts of the data.
	Sizes []int `json:"sizes,omitempty"`
	// Risks default to Points risks, 20 by default, from half the problem's to twice it.
	Risks  []float64 `json:"risks,omitempty"`
	Points int       `json:"-"`
	// Minibatches and Epochs, which are for each level of the penalty, default to the paper's grid.
	Minibatches []int `json:"minibatches,omitempty"`
	Epochs      []int `json:"epochs,omitempty"`
	// Over names the constant of a Sweep or a Stress, which takes the Values in order. A Stress may have Files instead: the names of Options.Cases.
	Over   string    `json:"over,omitempty"`
	Values []float64 `json:"values,omitempty"`
	Files  []string  `json:"files,omitempty"`
	// Confidence is that of a Gap, 0.95 by default.
	Confidence float64 `json:"confidence,omitempty"`
}

const (
	maxTasks = 1_000_000
	// chainLength trades the saving of warm starts against tasks to share and to resume.
	chainLength = 20
	gridLevels  = 10
)

// complete fills in the defaults. rows are those of data that can be trained on, or 0.
func (d Design) complete(chance []solver.Chance, rows int) (Design, error) {
	var unused bool
	switch d.Kind {
	case Size:
		unused = len(d.Risks)+d.Points+len(d.Minibatches)+len(d.Epochs) > 0
		d.Replications = cmp.Or(d.Replications, 10)
		if len(d.Sizes) == 0 && rows == 0 {
			d.Sizes = []int{100, 1000, 10_000, 100_000}
		} else if len(d.Sizes) == 0 {
			d.Sizes = []int{max(rows/8, 1), max(rows/4, 1), max(rows/2, 1), rows}
		}
		if largest := slices.Max(d.Sizes); rows > 0 && largest > rows {
			return d, fmt.Errorf("a size of %d is asked for, and the data has %d rows that are not held out", largest, rows)
		}
	case Frontier:
		unused = len(d.Sizes)+len(d.Minibatches)+len(d.Epochs) > 0
		if len(chance) == 0 {
			return d, errors.New("a frontier varies the risk, and the problem has no chance constraint")
		} else if d.Points < 0 || d.Points == 1 || d.Points > 10_000 || d.Points > 0 && len(d.Risks) > 0 {
			return d, errors.New("a frontier takes either its risks, or from 2 to 10,000 points")
		} else if len(d.Risks) == 0 {
			d.Risks = spreadRisks(chance[0].Risk, cmp.Or(d.Points, 20))
		}
	case Minibatch:
		unused = len(d.Sizes)+len(d.Risks)+d.Points > 0
		if len(d.Minibatches) == 0 {
			d.Minibatches = []int{100, 250, 500, 1000, 2000}
		}
		if len(d.Epochs) == 0 {
			d.Epochs = []int{2, 5, 10, 20, 40}
		}
	case Gap:
		if d.Confidence = cmp.Or(d.Confidence, 0.95); !(d.Confidence >= 0.5 && d.Confidence < 1) {
			return d, fmt.Errorf("the confidence is %v: it must be at least 0.5 and below 1, such as 0.95", d.Confidence)
		} else if rows > 0 && d.Replications > 1 {
			return d, errors.New("data is one sample, so a gap study on it has no replications")
		} else if rows == 0 {
			d.Replications = cmp.Or(d.Replications, 10)
		}
		fallthrough
	case Sweep, Stress:
		unused = len(d.Sizes)+len(d.Risks)+d.Points+len(d.Minibatches)+len(d.Epochs) > 0
	default:
		return d, fmt.Errorf("unknown study %q: choose %s, %s, %s, %s, %s or %s", d.Kind, Size, Frontier, Minibatch, Gap, Sweep, Stress)
	}
	unused = unused || d.Kind != Gap && d.Confidence != 0 || d.Kind != Sweep && d.Kind != Stress && len(d.Over)+len(d.Values)+len(d.Files) > 0
	d.Replications, d.Points = cmp.Or(d.Replications, 1), 0
	d.Sizes, d.Risks, d.Minibatches, d.Epochs = distinct(d.Sizes), distinct(d.Risks), distinct(d.Minibatches), distinct(d.Epochs)
	if unused {
		return d, fmt.Errorf("the design sets something that a %s study does not vary", d.Kind)
	}
	return d, d.check()
}

func (d Design) check() error {
	if least := slices.Min(slices.Concat(d.Sizes, d.Minibatches, d.Epochs, []int{d.Replications})); least < 1 {
		return fmt.Errorf("sizes, minibatches, epochs and replications must be positive, and one is %d", least)
	}
	for _, risk := range d.Risks {
		if !(risk > 0 && risk < 1) {
			return fmt.Errorf("the risk is %v: it must lie strictly between 0 and 1", risk)
		}
	}
	if each := len(d.Values) + len(d.Files) + len(d.Sizes) + len(d.Risks) + (len(d.Minibatches)+2)*len(d.Epochs); d.Replications > maxTasks/max(each, 1) {
		return fmt.Errorf("the study has more than %d tasks", maxTasks)
	}
	return nil
}

func distinct[T cmp.Ordered](values []T) []T {
	return slices.Compact(slices.Sorted(slices.Values(values)))
}

func spreadRisks(risk float64, points int) (risks []float64) {
	low, high := risk/2, min(2*risk, (1+risk)/2)
	digits := 2 + int(math.Log10(float64(points)))
	for i := range points {
		rounded, _ := strconv.ParseFloat(strconv.FormatFloat(low+(high-low)*float64(i)/float64(points-1), 'g', digits, 64), 64)
		risks = append(risks, min(rounded, (1+high)/2))
	}
	return risks
}

// A task is one or more solves on the same scenarios, each warm from the one before.
type task struct {
	replication int
	size        int // of the training sample, if the study varies it
	method      solver.Method
	minibatch   int
	epochs      int // for each level
	risks       []float64
	values      []float64
	place       int    // among the files
	file        string // for its scenarios, if they are too many for memory
}

func (d Design) tasks() (tasks []task) {
	if d.Kind == Gap { // the first certifies, and the others solve a sample each
		for replication := range d.Replications + 1 {
			tasks = append(tasks, task{replication: replication})
		}
		return tasks
	}
	for replication := range d.Replications {
		for chain := range slices.Chunk(d.Values, map[bool]int{true: chainLength, false: 1}[d.Kind == Sweep]) {
			tasks = append(tasks, task{replication: replication, values: chain})
		}
		for place := range d.Files {
			tasks = append(tasks, task{replication: replication, place: place})
		}
		for _, size := range d.Sizes {
			tasks = append(tasks, task{replication: replication, size: size})
		}
		for chain := range slices.Chunk(d.Risks, chainLength) {
			tasks = append(tasks, task{replication: replication, risks: chain})
		}
		for _, epochs := range d.Epochs {
			for _, minibatch := range d.Minibatches {
				tasks = append(tasks, task{replication: replication, method: solver.SGD, minibatch: minibatch, epochs: epochs})
			}
			tasks = append(tasks, task{replication: replication, method: solver.Batch, epochs: epochs}, task{replication: replication, method: solver.Auto, epochs: epochs})
		}
	}
	return tasks
}

// seed depends on the task's own place in the design, and not on what else is in it.
func (t task) seed(base uint64) uint64 {
	if t.replication == 0 && t.size == 0 {
		return base
	}
	return xxh3.HashString(fmt.Sprint(base, t.replication, t.size)) >> 11 // exact in any JSON reader
}

func (t task) settings(base solver.Settings) solver.Settings {
	if t.method != "" {
		base.Method, base.Descent.Levels = t.method, cmp.Or(base.Descent.Levels, gridLevels)
		base.Descent.Minibatch, base.Descent.Epochs = t.minibatch, t.epochs
		if t.method == solver.Auto {
			base.MaxEpochs, base.Descent = float64(base.Descent.Levels*t.epochs), solver.Descent{}
		}
	}
	return base
}

func (t task) solve(ctx context.Context, model solver.Model, data solver.Source, base solver.Settings) ([]*solver.Result, error) {
	if t.risks != nil {
		return solver.Frontier(ctx, model, data, t.risks, t.settings(base))
	}
	result, err := solver.Solve(ctx, model, data, t.settings(base))
	return []*solver.Result{result}, err
}
