package solver

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/joint"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// newProblem checks a model, and gives it the form that the methods take. So many constraints on means are to follow.
func newProblem(model Model, settings Settings, means int) (_ *problem.Problem, err error) {
	if model == nil {
		return nil, errors.New("the model is nil")
	}
	spec := model.Spec()
	if spec.Chance, err = settings.Chance(spec); err != nil {
		return nil, err
	} else if err := spec.Check(); err != nil {
		return nil, err
	}
	if c := slices.IndexFunc(spec.Chance, func(c Chance) bool { return c.By != "" && !c.Split }); c >= 0 {
		return nil, fmt.Errorf("%q holds by %s, and has not been given its groups: call the model's On with the rows", spec.Chance[c].Name, spec.Chance[c].By)
	}
	if m := spec.Objective.Measure; m == Variance || m == Deviation {
		return nil, errors.New("a variance or a deviation can only be the measure of a Statistic: minimise the mean of (f - m)^2, with a decision m")
	}
	p := spec.flattened()
	p.Model = modelOnBlocks{model, spec.Columns}
	p.Shortcuts = joint.Of(model)
	if gradients, ok := model.(Gradients); ok {
		p.Gradients = gradientsOnBlocks{gradients}
	}
	start := settings.Start
	if start == nil && settings.Warm != nil {
		start = settings.Warm.X()
	}
	if start != nil && (len(start) != len(p.Start) || vec.FirstNonFinite(start) >= 0) {
		return nil, fmt.Errorf("the start must be %d finite numbers, and has %d", len(p.Start), len(start))
	}
	p.StartAt(start)
	p.FormRows()
	p.Linear, err = linearForm(model, p, means)
	return p, err
}

// flattened is the problem without its model.
func (s Spec) flattened() *problem.Problem {
	o := s.Objective
	p := &problem.Problem{Measure: problem.Measure(o.Measure), Level: o.Level, Fixed: o.Fixed, Sign: 1, FirstPart: []int{0}, Name: s.variableName}
	if o.Maximize {
		p.Sign = -1
	}
	for what, uses := range [][]Use{problem.ForConstraints: {Everywhere}, problem.ForEverything: {Everywhere, ObjectiveOnly}} {
		p.Widths[what] = make(scenario.Widths, len(s.Columns))
		for c, column := range s.Columns {
			if slices.Contains(uses, column.Use) {
				p.Widths[what][c] = column.Width()
			}
		}
	}
	for c, chance := range s.Chance {
		p.Chance = append(p.Chance, problem.Chance{Name: chance.Name, Risk: chance.Risk, Parts: chance.Parts, Group: chance.Group, Split: chance.Split})
		p.FirstPart = append(p.FirstPart, p.FirstPart[c]+chance.Width())
	}
	for _, c := range s.Constraints {
		p.Constraints = append(p.Constraints, problem.Constraint{
			Name: c.Name, Equal: c.Equal, Linear: c.Linear, Value: c.Value, Gradient: c.Gradient, Variables: c.Variables,
		})
	}
	for _, d := range s.Decisions {
		p.Sizes, p.Lines = append(p.Sizes, d.width()), append(p.Lines, d.Line)
		for i := range d.width() {
			if d.IsWhole(i) {
				p.Whole = append(p.Whole, len(p.Start))
			}
			low, high := d.bounds(i)
			p.Lower, p.Upper, p.Start = append(p.Lower, low), append(p.Upper, high), append(p.Start, broadcast(d.Start, i, inside(low, high)))
		}
	}
	return p
}

// inside is a start that assumes little.
func inside(low, high float64) float64 {
	const huge = 1e4 // times the nearer bound: such a range says nothing about the answer's size
	switch near := min(math.Abs(low), math.Abs(high)); {
	case high-low <= huge*max(near, 1) && !math.IsInf(near, 1):
		return low + (high-low)/2
	case low >= 0:
		return low + 1
	case high <= 0:
		return high - 1
	}
	return 0
}

type modelOnBlocks struct {
	model   Model
	columns []Column
}

func (m modelOnBlocks) Objective(x []float64, b scenario.Block, f []float64) {
	m.model.Objective(x, Block(b), f)
}

func (m modelOnBlocks) Constraints(chance []int, x []float64, b scenario.Block, g [][]float64) {
	if selective, ok := m.model.(Selective); ok && chance != nil {
		selective.SomeConstraints(chance, x, Block(b), g)
	} else {
		m.model.Constraints(x, Block(b), g)
	}
}

func (m modelOnBlocks) Check(b scenario.Block, number func(int) int) error {
	return Block(b).check(m.columns, number)
}

type gradientsOnBlocks struct{ gradients Gradients }

func (g gradientsOnBlocks) ObjectiveGradient(x []float64, b scenario.Block, w, f, grad []float64) {
	g.gradients.ObjectiveGradient(x, Block(b), w, f, grad)
}

func (g gradientsOnBlocks) ConstraintGradient(x []float64, b scenario.Block, w [][]float64, grad []float64) {
	g.gradients.ConstraintGradient(x, Block(b), w, grad)
}
