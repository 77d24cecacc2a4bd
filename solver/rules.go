package solver

import (
	"fmt"
	"maps"
	"slices"
)

// A Rule gives each element of a decision as a constant plus a slope times each value that it sees.
type Rule struct {
	Constant []float64   `json:"constant"`
	Slopes   [][]float64 `json:"slopes"` // a row for each element
}

func (r *Result) setDecisions(spec Spec, x []float64) {
	r.Decisions = spec.split(x)
	r.Rules = r.Decisions.Rules()
}

// Rules returns the decisions that are rules, by name, or nil if there are none.
func (d Decisions) Rules() (rules map[string]Rule) {
	for _, choice := range d {
		if choice.Sees == nil {
			continue
		}
		rule, slopes := Rule{Constant: choice.Values[:len(choice.Sees)]}, choice.Values[len(choice.Sees):]
		for _, seen := range choice.Sees {
			rule.Slopes, slopes = append(rule.Slopes, slopes[:seen]), slopes[seen:]
		}
		if rules == nil {
			rules = map[string]Rule{}
		}
		rules[choice.Name] = rule
	}
	return rules
}

// WithRules adds rules to the decisions, in the order of their names. JSON keeps the two apart.
func (d Decisions) WithRules(rules map[string]Rule) (Decisions, error) {
	for _, name := range slices.Sorted(maps.Keys(rules)) {
		rule := rules[name]
		if len(rule.Constant) == 0 || len(rule.Slopes) != len(rule.Constant) {
			return nil, fmt.Errorf("the rule %q has %d constants and %d rows of slopes: it needs one of each for every element", name, len(rule.Constant), len(rule.Slopes))
		}
		if d.Get(name) != nil {
			return nil, fmt.Errorf("%q is given both as a decision and as a rule", name)
		}
		choice := Choice{Name: name, Values: slices.Concat(rule.Constant, slices.Concat(rule.Slopes...))}
		for _, row := range rule.Slopes {
			choice.Sees = append(choice.Sees, len(row))
		}
		d = append(slices.Clip(d), choice)
	}
	return d, nil
}
