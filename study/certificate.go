package study

import (
	"context"
	"fmt"
	"math"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
)

// leastBlocks is the fewest on which a certificate may rest. With fewer, their length is itself a guess.
const leastBlocks = 25

// independentRows is what so many rows to certify on are worth. One block is lost, as it borders on the training rows.
func (t *tightener) independentRows(rows int) int {
	if t.block <= 1 {
		return rows
	}
	return max(int(float64(rows)/t.block)-1, 0)
}

// evidence scales a count down to the independent rows, and rounds against the decisions.
func (t *tightener) evidence(count solver.Count) (failures, rows int) {
	rows = t.independentRows(count.Scenarios)
	return int(math.Ceil(float64(count.Failures) * float64(rows) / float64(count.Scenarios))), rows
}

// certifies is the one test for a certificate. The candidate must be solved for the
// problem as it was asked, and its failures on unseen rows must show each risk.
func (t *tightener) certifies(candidate *Solution) bool {
	for c, level := range candidate.Validation.Chance {
		failures, rows := t.evidence(level.Count)
		if failures > mostFailures(rows, t.plain.Chance[c].Risk, t.Confidence) || t.block > 1 && rows < leastBlocks {
			return false
		}
	}
	return t.unmet(candidate) == ""
}

// unmet holds a candidate against the risks that were asked for, and not those it was solved for.
func (t *tightener) unmet(candidate *Solution) string {
	if candidate.Measures != nil && candidate.Status != solver.Solved { // only the solve has checked those
		return "the constraints on measures"
	}
	counts := make([]solver.Count, len(candidate.Chance))
	for c, count := range candidate.Chance {
		counts[c], counts[c].Risk = count, t.plain.Chance[c].Risk
	}
	return t.test.spec.Unmet(candidate.X(), counts)
}

func (t *tightener) certificate(candidate *Solution, c int) Certificate {
	own := Certificate{Count: candidate.Validation.Chance[c].Count, TrainingRisk: candidate.Chance[c].Risk}
	failures, rows := t.evidence(own.Count)
	own.Risk, own.Bound = t.plain.Chance[c].Risk, upperBound(failures, rows, 1-t.Confidence)
	return own
}

// separate chooses the rows to train on and to certify on, and solves on the first.
// Rows that resemble their neighbours must be split in their order.
func (r *runner) separate(ctx context.Context) (*Solution, error) {
	distinct, err := distinctRows(ctx, r.test.spec, r.Data, r.Data.Len())
	if err != nil {
		return nil, err
	}
	copies := copiesWarning(distinct, r.Data.Len(), fmt.Sprintf("the guarantee uses only the %s distinct rows", table.Count(distinct.Len())))
	r.rows = distinct
	solution, err := r.solveSplit(ctx)
	if err != nil && copies != "" {
		return nil, fmt.Errorf("%w; %s", err, copies)
	} else if err != nil {
		return nil, err
	}
	if r.block, err = r.test.blockLength(ctx, solution.X(), distinct); err != nil && ctx.Err() == nil {
		return nil, err
	}
	if r.block = max(r.block, float64(gapOf(r.Data)+1)); r.block > 1 && !r.Split.Ordered && gapOf(r.Data) == 0 {
		r.Split.Ordered = true
		if solution, err = r.solveSplit(ctx); err != nil {
			return nil, err
		}
	}
	if copies != "" {
		solution.Warnings = append(solution.Warnings, copies)
	}
	return solution, nil
}

// explain says why there is no guarantee, and sets the rows that one would take.
func (t *tightener) explain(g *Guarantee, safest *Solution, rows int) string {
	text := fmt.Sprintf("No decisions could be certified with %s confidence", table.Level(t.Confidence))
	if unmet := t.unmet(t.plain); unmet != "" && (safest == nil || t.unmet(safest) != "") {
		return fmt.Sprintf("%s: the solver ended at a point that breaks %s. %s", text, unmet, t.plain.Message)
	} else if safest == nil {
		return text + ": the risks cannot be tightened."
	}
	growth, least, untightened := 1.5, 0, false
	for c, count := range t.plain.Chance {
		// With no failure in training, the true risk falls as one over the rows.
		rate := safest.Validation.Chance[c].Rate
		least, growth = max(least, rowsToCertify(count.Risk, t.Confidence)), max(growth, 2*rate/count.Risk)
		untightened = untightened || rate > count.Risk/2 && safest.Chance[c].Failures > 0
	}
	if t.block > 1 {
		least = max(least, leastBlocks)
	}
	growth = max(growth, 2*float64(least)*max(t.block, 1)/float64(rows))
	total, kind := t.train.Len(), "rows"
	if t.Data != nil {
		if total = t.rows.Len(); total < t.Data.Len() {
			kind = "distinct rows"
		}
	}
	g.RowsNeeded = int(math.Ceil(growth * float64(total)))
	switch {
	case t.block > 1:
		return fmt.Sprintf("%s: the rows are not independent. Each resembles its neighbours, so that about %s count as one, and the %s held-out rows are worth %s; it takes at least %s, and about %s %s of such data. If the rows were only sorted, shuffle them.",
			text, table.Digits(t.block, 2), table.Count(rows), table.Count(t.independentRows(rows)), table.Count(least), table.Count(g.RowsNeeded), kind)
	case rows < least && t.Data == nil:
		g.RowsNeeded = least
		return fmt.Sprintf("%s: that takes at least %s fresh rows, and there are %s.", text, table.Count(least), table.Count(rows))
	case rows < least:
		return fmt.Sprintf("%s: that takes at least %s held-out rows, none of which may fail, and there are %s. It would take about %s %s of data.", text, table.Count(least), table.Count(rows), table.Count(g.RowsNeeded), kind)
	case untightened:
		g.RowsNeeded = 0
		return text + ": no feasible point was found with a risk far enough below the limit."
	}
	return fmt.Sprintf("%s: even the safest ones fail too often on new rows. It would take about %s %s, and there are %s.", text, table.Count(g.RowsNeeded), kind, table.Count(total))
}
