package solver

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/sqp"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A candidate is one line of search, carried from sample to sample.
type candidate struct {
	*sqp.Search
	scales  survey
	outcome sqp.Outcome
	score   float64 // the objective, to be minimised
	noise   float64 // of the score
	stage   *stage
	// redundant, if set, reports whether a point is on the way to an optimum that is known.
	redundant func(x []float64) bool
}

// The gain, in sampling errors, at which a sample has given what it can.
const (
	exploringGain = 0.02
	refiningGain  = 0.03
	finalGain     = 0.002
)

// auto explores from several starts on a small sample, follows the best through
// growing samples, and finishes exactly on all scenarios.
func (r *run) auto(result *Result) error {
	if followed, err := r.follow(result); followed {
		return err
	}
	sizes := r.sampleSizes()
	var control *rows
	candidates := r.warmStart()
	for level, size := range sizes {
		sample, err := r.subsample(size)
		if err != nil {
			return err
		}
		last := level == len(sizes)-1
		if candidates == nil {
			if candidates, err = r.explore(sample); err != nil {
				return err
			}
		}
		if last || level > 0 && len(candidates) > 0 {
			if candidates, err = r.refine(candidates, sample, control, last); err != nil {
				return err
			}
		}
		switch {
		case len(candidates) == 0 && (level == 0 || last):
			return r.notFinite(r.start, "at the start; no other start that was tried did better")
		case len(candidates) == 0, candidates[0].outcome == sqp.Unbounded && !last:
			candidates = nil // the small sample misled: begin again on a larger one
		}
		if control == nil || sample.len() <= r.all.len()/25 {
			control = sample
		}
	}
	return r.settle(candidates[0], result)
}

// settle ends a search that has reached all scenarios.
func (r *run) settle(c *candidate, result *Result) error {
	if c.outcome == sqp.Unbounded {
		v, err := r.consider(c.X)
		if err != nil || v.feasible() || c.Violation(3) == 0 {
			result.Status, result.Message = Unbounded, "The objective improves without end as "+r.variableName(runaway(c.X))+" grows: a bound or a constraint is missing."
			return err
		}
	}
	// What narrow windows teach of the curvature misleads a later search, and with ties so do wide ones.
	if !slices.ContainsFunc(c.stage.limits, (*ranking).tied) {
		result.memory = r.remember(c)
	}
	return r.finish(c)
}

func runaway(x []float64) int {
	furthest := 0
	for j := range x {
		if math.Abs(x[j]) > math.Abs(x[furthest]) {
			furthest = j
		}
	}
	return furthest
}

// sampleSizes rise evenly, about sevenfold, from a sample with 40 scenarios in every tail.
func (r *run) sampleSizes() []int {
	tail := 1.0
	for _, c := range r.Chance {
		tail = min(tail, c.Risk, 1-c.Risk)
	}
	if o := r.Objective; o.Measure == Quantile || o.Measure == CVaR {
		tail = min(tail, o.Level, 1-o.Level)
	}
	total := float64(r.all.len())
	first := max(512, 40/tail)
	if first > total/2.5 {
		return []int{r.all.len()}
	}
	steps := math.Ceil(math.Log(total/first) / math.Log(8))
	var sizes []int
	for i := range int(steps) {
		sizes = append(sizes, vec.RoundUp(int(first*math.Pow(total/first, float64(i)/steps)), 64))
	}
	return append(sizes, r.all.len())
}

func (r *run) refine(candidates []*candidate, sample, control *rows, last bool) ([]*candidate, error) {
	gain := refiningGain
	if last && sample.len() <= smallData {
		gain = finalGain
	}
	for i, c := range candidates {
		if c.outcome == sqp.Unbounded {
			continue
		}
		c.stage = r.newStage(sample, control, c.scales.parts)
		if err := c.minimise(100+len(c.X)/10, gain, i == 0); err != nil {
			return nil, err
		}
	}
	return r.shortlist(candidates)
}

// minimise runs the search on the candidate's stage. A leading candidate is the
// one that the history follows, and that an interrupt returns.
func (c *candidate) minimise(iterations int, gain float64, leading bool) (err error) {
	s := c.stage
	limits := sqp.Limits{Iterations: iterations, Gain: gain}
	if leading {
		limits.Step = func() bool { s.current = c.X; s.report(&c.Point); return true }
	} else if c.redundant != nil {
		limits.Step = func() bool { return !c.redundant(c.X) }
	}
	if s.goal == nil || !s.goal.floating {
		c.outcome, err = c.Minimise(s, limits)
		c.score, c.noise = c.F, c.Noise()
		return err
	}
	for range 30 {
		s.goal.rank = -1
		s.dropAnchor()
		if c.outcome, err = c.Minimise(s, limits); err != nil || c.outcome == sqp.NotFinite {
			return err
		}
		if _, err := sqp.Evaluate(s, c.X); err != nil {
			return err
		}
		size, failing := float64(s.goal.size), float64(s.goal.failing)
		c.score, c.noise = failing/size, math.Sqrt(failing*(1-failing/size)+1)/size
		if failing == 0 || c.outcome == sqp.Unbounded { // a probability has its bounds
			c.outcome = sqp.Converged
			break
		}
		if math.Abs(size-failing-float64(s.goal.rank)) <= 0.3*c.noise*size {
			break
		}
	}
	return nil
}

func (c *candidate) violation() float64 {
	if v := c.Violation(1); v > 1e-6 {
		return v
	}
	return 0
}

// shortlist keeps the best candidate, and up to two more that lie in other
// basins and might yet win on a larger sample.
func (r *run) shortlist(candidates []*candidate) ([]*candidate, error) {
	candidates = slices.DeleteFunc(candidates, func(c *candidate) bool { return c.outcome == sqp.NotFinite })
	slices.SortStableFunc(candidates, func(a, b *candidate) int {
		if a.violation() > 0 && b.violation() > 0 {
			return cmp.Compare(a.shortfall(), b.shortfall())
		}
		return cmp.Or(cmp.Compare(a.violation(), b.violation()), cmp.Compare(a.score, b.score))
	})
	if len(candidates) == 0 {
		return candidates, nil
	}
	best := candidates[0]
	kept := []*candidate{best}
	r.current = best.X
	for _, c := range candidates[1:] {
		apart := len(kept) < 3 && c.violation() == 0 && c.score-best.score < 3.5*math.Hypot(c.noise, best.noise) && best.stage.whole.rows != r.all
		for i := 0; apart && i < len(kept); i++ {
			var err error
			if apart, err = kept[i].ridgeBefore(c); err != nil {
				return nil, err
			}
		}
		if apart {
			kept = append(kept, c)
		}
	}
	return kept, nil
}

// shortfall compares infeasible candidates in terms that do not depend on their scales.
func (c *candidate) shortfall() float64 {
	sum := 0.0
	for _, k := range c.stage.limits {
		sum += float64(max(k.failing-k.allowed(), 0)) / float64(k.size)
	}
	for i, equal := range c.stage.Equalities()[len(c.stage.limits):] {
		if value := c.C[len(c.stage.limits)+i]; value > 1e-6 || equal && value < -1e-6 {
			sum += 1 + math.Abs(value)
		}
	}
	return sum
}

// ridgeBefore reports whether the Lagrangian is clearly higher halfway to other than at both ends.
func (c *candidate) ridgeBefore(other *candidate) (bool, error) {
	var heights [3]float64
	for i := range heights {
		p, err := sqp.Evaluate(c.stage, between(c.X, other.X, float64(i)/2))
		if err != nil {
			return false, err
		}
		heights[i] = p.F + vec.Dot(p.C, c.Multipliers)
	}
	return !(heights[1] <= max(heights[0], heights[2])+0.3*c.Noise()), nil
}

// between returns the point that is a share of the way from a to b.
func between(a, b []float64, share float64) []float64 {
	x := slices.Clone(a)
	for j := range x {
		x[j] += share * (b[j] - a[j])
	}
	return x
}
