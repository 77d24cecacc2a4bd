package linear

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
)

// penalty is the strategy where coefficients are random. Of the scenarios that may fail, the worst are
// discarded, and a band of them pay a penalty on their excess. It is set so that just the band fails: the
// sum of the rows' prices, over the band's width. With a band of all this is the CVaR approximation
// (Nemirovski and Shapiro 2006), and the band then narrows to nothing.
type penalty struct {
	method    *Method
	incumbent *incumbent.Incumbent // nil on a part of the scenarios
	m         *master
	o         *outcome
	rows      []*scenarioRows
	start     []float64 // another method's decisions, or nil
	best      [][]int32 // the scenarios that the best point discards
	quota     int       // of cuts for a condition in a round
}

// leastQuota of cuts spares rounds, and is still few for the LP.
const leastQuota = 8

func newPenalty(method *Method, m *master, o *outcome, best *incumbent.Incumbent) *penalty {
	p := &penalty{method: method, incumbent: best, m: m, o: o, quota: leastQuota}
	for _, c := range m.form.chance {
		p.rows = append(p.rows, newScenarioRows(c, m.sample))
	}
	if best != nil && best.Best != nil && best.Best.Feasible() {
		p.start = m.form.columnsOf(best.Best)
	}
	m.separate = func(x []float64) (added int, err error) {
		const roundCuts = 256 // which the active conditions share
		if err = measure(m, p.rows, x); err != nil {
			return 0, err
		}
		active := 1
		for _, r := range p.rows {
			active += len(r.active)
		}
		for _, r := range p.rows {
			added += r.separate(m, x, min(p.quota, max(roundCuts/active, 1)))
		}
		return added, nil
	}
	return p
}

// relax leaves the excesses measured at the solution.
func (p *penalty) relax() (highs.Solution, error) {
	for _, r := range p.rows {
		r.send(p.m.lp)
	}
	return p.m.relax()
}

func (p *penalty) search() error {
	m, o := p.m, p.o
	if err := p.setHopelessAside(); err != nil {
		return err
	}
	separate := m.separate
	m.separate = nil
	s, err := m.relax()
	if m.separate = separate; err != nil {
		return err
	} else if s.Status == highs.Infeasible {
		o.conflict = m.conflict(m.lp, nil)
		return nil
	}
	ignoring := s.Bound // the chance constraints
	o.nearest = s.X
	if _, err = p.narrow(1); err != nil || o.closed() {
		return err
	}
	if m.whole != nil {
		err = p.chooseWhole()
	} else if err = p.polish(); err == nil && p.start != nil {
		if err = measure(m, p.rows, p.start); err == nil {
			err = p.polish()
		}
	}
	if o.x != nil && o.objective-ignoring <= usualGap*math.Abs(o.objective) || o.thorough {
		o.raise(ignoring) // a bound that is further off says nothing
	}
	if err != nil || o.closed() {
		return err
	}
	return p.prove()
}

// narrow takes the band down to the last width, and leaves the excesses measured at its solution.
func (p *penalty) narrow(last int) (s highs.Solution, err error) {
	const (
		widest, narrowest = 128, 8 // at first: scenarios in all bands, each of which is a row of the LP, and in each band
		mostRepeats       = 40     // at one width
		settled           = 16     // a width is done when it is this many times the scenarios newly discarded
		easing            = 8      // of a penalty, after a step that changes nothing
		patience          = 4      // steps that change nothing
	)
	most, priced := 0, 0
	for _, r := range p.rows {
		most, r.penalty = max(most, r.allowed), 0
		r.discard(nil)
	}
	if most > 8*widest {
		s, err = p.startOnSample(widest)
	}
	if err == nil && s.X == nil {
		s, err = p.startOnAll()
	}
	if err != nil || p.o.closed() || most == 0 {
		return s, err
	}
	for _, r := range p.rows {
		if r.priced {
			priced++
		}
	}
	first := min(most, max(widest/max(priced, 1), narrowest))
	for width := first; width >= min(last, first); width /= 2 {
		p.quota = max(width/2, leastQuota)
		for repeat, idle := 0, 0; repeat < mostRepeats && idle < patience; repeat++ {
			changed := p.setBand(float64(width) / float64(most))
			next, err := p.step()
			if err != nil || next.X == nil {
				return s, cmp.Or(err, measure(p.m, p.rows, s.X))
			}
			before, after := p.m.cost(s.X), p.m.cost(next.X)
			if idle++; lower(before, after) || lower(after, before) {
				idle = 0
			}
			for _, r := range p.rows {
				if idle > 0 && r.priced && r.surplus(width) < 0 {
					r.total /= easing
				}
			}
			if s = next; p.filled(width) && repeat > 0 && changed <= width/settled {
				break
			}
		}
		if width == first {
			p.setPrices()
		}
	}
	p.quota = leastQuota
	return s, nil
}

// startOnAll solves with every scenario kept, or else with the least excess.
func (p *penalty) startOnAll() (highs.Solution, error) {
	const dear = 100 // times the costs, so that the excess comes first
	s, err := p.relax()
	exact := !p.m.held && !slices.ContainsFunc(p.rows, func(r *scenarioRows) bool { return r.allowed > 0 })
	switch {
	case err != nil:
	case s.Status == highs.Unbounded:
		p.o.x, p.o.unbounded = s.X, true
	case s.Status == highs.Infeasible && exact:
		p.o.conflict = p.m.conflict(p.m.lp, p.cutRows())
	case s.Status == highs.Infeasible:
		for _, r := range p.rows {
			r.penalty, r.firm = dear*p.m.costSize(), nil
		}
		if s, err = p.relax(); err == nil && s.X == nil {
			err = highs.ErrFailed
		}
	case exact:
		p.o.raise(s.Bound)
	}
	if err == nil && s.Status == highs.Optimal {
		p.sumPrices(s)
		p.offer(s)
	}
	return s, err
}

// onSample is the same search on a part of the scenarios. Close its LP when done.
func (p *penalty) onSample(rows int) (*penalty, error) {
	e := p.m.sample.e
	s, err := newSample(e, e.Spread(p.m.sample.rows, rows))
	if err != nil {
		return nil, err
	}
	m, err := newMaster(p.method.Library, p.m.form, s)
	if err != nil {
		return nil, err
	}
	for _, j := range m.whole {
		m.lp.Columns[j] = p.m.lp.Columns[j]
	}
	if m.quiet = true; m.recourse == nil { // the means of all scenarios are known already
		for j := range m.own {
			m.lp.Columns[j].Cost = p.m.lp.Columns[j].Cost
		}
	}
	small := newPenalty(p.method, m, &outcome{bound: math.Inf(-1)}, nil)
	return small, small.setHopelessAside()
}

func (p *penalty) setHopelessAside() error {
	origin := make([]float64, len(p.m.form.columns))
	for _, r := range p.rows {
		if err := r.setHopelessAside(origin); err != nil {
			return err
		}
	}
	return nil
}

// startOnSample takes the point and the prices from a part of the scenarios, so that few more need to be tried.
func (p *penalty) startOnSample(width int) (s highs.Solution, err error) {
	const shrinking = 6
	small, err := p.onSample(p.m.sample.rows.Len() / shrinking)
	if err != nil {
		return s, err
	}
	defer small.m.lp.Close()
	if s, err = small.narrow(width / shrinking); err != nil || s.Status != highs.Optimal || s.X == nil {
		return highs.Solution{}, err
	}
	for c, r := range p.rows {
		r.total, r.priced = small.rows[c].total, small.rows[c].priced
	}
	s.X = p.m.padded(s.X)
	return s, measure(p.m, p.rows, s.X)
}

// setBand discards the worst scenarios but for a band, which is a share of those allowed. It counts those that were kept before.
func (p *penalty) setBand(share float64) (changed int) {
	const unpriced = 0.1 // of the costs' size, for a constraint that has had no price yet
	for _, r := range p.rows {
		worst, band := r.failing(), max(int(math.Round(share*float64(r.allowed))), 1)
		if len(r.conditions) == 1 { // of several, those that hold say nothing by their order
			worst = r.ranked(r.allowed)
		}
		worst = worst[:fitting(worst, r.weight, r.budget-float64(band)*r.usual)]
		for _, s := range worst {
			if !r.discarded[s] {
				changed++
			}
		}
		r.discard(worst)
		if r.penalty = cmp.Or(r.total, unpriced*p.m.costSize()) / (float64(band) + half); r.allowed == 0 {
			r.penalty = 0
		}
	}
	for i := range p.m.cuts {
		c := &p.m.cuts[i]
		if c.owner != nil && c.owner.discarded[c.scenario] {
			c.idle += pruningRounds / 2
		}
		// A firm scenario stays so while its condition is met in all others too.
		if c.owner != nil && c.owner.firm[c.scenario] && slices.Contains(c.owner.active, c.condition) {
			delete(c.owner.firm, c.scenario)
		}
	}
	return changed
}

// step solves with the band's penalty, or a larger one if the LP needs that. X is nil if none serves.
func (p *penalty) step() (s highs.Solution, err error) {
	const mostRaises, raising = 12, 4
	for range mostRaises {
		if s, err = p.relax(); err != nil || s.Status == highs.Optimal {
			break
		}
		for _, r := range p.rows {
			if r.penalty *= raising; s.Status == highs.Infeasible {
				r.firm = nil
			}
		}
	}
	if err != nil || s.Status != highs.Optimal {
		return highs.Solution{}, err
	}
	p.sumPrices(s)
	p.offer(s)
	return s, nil
}

// filled reports whether about as many scenarios fail as may, in each chance constraint that has a price.
func (p *penalty) filled(width int) bool {
	return !slices.ContainsFunc(p.rows, func(r *scenarioRows) bool {
		surplus := r.surplus(width)
		return surplus > 0 || r.priced && surplus < 0
	})
}

// surplus is negative if too few scenarios fail for a band of this width, and positive if too many do.
func (r *scenarioRows) surplus(width int) int {
	failing := int(r.weigh(r.failing()) / r.usual)
	if failing > r.allowed+width/2 || failing < r.allowed-max(width/2, 1) {
		return failing - r.allowed
	}
	return 0
}

// half a scenario more than the band makes the last of it bind.
const half = 0.5

// sumPrices counts only the scenarios that pay, if there is a penalty. Many that bind at once would inflate the sum.
func (p *penalty) sumPrices(s highs.Solution) {
	const (
		fastest     = 4    // fall of the sum in a step
		weightSteps = 1024 // to which weights are rounded, so that the order of a map cannot change their sum
	)
	sums := map[*scenarioRows]float64{}
	for i, c := range p.m.cuts {
		if c.owner != nil && !c.owner.firm[c.scenario] {
			sums[c.owner] -= s.Duals[p.m.firstCut()+i] * c.condition.scale
		}
	}
	for _, r := range p.rows {
		paying := 0.0
		for scenario, own := range r.slacks {
			if !r.discarded[scenario] && s.X[own.column] > 0 {
				paying += math.Round(weightSteps*r.weight(scenario)/r.usual) / weightSteps
			}
		}
		if r.priced = sums[r] > highs.Tolerance*p.m.costSize(); r.priced && r.penalty > 0 {
			r.total = min(sums[r], max(r.penalty*(paying+half), r.total/fastest), mostPenalty*p.m.costSize())
		} else if r.priced {
			r.total = sums[r]
		}
	}
}

// setPrices multiplies each condition's price by the spacing of its values where they cross 0.
func (p *penalty) setPrices() {
	p.o.prices = make([]float64, len(p.rows))
	for c, r := range p.rows {
		if !r.priced || r.excess == nil {
			continue
		}
		r.wideTotal = r.total
		failing, window := len(r.failing()), priceWindow(r.allowed)
		if high := min(len(r.excess)-failing+window, len(r.excess)) - 1; high >= len(r.excess)-failing {
			// Below 0 the excess leaves out the conditions that cannot be broken, so only the side above is used.
			p.o.prices[c] = r.total * p.m.sample.e.Selector.At(r.excess, high).Value / (r.usual * float64(high+1-(len(r.excess)-failing)))
		}
	}
}

// offer takes a solution, at which the excesses are measured, if few enough scenarios fail.
func (p *penalty) offer(s highs.Solution) bool {
	failing := make([][]int32, len(p.rows))
	for c, r := range p.rows {
		failing[c] = r.failing()
		if r.weigh(failing[c]) > r.budget {
			p.o.nearest = s.X
			return false
		}
	}
	if s.Objective = p.m.cost(s.X); !p.m.isWhole(s.X) || !p.o.offer(s) {
		return false
	}
	p.best = failing
	p.m.record(s)
	return true
}

func (p *penalty) hold() {
	for c, r := range p.rows {
		r.penalty = 0
		r.discard(p.best[c])
		r.send(p.m.lp)
	}
	for i, c := range p.m.cuts {
		if c.owner != nil {
			p.m.lp.Rows[p.m.firstCut()+i].Upper = c.tangent.Upper - c.condition.margin
		}
	}
}

func (p *penalty) cutRows() (rows []conditionRow) {
	for i, c := range p.m.cuts {
		if c.owner != nil {
			rows = append(rows, conditionRow{c.condition, p.m.firstCut() + i, false})
		}
	}
	return rows
}
