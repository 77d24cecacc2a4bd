package main

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// A claim is a kind of interval or certificate.
type claim struct {
	name      string
	objective string
	risk      float64
	try       func(p problem, o study.Options) (outcome, error)
}

var normal = distuv.UnitNormal

// lognormalTail is the mean of exp(sd·z) over the z above a point, times their share.
func lognormalTail(sd, above float64) float64 { return math.Exp(sd*sd/2) * normal.Survival(above-sd) }

var claims = []claim{
	{name: "Failure level, validated", objective: "x", try: validatedLevel},
	{name: "Failure level, random holdout", objective: "x", try: runLevel(study.Split{})},
	{name: "Failure level, last rows", objective: "x", try: runLevel(study.Split{Ordered: true, Holdout: 0.4})},
	{name: "Failure level, folds", objective: "x", try: runLevel(study.Split{Folds: 5})},
	{name: "Failure level, calibrated", objective: "x", try: calibratedLevel},
	{name: "Mean of a normal law", objective: "x + z", try: measure(0)},
	{name: "Mean of a lognormal law", objective: "x + exp(z)", try: measure(math.Exp(0.5))},
	{name: "Mean of a very skewed law", objective: "x + exp(2*z)", try: measure(math.Exp(2))},
	{name: "Probability", objective: "x + prob(z > 1.5)", try: measure(normal.Survival(1.5))},
	{name: "Deviation", objective: "x + sd(z)", try: measure(1)},
	{name: "Quantile at 0.95", objective: "x + quantile(exp(z), 0.95)", try: measure(math.Exp(normal.Quantile(0.95)))},
	{name: "CVaR at 0.8", objective: "x + cvar(exp(z/2), 0.8)", try: measure(lognormalTail(0.5, normal.Quantile(0.8)) / 0.2)},
	{name: "CVaR at 0.99", objective: "x + cvar(exp(z), 0.99)", try: measure(lognormalTail(1, normal.Quantile(0.99)) / 0.01)},
	{name: "Difference of failure levels", objective: "x", try: levelDifference},
	{name: "Difference of objectives", objective: "x + 3*max(z - x, 0)", try: objectiveDifference},
	{name: "Certificate at 95%", objective: "x", try: certificate(false, 0.95)},
	{name: "Calibrated at 95%", objective: "x", try: certificate(true, 0.95)},
	{name: "Gap", objective: "x", risk: 0.3, try: gap(func(x float64) float64 { return x })},
	{name: "Gap, skewed objective", objective: "100*x + exp(2*z)", risk: 0.3, try: gap(func(x float64) float64 { return 100*x + math.Exp(2) })},
}

func given(x float64) *study.Solution {
	return &study.Solution{Result: solver.Result{Decisions: solver.Decisions{{Name: "x", Values: []float64{x}}}}}
}

// judge sets an interval against the truth.
func judge(lower, upper, truth float64, warnings []string) outcome {
	distrusted := slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, "cannot be trusted") })
	switch {
	case distrusted:
		return withheld
	case truth < lower || truth > upper:
		return missed
	case math.IsInf(upper-lower, 1):
		return withheld
	}
	return held
}

func validatedLevel(p problem, o study.Options) (outcome, error) {
	v, err := study.Validate(ctx, p, given(-normal.Quantile(p.risk)), o)
	if err != nil {
		return 0, err
	}
	return judge(v.Chance[0].Lower, v.Chance[0].Upper, p.risk, v.Warnings), nil
}

func runLevel(split study.Split) func(problem, study.Options) (outcome, error) {
	return func(p problem, o study.Options) (outcome, error) {
		if o.Data == nil {
			return refused, nil
		}
		o.Split = split
		s, err := study.Run(ctx, p, o)
		if err != nil || s.Validation == nil {
			return refused, err
		}
		level := s.Validation.Chance[0]
		return judge(level.Lower, level.Upper, normal.Survival(s.X()[0]), s.Validation.Warnings), nil
	}
}

func calibratedLevel(p problem, o study.Options) (outcome, error) {
	o.Calibrate = true
	s, err := study.Run(ctx, p, o)
	if err != nil || s.Status != solver.Solved {
		return withheld, err
	}
	forecast := s.Calibration.Chance[0]
	return judge(forecast.Lower, forecast.Upper, normal.Survival(s.X()[0]), s.Warnings), nil
}

// measure is for the objective at x = 0. A rare risk has no part in that.
func measure(truth float64) func(problem, study.Options) (outcome, error) {
	return func(p problem, o study.Options) (outcome, error) {
		if p.risk < risk {
			return refused, nil
		}
		v, err := study.Validate(ctx, p, given(0), o)
		if err != nil {
			return 0, err
		}
		e := cmp.Or(v.Range, &study.Estimate{Lower: v.Objective, Upper: v.Objective})
		return judge(e.Lower, e.Upper, truth, v.Warnings), nil
	}
}

func compare(p problem, o study.Options) (_ *study.Comparison, first, second float64, err error) {
	first = -normal.Quantile(p.risk)
	second = first + 0.3
	c, err := study.Compare(ctx, p, []*study.Solution{given(first), given(second)}, nil, o)
	return c, first, second, err
}

func levelDifference(p problem, o study.Options) (outcome, error) {
	c, first, second, err := compare(p, o)
	if err != nil {
		return 0, err
	}
	d := c.Differences[0].Chance[0]
	return judge(d.Lower, d.Upper, normal.Survival(second)-normal.Survival(first), c.Warnings), nil
}

func objectiveDifference(p problem, o study.Options) (outcome, error) {
	if p.risk < risk {
		return refused, nil
	}
	c, first, second, err := compare(p, o)
	if err != nil {
		return 0, err
	}
	cost := func(x float64) float64 { return x + 3*(normal.Prob(x)-x*normal.Survival(x)) }
	d := c.Differences[0].Objective
	return judge(d.Lower, d.Upper, cost(second)-cost(first), c.Warnings), nil
}

func certificate(calibrate bool, confidence float64) func(problem, study.Options) (outcome, error) {
	return func(p problem, o study.Options) (outcome, error) {
		o.Calibrate = calibrate
		o.Confidence = confidence
		s, err := study.Run(ctx, p, o)
		if err != nil || s.Status != solver.Solved {
			return withheld, err
		}
		return judge(0, p.risk, normal.Survival(s.X()[0]), nil), nil
	}
}

func gap(objective func(x float64) float64) func(problem, study.Options) (outcome, error) {
	return func(p problem, o study.Options) (outcome, error) {
		if p.risk < risk && !p.Spec().Objective.Fixed {
			return refused, nil
		}
		design := study.Design{Kind: study.Gap}
		if o.Data == nil {
			design.Replications = 2
		}
		s, err := study.New(p, design, o)
		if err != nil {
			return 0, err
		}
		t, err := s.Run(ctx, "")
		if err != nil && strings.Contains(err.Error(), "too few") {
			return withheld, nil
		}
		if err != nil {
			return 0, err
		}
		lower, upper := cmp.Or(t.Lower, new(math.Inf(-1))), cmp.Or(t.Upper, new(math.Inf(1)))
		return judge(*lower, *upper, objective(-normal.Quantile(p.risk)), nil), nil
	}
}
