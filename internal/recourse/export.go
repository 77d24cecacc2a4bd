package recourse

import (
	"cmp"
	"context"
	"fmt"
	"math"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/solver"
)

// Size is the number of coefficients that a scenario adds to the extensive form.
func (p *Problem) Size() int { return max(cmp.Or(p.held, p.plain).size, 1) }

// WriteOut is called by solver.Export. It returns the extensive form.
func (p *Problem) WriteOut(ctx context.Context, blocks []scenario.Block, weights []float64, settings solver.Settings) (*highs.Model, error) {
	chance, err := settings.Chance(p.Spec)
	if err == nil && p.Spec.Objective.Measure == solver.CVaR {
		p, err = p.asMean()
	}
	if err != nil {
		return nil, err
	}
	s, err := p.newSample(blocks, weights, 1)
	if err != nil {
		return nil, err
	}
	var risks []float64
	for _, c := range chance {
		risks = append(risks, c.Risk)
	}
	whole, err := s.chanceProgram(ctx, risks, math.NaN())
	if err != nil {
		return nil, err
	}
	if whole.guessed != "" {
		return nil, remedy.Unsupported("the problem cannot be written as one linear programme, as %q can be missed by any amount: give its decisions a min and a max", whole.guessed)
	}
	var columns, rows []string
	for _, own := range whole.columnNames {
		columns = append(columns, own.String())
	}
	for _, own := range whole.rowNames {
		rows = append(rows, own.String())
	}
	model := whole.program.Named(columns, rows, p.sign < 0)
	whole.program.ChooseUnits()
	const misleading = 1e5 // times a solver's usual tolerance on whole numbers is a tenth of a continuous decision
	if row := rowWithM(whole.program, misleading); row >= 0 {
		return nil, remedy.Unsupported("the M in %q is so large that another solver could give a wrong optimum, and with recourse the export cannot shrink it: "+
			"make it no larger than the decisions need", whole.rowNames[row].of)
	}
	return model, nil
}

// A name is that of a column or a row of the extensive form.
type name struct {
	of  string
	row int // of its scenario, from 1; or 0 for none
}

func (n name) String() string {
	if n.of == definition {
		n.of = "defines largest"
	}
	if n.row == 0 {
		return n.of
	}
	return fmt.Sprintf("%s s%d", n.of, n.row)
}

// nameOf is that of a variable, or of a maximum.
func (p *Problem) nameOf(variable int) string {
	for _, decisions := range [][]solver.Decision{p.Spec.Decisions, p.Spec.Recourse} {
		for _, d := range decisions {
			switch i := variable; {
			case i >= max(d.Size, 1):
				variable -= max(d.Size, 1)
			case d.Size == 0:
				return d.Name
			case i < len(d.Labels):
				return fmt.Sprintf("%s[%s]", d.Name, d.Labels[i])
			case d.Columns > 0:
				return fmt.Sprintf("%s[%d, %d]", d.Name, i/d.Columns, i%d.Columns)
			default:
				return fmt.Sprintf("%s[%d]", d.Name, i)
			}
		}
	}
	return fmt.Sprint("largest", variable+1)
}
