package recourse

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver"
)

// A search keeps the best point that any of its methods has found, and the best bound.
type search struct {
	*sample
	settings solver.Settings
	risks    []float64
	gap      float64
	record   func(cost float64, scenarios int)

	best   *outcome  // nil until one meets every constraint
	latest []float64 // the last point that was tried
	bound  float64
	// proved is Infeasible or Unbounded once the problem is shown to be so.
	proved highs.Status
	// stalled says that a descent could go no further.
	stalled bool
	prices  []solver.Price
	gains   []float64 // of the first stage's constraints at the best point, or nil
}

// Sizes of extensive forms, in coefficients.
const (
	quickLP   = 16_000  // takes the engine about as long as a few passes
	largestLP = 400_000 // as a MILP, takes it minutes
)

// allowed is the share of the weight that may fail.
func (s *sample) allowed(risk float64) float64 {
	if s.weights != nil {
		return risk * (1 + weighted.Rounding)
	}
	return (float64(solver.Allowed(risk, s.len())) + weighted.Rounding) / s.total * (1 + weighted.Rounding)
}

// failing returns the number of scenarios that miss, and their share of the weight.
func (s *sample) failing(misses []float64) (count int, share float64) {
	for i, miss := range misses {
		if miss > 0 && s.weights != nil {
			share += s.weights[i]
		}
		if miss > 0 {
			count++
		}
	}
	if s.weights == nil {
		share = float64(count)
	}
	return count, share / s.total
}

func (s *search) meetsRisks(misses [][]float64) bool {
	for c, own := range misses {
		if _, share := s.failing(own); share > s.allowed(s.risks[c]) {
			return false
		}
	}
	return true
}

// consider keeps an outcome if it is the best.
func (s *search) consider(o *outcome) {
	s.latest = o.x
	if o.stranded != nil || !s.meetsRisks(o.misses) || s.best != nil && s.best.cost <= o.cost {
		return
	}
	s.best, s.gains = o, nil
	s.record(o.cost, s.len())
}

// try assesses the first stage of a programme's solution, which may be nil.
func (s *search) try(ctx context.Context, solution []float64) (*outcome, error) {
	if solution == nil {
		return nil, nil
	}
	o, err := s.assess(ctx, s.decisionsOf(solution, true))
	if err == nil {
		s.consider(o)
	}
	return o, err
}

func (s *search) isSettled() bool {
	return s.proved != highs.Optimal || s.best != nil && s.best.cost-s.bound <= tolerance(&s.best.point, s.gap)
}

func (s *search) run(ctx context.Context, start []float64) error {
	d, err := s.relax(ctx, start)
	if d != nil {
		defer d.master.close()
	}
	switch {
	case err != nil || s.isSettled() || d == nil:
		return err
	case len(s.Chance) > 0:
		return s.meetRisks(ctx, d)
	case s.plain.whole:
		return s.makeWhole(ctx, d)
	}
	return nil
}

// relax solves without the chance constraints, and with continuous recourse. It returns its descent, if it took one.
func (s *search) relax(ctx context.Context, start []float64) (_ *descent, err error) {
	isRelaxed := len(s.Chance) > 0 || s.plain.whole
	if !isRelaxed && s.len()*s.plain.size <= quickLP {
		if start, err = s.solveAtOnce(ctx); err != nil || s.isSettled() {
			return nil, err
		}
	}
	d := &descent{sample: s.sample, gap: s.gap, radius: firstRadius}
	if start, err = s.findStart(ctx, start, d); start == nil || err != nil {
		return nil, err
	}
	d.master = s.newMaster(start)
	d.observe = func(v *survey) {
		s.latest = v.x
		if !isRelaxed {
			s.consider(&outcome{point: v.point})
		}
	}
	err = d.runWhole(ctx, start)
	d.observe = nil
	s.bound = max(s.bound, d.bound)
	switch {
	case err != nil:
		return d, err
	case d.ending == highs.Infeasible, d.ending == highs.Unbounded && len(s.Chance) == 0:
		s.proved, s.latest = d.ending, d.last.x
	case d.ending == highs.Stopped:
		s.stalled = true
	}
	if isRelaxed && d.best != nil && d.ending != highs.Unbounded {
		_, err = s.try(ctx, d.best.x)
	}
	s.takeGainsOf(ctx, d)
	return d, err
}

// solveAtOnce is for a small problem. It returns the decisions, or nil if there are none: a descent then finds out why.
func (s *search) solveAtOnce(ctx context.Context) ([]float64, error) {
	found, program, err := s.solveExtensive(ctx, &highs.Effort{Gap: s.gap})
	if errors.Is(err, highs.ErrFailed) || err == nil && found.X == nil {
		return nil, ctx.Err()
	}
	if err != nil {
		return nil, err
	}
	s.bound = found.Bound
	o, err := s.try(ctx, found.X)
	if err != nil {
		return nil, err
	}
	s.takeGains(ctx, program, found, o)
	return o.x, nil
}

// findStart returns a point that meets the first stage's own constraints, or nil if there is none. Unless a given one
// does, that is the best for a few scenarios, improved on a share of them. It sets the radius of the descent from there.
func (s *search) findStart(ctx context.Context, given []float64, d *descent) ([]float64, error) {
	const (
		mostFew = 64
		// A sample that is so many times smaller goes first, if it has as many scenarios as this too.
		shrinking, leastPart = 8, 48
		partGap              = 1e-4
		// A radius that is too small costs less than one that is too large, as its steps still gain.
		caution = 0.2
	)
	if given != nil && s.Spec.Broken(given) == "" {
		return given, nil
	}
	few := s.part(s.spread(min(max(quickLP/max(s.plain.size, 1), 1), mostFew)))
	defer few.close()
	found, _, err := few.solveExtensive(ctx, nil)
	if errors.Is(err, highs.ErrFailed) || err == nil && found.X == nil {
		return s.findAnyStart(ctx)
	}
	if err != nil {
		return nil, err
	}
	x := s.decisionsOf(found.X, false)
	s.latest = x
	var sizes []int
	for size := s.len() / shrinking; size >= max(leastPart, 4*few.len()); size /= shrinking {
		sizes = append(sizes, size)
	}
	for _, size := range slices.Backward(sizes) {
		part := s.part(s.spread(size))
		own := &descent{sample: part, master: part.newMaster(x), gap: max(s.gap, partGap), radius: d.radius}
		own.master.continual = true
		err := own.run(ctx, x)
		own.master.close()
		part.close()
		if err != nil || own.best == nil || own.ending == highs.Unbounded {
			return x, err
		}
		x, s.latest = own.best.x, own.best.x
		s.record(own.best.cost, size)
		d.radius = caution * max(own.radius, firstRadius) / math.Sqrt(shrinking)
	}
	return x, nil
}

func (s *search) findAnyStart(ctx context.Context) ([]float64, error) {
	p := s.firstStage()
	defer p.Close()
	for j := range p.Columns {
		p.Columns[j].Cost = 0
	}
	found, err := p.Relax(ctx)
	if err != nil {
		return nil, err
	}
	if found.X == nil {
		s.proved = highs.Infeasible
		return nil, nil
	}
	return s.decisionsOf(found.X, false), nil
}

// isThorough reports whether the caller has replaced the usual limits on the effort.
func (s *search) isThorough() bool { return s.settings.Gap > 0 || s.settings.TimeLimit > 0 }

// effort is for a MILP of many scenarios. Its nodes are counted, so that a rerun gives the same answer.
func (s *search) effort(size int) *highs.Effort {
	const work, leastNodes, mostNodes = 20_000_000, 50, 5000 // work is in coefficients times nodes
	if s.isThorough() {
		return &highs.Effort{Gap: s.gap}
	}
	return &highs.Effort{Gap: s.gap, Nodes: min(max(work/max(size, 1), leastNodes), mostNodes)}
}
