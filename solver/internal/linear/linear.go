// Package linear solves problems that are linear in their decisions, with the LP engine. The scenarios
// stay where they are, and only those that matter enter the LP.
//
// Where only right-hand sides are random, a condition needs only its largest values (tails.go), and the
// scenarios to discard are chosen by the LP's prices (balance.go) and then by small MILPs (extended.go).
// Otherwise conditions enter as cuts (cuts.go), and a penalty finds the scenarios to discard (penalty.go).
package linear

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// Unsuited is the error for a problem that this method cannot take. It says why.
type Unsuited string

func (u Unsuited) Error() string { return "the linear method cannot take this problem: " + string(u) }

// A Method is the linear method, for one problem.
type Method struct {
	Library *highs.Library
	// Thorough replaces the usual limits on the effort: the search goes on to Gap, or to the end of its context.
	Thorough bool
	Gap      float64

	form *form
}

// Accepts needs no library and no scenario.
func (m *Method) Accepts(p *problem.Problem) (err error) {
	if m.form == nil {
		m.form, err = newForm(p)
	}
	return err
}

// A Structure is what makes a linear problem more than one LP.
type Structure struct {
	Coefficients bool // of a chance constraint are random
	Widest       int  // the most random coefficients that one condition has
	Joint        bool // some chance constraint has more than one condition
	Recourse     bool // the objective has a maximum of random values
}

// Glance looks at a few scenarios, to see whether conditions only select among them. Structure then knows.
func (m *Method) Glance(e *eval.Evaluator) error {
	const rows = 256
	if m.form.fixedCoefficients() || !m.form.mayBeGated() {
		return nil
	}
	positions := make([]int, min(rows, e.All.Len()))
	for i := range positions {
		positions[i] = i * e.All.Len() / len(positions)
	}
	s, err := newSample(e, e.All.Pick(positions))
	if errors.As(err, new(Unsuited)) {
		return nil // which Search will say
	}
	if err == nil {
		m.form.findGates(s.summaries)
	}
	return err
}

// Structure is that of the accepted problem.
func (m *Method) Structure() Structure {
	joint := slices.ContainsFunc(m.form.chance, func(c *chance) bool { return len(c.conditions) > 1 })
	widest := 0
	for c := range m.form.conditions {
		widest = max(widest, c.randomCoefficients())
	}
	return Structure{Coefficients: !m.form.fixedCoefficients(), Widest: widest, Joint: joint, Recourse: m.form.objective.uses != nil}
}

// A strategy chooses the scenarios to discard.
type strategy interface {
	search() error
	// hold makes the LP that of the scenarios which the best point keeps, under the conditions' margins.
	hold()
}

// An outcome is what a search has found so far. Values are those of the LP, which minimises.
type outcome struct {
	x         []float64 // the best feasible point, or nil
	nearest   []float64 // stands in for it
	objective float64
	bound     float64
	prices    []float64 // the fall in the objective for each scenario more that may fail, or nil
	conflict  []string
	unbounded bool

	gap      float64 // at which the search ends
	thorough bool    // it goes on until then
	// provedApart spares a strategy that has found a point its own try at a proof, which the whole MILP does better.
	provedApart bool
}

// usualGap is far inside the sampling error of any data that a MILP can take, so less would only fit the noise.
const usualGap = 3e-4

// offer keeps a solution that is the best so far, and reports whether it is.
func (o *outcome) offer(s highs.Solution) bool {
	better := s.X != nil && (o.x == nil || lower(s.Objective, o.objective))
	if better {
		o.x, o.objective = s.X, s.Objective
	}
	return better
}

func (o *outcome) raise(bound float64) { o.bound = max(o.bound, bound) }

// closed reports whether nothing is left to look for.
func (o *outcome) closed() bool {
	return o.conflict != nil || o.unbounded || o.x != nil && o.objective-o.bound <= max(o.gap, highs.Tolerance)*math.Abs(o.objective)
}

// effort is that of a MILP that may use these nodes.
func (o *outcome) effort(nodes int) highs.Effort {
	const share = 0.5 // of the gap, which leaves the rest to other parts of the bound
	return highs.Effort{Nodes: nodes, Gap: share * o.gap}
}

// Search starts from the incumbent's point too, if it has one. If it is cut short, it leaves what it has found with the error.
func (m *Method) Search(e *eval.Evaluator, best *incumbent.Incumbent) (incumbent.Ending, error) {
	original := e.Problem
	defer func() { e.Problem = original }()
	f, s, err := m.formAndSample(e)
	if err != nil {
		return incumbent.Ending{}, err
	}
	return m.searchSample(f, s, best)
}

func (m *Method) searchSample(f *form, s *sample, best *incumbent.Incumbent) (incumbent.Ending, error) {
	if err := checkForm(f, s); err != nil {
		return incumbent.Ending{}, err
	}
	if large, err := findLargeM(f, s); err != nil {
		return incumbent.Ending{}, err
	} else if large != nil {
		return m.searchShrunk(large, best)
	}
	return m.searchForm(f, s, best)
}

// searchForm solves the whole MILP if that is small, and otherwise, or if that leaves a gap, chooses among the scenarios.
func (m *Method) searchForm(f *form, s *sample, best *incumbent.Incumbent) (incumbent.Ending, error) {
	f.setUnits(s.summaries)
	f.findGates(s.summaries)
	master, err := newMaster(m.Library, f, s)
	if errors.Is(err, errConcave) && f.written(s) <= mostSpelledIfConcave {
		return m.searchWhole(f, s, best, provingNodes)
	}
	if err != nil {
		return incumbent.Ending{}, err
	}
	defer master.lp.Close()
	o := m.newOutcome()
	if f.p.HasPools() && !f.fixedCoefficients() { // the penalty knows no pools
		if f.written(s) > mostSpelledIfConcave {
			return incumbent.Ending{}, Unsuited("it adds up probabilities of conditions with random coefficients, on too many scenarios")
		}
		return m.searchWhole(f, s, best, provingNodes)
	}
	if !f.isSmall(s) || f.fixedCoefficients() {
		return m.run(m.strategyFor(master, o, best), master, o, best)
	}
	nodes := checkingNodes
	if s.rows.Len() <= fewScenarios {
		whole, err := m.searchWhole(f, s, best, provingNodes)
		if whole.Converged || err != nil && !errors.As(err, new(Unsuited)) {
			return whole, err
		}
		if whole.Bound != nil {
			o.raise(f.p.Sign * *whole.Bound)
			o.provedApart = true
			return m.run(m.strategyFor(master, o, best), master, o, best)
		}
		nodes = provingNodes
	}
	o.provedApart = !m.Thorough
	ending, err := m.run(m.strategyFor(master, o, best), master, o, best)
	if err != nil || o.closed() || m.Thorough {
		return ending, err
	}
	if o.x == nil {
		nodes = provingNodes
	} else if nodes == checkingNodes && f.p.Whole == nil && f.written(s) > mostChecked {
		return ending, nil
	}
	// The point that is known by now narrows the bounds of the decisions.
	whole, err := m.searchWhole(f, s, best, nodes)
	if errors.As(err, new(Unsuited)) {
		return ending, nil
	}
	ending.Conflict, ending.Converged = whole.Conflict, ending.Converged || whole.Converged
	ending.Exact = ending.Exact || whole.Exact
	if whole.Gains != nil {
		ending.Gains = whole.Gains
	}
	if whole.Bound != nil {
		ending.Bound, ending.Heuristic = whole.Bound, false
	}
	return ending, err
}

func (m *Method) strategyFor(master *master, o *outcome, best *incumbent.Incumbent) strategy {
	if master.form.fixedCoefficients() {
		return &tails{m: master, o: o}
	}
	return newPenalty(m, master, o, best)
}

func (m *Method) newOutcome() *outcome {
	o := &outcome{bound: math.Inf(-1), gap: usualGap, thorough: m.Thorough}
	if m.Thorough {
		o.gap = m.Gap
	}
	return o
}

// run searches by one strategy, and hands its best point to the incumbent.
func (m *Method) run(s strategy, master *master, o *outcome, best *incumbent.Incumbent) (ending incumbent.Ending, err error) {
	account := master.sample.e.Account
	err = s.search()
	if err == nil && !o.closed() {
		err = account.Context.Err() // a MILP that is cut short only returns what it has
	}
	if o.x != nil && !o.unbounded {
		restore := allowGrace(account)
		failed := settle(master, s, o, best)
		if failed == nil {
			ending.Gains = gainsOf(master, s, o)
		}
		restore()
		if failed != nil {
			err = cmp.Or(err, account.Context.Err(), failed)
		}
	} else if x := firstOf(o.x, o.nearest); x != nil {
		best.Current = master.decisions(x)
	}
	if best.Best != nil && best.Best.Feasible() {
		o.conflict = nil // a point that holds refutes it
	}
	o.conclude(master, &ending)
	return ending, err
}

// allowGrace lifts the account's limits for long enough to settle the best point.
func allowGrace(account *eval.Account) (restore func()) {
	const grace = 2 * time.Second
	ctx, maxEpochs := account.Context, account.MaxEpochs
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(grace, cancel) })
	account.Context, account.MaxEpochs = longer, 0
	return func() {
		stop()
		cancel()
		account.Context, account.MaxEpochs = ctx, maxEpochs
	}
}

func firstOf(a, b []float64) []float64 {
	if a != nil {
		return a
	}
	return b
}

func (o *outcome) conclude(m *master, ending *incumbent.Ending) {
	p := m.form.p
	if ending.Conflict = o.conflict; o.unbounded {
		ending.Unbounded = p.Name(vec.Furthest(m.decisions(o.x)))
	} else if o.conflict == nil && !math.IsInf(o.bound, 0) {
		ending.Bound = new(p.Sign * o.bound)
	}
	ending.Heuristic = m.whole != nil && ending.Bound == nil
	ending.Exact = o.x != nil
	ending.Converged, ending.Exhausted = o.closed() || !o.thorough && o.x != nil, o.thorough && !o.closed()
	if o.x != nil && o.prices != nil && !o.unbounded && (m.whole == nil || m.spelled) {
		for _, price := range o.prices[:len(p.Chance)] {
			ending.Prices = append(ending.Prices, 0-p.Sign*price*float64(m.sample.rows.Len()))
		}
	}
}
