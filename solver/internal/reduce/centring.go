package reduce

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// In a + b*v, where v lies far from 0 for its spread, a and b do nearly the same, and the optimum lies along a valley
// that is too narrow for a search. The centring step changes the variables, so that the search sees a + b*(v - centre).
// The model is still asked at its own variables, so every count stays exact.
type centringStep struct {
	task *Task
	centring
}

// A centring lists the slopes that are centred.
type centring []centredSlope

// A centredSlope takes centre times itself from its constant, which has no bounds.
type centredSlope struct {
	slope, constant int
	centre          float64
}

func acceptCentring(t *Task) (step, error) {
	if t.AsWritten {
		return nil, nil
	}
	c := findCentring(t)
	if c == nil {
		return nil, nil
	}
	return centringStep{t, c}, nil
}

// findCentring pairs the variables whose gradients are nearly in proportion from scenario to scenario.
func findCentring(t *Task) (c centring) {
	const mostVariables = 5000 // as all pairs are compared
	p := t.Problem
	isFree := func(j int) bool {
		return math.IsInf(p.Lower[j], -1) && math.IsInf(p.Upper[j], 1) && !slices.Contains(p.Whole, j)
	}
	if p.Gradients == nil || len(p.Start) < 2 || len(p.Start) > mostVariables {
		return nil
	}
	var order, bounded []int
	for j := range p.Start {
		if isFree(j) {
			order = append(order, j)
		} else if p.Lower[j] < p.Upper[j] {
			bounded = append(bounded, j)
		}
	}
	if order == nil {
		return nil
	}
	effects := sampleEffects(t)
	var constants []int
	for _, j := range slices.Concat(order, bounded) {
		found := slices.IndexFunc(constants, func(k int) bool { return isSlopeOf(effects[j], effects[k]) })
		if found >= 0 {
			base := effects[constants[found]]
			c = append(c, centredSlope{j, constants[found], vec.Dot(effects[j], base) / vec.Dot(base, base)})
		} else if isFree(j) {
			constants = append(constants, j)
		}
	}
	return c
}

// isSlopeOf reports whether one variable's effects are nearly a multiple of another's, by a factor that the scenario moves.
func isSlopeOf(a, b []float64) bool {
	const (
		widest   = 1.0 / 300 // angle; the methods manage without help up to about a tenth of it
		rounding = 1e-12
	)
	half := len(a) / 2 // of the objective, and then of the margins
	return !leans(a, b, widest) && (leans(a[:half], b[:half], rounding) || leans(a[half:], b[half:], rounding))
}

// leans reports whether a lies further than a small angle from the multiples of b.
func leans(a, b []float64, angle float64) bool {
	along, most := 0.0, angle*angle*vec.Dot(a, a)
	if size := vec.Dot(b, b); size > 0 {
		along = vec.Dot(a, b) / size
	}
	rest := 0.0
	for i := 0; i < len(a) && rest <= most; i++ {
		across := a[i] - float64(along*b[i])
		rest += float64(across * across)
	}
	return !(rest <= most)
}

// sampleEffects gives, for each variable, the slopes of the objective and of the margins in a few scenarios, at the start.
func sampleEffects(t *Task) [][]float64 {
	const scenarios = 24
	p, rows := t.Problem, scenario.NewRows(t.Rows)
	n := min(scenarios, rows.Len())
	var weights [][]float64
	for k := range p.Parts() {
		weights = append(weights, []float64{1 + math.Mod(float64(k)*math.Phi, 1)}) // unlike, so that no two parts cancel
	}
	effects := slices.Collect(slices.Chunk(make([]float64, 2*n*len(p.Start)), 2*n))
	for i := range n {
		row := i * rows.Len() / n
		b := rows.Pieces(row, row+1)[0]
		ofObjective, ofMargins := make([]float64, len(p.Start)), make([]float64, len(p.Start))
		p.Gradients.ObjectiveGradient(p.Start, b, []float64{1}, []float64{0}, ofObjective)
		if weights != nil {
			p.Gradients.ConstraintGradient(p.Start, b, weights, ofMargins)
		}
		for j, own := range effects {
			own[i], own[n+i] = ofObjective[j], ofMargins[j]
		}
	}
	return effects
}

// Effects has, for each variable, the size of its slopes at x in a few scenarios.
func (t *Task) Effects(x []float64) (sizes []float64) {
	own := t.clone()
	if t.Measures != nil {
		own.Problem = t.Measures.Equivalent.Clone()
	}
	own.Problem.StartAt(x)
	for _, effects := range sampleEffects(own) {
		sizes = append(sizes, math.Sqrt(vec.Dot(effects, effects)))
	}
	return sizes
}

func (s centringStep) apply() *Task {
	inner := s.task.clone()
	inner.Memory = nil
	p, own := s.task.Problem, inner.Problem
	for _, c := range s.centring {
		own.Start[c.constant] += float64(c.centre * own.Start[c.slope])
	}
	centred := centredModel{p.Model, p.Gradients, s.centring}
	own.Model, own.Gradients = centred, centred
	own.Evaluation = nil
	if p.Ungated != nil {
		own.Ungated = func(z []float64, b scenario.Block, g [][]float64) { p.Ungated(s.own(z), b, g) }
	}
	for i, c := range p.Constraints {
		own.Constraints[i] = s.constraint(c)
	}
	if p.Linear != nil {
		own.Linear = s.form(*p.Linear)
	}
	return inner
}

func (centringStep) refine(*Answer) bool { return false }

func (s centringStep) invert(a *Answer) error {
	a.X, a.Memory = s.own(a.X), nil
	return nil
}

// own returns the model's variables at a point of the search.
func (c centring) own(z []float64) []float64 {
	x := slices.Clone(z)
	for _, one := range c {
		x[one.constant] -= float64(one.centre * z[one.slope])
	}
	return x
}

// addGradient adds to grad, in the search's variables, what add gives in the model's.
func (c centring) addGradient(z, grad []float64, add func(x, grad []float64)) {
	own := make([]float64, len(grad))
	add(c.own(z), own)
	for _, one := range c {
		own[one.slope] -= float64(one.centre * own[one.constant])
	}
	vec.Axpy(grad, own, 1)
}

func (c centring) constraint(original problem.Constraint) problem.Constraint {
	own := original
	own.Variables = nil
	own.Value = func(z []float64) float64 { return original.Value(c.own(z)) }
	if original.Gradient != nil {
		own.Gradient = func(z, grad []float64) { c.addGradient(z, grad, original.Gradient) }
	}
	if original.Undefined != nil {
		own.Undefined = func(z []float64) string { return original.Undefined(c.own(z)) }
	}
	return own
}

func (c centring) form(f problem.Linear) *problem.Linear {
	slopes := map[int]centring{}
	for _, one := range c {
		slopes[one.constant] = append(slopes[one.constant], one)
	}
	centre := func(sums ...problem.Sum) []problem.Sum {
		sums = slices.Clone(sums)
		for i, sum := range sums {
			sums[i].Terms = slices.Clone(sum.Terms)
			for _, t := range sum.Terms {
				for _, one := range slopes[t.Variable] {
					sums[i].Terms = append(sums[i].Terms, problem.Term{Coefficient: -one.centre * t.Coefficient, Variable: one.slope, Factor: t.Factor})
				}
			}
		}
		return sums
	}
	f.Objective = centre(f.Objective)[0]
	f.Constraints = centre(f.Constraints...)
	f.Parts = centre(f.Parts...)
	f.Maxima = slices.Clone(f.Maxima)
	for i, pieces := range f.Maxima {
		f.Maxima[i] = centre(pieces...)
	}
	return &f
}

// A centredModel is a model in the search's variables.
type centredModel struct {
	problem.Model
	gradients problem.Gradients
	centring
}

func (m centredModel) Objective(z []float64, b scenario.Block, f []float64) {
	m.Model.Objective(m.own(z), b, f)
}

func (m centredModel) Constraints(chance []int, z []float64, b scenario.Block, g [][]float64) {
	m.Model.Constraints(chance, m.own(z), b, g)
}

func (m centredModel) ObjectiveGradient(z []float64, b scenario.Block, w, f, grad []float64) {
	m.addGradient(z, grad, func(x, grad []float64) { m.gradients.ObjectiveGradient(x, b, w, f, grad) })
}

func (m centredModel) ConstraintGradient(z []float64, b scenario.Block, w [][]float64, grad []float64) {
	m.addGradient(z, grad, func(x, grad []float64) { m.gradients.ConstraintGradient(x, b, w, grad) })
}
