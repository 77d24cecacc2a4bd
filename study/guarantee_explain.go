package study

import (
	"fmt"
	"math"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/study/internal/estimate"
)

// explain says why no candidate passed a test on so many rows, and sets the rows that a guarantee would take.
func (c *certification) explain(g *Guarantee, safest *Solution, tested int) string {
	text := fmt.Sprintf("No decisions could be certified with %s confidence: ", table.Level(c.confidence))
	unmet := c.unmet(c.plain)
	switch {
	case c.approximate():
		return text + "the weighted scenarios do not show that every risk is within its limit."
	case unmet != "" && (safest == nil || c.unmet(safest) != ""):
		return text + fmt.Sprintf("the solver ended at a point that breaks %s. %s", unmet, c.plain.Message)
	case safest == nil:
		return text + "the risks cannot be tightened."
	}
	least := c.leastTestRows()
	total, kind := c.rowsAtHand()
	g.RowsNeeded = c.rowsNeeded(safest, tested, total)
	needed := table.Count(g.RowsNeeded) + " " + kind
	switch small := c.smallGroups(safest, least); {
	case small != "" && c.trial.data != nil:
		return text + fmt.Sprintf("each group takes at least %s independent held-out rows, and there are too few in %s. It would take about %s of data.",
			table.Count(least), small, needed)
	case c.block > 1:
		return text + fmt.Sprintf("the rows are not independent. Each resembles its neighbours, so that about %s count as one, "+
			"and the %s held-out rows are worth %s; it takes at least %s, and about %s of such data. If the rows were only sorted, shuffle them.",
			table.Digits(c.block, 2), table.Count(tested), table.Count(c.independentRows(tested)), table.Count(least), needed)
	case tested < least && c.trial.data == nil:
		g.RowsNeeded = least
		return text + fmt.Sprintf("that takes at least %s fresh rows, and there are %s.", table.Count(least), table.Count(tested))
	case tested < least:
		return text + fmt.Sprintf("that takes at least %s held-out rows, none of which may fail, and there are %s. It would take about %s of data.",
			table.Count(least), table.Count(tested), needed)
	case c.untightened(safest):
		g.RowsNeeded = 0
		return text + "no feasible point was found with a risk far enough below the limit."
	}
	return text + fmt.Sprintf("even the safest ones fail too often on new rows. It would take about %s, and there are %s.", needed, table.Count(total))
}

// smallGroups names those with fewer rows to test on than it takes, or is "".
func (c *certification) smallGroups(safest *Solution, least int) string {
	var names []string
	for i, level := range safest.Validation.Chance {
		if rows := c.independentRows(level.Scenarios); c.trial.test.Spec.Chance[i].Split && rows < least {
			names = append(names, fmt.Sprintf("%q (%s)", level.Name, table.Count(rows)))
		}
	}
	if names == nil {
		return ""
	}
	return table.ListSome(names)
}

// leastTestRows is the number of independent rows below which no test can pass.
func (c *certification) leastTestRows() (least int) {
	for _, count := range c.plain.Chance {
		least = max(least, estimate.RowsToCertify(count.Risk, c.confidence))
	}
	if c.block > 1 {
		return max(least, leastBlocks)
	}
	return least
}

func (c *certification) rowsAtHand() (total int, kind string) {
	switch data := c.trial.data; {
	case data == nil:
		return c.trial.train.Len(), "rows"
	case data.Len() < data.Whole().Len():
		return data.Len(), "distinct rows"
	default:
		return data.Len(), "rows"
	}
}

// rowsNeeded is the number with which a guarantee would most likely be found.
//
// Decisions that fail in no training row truly fail in about so many rows' share as they were fitted to.
// The rows must grow until the held-out ones can tell that from the risk.
func (c *certification) rowsNeeded(safest *Solution, tested, total int) int {
	const (
		likely, step = 0.9, 1.1
		leastGrowth  = 1.5
		mostGrowth   = 1e6
	)
	trained := float64(c.trial.train.Len())
	fitted := float64(support(c.trial.test.Spec, safest.X()) + 1)
	passes := func(growth float64) bool {
		rows := tested
		if c.trial.data != nil {
			rows = c.independentRows(int(growth * float64(tested)))
		}
		chance := 1.0
		for i, level := range safest.Validation.Chance {
			share := 1.0
			if c.trial.test.Spec.Chance[i].Split {
				share = float64(max(level.Scenarios+safest.Chance[i].Scenarios, 1)) / (float64(tested) + trained)
			}
			own := int(share * float64(rows))
			rate := min(max(fitted/(share*trained), level.Rate)/growth, 1)
			most := estimate.MostFailures(own, level.Risk, c.confidence)
			if most < 0 {
				return false
			}
			chance *= estimate.AtMost(most, own, rate)
		}
		return chance >= likely && rows >= c.leastTestRows()
	}
	growth := leastGrowth
	for growth < mostGrowth && !passes(growth) {
		growth *= step
	}
	return int(math.Ceil(growth * float64(total)))
}

// untightened reports whether the safest candidate still fails in training, where more rows would not help.
func (c *certification) untightened(safest *Solution) bool {
	for i, level := range safest.Validation.Chance {
		if level.Rate > level.Risk/2 && safest.Chance[i].Failures > 0 {
			return true
		}
	}
	return false
}
