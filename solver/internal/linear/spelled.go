package linear

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/terse"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
)

// spelled is the strategy for a small problem: one MILP that has every scenario written out, with a binary column for
// each that may fail and for each side of an "or". Its answer is proved the best.
type spelled struct {
	library *highs.Library
	m       *master
	o       *outcome
	nodes   int
	// cutoff is the objective of a point that is known, or +Inf.
	cutoff   float64
	groups   []*failureGroup
	columns  map[placedMaximum]int32
	rows     []sentCondition
	knapsack knapsack
}

// A failureGroup is a chance constraint, with what each scenario asks for.
type failureGroup struct {
	budget    float64
	scenarios []requirement
	// Once it is written, failing has each scenario's binary column, or -1, and row is that of the budget.
	failing []int32
	row     int
	// ceilings are those of the conditions whose coefficients are the same in every scenario.
	ceilings map[*condition]float64
}

// A requirement holds if all its inequalities do, and one requirement of each of its choices.
type requirement struct {
	inequalities []inequality
	choices      [][]requirement
}

// An inequality is a row with an upper limit, which comes from a condition.
type inequality struct {
	highs.Row
	of *condition
}

type sentCondition struct {
	conditionRow
	upper    float64 // without a margin
	scenario int
}

type placedMaximum struct {
	*maximum
	scenario int
}

// A MILP of so many conditions in all scenarios together, in few decisions, takes a fraction of a second.
// Where there is an "or" the other strategies cannot take the problem, and more is worth trying.
const mostSpelled, mostSpelledDecisions, mostSpelledIfConcave = 480, 10, 1200

// With fewScenarios the MILP goes first, and nearly always ends long before provingNodes, which take about a second.
// With more it seldom closes the gap, so it only follows the penalty's search, for checkingNodes.
// Beyond mostChecked conditions even those take many times as long as that search, and gain nothing unless decisions are whole.
const (
	fewScenarios, mostChecked   = 100, 250
	provingNodes, checkingNodes = 5000, 300
)

// errNoBox leaves the problem to another strategy.
const errNoBox = Unsuited(`a condition can be missed by any amount: give its decisions a min and a max`)

// written is the number of conditions and pieces in all scenarios together.
func (f *form) written(s *sample) (count int) {
	for range f.conditions {
		count++
	}
	for _, m := range f.varying {
		count += len(m.pieces) - 1
	}
	return count * s.rows.Len()
}

func (f *form) isSmall(s *sample) bool {
	return f.written(s) <= mostSpelled && len(f.p.Start) <= mostSpelledDecisions
}

func newSpelled(library *highs.Library, m *master) *spelled {
	return &spelled{library: library, m: m, cutoff: math.Inf(1), columns: map[placedMaximum]int32{}}
}

// searchWhole has converged only if it has closed the gap.
func (m *Method) searchWhole(f *form, s *sample, best *incumbent.Incumbent, nodes int) (incumbent.Ending, error) {
	master, err := newFrame(m.Library, f, s, true)
	if err != nil {
		return incumbent.Ending{}, err
	}
	defer master.lp.Close()
	w := newSpelled(m.Library, master)
	w.o, w.nodes = m.newOutcome(), nodes
	if best.Best != nil && best.Best.Feasible() {
		w.cutoff = f.p.Sign * best.Best.Objective
	}
	ending, err := m.run(w, master, w.o, best)
	ending.Converged = w.o.closed()
	ending.Exhausted = !ending.Converged
	return ending, err
}

func (w *spelled) search() error {
	m, o := w.m, w.o
	if err := w.writeOut(); err != nil {
		return err
	}
	effort := o.effort(w.nodes)
	effort.Light = true
	if o.thorough {
		effort.Nodes = 0
	}
	s, err := m.lp.Solve(m.context(), effort)
	switch {
	case err != nil:
		return err
	case s.Status == highs.Unbounded, s.Status == highs.Infeasible && !math.IsInf(w.cutoff, 1):
		return errNoBox
	case s.Status == highs.Infeasible:
		o.conflict = w.conflict()
		return nil
	}
	o.raise(min(s.Bound, w.cutoff))
	if o.offer(s) {
		m.record(s)
		return w.setPrices()
	}
	return nil
}

// writeOut completes the programme.
func (w *spelled) writeOut() error {
	m, f := w.m, w.m.form
	if err := w.writeMeans(); err != nil {
		return err
	}
	for _, c := range f.chance {
		g, err := w.groupOf(c)
		if err != nil {
			return err
		}
		w.groups = append(w.groups, g)
	}
	box := w.tightBox()
	for _, g := range w.groups {
		if err := w.writeGroup(g, box); err != nil {
			return err
		}
	}
	m.findWhole()
	m.own = len(m.lp.Columns)
	return nil
}

// groupOf lists the scenarios of a pooled constraint once for each part.
func (w *spelled) groupOf(c *chance) (*failureGroup, error) {
	n := w.m.sample.rows.Len()
	g := &failureGroup{budget: w.m.sample.allowanceOf(c).budget, scenarios: make([]requirement, n), ceilings: map[*condition]float64{}}
	for i, own := range c.conditions {
		if c.pooled && i > 0 && own.part != c.conditions[i-1].part {
			g.scenarios = append(g.scenarios, make([]requirement, n)...)
		}
		for s := range n {
			if err := w.require(&g.scenarios[len(g.scenarios)-n+s], own, w.at(own.function, s)); err != nil {
				return nil, err
			}
		}
	}
	return g, nil
}

// A placed function is one in a single scenario: the sum of its row, less the row's Upper, plus some maxima.
type placed struct {
	highs.Row
	scenario int
	uses     []use // whose coefficients include their factors
}

func (w *spelled) at(f *function, scenario int) placed {
	b := w.m.sample.read(w.m.sample.room(0), scenario, scenario+1)
	builder, constant := &w.m.form.builder, 0.0
	for _, g := range f.groups {
		builder.addRow(g.Row, b.factor(g.factor)[0])
		constant += g.constant * b.factor(g.factor)[0]
	}
	p := placed{Row: builder.take(free.Lower, -constant), scenario: scenario}
	for _, u := range f.uses {
		if coefficient := u.coefficient * b.factor(u.factor)[0]; coefficient != 0 {
			p.uses = append(p.uses, use{maximum: u.maximum, coefficient: coefficient})
		}
	}
	return p
}

// withPiece puts one piece in the place of p's only maximum.
func (w *spelled) withPiece(p placed, piece *function) placed {
	own, coefficient := w.at(piece, p.scenario), p.uses[0].coefficient
	builder := &w.m.form.builder
	builder.addRow(p.Row, 1)
	builder.addRow(own.Row, coefficient)
	own.Row = builder.take(free.Lower, p.Upper+coefficient*own.Upper)
	for i := range own.uses {
		own.uses[i].coefficient *= coefficient
	}
	return own
}

// require adds "p is at most 0". With a single maximum, that is so of all its pieces, or of one if it is subtracted.
func (w *spelled) require(r *requirement, of *condition, p placed) error {
	if len(p.uses) != 1 || len(p.uses[0].pieces) > mostSpelled/w.m.sample.rows.Len() && p.uses[0].coefficient > 0 {
		row, err := w.withColumns(p)
		r.inequalities = append(r.inequalities, inequality{row, of})
		return err
	}
	u := p.uses[0]
	choice := make([]requirement, len(u.pieces))
	for i, piece := range u.pieces {
		into := r
		if u.coefficient < 0 {
			into = &choice[i]
		}
		if err := w.require(into, of, w.withPiece(p, piece)); err != nil {
			return err
		}
		if w.m.work++; w.m.work > 10*mostSpelledIfConcave {
			return errConcave
		}
	}
	if u.coefficient < 0 {
		r.choices = append(r.choices, choice)
	}
	return nil
}

// withColumns gives each of p's maxima a column that is at least its pieces.
func (w *spelled) withColumns(p placed) (highs.Row, error) {
	lp, columns := w.m.lp, make([]int32, len(p.uses))
	for i, u := range p.uses {
		if u.coefficient < 0 {
			return p.Row, errConcave
		}
		key := placedMaximum{u.maximum, p.scenario}
		if _, known := w.columns[key]; !known {
			w.columns[key] = lp.AddColumn(free)
			for _, piece := range u.pieces {
				row, err := w.withColumns(w.at(piece, p.scenario))
				if err != nil {
					return row, err
				}
				w.holdAbove(w.columns[key], row)
			}
		}
		columns[i] = w.columns[key]
	}
	builder := &w.m.form.builder
	builder.addRow(p.Row, 1)
	for i, column := range columns {
		builder.add(column, p.uses[i].coefficient)
	}
	return builder.take(free.Lower, p.Upper), nil
}

// holdAbove keeps a column at or above a piece, and gives it the piece's unit.
func (w *spelled) holdAbove(column int32, piece highs.Row) {
	lp := w.m.lp
	c := &lp.Columns[column]
	for k, j := range piece.Index {
		c.Unit = max(c.Unit, math.Abs(piece.Values[k])*lp.Columns[j].Unit)
	}
	if len(piece.Index) == 0 {
		c.Lower = max(c.Lower, -piece.Upper)
		return
	}
	lp.AddRow(with(piece, column, -1))
}

// meanOfMaxima is the part of a function's mean that the frame leaves out.
func (w *spelled) meanOfMaxima(f *function) (highs.Row, error) {
	var sum rowBuilder
	n := w.m.sample.rows.Len()
	for s := range n {
		row, err := w.withColumns(w.at(&function{uses: f.uses}, s))
		if err != nil {
			return row, err
		}
		sum.addRow(row, w.m.sample.weight(s)/float64(n))
	}
	return sum.take(0, 0), nil
}

func (w *spelled) writeMeans() error {
	m := w.m
	costs, err := w.meanOfMaxima(m.form.objective)
	if err != nil {
		return err
	}
	for k, j := range costs.Index {
		m.lp.Columns[j].Cost += costs.Values[k]
	}
	for i, f := range m.form.constraints {
		if f.uses == nil {
			continue
		}
		maxima, err := w.meanOfMaxima(f)
		if err != nil {
			return err
		}
		row := m.form.meanRow(f, m.sample.summaries)
		row.Index = slices.Concat(row.Index, maxima.Index)
		row.Values = slices.Concat(row.Values, maxima.Values)
		m.lp.Rows[i] = row
	}
	return nil
}

// writeGroup adds the rows of a chance constraint, and the one that holds its failures to the budget.
func (w *spelled) writeGroup(g *failureGroup, box []interval) error {
	lp := w.m.lp
	budget := highs.Row{Lower: free.Lower, Upper: g.budget}
	for s, r := range g.scenarios {
		failed := int32(-1)
		if weight := w.m.sample.weight(s % w.m.sample.rows.Len()); weight <= g.budget {
			failed = lp.AddColumn(highs.Column{Upper: 1, Integer: true})
			budget = with(budget, failed, weight)
		}
		g.failing = append(g.failing, failed)
		if err := w.write(r, failed, g, box); err != nil {
			return err
		}
	}
	g.row = lp.AddRow(budget)
	return nil
}

// write adds a requirement that is waived if a binary column is 1. With -1 for that it must hold.
func (w *spelled) write(r requirement, waived int32, g *failureGroup, box []interval) error {
	lp := w.m.lp
	for _, own := range r.inequalities {
		row := own.Row
		if waived >= 0 {
			miss := w.largestMiss(own, g, box)
			if !(miss <= farthestMiss*own.of.scale) {
				return errNoBox
			}
			if miss > -wholeMargin*own.of.scale {
				row = with(row, waived, -(max(miss, 0) + wholeMargin*own.of.scale))
			}
		}
		w.rows = append(w.rows, sentCondition{conditionRow{condition: own.of, row: lp.AddRow(row)}, row.Upper, len(g.failing) - 1})
	}
	for _, choice := range r.choices {
		left := highs.Row{Lower: free.Lower, Upper: float64(len(choice) - 1)}
		for _, option := range choice {
			skipped := lp.AddColumn(highs.Column{Upper: 1, Integer: true})
			left = with(left, skipped, 1)
			if err := w.write(option, skipped, g, box); err != nil {
				return err
			}
		}
		if waived >= 0 {
			left = with(left, waived, -1)
		}
		lp.AddRow(left)
	}
	return nil
}

// farthestMiss, in lengths of its row, is the largest M that the engine's tolerance can bear.
const farthestMiss = 1e5

func (w *spelled) hold() {
	for _, own := range w.rows {
		w.m.lp.Rows[own.row].Upper = own.upper - own.margin
	}
}

// setPrices takes each risk's price from the LP of the best point: what is gained by the scenarios next in line, if any binds.
func (w *spelled) setPrices() error {
	m, f := w.m, w.m.form
	if f.p.Whole != nil {
		return nil
	}
	s, err := m.relaxAt(w.o.x)
	if err != nil || s.Duals == nil {
		return err
	}
	duals := map[*condition]float64{}
	for _, own := range w.rows {
		duals[own.condition] -= s.Duals[own.row]
	}
	w.o.prices = make([]float64, len(f.chance))
	for number, c := range f.chance {
		for _, own := range c.conditions {
			w.o.prices[number] += max(duals[own], 0) * w.spacing(own, w.groups[number], s.X) / float64(len(c.conditions))
		}
	}
	return nil
}

// spacing is the distance between a condition's values around 0, for each unit of weight.
func (w *spelled) spacing(of *condition, g *failureGroup, x []float64) float64 {
	var values []float64
	for _, r := range g.scenarios {
		for _, own := range r.inequalities {
			if sum, _ := own.Dot(x); own.of == of && len(own.Index) > 0 {
				values = append(values, sum-own.Upper)
			}
		}
	}
	slices.Sort(values)
	at, _ := slices.BinarySearch(values, -tolerance*of.scale)
	window := priceWindow(int(g.budget)) + 1
	first, last := max(at-window, 0), min(at+window, len(values)-1)
	if first >= last {
		return 0
	}
	return (values[last] - values[first]) / float64(last-first)
}

// conflict names a few conditions and constraints that cannot hold together within the bounds. Each M rests
// on all the other rows, so every trial writes the programme anew.
func (w *spelled) conflict() []string {
	const mostTrials = 24
	m := w.m
	if terse.Asked(m.context()) {
		return []string{}
	}
	frame := m.lp.Clone()
	defer frame.Close()
	var conditions []conditionRow
	for _, own := range w.rows {
		frame.Rows[own.row].Upper = free.Upper
		conditions = append(conditions, own.conditionRow)
	}
	if s, err := frame.Solve(m.context(), highs.Effort{Nodes: wholeNodes, Light: true}); err == nil && s.Status == highs.Infeasible {
		return m.conflict(frame, nil)
	}
	rules := slices.DeleteFunc(m.takeRules(m.lp.Clone(), conditions), func(r rule) bool { return r.row == ofColumn })
	trials := 0
	needed := reduce(nil, groupRules(rules), false, func(groups [][]rule) bool {
		trials++
		return trials <= mostTrials && w.infeasibleWith(slices.Concat(groups...))
	})
	return append(nameRules(needed), "the decisions' own bounds and whole numbers")
}

// infeasibleWith reports whether it can prove that these rules alone leave no point.
func (w *spelled) infeasibleWith(rules []rule) bool {
	f, kept := *w.m.form, map[*condition]bool{}
	for _, own := range w.rows {
		kept[own.condition] = kept[own.condition] || slices.ContainsFunc(rules, func(r rule) bool { return r.row == own.row })
	}
	f.objective = &function{}
	f.constraints = slices.Clone(f.constraints)
	for i := range f.constraints {
		if !slices.ContainsFunc(rules, func(r rule) bool { return r.row == i }) {
			f.constraints[i] = &function{groups: []group{{}}}
		}
	}
	f.chance = nil
	for _, c := range w.m.form.chance {
		own := *c
		own.conditions = slices.DeleteFunc(slices.Clone(c.conditions), func(c *condition) bool { return !kept[c] })
		f.chance = append(f.chance, &own)
	}
	m, err := newFrame(w.library, &f, w.m.sample, true)
	if err != nil {
		return false
	}
	defer m.lp.Close()
	if newSpelled(w.library, m).writeOut() != nil {
		return false
	}
	s, err := m.lp.Solve(m.context(), highs.Effort{Nodes: wholeNodes, Light: true})
	return err == nil && s.Status == highs.Infeasible
}
