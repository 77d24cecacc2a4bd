package smooth

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/sqp"
)

// A polisher chooses which scenarios may fail, by greedy discarding (Campi and
// Garatti 2011), and solves exactly for the rest. It needs no feasible start, and
// no smoothing, which a condition that is exactly 0 in every scenario would defeat.
type polisher struct {
	search  *search
	kept    *keptProblem
	sqp     *sqp.Search
	free    []int // for each chance constraint, the scenarios that may yet be discarded
	nearest []int // and the discarded one that misses by least, or -1
	// gains has, for each chance constraint, what one more discarded scenario was last worth.
	gains   []float64
	optimal bool // some feasible point was the optimum on its kept scenarios
}

// mostPolished variables take some minutes.
const mostPolished = 10_000

// polish starts by discarding the scenarios that are worst at x.
func (s *search) polish(c *candidate, x []float64) error {
	e, p, n := s.e, s.e.Problem, s.e.All.Len()
	if len(x) > mostPolished || c.stage.probability {
		return nil
	}
	k := &keptProblem{e: e, stage: newStage(e, e.All, c.stage.control, c.scales.Parts), scales: c.scales}
	k.stage.narrow(c.stage.narrowing)
	k.stage.limits = nil
	q := eval.Query{X: x, Z: e.Margins(e.Values, n), Max: e.Maxima(c.scales.Parts)}
	if err := e.Evaluate(e.All, q); err != nil {
		return err
	}
	r := &polisher{search: s, kept: k, sqp: sqp.New(e.Account.Context, x, p.Lower, p.Upper, c.scales.Variables), gains: make([]float64, len(p.Chance))}
	if !p.Fixed && s.best.Best.Feasible() { // the curvature that was learnt is then mostly the objective's
		r.sqp = c.search.Resume(e.Account.Context, x, p.Lower, p.Upper)
	}
	for i, chance := range p.Chance {
		for _, scale := range c.scales.Parts[i] {
			k.parts = append(k.parts, part{i, scale, math.NaN()})
		}
		allowed := chance.Allowed(n)
		k.discarded, r.free, r.nearest = append(k.discarded, make([]bool, n)), append(r.free, allowed), append(r.nearest, -1)
		if chance.Width() > 1 && c.violation() > 0 && eval.Failures(q.Z[i]) > 2*allowed {
			continue // smoothing has not found the limit, so the order of these margins says nothing
		}
		for _, worst := range largest(&e.Selector, q.Z[i], allowed) {
			if worst.Value > 0 {
				k.discarded[i][worst.Index], r.free[i] = true, r.free[i]-1
			}
		}
	}
	if _, err := k.addCuts(x, math.Inf(-1)); err != nil || len(k.cuts) == 0 {
		return err
	}
	if err := r.discardGreedily(); err != nil {
		return err
	} else if p.Fixed && n <= smallData { // each solve is then cheap
		if err := r.exchange(); err != nil {
			return err
		}
	}
	if s.ending.Converged = r.optimal; (s.ending.Prices == nil || c.scales.Flat) && s.best.Best.Feasible() {
		s.ending.Prices = nil
		for _, gain := range r.gains {
			s.ending.Prices = append(s.ending.Prices, 0-p.Sign*gain*float64(n))
		}
	}
	return nil
}

// largest returns so many of the values, from the top.
func largest(selector *order.Selector, values []float64, count int) []order.Entry {
	if count == 0 {
		return nil
	}
	entries := slices.Clone(selector.Window(values, max(len(values)-count, 0), len(values)-1))
	slices.Reverse(entries)
	return entries
}

// discardGreedily solves and discards in turn, until all the failures that are allowed are in use.
func (r *polisher) discardGreedily() error {
	const mostRounds = 40
	for range mostRounds {
		optimal, err := r.kept.solve(r.sqp)
		if err != nil {
			return err
		}
		point, err := r.search.consider(r.sqp.X)
		if err != nil || len(r.sqp.Multipliers) < len(r.kept.cuts) {
			return err
		}
		r.optimal = r.optimal || optimal && point.Feasible()
		if optimal && point == r.search.best.Best {
			r.search.setGains(r.sqp.Multipliers)
		}
		if err := r.takeBack(); err != nil {
			return err
		} else if more, err := r.discard(); err != nil || !more {
			return err
		}
	}
	return nil
}

// exchange tries to discard each of the dearest scenarios in place of the discarded one that misses by least.
func (r *polisher) exchange() error {
	const mostSolves, solvedVariables, mostTries = 12, 400, 3 // a larger problem gets fewer solves
	k, best := r.kept, r.search.best
	var (
		discarded     [][]bool
		free, nearest []int
		dearest       []cut
	)
	for solves := min(mostSolves, solvedVariables/len(r.sqp.X)); solves > 0 && len(r.sqp.Multipliers) >= len(k.cuts); solves-- {
		if dearest == nil { // the point is new
			discarded, free, nearest = k.discarded, r.free, slices.Clone(r.nearest)
			for i, c := range k.cuts {
				if c.value = r.sqp.Multipliers[i]; c.value > 0 && nearest[k.parts[c.part].chance] >= 0 {
					dearest = append(dearest, c)
				}
			}
			slices.SortStableFunc(dearest, byValue)
			dearest = dearest[:min(len(dearest), mostTries)]
		}
		if len(dearest) == 0 {
			break
		}
		k.discarded, r.free = slices.Clone(discarded), slices.Clone(free)
		c, before := k.parts[dearest[0].part].chance, best.Best
		k.discarded[c] = slices.Clone(discarded[c])
		k.discarded[c][nearest[c]], k.discarded[c][dearest[0].scenario] = false, true
		if _, err := k.addCuts(best.Best.X, math.Inf(-1)); err != nil {
			return err
		} else if err := r.discardGreedily(); err != nil {
			return err
		}
		if dearest = dearest[1:]; best.Best != before {
			dearest = nil
		}
	}
	return nil
}

// takeBack keeps again the discarded scenarios that hold, and finds the others' nearest.
func (r *polisher) takeBack() error {
	k, e := r.kept, r.kept.e
	for c, discarded := range k.discarded {
		var rows []int
		for row, is := range discarded {
			if is {
				rows = append(rows, row)
			}
		}
		if r.nearest[c] = -1; rows == nil {
			continue
		}
		q := eval.Query{X: r.sqp.X, Z: make([][]float64, len(k.discarded)), Max: e.Maxima(k.scales.Parts)}
		q.Z[c] = make([]float64, len(rows))
		if err := e.Evaluate(e.All.Pick(slices.Clone(rows)), q); err != nil {
			return err
		}
		least := math.Inf(1)
		for i, z := range q.Z[c] {
			if z <= 0 {
				discarded[rows[i]], r.free[c] = false, r.free[c]+1
			} else if z < least {
				r.nearest[c], least = rows[i], z
			}
		}
	}
	return nil
}

// A queue is the kept scenarios that are worst in a part that has a price.
type queue struct {
	part    int
	price   float64
	entries []order.Entry
}

// queues ranks the parts whose cuts have multipliers, deep enough to discard all that are free and to price some more.
func (r *polisher) queues() ([]*queue, error) {
	const mostValues = 1 << 25 // that are held at once
	k, e := r.kept, r.kept.e
	var queues []*queue
	for i, c := range k.cuts {
		at := slices.IndexFunc(queues, func(q *queue) bool { return q.part == c.part })
		if price := r.sqp.Multipliers[i] * k.parts[c.part].scale; price > 0 && at < 0 {
			queues = append(queues, &queue{part: c.part, price: price})
		} else if price > 0 {
			queues[at].price += price
		}
	}
	slices.SortStableFunc(queues, func(a, b *queue) int {
		return cmp.Compare(b.price/k.parts[b.part].scale, a.price/k.parts[a.part].scale)
	})
	queues = queues[:min(len(queues), max(mostValues/e.All.Len(), 1))]
	values := eval.Matrix(len(queues), e.All.Len())
	err := e.Parts(r.sqp.X, e.All, func(_, from int, g [][]float64) {
		for i, q := range queues {
			for row, v := range g[q.part] {
				if values[i][from+row] = v; k.discarded[k.parts[q.part].chance][from+row] || v-v != 0 || v == problem.Outside {
					values[i][from+row] = -math.MaxFloat64
				}
			}
		}
	})
	for i, q := range queues {
		q.entries = largest(&e.Selector, values[i], r.free[k.parts[q.part].chance]+2*r.pricedRun(k.parts[q.part].chance))
		q.entries = slices.DeleteFunc(q.entries, func(entry order.Entry) bool { return entry.Value == -math.MaxFloat64 })
	}
	return queues, err
}

// lookAhead is the most scenarios that are discarded for one gain, unless ties need more.
const lookAhead = 8

// pricedRun is the number of scenarios over which a price is measured: a fifth of those allowed keeps it steady.
func (r *polisher) pricedRun(c int) int {
	return max(lookAhead, r.kept.e.Problem.Chance[c].Allowed(r.kept.e.All.Len())/5)
}

// bestRun returns the number of its first scenarios whose discarding gains most for each, at its price.
func (q *queue) bestRun(most int) (run int, gain float64) {
	for t := 1; t <= most && t < len(q.entries) && (t <= lookAhead || run == 0); t++ {
		if own := q.price * (q.entries[0].Value - q.entries[t].Value) / float64(t); own > gain {
			run, gain = t, own
		}
	}
	return run, gain
}

// discard spends half of what is free, as the prices change on the way, and reports whether it spent any.
func (r *polisher) discard() (more bool, err error) {
	k := r.kept
	queues, err := r.queues()
	if err != nil {
		return false, err
	}
	var next []cut
	for c := range r.free {
		own := slices.DeleteFunc(slices.Clone(queues), func(q *queue) bool { return k.parts[q.part].chance != c })
		r.gains[c] = 0
		for _, q := range own {
			if last := min(r.pricedRun(c), len(q.entries)-1); last > 0 {
				r.gains[c] = max(r.gains[c], q.price*(q.entries[0].Value-q.entries[last].Value)/float64(last))
			}
		}
		for left := r.free[c] / 2; r.free[c] > left; {
			var chosen []order.Entry
			best := 0.0
			for _, q := range own {
				if run, gain := q.bestRun(r.free[c]); gain > best {
					chosen, best = q.entries[:run], gain
				}
			}
			if chosen == nil {
				break
			}
			for _, entry := range chosen {
				k.discarded[c][entry.Index], r.free[c], more = true, r.free[c]-1, true
			}
			for _, q := range own {
				q.entries = slices.DeleteFunc(q.entries, func(entry order.Entry) bool { return k.discarded[c][entry.Index] })
			}
		}
		for _, q := range own {
			if len(q.entries) > 0 {
				next = append(next, cut{q.part, q.entries[0].Index, 0})
			}
		}
	}
	if more {
		_, err = k.setCuts(r.sqp.X, next)
	}
	return more && len(k.cuts) > 0, err
}
