package smps

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/recourse"
	"github.com/chancery-opt/chancery/internal/staged"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// A Model has the decision x, the recourse y, and one column with all that is random.
type Model struct {
	staged.Offer
	spec  solver.Spec
	law   *law
	files []string
}

func newModel(name, definition string, c *core, l *law) (*Model, error) {
	first, second, numbers := c.decisions(l)
	random := solver.Column{Name: "random", Size: len(l.places)}
	for _, at := range l.places {
		random.Labels = append(random.Labels, c.describe(at))
	}
	f := recourse.Form{Factors: len(l.places), Evaluate: transpose}
	f.Spec = solver.Spec{Name: name, Definition: definition, Decisions: []solver.Decision{first}, Columns: []solver.Column{random}, Warnings: l.warnings}
	f.Spec.Recourse = []solver.Decision{second}
	f.Spec.Objective.Maximize = c.maximize
	sums := c.sums(l, numbers)
	for i, r := range c.rows {
		own := recourse.Row{Sum: solver.Sum{Terms: sums[i]}, Name: r.name}
		own.Lower, own.Upper = r.bounds()
		waits := func(t solver.Term) bool { return t.Factor != 0 || t.Variable >= first.Size }
		switch {
		case i == c.objective:
			f.Objective = own.Sum
		case r.kind == 'N' || math.IsInf(c.entries[place{i, rightSide}], 0) && !slices.Contains(l.places, place{i, rightSide}):
		case slices.ContainsFunc(own.Terms, waits):
			f.Rows = append(f.Rows, own)
		default:
			f.Fixed = append(f.Fixed, own)
			f.Spec.Constraints = append(f.Spec.Constraints, own.Constraints()...)
		}
	}
	f.Rows = append(f.Rows, c.randomBounds(l, numbers)...)
	if err := f.Spec.Check(); err != nil {
		return nil, err
	}
	problem, err := recourse.New(f)
	if err != nil {
		return nil, err
	}
	return &Model{Offer: staged.NewOffer(problem), spec: f.Spec, law: l}, nil
}

// decisions also returns the variable of each column.
func (c *core) decisions(l *law) (first, second solver.Decision, numbers []int) {
	first.Name, second.Name = "x", "y"
	columns := slices.Clone(c.columns)
	for _, at := range l.places { // whose bounds become rows
		if at.row == lowerBound || at.row == fixedValue {
			columns[at.column].lower = math.Inf(-1)
		}
		if at.row == upperBound || at.row == fixedValue {
			columns[at.column].upper = math.Inf(1)
		}
	}
	numbers = make([]int, len(columns))
	for _, d := range []*solver.Decision{&first, &second} {
		for j, own := range columns {
			if own.second != (d == &second) {
				continue
			}
			numbers[j] = first.Size + second.Size
			d.Size++
			d.Labels, d.Whole = append(d.Labels, own.name), append(d.Whole, own.whole)
			d.Min, d.Max = append(d.Min, own.lower), append(d.Max, own.upper)
		}
	}
	return first, second, numbers
}

// sums has each row's terms, less its right-hand side.
func (c *core) sums(l *law, numbers []int) [][]solver.Term {
	sums := make([][]solver.Term, len(c.rows))
	add := func(at place, coefficient float64, factor int) {
		t := solver.Term{Coefficient: -coefficient, Variable: solver.NoVariable, Factor: factor}
		if at.column != rightSide {
			t.Coefficient, t.Variable = coefficient, numbers[at.column]
		}
		sums[at.row] = append(sums[at.row], t)
	}
	isRandom := map[place]bool{}
	for k, at := range l.places {
		if at.row >= 0 {
			isRandom[at] = true
			add(at, 1, k+1)
		}
	}
	for _, at := range c.order {
		if !isRandom[at] && c.entries[at] != 0 {
			add(at, c.entries[at], 0)
		}
	}
	return sums
}

func (c *core) randomBounds(l *law, numbers []int) (rows []recourse.Row) {
	for k, at := range l.places {
		if at.row >= 0 {
			continue
		}
		r := recourse.Row{Name: c.describe(at)}
		r.Terms = []solver.Term{{Coefficient: 1, Variable: numbers[at.column]}, {Coefficient: -1, Variable: solver.NoVariable, Factor: k + 1}}
		if at.row == lowerBound {
			r.Upper = math.Inf(1)
		} else if at.row == upperBound {
			r.Lower = math.Inf(-1)
		}
		rows = append(rows, r)
	}
	return rows
}

func transpose(b solver.Block, factors [][]float64) {
	for k, factor := range factors {
		for i := range b.Len {
			factor[i] = b.Columns[0][i*len(factors)+k]
		}
	}
}

// Files lists those that the model was read from.
func (m *Model) Files() []string { return slices.Clone(m.files) }

// Spec implements solver.Model.
func (m *Model) Spec() solver.Spec { return m.spec }

// Objective implements solver.Model.
func (m *Model) Objective(x []float64, b solver.Block, f []float64) { recourse.Of(m).Costs(x, b, f) }

// Constraints implements solver.Model. There are no chance constraints.
func (m *Model) Constraints([]float64, solver.Block, [][]float64) {}

// Sample implements pipeline.Sampler.
func (m *Model) Sample(d *pipeline.Draws, b solver.Block) {
	width := len(m.law.places)
	for i := range b.Len {
		copy(b.Columns[0][i*width:], m.law.usual)
	}
	uniforms := make([]float64, b.Len)
	for _, s := range m.law.sources {
		d.Uniform(uniforms, 0, 1)
		for i, u := range uniforms {
			s.apply(u, b.Columns[0][i*width:][:width])
		}
	}
}

// All returns every scenario, and the model that weighs them by their probabilities. The model is nil if there are more than so many.
func (m *Model) All(most int) (solver.Model, solver.Source) {
	const mostValues = 1 << 27 // a gigabyte
	count, width := m.law.count(), len(m.law.places)
	if count > float64(most) || count*float64(width) > mostValues {
		return nil, nil
	}
	own := *m
	own.spec.Weights = weighted.Column
	own.spec.Columns = append(slices.Clip(own.spec.Columns), solver.Column{Name: weighted.Column})
	b := solver.NewBlock(own.spec.Columns, int(count))
	for i := range b.Len {
		b.Columns[1][i] = m.law.scenario(i, b.Columns[0][i*width:][:width])
	}
	return &own, solver.Table{Columns: own.spec.Columns, Blocks: []solver.Block{b}}
}
