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
	"math"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/scenario"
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
func (m *Method) Search(e *eval.Evaluator, best *incumbent.Incumbent) (ending incumbent.Ending, err error) {
	o := &outcome{bound: math.Inf(-1), gap: usualGap, thorough: m.Thorough}
	if m.Thorough {
		o.gap = m.Gap
	}
	master, err := m.newMaster(e, e.All)
	if err != nil {
		return ending, err
	}
	defer master.lp.Close()
	var s strategy
	if m.form.fixedCoefficients() {
		s = &tails{m: master, o: o}
	} else {
		s = newPenalty(m, master, o, best)
	}
	err = s.search()
	if err == nil && !o.closed() {
		err = e.Account.Context.Err() // a MILP that is cut short only returns what it has
	}
	if o.x != nil && !o.unbounded {
		restore := allowGrace(e.Account)
		failed := settle(master, s, o, best)
		restore()
		if failed != nil {
			err = cmp.Or(err, e.Account.Context.Err(), failed)
		}
	} else if x := firstOf(o.x, o.nearest); x != nil {
		best.Current = master.decisions(x)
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

// newMaster reads the rows once.
func (m *Method) newMaster(e *eval.Evaluator, rows *scenario.Rows) (*master, error) {
	s, err := newSample(e, rows)
	if err == nil && rows == e.All {
		err = checkForm(m.form, s)
		m.form.setUnits(s.summaries)
	}
	if err != nil {
		return nil, err
	}
	return newMaster(m.Library, m.form, s)
}

func (o *outcome) conclude(m *master, ending *incumbent.Ending) {
	p := m.form.p
	if ending.Conflict = o.conflict; o.unbounded {
		ending.Unbounded = p.Name(vec.Furthest(m.decisions(o.x)))
	} else if o.conflict == nil && !math.IsInf(o.bound, 0) {
		ending.Bound = new(p.Sign * o.bound)
	}
	ending.Heuristic = m.whole != nil && ending.Bound == nil
	ending.Converged, ending.Exhausted = o.closed() || !o.thorough && o.x != nil, o.thorough && !o.closed()
	if o.x != nil && o.prices != nil && !o.unbounded && m.whole == nil {
		for _, price := range o.prices[:len(p.Chance)] {
			ending.Prices = append(ending.Prices, 0-p.Sign*price*float64(m.sample.rows.Len()))
		}
	}
}
