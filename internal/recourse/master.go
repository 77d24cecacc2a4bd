package recourse

import (
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
)

// A master is the first stage, with a column for each group's cost that the cuts keep from below.
type master struct {
	*Problem
	program   *highs.Program
	costs     int32 // the first of those columns
	groups    int
	firstCut  int
	cuts      []cutRow  // for each row from firstCut on
	widths    []float64 // of the trust region, for a radius of 1
	hasCosts  bool
	continual bool // takes whole decisions for continuous
}

type cutRow struct {
	role cutRole
	idle int // solves since it last had a price
}

type cutRole int

const (
	costCut cutRole = iota
	lastingCut
	plannedCut // holds only for the scenarios that a plan keeps
)

// newMaster takes the sizes of the decisions from x.
func (s *sample) newMaster(x []float64) *master {
	m := &master{Problem: s.Problem, program: s.firstStage(), groups: s.groups}
	m.costs, m.firstCut = int32(len(m.program.Columns)), len(m.program.Rows)
	typical, count := 0.0, 0.0
	for _, v := range x {
		if v != 0 {
			typical += math.Log(math.Abs(v))
			count++
		}
	}
	typical = math.Exp(typical / max(count, 1))
	for j, v := range x {
		width := max(math.Abs(v), typical)
		m.widths = append(m.widths, width)
		m.program.Columns[j].Unit = width
	}
	return m
}

// firstStage is a programme that has nothing else.
func (s *sample) firstStage() *highs.Program {
	p := s.library.NewProgram()
	s.top.program(p, nil)
	p.Offset = s.top.constantCost()
	return p
}

func (m *master) close() { m.program.Close() }

func (m *master) isWhole() bool { return m.top.whole && !m.continual }

// add takes the cuts of a survey. Barriers get some slack to spare if the master's rounding has left them missed.
func (m *master) add(v *survey, spare float64) {
	for !m.hasCosts && len(m.program.Columns) < int(m.costs)+m.groups {
		m.program.AddColumn(highs.Column{Cost: 1, Lower: math.Inf(-1), Upper: math.Inf(1), Unit: v.size / float64(m.groups)})
	}
	m.hasCosts = true
	for g, cut := range v.costs {
		r := m.rowOf(cut)
		r.Index, r.Values = append(r.Index, m.costs+int32(g)), append(r.Values, -1)
		m.addCut(r, costCut)
	}
	for _, b := range v.barriers {
		r := m.rowOf(b.affine)
		r.Upper -= spare * b.miss
		if b.kind.chance < 0 {
			m.addCut(r, lastingCut)
		} else {
			m.addCut(r, plannedCut)
		}
	}
}

// rowOf says that a function is at most 0. It leaves out the slopes that are only rounding.
func (m *master) rowOf(f affine) highs.Row {
	largest := 0.0
	for j, slope := range f.slope {
		if !m.variables[j].whole {
			largest = max(largest, math.Abs(slope)*m.widths[j])
		}
	}
	r := highs.Row{Lower: math.Inf(-1), Upper: -f.constant}
	for j, slope := range f.slope {
		if math.Abs(slope)*m.widths[j] > cancels*largest {
			r.Index, r.Values = append(r.Index, int32(j)), append(r.Values, slope)
		}
	}
	return r
}

func (m *master) addCut(r highs.Row, role cutRole) {
	m.program.AddRow(r)
	m.cuts = append(m.cuts, cutRow{role: role})
}

func (m *master) removeCuts(unwanted func(cutRow) bool) {
	var rows []int32
	for k, cut := range m.cuts {
		if unwanted(cut) {
			rows = append(rows, int32(m.firstCut+k))
		}
	}
	m.program.DeleteRows(rows)
	m.cuts = slices.DeleteFunc(m.cuts, unwanted)
}

// forgetPlan removes the cuts that belong to one.
func (m *master) forgetPlan() { m.removeCuts(func(cut cutRow) bool { return cut.role == plannedCut }) }

// prune keeps the master small. It is called only after a gain, so that no point comes round again.
func (m *master) prune() {
	const mostIdle = 15
	m.removeCuts(func(cut cutRow) bool { return cut.role == costCut && cut.idle > mostIdle })
}

// lowest solves within a radius of a centre, which binds no whole decision. The radius may be infinite.
func (m *master) lowest(ctx context.Context, centre []float64, radius float64) (highs.Solution, error) {
	for j, v := range m.variables[:m.first] {
		c := &m.program.Columns[j]
		c.Lower, c.Upper = v.lower, v.upper
		if !(v.whole && m.isWhole()) && !math.IsInf(radius, 1) {
			c.Lower = max(v.lower, centre[j]-radius*m.widths[j])
			c.Upper = min(v.upper, centre[j]+radius*m.widths[j])
		}
	}
	if m.isWhole() {
		found, err := solveWhole(ctx, m.program, highs.Effort{Gap: exactGap, Light: true})
		if err == nil && found.Status == highs.Stopped {
			err = ctx.Err()
		}
		return found, err
	}
	found, err := m.program.Relax(ctx)
	for k := 0; found.Duals != nil && k < len(m.cuts); k++ {
		m.cuts[k].idle++
		if found.Duals[m.firstCut+k] != 0 {
			m.cuts[k].idle = 0
		}
	}
	return found, err
}

// decisionsOf returns the first stage of a programme's solution, within its bounds, and whole if that is asked for.
func (p *Problem) decisionsOf(solution []float64, whole bool) []float64 {
	x := slices.Clone(solution[:p.first])
	for j, v := range p.variables[:p.first] {
		if v.whole && whole {
			x[j] = math.Round(x[j])
		}
		x[j] = min(max(x[j], v.lower), v.upper) + 0
	}
	return x
}

// exclude forbids a point of a first stage that is all binary.
func (m *master) exclude(x []float64) {
	r := highs.Row{Lower: 1, Upper: math.Inf(1)}
	for j, v := range x {
		r.Index, r.Values = append(r.Index, int32(j)), append(r.Values, 1-2*v)
		r.Lower -= v
	}
	m.addCut(r, lastingCut)
}
