package study

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/importance"
)

const (
	// rungs divide the failures that the plain answer may have, down to none.
	rungs = 16
	// mostAims bounds the solves that aim at a risk on fresh scenarios. About usualAims are needed.
	mostAims  = 12
	usualAims = 3
)

func expectedCandidates(t *trial) int {
	if t.data != nil {
		return rungs + 1
	}
	return usualAims
}

// steering chooses how candidates are found for a test on so many rows.
func (c *certification) steering(rows int) steering {
	switch {
	case c.approximate():
		return c.weightedStep()
	case c.trial.data != nil:
		return c.ladder()
	}
	a := &aim{certification: c, rows: rows, allowed: c.allowedAtRung(rungs), slacks: map[*Solution]float64{}, tried: map[string]bool{}}
	a.calibrator = c.counter(pipeline.Calibration, "calibrating")
	return a.next
}

// stepAt is the solve for other risks.
func (c *certification) stepAt(risks []float64) *step {
	settings := c.trial.Solver
	settings.Progress = nil
	settings.Risk = 0
	settings.Risks = map[string]float64{}
	for i, count := range c.plain.Chance {
		settings.Risks[count.Name] = risks[i]
	}
	return &step{model: c.trial.test.Model, settings: settings}
}

// allowing is the solve that allows each constraint so many failures in training.
func (c *certification) allowing(failures []int) *step {
	var risks []float64
	for i, count := range c.plain.Chance {
		risks = append(risks, min((float64(failures[i])+0.5)/float64(count.Scenarios), count.Risk))
	}
	s := c.stepAt(risks)
	s.settings.Warm = &c.last.Result
	return s
}

// accept reports whether an answer can be a candidate. The next solve then goes on from it.
func (c *certification) accept(answer *Solution) bool {
	if answer.Status == solver.Unbounded || answer.Status == solver.Infeasible || c.unmet(answer) != "" {
		return false
	}
	c.last = answer
	return true
}

func (c *certification) allowedAtRung(rung int) (allowed []int) {
	for _, count := range c.plain.Chance {
		allowed = append(allowed, solver.Allowed(count.Risk, count.Scenarios)*rung/rungs)
	}
	return allowed
}

// ladder is for data, which has no rows to spare for aiming. It allows fewer failures at each rung.
func (c *certification) ladder() steering {
	rung := rungs
	var previous []int
	return func(_ context.Context, last *Solution) (*step, error) {
		if previous != nil && c.accept(last) {
			c.candidates = slices.Insert(c.candidates, 0, last)
		}
		for ; rung >= 0; rung-- {
			c.trial.reporter("tightening")(rungs-rung, rungs)
			if allowed := c.allowedAtRung(rung); !slices.Equal(allowed, previous) {
				previous = allowed
				return c.allowing(allowed), nil
			}
		}
		return nil, nil
	}
}

// weightedStep tightens the risks once, by what the weighted estimates may miss.
func (c *certification) weightedStep() steering {
	const (
		margin    = 2.5 // standard errors of one estimate, for two of them to differ by
		mostError = 0.5
	)
	first := true
	return func(ctx context.Context, last *Solution) (*step, error) {
		if !first {
			c.candidates = []*Solution{last}
			return nil, nil
		}
		first = false
		if err := c.counter(pipeline.Calibration, "calibrating").validate(ctx, last); err != nil {
			return nil, err
		}
		var risks []float64
		for i, trained := range last.Chance {
			level := last.Validation.Chance[i]
			errors := importance.Index(1-c.confidence) + margin
			risk := trained.Risk * math.Exp(-errors*min(logError(level), mostError))
			if flattered := trained.Rate > 0 && level.Rate > trained.Rate; flattered {
				risk = risk * trained.Rate / level.Rate
			}
			risks = append(risks, risk)
		}
		s := c.stepAt(risks)
		s.settings.Start = last.X()
		return s, nil
	}
}

// An aim steers the training risks until the rates on calibration scenarios are just low enough to pass the test.
// A slack is how far a rate is below the most that passes, in errors of the two samples.
type aim struct {
	*certification
	calibrator validator
	rows       int // of the test
	allowed    []int
	attempt    int
	slacks     map[*Solution]float64
	tried      map[string]bool
	// It wants one candidate that is sure to pass, and one that is close to the limit.
	hasSafe, hasClose bool
}

const (
	closeSlack = 2.0
	safeSlack  = 4.0
)

func (a *aim) next(ctx context.Context, last *Solution) (*step, error) {
	if a.attempt > 0 && !a.accept(last) {
		a.order()
		return nil, nil
	}
	if err := a.calibrator.validate(ctx, last); err != nil {
		return nil, err
	}
	a.record(last)
	a.adjust(last)
	a.attempt++
	if a.tried[fmt.Sprint(a.allowed)] || a.hasSafe && a.hasClose || a.attempt == mostAims {
		a.order()
		return nil, nil
	}
	return a.allowing(a.allowed), nil
}

func (a *aim) slack(s *Solution, c int) (slack, unit float64) {
	risk, rows := a.plain.Chance[c].Risk, float64(a.rows)
	if a.trial.test.Spec.Chance[c].Split {
		rows = float64(max(s.Validation.Chance[c].Scenarios, 1))
	}
	unit = math.Sqrt(2 * risk * (1 - risk) / rows)
	passes := float64(estimate.MostFailures(int(rows), risk, a.confidence)) / rows
	return (passes - s.Validation.Chance[c].Rate) / unit, unit
}

func (a *aim) record(answer *Solution) {
	a.tried[fmt.Sprint(a.allowed)] = true
	least := math.Inf(1)
	for c := range a.allowed {
		slack, _ := a.slack(answer, c)
		least = min(least, slack)
	}
	a.slacks[answer] = least
	if a.unmet(answer) == "" {
		a.candidates = append(a.candidates, answer)
	}
	isClose := least >= 1 && (least < safeSlack || a.attempt == 0)
	a.hasClose = a.hasClose || isClose || a.attempt >= mostAims/2
	a.hasSafe = a.hasSafe || least >= safeSlack
}

// adjust sets the failures to allow next.
func (a *aim) adjust(answer *Solution) {
	target := closeSlack
	if a.hasClose {
		target = safeSlack + 1 + float64(max(a.attempt-mostAims/2, 0))*safeSlack
	}
	most := a.allowedAtRung(rungs)
	for c, count := range answer.Chance {
		slack, unit := a.slack(answer, c)
		if slack < target {
			a.allowed[c] = min(a.allowed[c], count.Failures)
		}
		change := int(math.Floor((slack - target) * unit * float64(count.Scenarios)))
		a.allowed[c] = min(max(a.allowed[c]+change, 0), most[c])
	}
	for a.tried[fmt.Sprint(a.allowed)] && slices.Max(a.allowed) > 0 { // few scenarios move the rate in coarse steps
		a.hasClose = true
		for c := range a.allowed {
			a.allowed[c] = max(a.allowed[c]-1, 0)
		}
	}
}

// order puts the safest first, and drops those that have no hope.
func (a *aim) order() {
	const hopeless = -1
	slices.SortStableFunc(a.candidates, func(x, y *Solution) int { return cmp.Compare(a.slacks[y], a.slacks[x]) })
	for len(a.candidates) > 1 && a.slacks[a.candidates[len(a.candidates)-1]] < hopeless {
		a.candidates = a.candidates[:len(a.candidates)-1]
	}
}
