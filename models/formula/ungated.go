package formula

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/solver"
)

// An ungatedPart is the margin of a row of g that no decision moves, and of which the solver is shown only the sign.
type ungatedPart struct {
	chance, part int
	margin       expr.ID
}

// offerUngated returns joint.Shortcuts.Ungated.
func (c *compilation) offerUngated(m *Model) func(x []float64, b scenario.Block, g [][]float64) {
	var rows []int
	var margins []expr.ID
	for _, own := range c.ungated {
		rows = append(rows, len(slices.Concat(c.parts[:own.chance]...))+own.part)
		margins = append(margins, own.margin)
	}
	if rows == nil {
		return nil
	}
	program := c.compileLater(margins, nil)
	return func(x []float64, b scenario.Block, g [][]float64) {
		values := slices.Collect(slices.Chunk(make([]float64, len(rows)*b.Len), b.Len))
		program().Run(m.job(x, solver.Block(b), values...))
		for k, row := range rows {
			for i, margin := range values[k] {
				if margin <= 0 && g[row][i] <= 0 {
					g[row][i] = margin
				}
			}
		}
	}
}
