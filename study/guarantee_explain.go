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
	g.RowsNeeded = int(math.Ceil(c.growth(safest, tested) * float64(total)))
	needed := table.Count(g.RowsNeeded) + " " + kind
	switch {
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

// growth is the factor by which the rows must grow. With no failure in training, the true risk falls as one over the rows.
func (c *certification) growth(safest *Solution, tested int) float64 {
	const leastGrowth = 1.5
	growth := max(leastGrowth, 2*float64(c.leastTestRows())*c.block/float64(tested))
	for _, level := range safest.Validation.Chance {
		growth = max(growth, 2*level.Rate/level.Risk)
	}
	return growth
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
