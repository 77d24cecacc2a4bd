package solver

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/reduce"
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

// solveRules tries several starts. A rule that is cut off in every scenario has no slope to follow, and one long step can
// leave it so. The best decisions that see nothing are a start from which the steps are short.
func solveRules(ctx context.Context, model Model, t *reduce.Task, settings Settings) (*Result, error) {
	blind := t.Problem.Blind
	var results []*Result
	solve := func(task *reduce.Task, start []float64) (*Result, error) {
		own := *task
		own.Problem = task.Problem.Clone()
		own.Problem.StartAt(start)
		r, err := new(session).solveOnce(ctx, model, &own, settings)
		results = append(results, r)
		return r, err
	}
	best, err := solve(t, nil)
	if err != nil || ctx.Err() != nil {
		return best, err
	}
	static, err := solve(within(t, blind), nil)
	if err != nil {
		return nil, err
	}
	for _, share := range []float64{0, 0.5} { // of the way from the static decisions to the best so far
		start, found := static.X(), best.X()
		for j := range start {
			start[j] += share * (found[j] - start[j])
		}
		r, err := solve(t, start)
		if err != nil {
			return nil, err
		}
		if r.Status == Solved && (best.Status != Solved || t.Problem.Sign*(r.Objective-best.Objective) < 0) {
			best = r
		}
	}
	for _, r := range results {
		if r != best {
			best.Epochs += r.Epochs
			best.Seconds += r.Seconds
			best.Timing.Other += r.Seconds
		}
	}
	return best, nil
}

// within is the task with other bounds on some variables.
func within(t *reduce.Task, bounds map[int][2]float64) *reduce.Task {
	narrowed := func(p *problem.Problem) *problem.Problem {
		p = p.Clone()
		for j, own := range bounds {
			p.Lower[j], p.Upper[j] = own[0], own[1]
		}
		return p
	}
	own := *t
	own.Problem = narrowed(t.Problem)
	if t.Measures != nil {
		own.Measures = new(*t.Measures)
		own.Measures.Equivalent, own.Measures.Counting = narrowed(t.Measures.Equivalent), nil
	}
	return &own
}
