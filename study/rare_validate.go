package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/quasi"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/importance"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// weightedRows estimate a rate to about 1%, unless the user asks for a number.
const weightedRows = 200_000

// seeks reports whether fresh scenarios are to be drawn where a constraint of this risk fails.
func (v validator) seeks(risk float64) bool {
	if v.Rows != nil || v.Spec.Weights != "" || v.sampling == pipeline.Plain || hasGroups(v.Spec) {
		return false
	}
	asked := v.sampling == pipeline.Importance && risk <= commonRisk
	// Below a risk of 1 in 1,000, it takes more than fewFailures to tell a rate within a tenth.
	coarse := 10*risk < commonRisk && isRare(risk, v.asked/10)
	return asked || coarse || isRare(risk, v.asked)
}

// spare shortens the plain pass if nothing would come of it.
func (v *validator) spare() {
	someCommon := slices.ContainsFunc(v.Spec.Chance, func(c solver.Chance) bool { return !v.seeks(c.Risk) })
	randomObjective := !v.Spec.Objective.Fixed || compositionOf(v.Model).Statistics != nil
	if len(v.Spec.Chance) == 0 || someCommon || randomObjective || v.by != nil {
		return
	}
	if _, err := newFailureSearch(v.Model, v.Spec.Chance, v.seeks, 1); err == nil {
		v.Plan.Rows = min(v.Plan.Rows, scan.CellRows)
	}
}

// A shiftedScan is of fresh scenarios that are drawn where some constraints fail.
type shiftedScan struct {
	scan.Scan
	rare   []int // those constraints
	events []event
	// unsettled names the conditions of each constraint whose failures the scenarios may lack, at the last of the decisions.
	unsettled map[int][]string
}

// toward returns the scan for the failures of any of the decisions. It is nil if no risk is rare, and then there may be a warning.
func (v validator) toward(ctx context.Context, decisions ...[]float64) (_ *shiftedScan, warning string, err error) {
	search, err := newFailureSearch(v.Model, v.Spec.Chance, v.seeks, v.Threads)
	if errors.Is(err, pipeline.ErrUnshiftable) && v.sampling != pipeline.Importance {
		return nil, err.Error(), nil
	}
	if search == nil {
		return nil, "", err
	}
	all := pipeline.Mixture{Dimensions: search.shifter.Dimensions()}
	var unsettled map[int][]string
	for i, x := range decisions {
		proposal, err := search.fit(ctx, x, nil, quasi.Key(v.Plan.Seed, uint64(v.Plan.Stream), uint64(i), 0))
		if err != nil {
			return nil, "", err
		}
		unsettled = search.unsettled(proposal)
		for _, c := range proposal.Mixture().Components {
			c.Share /= float64(len(decisions))
			all.Components = append(all.Components, c)
		}
	}
	shifted := &shiftedScan{Scan: v.Of(search.model), rare: search.rare, events: search.model.events, unsettled: unsettled}
	shifted.Spec.Chance = search.chance
	shifted.Plan.Rows = cmp.Or(v.given, weightedRows)
	shifted.Plan.Sampling = pipeline.Importance
	shifted.Shifted, err = search.shifter.Sampler(all)
	return shifted, "", err
}

// rareEvidence is the tally of a shifted scan.
type rareEvidence struct {
	*shiftedScan
	tally *estimate.Tally
}

// seek counts the failures of the rare constraints on scenarios of their own.
func (v validator) seek(ctx context.Context, e *evidence) error {
	shifted, warning, err := v.toward(ctx, e.x)
	e.warnings = append(e.warnings, warning)
	if shifted == nil || err != nil {
		return err
	}
	tallies, err := estimate.Count(ctx, shifted.Scan, shifted.All(), estimate.FailuresOnly(e.x))
	if err != nil {
		return err
	}
	e.rare = &rareEvidence{shifted, tallies[0]}
	return nil
}

// addRare replaces the levels and the probabilities that the plain scenarios were too few for.
func (v validator) addRare(result *Validation, e *rareEvidence) {
	if e == nil {
		return
	}
	if spared := v.Plan.Rows < v.asked; spared {
		result.Scenarios = e.Len()
	}
	result.Notes = append(result.Notes, "Rare failures were counted on fresh scenarios drawn by importance sampling, so their intervals are approximate.")
	for _, c := range e.rare {
		level, warning := newLevel(e.Scan, e.tally, c, 1)
		if names := e.unsettled[c]; names != nil {
			level.Trusted = false
			warning = fmt.Sprintf("the failure level of %q cannot be trusted, and may lie far above its interval: "+
				"the search could neither draw the failures of %s, nor show them to be negligible", level.Name, table.ListSome(names))
		}
		if c < len(result.Chance) {
			level.Worst = result.Chance[c].Worst
			result.Chance[c] = level
			result.warn(warning)
			continue
		}
		event := e.events[c-len(result.Chance)]
		if event.measure == solver.Probability && result.Measures != nil {
			measure := &result.Measures[event.statistic]
			*measure = event.probability(measure.Name, level)
			result.warn(warning)
		}
	}
}

func newWeighting(name string, failures int, found estimate.Level) (_ *Weighting, warning string) {
	if failures == 0 {
		return new(Weighting), fmt.Sprintf("no failure of %q was found, even far out in the tails: "+
			"it may be impossible, but the interval rests on the plain scenarios alone", name)
	}
	const belowOne = 1 - 0x1p-53
	w := &Weighting{Effective: found.Effective, Reliability: importance.Index(min(found.Rate, belowOne)), Trusted: found.Trusted()}
	if w.Trusted {
		return w, ""
	}
	return w, fmt.Sprintf("the weights cannot be trusted for %q: its failures are worth %s equal ones, and the heaviest has %s of their weight, "+
		"so the true failure level may lie outside the interval", name, table.Digits(found.Effective, 2), table.Percent(found.Heaviest))
}
