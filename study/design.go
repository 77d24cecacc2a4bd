package study

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/solver"
)

// A Design says what a study varies. Fields that are left empty get defaults.
type Design struct {
	Kind Kind `json:"kind"`
	// Replications each have their own scenarios: 10 for Size and for a Gap on sampled scenarios, and otherwise 1.
	Replications int `json:"replications"`
	// Sizes default to 100, 1,000, 10,000 and 100,000, or to parts of the data.
	Sizes []int `json:"sizes,omitempty"`
	// Calibrate makes a Size study show calibrated answers beside the plain ones, and a Backtest calibrate each of its own.
	Calibrate bool `json:"calibrate,omitempty"`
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
	// A Backtest trains on Train rows, tests on the next Every, and moves on by as many. If Expanding, it keeps the earliest rows too.
	// It fills in Periods.
	Train     int  `json:"train,omitempty"`
	Every     int  `json:"every,omitempty"`
	Expanding bool `json:"expanding,omitempty"`
	Periods   int  `json:"periods,omitempty"`
}

const (
	maxTasks = 1_000_000
	// chainLength trades the saving of warm starts against tasks to share and to resume.
	chainLength = 20
	// manyReplications show the spread between samples, for the kinds that are about it.
	manyReplications = 10
)

// usesOnly refuses a design that sets any field but these, its kind and its replications.
func (d Design) usesOnly(fields []string) error {
	for field, value := range reflect.ValueOf(d).Fields() {
		empty := value.IsZero() || value.Kind() == reflect.Slice && value.Len() == 0
		used := field.Name == "Kind" || field.Name == "Replications" || slices.Contains(fields, field.Name)
		if !empty && !used {
			return remedy.Unsupported("the design sets something that a %s study does not vary: %s", d.Kind, strings.ToLower(field.Name))
		}
	}
	return nil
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
	each := d.Periods + len(d.Values) + len(d.Files) + len(d.Sizes) + len(d.Risks) + (len(d.Minibatches)+2)*len(d.Epochs)
	if d.Replications > maxTasks/max(each, 1) {
		return fmt.Errorf("the study has more than %d tasks", maxTasks)
	}
	return nil
}

func distinct[T cmp.Ordered](values []T) []T {
	return slices.Compact(slices.Sorted(slices.Values(values)))
}

// A task is one or more solves on the same scenarios, each warm from the one before.
type task struct {
	replication int
	size        int // of the training sample, if the study varies it
	calibrated  bool
	method      solver.Method
	minibatch   int
	epochs      int // for each level
	risks       []float64
	values      []float64
	periods     []int
	before      *Solution // the last of the task before, if the tasks go in order
	place       int       // among the files
	file        string    // for its scenarios, if they are too many for memory
}

func (d Design) tasks() (tasks []task) {
	for replication := range d.Replications {
		tasks = append(tasks, layoutOf(d.Kind).tasks(d, replication)...)
	}
	return tasks
}

// solves is the number of solutions that the task gives.
func (t task) solves() int { return max(len(t.risks), len(t.values), 1) }

// seed depends on the task's own place in the design, and not on what else is in it.
func (t task) seed(base uint64) uint64 {
	if t.replication == 0 && t.size == 0 {
		return base
	}
	return xxh3.HashString(fmt.Sprint(base, t.replication, t.size)) >> 11 // exact in any JSON reader
}
