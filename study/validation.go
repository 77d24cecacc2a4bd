package study

import (
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

// A Validation is how decisions fare on a set of scenarios.
type Validation struct {
	Objective     float64    `json:"objective"`
	StandardError float64    `json:"standard_error"`
	Scenarios     int        `json:"scenarios"`
	Chance        []Level    `json:"chance"`
	Measures      []Estimate `json:"measures,omitempty"` // those in sums and in constraints
	// Constraints has the amount by which each constraint on measures is missed. One that holds has at most 0.
	Constraints []Estimate `json:"constraints,omitempty"`
	// Broken names what the decisions are shown to break, other than chance constraints.
	Broken []string `json:"broken,omitempty"`
	// NoRecourse counts the scenarios in which no recourse meets the constraints, for a problem that has recourse.
	// NoRecourseRows has the first few, counted from 1.
	NoRecourse     *int  `json:"no_recourse,omitempty"`
	NoRecourseRows []int `json:"no_recourse_rows,omitempty"`
	// Range is the 95% interval of a random objective.
	Range *Estimate `json:"objective_interval,omitempty"`
	// Seen counts the scenarios that the solution was trained on. If there are any, OutOfSample is the validation on the others alone.
	Seen        int         `json:"seen"`
	OutOfSample *Validation `json:"out_of_sample,omitempty"`
	// Fitted is the fewest rows that a law behind the scenarios was fitted to, if any was. The intervals leave out that fit's error.
	Fitted int `json:"fitted_rows,omitempty"`
	// Block is the number of rows that the intervals count as one, if the rows are not independent.
	Block float64 `json:"block,omitempty"`
	// By is what the Groups of each level go by.
	By       string   `json:"by,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
	Notes    []string `json:"notes,omitempty"`
	// Fold is set for each of a solution's Folds.
	*Fold
}

// A Fold is one part of a cross-validation: the rows that it held out, and what was solved without them.
type Fold struct {
	// Rows lists first and last rows of runs, counted from 1. From and To are the labels of the earliest and the latest, if they lie together in time.
	Rows         [][2]int         `json:"rows"`
	From         string           `json:"from,omitempty"`
	To           string           `json:"to,omitempty"`
	TrainingRows int              `json:"training_rows"`
	Status       solver.Status    `json:"status"`
	Decisions    solver.Decisions `json:"decisions"`
}

// A Level is how often a chance constraint fails. Lower and Upper are the
// two-sided 95% Clopper-Pearson interval, widened for uneven weights and for dependent rows.
type Level struct {
	solver.Count
	Lower float64 `json:"lower"`
	Upper float64 `json:"upper"`
	// Parts of a joint constraint can fail together, so their rates may add to more.
	Parts []Part     `json:"parts,omitempty"`
	Worst []Scenario `json:"worst,omitempty"`
	// Groups are set if the validation has a By.
	Groups []GroupLevel `json:"groups,omitempty"`
	// Stretches are the rates in twenty equal stretches of observed rows.
	Stretches []float64 `json:"stretches,omitempty"`
	Clustered bool      `json:"clustered,omitempty"`
	// Weighting is set if the scenarios were drawn by importance sampling. The interval then comes from the variance of their weights.
	*Weighting
}

// exceeds reports whether the level is shown to be above its risk.
func (c Level) exceeds() bool { return c.Lower > c.Risk && (c.Weighting == nil || c.Trusted) }

// Weighting is what importance sampling adds to a Level.
type Weighting struct {
	// Effective is the number of equally weighted failures that would give the rate as well.
	Effective float64 `json:"effective_sample_size"`
	// Reliability is the number of deviations beyond which a normal law has the rate. It is 0 if nothing failed.
	Reliability float64 `json:"reliability_index"`
	// Trusted is false if the rate rests on a few heavy scenarios.
	Trusted bool `json:"trusted"`
}

// A Part is one condition of a joint constraint.
type Part struct {
	Name     string  `json:"name"`
	Failures int     `json:"failures"`
	Rate     float64 `json:"rate"`
}

// A Scenario is one in which a constraint fails, by Excess in its worst Part.
type Scenario struct {
	Row       int                `json:"row"`             // counted from 1
	Label     string             `json:"label,omitempty"` // of the row, such as its date
	Excess    float64            `json:"excess"`
	Undefined bool               `json:"undefined,omitempty"` // the part is not finite
	Part      string             `json:"part,omitempty"`
	Values    map[string]float64 `json:"values,omitempty"` // of the scalar columns
}

// An Estimate is a measure of the problem on the validation scenarios, with a 95% interval.
// An end that the scenarios cannot give is infinite, and null in JSON.
type Estimate struct {
	Name          string  `json:"name"`
	Value         float64 `json:"value"`
	StandardError float64 `json:"standard_error"`
	Lower         float64 `json:"lower"`
	Upper         float64 `json:"upper"`
}

func newEstimate(name string, v estimate.Value) Estimate {
	return Estimate{Name: name, Value: v.Value, StandardError: v.Error, Lower: v.Lower(), Upper: v.Upper()}
}

func (e Estimate) value() estimate.Value {
	return estimate.Value{Value: e.Value, Error: e.StandardError, Below: e.Value - e.Lower, Above: e.Upper - e.Value}
}

// interval spells the ends that there are.
func (e Estimate) interval(spell func(float64) string) string {
	switch {
	case isFinite(e.Lower) && isFinite(e.Upper):
		return spell(e.Lower) + " to " + spell(e.Upper)
	case isFinite(e.Lower):
		return "at least " + spell(e.Lower)
	case isFinite(e.Upper):
		return "at most " + spell(e.Upper)
	}
	return "none"
}

// estimate names a value, and warns if it lacks an end.
func (v *Validation) estimate(name string, value estimate.Value) Estimate {
	e := newEstimate(name, value)
	lacks := "interval"
	switch {
	case isFinite(e.Lower) && isFinite(e.Upper):
		return e
	case isFinite(e.Lower):
		lacks = "upper end"
	case isFinite(e.Upper):
		lacks = "lower end"
	}
	needed := int(math.Ceil(value.Growth * float64(v.Scenarios)))
	v.warn(fmt.Sprintf("%s has no %s, as %s show too little of its tail: it would take at least %s",
		name, lacks, table.CountOf(v.Scenarios, "row"), table.Count(needed)))
	return e
}

// objective spells it with its error, or with what is left of its interval.
func (v *Validation) objective() string {
	if r := v.Range; r != nil && !isFinite(r.Upper-r.Lower) {
		return fmt.Sprintf("%s (95%% interval: %s)", table.Number(v.Objective), r.interval(table.Number))
	}
	return table.Estimate(v.Objective, v.StandardError)
}

// Interval is the two-sided Clopper-Pearson interval for a failure level.
func Interval(failures, scenarios int, confidence float64) (lower, upper float64) {
	return estimate.Interval(failures, scenarios, confidence)
}

func (v *Validation) warn(warnings ...string) {
	for _, warning := range warnings {
		if warning != "" && !slices.Contains(v.Warnings, warning) {
			v.Warnings = append(v.Warnings, warning)
		}
	}
}

// counts is nil for a nil validation.
func (v *Validation) counts() (counts []solver.Count) {
	if v == nil {
		return nil
	}
	for _, level := range v.Chance {
		counts = append(counts, level.Count)
	}
	return counts
}

// label gives the worst scenarios their rows' labels.
func (v *Validation) label(data *rows.Set) {
	if data == nil {
		return
	}
	var worst []*Scenario
	var places []int
	for _, level := range v.Chance {
		for i, scenario := range level.Worst {
			worst = append(worst, &level.Worst[i])
			places = append(places, scenario.Row-1)
		}
	}
	for i, label := range data.Labels(places) {
		worst[i].Label = label
	}
}
