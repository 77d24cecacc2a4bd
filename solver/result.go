package solver

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/solver/internal/smooth"
)

// A Status is how a solve ended.
type Status string

// The statuses.
const (
	// Solved means that all constraints hold on the scenarios. Termination says whether the point is an optimum.
	Solved Status = "solved"
	// Infeasible means that no point was found that meets the constraints.
	Infeasible Status = "infeasible"
	// Unbounded means that the objective improves without end.
	Unbounded Status = "unbounded"
	// Stopped means an interrupt, a limit, or a run of SGD or Batch that ended above the risk.
	Stopped Status = "stopped"
)

// A Termination is why the search ended.
type Termination string

// The terminations.
const (
	// Converged means a local optimum: no small step gains more than a small share of a sampling error.
	Converged Termination = "converged"
	// Stalled means that the search found no way on, at a point that it cannot show to be optimal.
	Stalled Termination = "stalled"
	// Limit means the limit on epochs or on steps, or the end of the schedule of SGD or Batch.
	Limit Termination = "limit"
	// Interrupted means the end of the context.
	Interrupted Termination = "interrupted"
)

// A Result is an answer with its evidence.
type Result struct {
	Status      Status      `json:"status"`
	Message     string      `json:"message"` // the status in words
	Termination Termination `json:"termination,omitempty"`
	// Objective and Chance come from a fresh pass over all scenarios at Decisions.
	Objective float64   `json:"objective"`
	Decisions Decisions `json:"decisions"`
	Chance    []Count   `json:"chance"`
	// Rules repeats the decisions that are rules, which JSON leaves out of Decisions.
	Rules map[string]Rule `json:"rules,omitempty"`
	// Recourse has the mean of each decision that waits for the scenario.
	Recourse Decisions `json:"recourse,omitempty"`
	// Prices has, by name, each deterministic constraint that binds: the change in the objective for each unit that its right-hand
	// side rises. Whole decisions, and the scenarios that fail, are held as they are.
	Prices map[string]float64 `json:"prices,omitempty"`
	// Measures are those of a Composite model.
	Measures []Measured `json:"measures,omitempty"`
	// Bound, where one is proved, is an objective that no decision beats on these scenarios.
	Bound *float64 `json:"bound,omitempty"`
	// Heuristic marks whole decisions from a search that cannot tell how good they are.
	Heuristic bool `json:"heuristic,omitempty"`
	// Epochs is the number of scenario evaluations over the number of scenarios.
	Epochs    float64  `json:"epochs"`
	Seconds   float64  `json:"seconds"`
	Scenarios int      `json:"scenarios"`
	Method    Method   `json:"method"`
	Engine    string   `json:"engine,omitempty"`  // such as "HiGHS 1.15.1", where one was used
	Descent   *Descent `json:"descent,omitempty"` // of SGD or Batch: passed back, they give this run again
	Timing    Timing   `json:"timing"`
	Warnings  []string `json:"warnings,omitempty"`
	Notes     []string `json:"notes,omitempty"` // advice, where nothing is wrong
	History   []Step   `json:"history,omitempty"`

	memory *smooth.Memory // for Settings.Warm
}

// Caveat says what a solved result may lack.
func (r *Result) Caveat() string {
	switch {
	case r.Bound != nil:
		return r.describeGap()
	case r.Termination == Stalled:
		return "The search stalled before it converged, so better decisions may lie near these."
	case r.Termination == Limit:
		return "The search ran out of steps before it converged, so better decisions may lie near these."
	case r.Heuristic:
		return "The search over the whole decisions is a heuristic: better ones may exist."
	case r.Termination == Converged:
		return "The optimum is local: a better one may exist elsewhere."
	}
	return "The search is not known to have converged."
}

func (r *Result) describeGap() string {
	const rounding = 1e-6 // of the LP, as a share of the objective
	gap := math.Abs(r.Objective - *r.Bound)
	switch share := gap / math.Abs(r.Objective); {
	case gap == 0 || share <= rounding:
		return "These decisions are proved the best for these scenarios."
	case share < 1:
		unit := math.Pow(10, math.Floor(math.Log10(100*share))-1) // so as to round up to two digits
		decimals := max(-int(math.Round(math.Log10(unit))), 0)
		percent := strconv.FormatFloat(math.Ceil(100*share/unit)*unit, 'f', decimals, 64)
		return fmt.Sprintf("These decisions are proved within %s%% of the best for these scenarios: none does better than %.7g.", percent, *r.Bound)
	}
	return fmt.Sprintf("No decisions do better than %.7g on these scenarios, and better ones than these may exist.", *r.Bound)
}

// A Count is how often a chance constraint fails on the scenarios.
type Count struct {
	Name      string  `json:"name"`
	Group     string  `json:"group,omitempty"`
	Risk      float64 `json:"risk"`
	Scenarios int     `json:"scenarios"`
	Failures  int     `json:"failures"`
	Rate      float64 `json:"rate"` // with weights, the failing share of the weight
	Price     Price   `json:"price,omitzero"`
}

// A Price is the change in the objective for each unit of risk allowed, so usually negative
// in a minimisation. It is known where a solve has found a feasible point. In JSON it is a number.
type Price struct {
	Value float64
	Known bool
}

// MarshalJSON writes the value.
func (p Price) MarshalJSON() ([]byte, error) { return json.Marshal(p.Value) }

// UnmarshalJSON reads a number.
func (p *Price) UnmarshalJSON(text []byte) error {
	p.Known = string(text) != "null"
	return json.Unmarshal(text, &p.Value)
}

// Timing splits the elapsed seconds. Gradients count with their functions,
// and a pass that computes f and g at once counts for f.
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
