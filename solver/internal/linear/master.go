package linear

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
)

// A master is the LP: the deterministic rows, and after them cuts that are added as they are broken (Kelley 1960).
type master struct {
	form     *form
	sample   *sample
	lp       *highs.Program
	recourse *recourse // nil if the objective is linear
	cuts     []cut     // for the last rows
	whole    []int32   // columns
	// separate adds the cuts of chance constraints that x breaks. It is nil if they have none.
	separate func(x []float64) (added int, err error)
	// own is the number of columns that are not slacks of cuts.
	own int
	// held is set while the whole columns are fixed, when the LP proves nothing about the problem.
	held bool
	// spelled is set if the LP has all scenarios written out, and needs no cuts.
	spelled bool
	// quiet is set on a part of the scenarios, whose points the history leaves out.
	quiet bool
	// work counts the entries of the LPs that have been solved.
	work int
}

// A cut is the tangent of a condition in a scenario, or else one of a mean in a constraint or in the objective.
type cut struct {
	condition *condition
	owner     *scenarioRows
	scenario  int32
	ofMean    int // the constraint that it is a tangent of, from 1
	tangent   highs.Row
	idle      int // solves since it last had a price
}

// tolerance is the share of its size by which a condition may be broken during the search. It is above the LP's own.
const tolerance = 10 * highs.Tolerance

// newMaster has cuts stand for the varying maxima, which must be convex.
func newMaster(library *highs.Library, f *form, s *sample) (*master, error) {
	m, err := newFrame(library, f, s, false)
	if err != nil {
		return nil, err
	}
	m.findWhole()
	if f.objective.uses != nil {
		m.recourse = newRecourse(m)
	}
	m.own = len(m.lp.Columns)
	return m, nil
}

// newFrame has the columns, the costs and the rows that need no single scenario.
func newFrame(library *highs.Library, f *form, s *sample, spelled bool) (*master, error) {
	rewarded, err := f.checkConvex(s.summaries, spelled)
	if err != nil {
		return nil, err
	}
	m := &master{form: f, sample: s, lp: library.NewProgram(), spelled: spelled}
	m.lp.Strict = f.strict || spelled
	m.lp.Columns = slices.Clone(f.columns)
	for _, g := range f.objective.groups {
		mean := s.summaries[g.factor].mean
		m.lp.Offset += g.constant * mean
		for k, j := range g.Index {
			m.lp.Columns[j].Cost += g.Values[k] * mean
		}
	}
	for i, c := range f.constraints {
		row := f.meanRow(c, s.summaries)
		if c.uses != nil { // its cuts stand for it
			row.Upper = free.Upper
		} else if f.p.Constraints[i].Equal {
			row.Lower = row.Upper
		}
		m.lp.AddRow(row)
	}
	return m, f.addMaxima(m.lp, rewarded)
}

func (m *master) findWhole() {
	for j, c := range m.lp.Columns {
		if c.Integer {
			m.whole = append(m.whole, int32(j))
		}
	}
}

func (m *master) context() context.Context { return m.sample.e.Account.Context }

func (m *master) firstCut() int { return len(m.lp.Rows) - len(m.cuts) }

func (m *master) addCut(c cut, row highs.Row) {
	m.cuts = append(m.cuts, c)
	m.lp.AddRow(row)
}

// moveMaxima sets the point at which the varying maxima are evaluated.
func (m *master) moveMaxima(x []float64) {
	for _, own := range m.form.varying {
		for _, piece := range own.pieces {
			piece.move(x, m.sample.summaries)
		}
	}
}

// cutOff adds the cuts that a solution breaks, and corrects its objective.
func (m *master) cutOff(s *highs.Solution) (added int, err error) {
	if m.snap(s.X); m.separate != nil {
		added, err = m.separate(s.X)
	}
	if err == nil {
		var more int
		more, err = m.separateMeans(s.X)
		added += more
	}
	if m.recourse != nil && err == nil {
		var more int
		more, err = m.recourse.separate(s)
		added += more
	}
	return added, err
}

// relax solves the LP, with cuts until none is broken. If it is unbounded, X is a distant point that is feasible.
func (m *master) relax() (s highs.Solution, err error) {
	const (
		mostRounds                = 2000          // far more than are seen; it ends a cycle that rounding might cause
		nearest, growth, furthest = 1e3, 1e3, 1e9 // in the columns' units
	)
	if m.prune(); m.recourse != nil {
		err = m.recourse.start()
	}
	for round, reach := 0, nearest; round < mostRounds && err == nil; round++ {
		m.work += m.lp.Entries() + len(m.lp.Columns)
		s, err = m.lp.Relax(m.context())
		boxed := err == nil && s.Status == highs.Unbounded
		if boxed {
			s, err = m.relaxWithin(reach)
		}
		added := 0
		if err == nil && s.X != nil {
			m.age(s)
			added, err = m.cutOff(&s)
		}
		switch {
		case err != nil:
		case added > 0 && round%pruningRounds == pruningRounds-1 && round < mostRounds/2:
			m.prune()
		case added > 0:
		case boxed && reach < furthest: // what bounds the problem may lie further out
			reach *= growth
		case boxed && s.X != nil:
			s.Status, s.Bound = highs.Unbounded, math.Inf(-1)
			return s, nil
		default:
			return s, nil
		}
	}
	return s, cmp.Or(err, fmt.Errorf("%w: its cuts do not converge", highs.ErrFailed))
}

func (m *master) age(s highs.Solution) {
	for i, c := range m.cuts {
		if m.cuts[i].idle++; s.Duals[m.firstCut()+i] != 0 || c.owner != nil && c.owner.firm[c.scenario] {
			m.cuts[i].idle = 0
		}
	}
}

// pruningRounds without a price show that a cut is no longer needed. It comes back if it is broken again.
const pruningRounds = 8

// objectivePatience multiplies that for a cut of the objective, which takes a whole round to find again.
const objectivePatience = 6

func (m *master) prune() {
	var rows, cuts []int32
	for i, c := range m.cuts {
		if c.idle >= pruningRounds && (c.owner != nil || c.idle >= objectivePatience*pruningRounds) {
			if rows, cuts = append(rows, int32(m.firstCut()+i)), append(cuts, int32(i)); c.owner != nil {
				c.owner.forget(c)
			}
		}
	}
	m.lp.DeleteRows(rows)
	m.cuts = highs.Without(m.cuts, cuts)
}

// relaxWithin finds a distant point of an unbounded LP, at which cuts may yet bound it.
func (m *master) relaxWithin(reach float64) (highs.Solution, error) {
	columns := slices.Clone(m.lp.Columns[:len(m.form.columns)])
	defer copy(m.lp.Columns, columns)
	for j, c := range columns {
		centre := min(max(0, c.Lower), c.Upper)
		m.lp.Columns[j].Lower, m.lp.Columns[j].Upper = max(c.Lower, centre-reach*c.Unit), min(c.Upper, centre+reach*c.Unit)
	}
	return m.lp.Relax(m.context())
}

// fix holds the whole columns at their values in x, until the function that it returns is called.
func (m *master) fix(x []float64) (release func()) {
	var saved []highs.Column
	held := m.held
	m.held = true
	for _, j := range m.whole {
		saved = append(saved, m.lp.Columns[j])
		m.lp.Columns[j].Lower, m.lp.Columns[j].Upper = math.Round(x[j]), math.Round(x[j])
	}
	return func() {
		m.held = held
		for i, j := range m.whole {
			m.lp.Columns[j] = saved[i]
		}
	}
}

// relaxAt solves with the whole columns at their values in x.
func (m *master) relaxAt(x []float64) (highs.Solution, error) {
	defer m.fix(x)()
	return m.relax()
}

// solve honours whole columns, in the programme that build makes of the LP and its cuts so far. A point that it returns breaks no cut.
func (m *master) solve(build func() *highs.Program, effort highs.Effort) (highs.Solution, error) {
	const mostRounds = 50
	best := highs.Solution{Bound: math.Inf(-1), Objective: math.Inf(1), Status: highs.Stopped}
	for range mostRounds {
		program := build()
		s, err := program.Solve(m.context(), effort)
		if program != m.lp {
			program.Close()
		}
		if err != nil {
			return best, err
		} else if s.X == nil && best.X == nil {
			return s, nil
		} else if best.Bound = max(best.Bound, s.Bound); s.X == nil {
			return best, nil
		}
		cuts := len(m.cuts)
		added, err := m.cutOff(&s)
		if err != nil {
			return best, err
		}
		if !slices.ContainsFunc(m.cuts[cuts:], func(c cut) bool { return c.condition != nil || c.ofMean > 0 }) && s.Objective < best.Objective {
			best.X, best.Objective = s.X, s.Objective
		}
		if added == 0 || best.X != nil && best.Objective-best.Bound <= effort.Gap*math.Abs(best.Objective) {
			best.Status = s.Status
			return best, nil
		}
	}
	return best, nil
}

func (m *master) itself() *highs.Program { return m.lp }
