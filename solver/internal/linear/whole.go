package linear

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/solver/internal/integer"
)

// wholeNodes is the effort for each of the MILPs below, of which there may be many.
const wholeNodes = 200

// A wholeSearch follows the relaxed one. The scenarios that a relaxed point discards say little about whole
// points, so the whole decisions come from the CVaR approximation as a MILP, on few enough scenarios for that.
type wholeSearch struct {
	p      *penalty
	totals []float64   // as in scenarioRows, for whole points
	tried  [][]float64 // values of the whole columns
}

func (p *penalty) chooseWhole() error {
	const leastSamples, mostSamples = 2, 4
	w, o := &wholeSearch{p: p}, p.o
	for _, r := range p.rows {
		w.totals = append(w.totals, cmp.Or(r.wideTotal, p.m.costSize()))
	}
	for i := 0; i < mostSamples && (o.x == nil || i < leastSamples) && !o.closed(); i++ {
		if err := w.trySample(); err != nil {
			return err
		} else if p.m.allWhole() && w.tried != nil {
			if err := p.anneal(); err != nil || o.x != nil {
				return err
			}
		}
	}
	return p.exchangeWhole()
}

// trySample tries each point of the MILP on all scenarios, and steers the penalty until about as many fail as may.
func (w *wholeSearch) trySample() error {
	const (
		inTail, mostRounds = 50, 4
		fastest            = 4 // change of the penalty in a round
	)
	n, rows := w.p.m.sample.rows.Len(), 0
	for _, r := range w.p.rows {
		rows = max(rows, n*inTail/max(r.allowed, inTail))
	}
	small, err := w.p.onSample(rows)
	if err != nil {
		return err
	}
	m := small.m
	defer m.lp.Close()
	small.quota = inTail
	setPenalties := func() {
		for c, r := range small.rows {
			r.penalty, r.firm = w.totals[c]/(float64(r.allowed)+half), nil
			r.addWorst(m, 2*r.allowed)
			r.send(m.lp)
		}
	}
	setPenalties()
	s, err := m.relax()
	for round := 0; round < mostRounds && err == nil && s.X != nil; round++ {
		setPenalties()
		if s, err = m.lp.Solve(m.context(), highs.Effort{Nodes: wholeNodes, Gap: usualGap, Light: true}); err != nil || s.X == nil {
			break
		} else if err = w.try(s.X); err != nil || m.allWhole() && w.p.o.x != nil {
			break
		}
		_, err = m.cutOff(&s)
		for c, r := range small.rows {
			ratio := (r.weigh(r.failing())/r.usual + 1) / float64(r.allowed+1)
			w.totals[c] *= min(max(ratio*ratio, 1.0/fastest), fastest)
		}
	}
	return err
}

func (w *wholeSearch) try(x []float64) error {
	whole := w.p.m.wholePart(x)
	if slices.ContainsFunc(w.tried, func(other []float64) bool { return slices.Equal(other, whole) }) {
		return nil
	}
	w.tried, w.p.o.nearest = append(w.tried, whole), w.p.m.padded(x)
	return w.p.narrowAt(x)
}

// addWorst adds the cuts of the worst scenarios at the point last measured.
func (r *scenarioRows) addWorst(m *master, count int) {
	for _, s := range r.ranked(count) {
		if own := r.active[r.worst[s]]; !r.discarded[s] && !r.present[cutKey{own, s}] && r.excess[s] > -math.MaxFloat32 {
			r.addCut(m, own, s)
		}
	}
}

// narrowAt searches with the whole columns at their values in x.
func (p *penalty) narrowAt(x []float64) error {
	defer p.m.fix(x)()
	if p.m.allWhole() {
		_, err := p.takeWhole(highs.Solution{X: p.m.padded(x)})
		return err
	}
	s, err := p.narrow(1)
	if err == nil && s.X != nil {
		_, err = p.spend()
	}
	return err
}

// exchangeWhole solves MILPs for the scenarios that the best point keeps, in which those near the limit may be exchanged.
func (p *penalty) exchangeWhole() error {
	const (
		mostRounds        = 8
		narrowest, widest = 4, 16 // discarded scenarios that may be taken back, with twice as many kept ones
		mostAllowed       = 200   // beyond which the kept scenarios hold the point too tightly
	)
	m, o := p.m, p.o
	for round, width := 0, narrowest; round < mostRounds && width <= widest && o.x != nil && !o.closed(); round++ {
		if err := measure(m, p.rows, o.x); err != nil {
			return err
		}
		free, box := make([][]int32, len(p.rows)), impliedBounds(m.lp.Columns, m.lp.Rows[:m.firstCut()])
		for c, r := range p.rows {
			if r.allowed > mostAllowed {
				return nil
			}
			worst := r.ranked(r.allowed + 2*width)
			held := min(fitting(worst, r.weight, r.budget-float64(width)*r.usual), len(r.failing()))
			r.discard(worst[:held])
			r.penalty, free[c] = 0, worst[held:]
			r.addWorst(m, len(worst))
			r.send(m.lp)
		}
		effort := o.effort(wholeNodes)
		effort.Light = true
		s, err := m.solve(func() *highs.Program { program, _ := p.bigM(free, box); return program }, effort)
		if err != nil || s.X == nil {
			return err
		}
		if better, err := p.takeWhole(s); err != nil {
			return err
		} else if !better {
			width *= 2
		}
	}
	return nil
}

// anneal goes on from the best point, or from the relaxed one.
func (p *penalty) anneal() error {
	m := p.m
	walk, err := newWalk(m)
	if err == nil {
		_, err = p.incumbent.Consider(m.decisions(firstOf(p.o.x, p.o.nearest)))
	}
	if err == nil {
		err = integer.Anneal(m.sample.e, p.incumbent, walk)
	}
	if best := p.incumbent.Best; err == nil && best.Feasible() {
		_, err = p.takeWhole(highs.Solution{X: m.padded(m.form.columnsOf(best))})
	}
	return err
}

// takeWhole offers a MILP's solution, and improves its continuous decisions.
func (p *penalty) takeWhole(s highs.Solution) (better bool, err error) {
	if s.X == nil {
		return false, nil
	}
	if s.X = s.X[:p.m.own]; p.m.recourse != nil {
		_, err = p.m.recourse.separate(&s)
	}
	if err = cmp.Or(err, measure(p.m, p.rows, s.X)); err != nil {
		return false, err
	}
	if added, err := p.m.separateMeans(s.X); added > 0 || err != nil {
		return false, err
	}
	before, had := p.o.objective, p.o.x != nil
	if p.offer(s); p.m.context().Err() == nil {
		defer p.m.fix(s.X)()
		_, err = p.spend()
	}
	return p.o.x != nil && (!had || p.o.objective < before), err
}
