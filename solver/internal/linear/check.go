package linear

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// A Mismatch is the error for a linear form that differs from its model.
type Mismatch string

func (m Mismatch) Error() string { return string(m) }

// checkForm compares the model's form with its values, in a few scenarios at a random point each.
func checkForm(f *form, s *sample) error {
	const trials, tolerance = 3, 1e-7
	p, random := s.e.Problem, rand.New(rand.NewPCG(1, 1))
	w := scenario.NewWorkspace(s.blockRows, p.Parts())
	for trial := range trials {
		row := trial * (s.rows.Len() - 1) / (trials - 1)
		b := s.read(s.room(0), row, row+1)
		x := make([]float64, len(p.Start))
		for j := range x {
			x[j] = p.Start[j] + random.NormFloat64()*min(p.Upper[j]-p.Lower[j], 1+math.Abs(p.Start[j]))
		}
		p.Clamp(x)
		variables, sizes := x[:len(x):len(x)], make([]float64, len(x))
		evaluate := func(sum problem.Sum) (value, size float64) {
			for _, t := range sum.Terms {
				term := t.Coefficient * b.factor(t.Factor)[0]
				if t.Variable != problem.NoVariable {
					size += math.Abs(term) * sizes[t.Variable]
					term *= variables[t.Variable]
				}
				value, size = value+term, size+math.Abs(term)
			}
			return value, size
		}
		for _, pieces := range p.Linear.Maxima {
			largest, itsSize := math.Inf(-1), 0.0
			for _, piece := range pieces {
				if value, size := evaluate(piece); value > largest {
					largest, itsSize = value, size
				}
			}
			variables, sizes = append(variables, largest), append(sizes, itsSize)
		}
		var err error
		compare := func(sum problem.Sum, model float64, name func() string) {
			if value, size := evaluate(sum); err == nil && value != model && !(math.Abs(value-model) <= tolerance*(1+size)) {
				err = Mismatch(fmt.Sprintf("the linear form gives %.9g for %s in scenario %d, where the model gives %.9g", value, name(), row, model))
			}
		}
		data := s.rows.Read(&w.View, p.Widths[problem.ForEverything], row, row+1)
		p.Model.Objective(x, data, w.F[:1])
		compare(p.Linear.Objective, w.F[0], func() string { return "the objective" })
		for i, c := range p.Constraints {
			if !f.constraints[i].varies() {
				compare(p.Linear.Constraints[i], c.Value(x), func() string { return fmt.Sprintf("constraint %q", c.Name) })
			}
		}
		g := w.Parts(1)
		if len(g) > 0 {
			p.Model.Constraints(nil, x, data, g)
		}
		for c, own := range p.Chance {
			for k := range own.Width() {
				part, margin := p.FirstPart[c]+k, g[p.FirstPart[c]+k][0]
				if slices.Contains(f.sometimesUndefined, part) {
					if !isFinite(margin) { // where the form only fails
						continue
					}
					margin = max(margin, -1)
				}
				compare(p.Linear.Parts[part], margin, func() string { return own.Describe(k) })
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}
