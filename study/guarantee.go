package study

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// A Guarantee says whether every true risk is within its limit, with a confidence.
//
// Candidates are solved for tightened risks, and put in order from the safest,
// all without the certification scenarios. Those then test one after another, up
// to the first that fails. Such a fixed sequence needs no correction for its
// length, and nor does asking all constraints to pass at once.
type Guarantee struct {
	Confidence float64 `json:"confidence"`
	Certified  bool    `json:"certified"`
	// Approximate marks a guarantee on weighted scenarios, which rests on a normal law for the error of their estimate.
	Approximate bool          `json:"approximate,omitempty"`
	Chance      []Certificate `json:"chance,omitempty"`
	// Plain is the objective without the guarantee, and Cost how much worse it is with it.
	Plain float64 `json:"plain_objective"`
	Cost  float64 `json:"cost"`
	// RowsNeeded estimates the rows of data, or of training, that a failed guarantee would take.
	RowsNeeded int `json:"rows_needed,omitempty"`
	// Block is the number of neighbouring rows that counted as one, if the rows are not independent.
	Block float64 `json:"block,omitempty"`
}

// A Certificate is the evidence for one chance constraint.
type Certificate struct {
	solver.Count
	TrainingRisk float64 `json:"training_risk"`
	Bound        float64 `json:"bound"` // one-sided, at the confidence
}

// A tightener makes candidates for a guarantee.
type tightener struct {
	*runner
	plain, last *Solution
	epochs      float64
	seconds     float64
	timing      solver.Timing
}

// guarantee replaces the solution with the best one that can be certified.
func (r *runner) guarantee(ctx context.Context, solution *Solution) error {
	plain := *solution
	t := &tightener{runner: r, plain: &plain, last: &plain, epochs: plain.Epochs, seconds: plain.Seconds, timing: plain.Timing}
	certifier, candidates := *r.test, t.ladder
	if certifier.progress = r.reporter("certifying"); r.Data == nil {
		certifier.plan, candidates = t.plan(pipeline.Certification), t.calibrate
	}
	certifier.sampling = pipeline.Plain
	certifier.spec.Objective = solver.Objective{Fixed: true} // only failures matter here
	g := &Guarantee{Confidence: r.Confidence, Plain: plain.Objective}
	if r.block > 1 {
		g.Block = r.block
	}
	var best, safest *Solution
	list, err := candidates(ctx, certifier.len())
	if err == nil {
		err = certifier.validate(ctx, list...)
	}
	if err != nil {
		return err
	}
	for _, candidate := range list {
		if safest = cmp.Or(safest, candidate); !t.certifies(candidate) {
			break
		}
		if best == nil || t.cost(candidate) < t.cost(best) {
			best = candidate
		}
	}
	chosen := cmp.Or(best, safest, &plain)
	*solution = *chosen
	solution.Chance = slices.Clone(chosen.Chance)
	for c, own := range plain.Chance {
		if solution.Chance[c].Risk = own.Risk; chosen.Validation != nil {
			g.Chance = append(g.Chance, t.certificate(chosen, c))
		}
	}
	g.Certified, g.Cost = best != nil, t.cost(chosen)
	solution.Guarantee, solution.HeldOut, solution.Validation, solution.Warnings = g, plain.HeldOut, nil, plain.Warnings
	solution.Bound = plain.Bound // which is for the risks that the solution states
	solution.Epochs, solution.Seconds, solution.Timing, solution.History = t.epochs, t.seconds, t.timing, plain.History
	if !g.Certified {
		solution.Status, solution.Message = solver.Stopped, t.explain(g, safest, certifier.len())
		return nil
	}
	solution.Status, solution.Message = solver.Solved, "All constraints hold on these scenarios. "+solution.Caveat()
	return nil
}

// plan has enough scenarios to see the smallest risk some thousand times.
func (t *tightener) plan(stream pipeline.Stream) pipeline.Plan {
	plan := t.freshPlan(stream)
	for _, c := range t.plain.Chance {
		if t.Fresh == 0 {
			plan.Rows = max(plan.Rows, int(min(2000/c.Risk, 1e8)))
		}
	}
	return plan
}

func (t *tightener) cost(s *Solution) float64 {
	if t.test.spec.Objective.Maximize {
		return t.plain.Objective - s.Objective
	}
	return s.Objective - t.plain.Objective
}

// solve allows each constraint so many failures in training. It returns nil if it finds no candidate.
func (t *tightener) solve(ctx context.Context, allowed []int) (*Solution, error) {
	settings := t.Solver
	settings.Risk, settings.Risks, settings.Progress, settings.Warm = 0, map[string]float64{}, nil, &t.last.Result
	for c, count := range t.plain.Chance {
		settings.Risks[count.Name] = min((float64(allowed[c])+0.5)/float64(count.Scenarios), count.Risk)
	}
	s, err := Solve(ctx, t.test.model, t.train, settings)
	if err != nil || ctx.Err() != nil {
		return nil, cmp.Or(err, ctx.Err())
	}
	t.epochs, t.seconds = t.epochs+s.Epochs, t.seconds+s.Seconds
	t.timing = solver.Timing{Objective: t.timing.Objective + s.Timing.Objective, Constraints: t.timing.Constraints + s.Timing.Constraints, Quantile: t.timing.Quantile + s.Timing.Quantile, Other: t.timing.Other + s.Timing.Other}
	if s.Status == solver.Unbounded || s.Status == solver.Infeasible || t.unmet(s) != "" {
		return nil, nil
	}
	t.last = s
	return s, nil
}

// ladder is for observed data, which has no rows to spare for calibration.
func (t *tightener) ladder(ctx context.Context, _ int) (list []*Solution, err error) {
	const rungs = 16
	var previous []int
	for rung := rungs; rung >= 0; rung-- {
		t.reporter("tightening")(rungs-rung, rungs)
		var allowed []int
		for _, c := range t.plain.Chance {
			allowed = append(allowed, solver.Allowed(c.Risk, c.Scenarios)*rung/rungs)
		}
		if slices.Equal(allowed, previous) {
			continue
		}
		s, err := t.solve(ctx, allowed)
		if err != nil {
			return nil, err
		} else if s != nil {
			list = append(list, s)
		}
		previous = allowed
	}
	slices.Reverse(list)
	return list, nil
}

// calibrate steers the training risks until the rates on calibration scenarios
// are just low enough to pass a certification on so many rows.
func (t *tightener) calibrate(ctx context.Context, rows int) ([]*Solution, error) {
	calibrator := *t.test
	calibrator.plan, calibrator.progress = t.plan(pipeline.Calibration), t.reporter("calibrating")
	calibrator.sampling = pipeline.Plain
	calibrator.spec.Objective = solver.Objective{Fixed: true} // only failures matter here
	var allowed []int
	for _, c := range t.plain.Chance {
		allowed = append(allowed, solver.Allowed(c.Risk, c.Scenarios))
	}
	// slack is how far a rate is below the most that passes, in errors of the two samples.
	slack := func(s *Solution, c int) (errors, unit float64) {
		risk := t.plain.Chance[c].Risk
		unit = math.Sqrt(2 * risk * (1 - risk) / float64(rows))
		return (float64(mostFailures(rows, risk, t.Confidence))/float64(rows) - s.Validation.Chance[c].Rate) / unit, unit
	}
	const aim, safe, attempts = 2.0, 4.0, 12
	margins, tried := map[*Solution]float64{}, map[string]bool{}
	var list []*Solution
	hasSafe, hasClose, current := false, false, new(*t.plain)
	for attempt := 0; attempt < attempts && current != nil; attempt++ {
		if err := calibrator.validate(ctx, current); err != nil {
			return nil, err
		}
		tried[fmt.Sprint(allowed)], margins[current] = true, math.Inf(1)
		for c := range allowed {
			margin, _ := slack(current, c)
			margins[current] = min(margins[current], margin)
		}
		if t.unmet(current) == "" {
			list = append(list, current)
		}
		hasSafe = hasSafe || margins[current] >= safe
		hasClose = hasClose || margins[current] >= 1 && (margins[current] < safe || attempt == 0) || attempt >= attempts/2
		target := aim
		if hasClose {
			target = safe + 1 + float64(max(attempt-attempts/2, 0))*safe
		}
		for c, count := range current.Chance {
			margin, unit := slack(current, c)
			change := int(math.Floor((margin - target) * unit * float64(count.Scenarios)))
			if margin < target {
				allowed[c] = min(allowed[c], count.Failures)
			}
			allowed[c] = min(max(allowed[c]+change, 0), solver.Allowed(t.plain.Chance[c].Risk, count.Scenarios))
		}
		for tried[fmt.Sprint(allowed)] && slices.Max(allowed) > 0 { // few scenarios move the rate in coarse steps
			hasClose = true
			for c := range allowed {
				allowed[c] = max(allowed[c]-1, 0)
			}
		}
		if tried[fmt.Sprint(allowed)] || hasSafe && hasClose {
			break
		}
		var err error
		if current, err = t.solve(ctx, allowed); err != nil {
			return nil, err
		}
	}
	slices.SortStableFunc(list, func(a, b *Solution) int { return cmp.Compare(margins[b], margins[a]) })
	for len(list) > 1 && margins[list[len(list)-1]] < -1 {
		list = list[:len(list)-1]
	}
	return list, nil
}
