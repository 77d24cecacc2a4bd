package solver

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/order"
)

// A Method is a way to solve.
type Method string

// The methods.
const (
	Auto   Method = "auto"   // chooses between Smooth and Linear, and combines them; nothing to tune
	Smooth Method = "smooth" // smoothed quantile and quasi-Newton steps, with a heuristic search over whole decisions
	Linear Method = "linear" // the LP engine, for a LinearModel
	SGD    Method = "sgd"    // Adam and Branda's stochastic gradient descent with a delayed quantile
	Batch  Method = "batch"  // its counterpart that evaluates all scenarios at each step
)

func (m Method) descends() bool { return m == SGD || m == Batch }

// Settings steer Solve. The zero value of each field is a good default.
type Settings struct {
	Method Method
	// Risk replaces the risk of every chance constraint, and Risks that of the constraints and groups it names.
	Risk  float64
	Risks map[string]float64
	// Start replaces the model's starting point.
	Start []float64
	// Warm is a result for the same model at a nearby risk, or on similar
	// scenarios. Auto then goes on from it, and tries no other start.
	Warm *Result
	// Seed drives the solver's own random choices.
	Seed uint64
	// Threads never changes a result. The default is all cores.
	Threads int
	// MaxEpochs stops the search, as an interrupt would.
	MaxEpochs float64
	// Gap and TimeLimit ask more of a linear problem: to go on until the result's Bound is within
	// the share Gap of its Objective, or for at most TimeLimit, which covers
	// all stages of a Solve and all risks of a Frontier. Only a time limit makes reruns differ.
	Gap       float64
	TimeLimit time.Duration
	// Progress is called with each step of the history.
	Progress func(Step)
	// Descent is for SGD and Batch.
	Descent Descent
}

// Descent holds the parameters of SGD and Batch. Those left at zero come from
// scales measured on the problem. If Step or Penalty is set, the decisions and
// g are used in the model's own units, as in the paper. If none of those two,
// Levels and Epochs is set, the method first nears the answer on a small sample.
// So a result leaves at zero what would change the run if it were set.
type Descent struct {
	Minibatch     int     `json:"minibatch,omitempty"`      // scenarios in a step of SGD
	Step          float64 `json:"step,omitempty"`           // α at the first level
	Penalty       float64 `json:"penalty,omitempty"`        // λ at the first level
	Levels        int     `json:"levels,omitempty"`         // of the penalty
	Epochs        int     `json:"epochs,omitempty"`         // at each level
	PenaltyGrowth float64 `json:"penalty_growth,omitempty"` // multiplies λ from level to level
	StepDecay     float64 `json:"step_decay,omitempty"`     // multiplies α from level to level
	// TraceExact adds the exact quantile to the history, beside the delayed one.
	// That takes a pass for each step of the history, which Epochs leaves out.
	TraceExact bool `json:"-"`
}

// Chance returns the chance constraints of spec with the risks of the settings.
func (s Settings) Chance(spec Spec) ([]Chance, error) {
	chance := slices.Clone(spec.Chance)
	if s.Risk != 0 {
		if err := checkRisk(s.Risk); err != nil {
			return nil, err
		}
		if len(chance) == 0 {
			return nil, fmt.Errorf("a risk of %v is set, but the problem has no chance constraint", s.Risk)
		}
		for c := range chance {
			chance[c].Risk = s.Risk
		}
	}
	used := map[string]bool{}
	for c := range chance {
		for _, name := range []string{chance[c].Group, chance[c].Name} {
			if risk, ok := s.Risks[name]; ok && name != "" {
				chance[c].Risk, used[name] = risk, true
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.Risks)) {
		if !used[name] {
			return nil, fmt.Errorf("a risk is set for %q, but no chance constraint has that name", name)
		} else if risk := s.Risks[name]; !(risk > 0 && risk < 1) {
			return nil, fmt.Errorf("the risk of %q is %v: it must lie strictly between 0 and 1", name, risk)
		}
	}
	return chance, nil
}

func checkRisk(risk float64) error {
	if !(risk > 0 && risk < 1) {
		return fmt.Errorf("the risk is %v: it must lie strictly between 0 and 1", risk)
	}
	return nil
}

// Check returns what Solve would refuse in the settings, before any scenario is drawn.
func (s Settings) Check(spec Spec) error {
	if _, err := s.Chance(spec); err != nil {
		return err
	}
	return s.check()
}

func (s Settings) check() error {
	d := s.Descent
	for _, field := range []struct {
		name  string
		value float64
	}{
		{"Threads", float64(s.Threads)}, {"MaxEpochs", s.MaxEpochs}, {"Gap", s.Gap}, {"TimeLimit", s.TimeLimit.Seconds()},
		{"Minibatch", float64(d.Minibatch)}, {"Step", d.Step}, {"Penalty", d.Penalty}, {"Levels", float64(d.Levels)},
		{"Epochs", float64(d.Epochs)}, {"PenaltyGrowth", d.PenaltyGrowth}, {"StepDecay", d.StepDecay},
	} {
		if !(field.value >= 0) || math.IsInf(field.value, 1) {
			return fmt.Errorf("the setting %s is %v: it must be positive, or zero for the default", field.name, field.value)
		}
	}
	if (s.Gap > 0 || s.TimeLimit > 0) && (s.Method == Smooth || s.Method.descends()) {
		return fmt.Errorf("a gap and a time limit belong to the methods %s and %s, and not to %s", Auto, Linear, s.Method)
	}
	switch s.Method {
	case "", Auto, Smooth, Linear:
		if d != (Descent{}) {
			return fmt.Errorf("step, penalty, minibatch, levels and epochs belong to the methods %s and %s: %s has nothing to tune", SGD, Batch, cmp.Or(s.Method, Auto))
		}
	case SGD, Batch:
	default:
		return fmt.Errorf("unknown method %q: choose %s, %s, %s, %s or %s", s.Method, Auto, Smooth, Linear, SGD, Batch)
	}
	return nil
}

// Allowed is floor(risk · scenarios), with risk read as the decimal that prints
// it. In floats, floor(0.29 · 100) would be 28.
func Allowed(risk float64, scenarios int) int { return order.Share(risk, scenarios) }
