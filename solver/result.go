package solver

import (
	"fmt"
	"strings"

	"github.com/chancery-opt/chancery/solver/internal/smooth"
)

// A Status is how a solve ended.
type Status string

// The statuses.
const (
	// Solved means that all constraints hold on the scenarios. The optimum is a local one.
	Solved Status = "solved"
	// Infeasible means that no point was found that meets the constraints.
	Infeasible Status = "infeasible"
	// Unbounded means that the objective improves without end.
	Unbounded Status = "unbounded"
	// Stopped means an interrupt, a limit, or a run of SGD or Batch that ended above the risk.
	Stopped Status = "stopped"
)

// A Result is an answer with its evidence.
type Result struct {
	Status  Status `json:"status"`
	Message string `json:"message"` // the status in words
	// Objective and Chance come from a fresh pass over all scenarios at Decisions.
	Objective float64   `json:"objective"`
	Decisions Decisions `json:"decisions"`
	Chance    []Count   `json:"chance"`
	// Epochs is the number of scenario evaluations over the number of scenarios.
	Epochs    float64  `json:"epochs"`
	Seconds   float64  `json:"seconds"`
	Scenarios int      `json:"scenarios"`
	Method    Method   `json:"method"`
	Descent   *Descent `json:"descent,omitempty"` // the parameters that SGD or Batch used
	Timing    Timing   `json:"timing"`
	Warnings  []string `json:"warnings,omitempty"`
	History   []Step   `json:"history,omitempty"`

	memory *smooth.Memory // for Settings.Warm
}

// A Count is how often a chance constraint fails on the scenarios.
type Count struct {
	Name      string  `json:"name"`
	Risk      float64 `json:"risk"`
	Scenarios int     `json:"scenarios"`
	Failures  int     `json:"failures"`
	Rate      float64 `json:"rate"`
}

// Timing splits the elapsed seconds. Gradients count with their functions.
type Timing struct {
	Objective   float64 `json:"f"`
	Constraints float64 `json:"g"`
	Quantile    float64 `json:"quantile"`
	Other       float64 `json:"other"`
}

// A Step is the solver's own estimate of where it stands, on a sample of Scenarios.
// Its slices have an element for each chance constraint.
type Step struct {
	Epoch     float64   `json:"epoch"`
	Seconds   float64   `json:"seconds"`
	Scenarios int       `json:"scenarios"`
	Objective float64   `json:"objective"`
	Rates     []float64 `json:"rates,omitempty"`
	// Quantiles of g are smoothed for Auto and delayed for SGD. Parts may be rescaled.
	Quantiles []float64 `json:"quantiles,omitempty"`
	Exact     []float64 `json:"exact,omitempty"` // see Descent.TraceExact
}

// String is a line of progress.
func (s Step) String() string {
	text := fmt.Sprintf("epoch %.1f: objective %.6g", s.Epoch, s.Objective)
	for _, rate := range s.Rates[:min(len(s.Rates), 3)] {
		text += fmt.Sprintf(", failing %.2f%%", 100*rate)
	}
	return text
}

// X returns the decisions end to end, as a Model takes them.
func (r *Result) X() []float64 {
	var x []float64
	for _, choice := range r.Decisions {
		x = append(x, choice.Values...)
	}
	return x
}

// String is a one-line summary.
func (r *Result) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s: objective %.6g", r.Status, r.Objective)
	for _, c := range r.Chance {
		fmt.Fprintf(&b, ", %s fails in %d of %d scenarios", c.Name, c.Failures, c.Scenarios)
	}
	return b.String()
}
