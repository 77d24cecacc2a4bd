package study

import (
	"math"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// rejoined returns the scan with one constraint for all those that a by has split from it, so that all its rows count together.
func rejoined(s scan.Scan) scan.Scan {
	if !hasGroups(s.Spec) {
		return s
	}
	m := rejoinedModel{Model: s.Model}
	var all []solver.Chance
	part := 0
	for _, c := range s.Spec.Chance {
		width := c.Width()
		if c.Split {
			name := c.Name[:max(strings.LastIndex(c.Name, c.By+" = "), 0)]
			c = solver.Chance{Name: strings.TrimRight(name, ":, "), Risk: c.Risk, Parts: make([]string, width)}
			for k := range width {
				m.parts = append(m.parts, part+k)
			}
		}
		part += width
		if last := len(all) - 1; last >= 0 && all[last].Name == c.Name {
			all[last].Parts = slices.Concat(all[last].Parts, c.Parts)
			all[last].Risk = max(all[last].Risk, c.Risk)
		} else {
			all = append(all, c)
		}
	}
	s.Model = m
	s.Spec.Chance = all
	return s
}

// A rejoinedModel puts the margins of other groups below all, so that the largest part is that of the row's own group.
type rejoinedModel struct {
	solver.Model
	parts []int
}

func (m rejoinedModel) Constraints(x []float64, b solver.Block, g [][]float64) {
	m.Model.Constraints(x, b, g)
	for _, k := range m.parts {
		for i, margin := range g[k][:b.Len] {
			if margin == solver.Outside {
				g[k][i] = -math.MaxFloat32
			}
		}
	}
}
