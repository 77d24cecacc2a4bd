package smooth

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/quantile"
	"github.com/chancery-opt/chancery/solver/internal/scaling"
	"github.com/chancery-opt/chancery/solver/internal/sqp"
)

// explore descends from several starts on one sample. It tries more of them, ever
// further out, while none has led to a feasible point. If the first has, and it may, it leaves the others running as s.rivals.
func (s *search) explore(sample *scenario.Rows, mayLeave bool) (candidates []*candidate, err error) {
	const mostRounds, widening = 4, 30
	p, probe := s.e.Problem, sample
	if sample.Len() > scaling.Rows {
		if probe, err = s.e.Compact(s.e.Spread(sample, scaling.Rows), problem.ForEverything, nil); err != nil {
			return nil, err
		}
	}
	starts := [][]float64{p.Start}
	for round := 0; round < mostRounds && len(starts) > 0; round++ {
		found, err := s.descendFromAll(starts, candidates, sample, probe)
		if err != nil {
			return nil, err
		} else if candidates, err = s.shortlist(append(candidates, found...)); err != nil {
			return nil, err
		}
		centre, count := p.Start, extraStarts(len(p.Start))
		if len(candidates) > 0 && candidates[0].scales.Flat && round > 0 {
			break // smoothing cannot meet such a part from any start; the polish will
		} else if len(candidates) == 0 || candidates[0].violation() > 0 {
			count = max(count, 2)
		} else if centre = candidates[0].search.X; round > 0 || candidates[0].outcome == sqp.Unbounded {
			break
		}
		starts = scatter(s.e, centre, count, math.Pow(widening, float64(round)))
		if mayLeave && round == 0 && count > 0 && len(candidates) > 0 && candidates[0].violation() == 0 && candidates[0].scales.Far == nil {
			return s.startRivals(starts, candidates[0], sample, probe), nil
		}
	}
	return s.exploreFar(candidates, sample, probe)
}

// exploreFar adds a start to which Newton's steps lead, for a problem whose numbers are too large for any other step to show.
func (s *search) exploreFar(candidates []*candidate, sample, probe *scenario.Rows) ([]*candidate, error) {
	if len(candidates) == 0 || candidates[0].scales.Far == nil {
		return candidates, nil
	}
	x, scales := candidates[0].search.X, candidates[0].scales
	for steps := 2 * len(x); scales.Far != nil && steps > 0; steps-- {
		var err error
		x = scales.Far
		s.e.Problem.Clamp(x)
		if scales, err = scaling.Measure(s.e, x, probe); err != nil {
			return nil, err
		}
	}
	far := new(candidate)
	if err := far.descend(s.e, x, sample, probe, nil); err != nil {
		return nil, err
	}
	return s.shortlist(append(candidates, far))
}

// descendFromAll runs the starts side by side, once there is an optimum to compare them with.
func (s *search) descendFromAll(starts [][]float64, known []*candidate, sample, probe *scenario.Rows) ([]*candidate, error) {
	if len(known) > 0 {
		descend, others := s.descents(starts, known[0], sample, probe)
		if err := s.e.Parallel(len(starts), descend); err != nil {
			return nil, err
		}
		return others(), nil
	}
	found := make([]*candidate, len(starts))
	for i, start := range starts {
		found[i] = new(candidate)
		if err := found[i].descend(s.e, start, sample, probe, s.leader(i == 0)); err != nil {
			return nil, err
		}
	}
	return found, nil
}

// descents returns a task for each start, and what lists the results that have not come to the known optimum.
func (s *search) descents(starts [][]float64, known *candidate, sample, probe *scenario.Rows) (func(int, *eval.Evaluator) error, func() []*candidate) {
	found, rows := make([]*candidate, len(starts)), [2]scenario.Rows{*sample, *probe}
	descend := func(i int, e *eval.Evaluator) error {
		own := rows // a pass writes to them
		found[i] = &candidate{redundant: known.basin(starts[i])}
		return found[i].descend(e, starts[i], &own[0], &own[1], nil)
	}
	return descend, func() []*candidate {
		found = slices.DeleteFunc(found, func(c *candidate) bool { return c.redundant(c.search.X) })
		for _, c := range found {
			c.redundant, c.stage.e, c.stage.whole = nil, s.e, &quantile.WorkingSet{Rows: sample, Values: s.e.Values}
			c.stage.dropSnapshot()
		}
		return found
	}
}

// basin returns a test of whether a search from start has come most of the way to the candidate.
func (c *candidate) basin(start []float64) func(x []float64) bool {
	const (
		shareOfWay, shareOfScale = 0.15, 0.1 // that may be left
		mostScales               = 50        // between the start and the optimum
	)
	optimum := c.search.X
	distance := func(x []float64) (sum float64) {
		for j, scale := range c.scales.Variables {
			// A scale that was measured near an optimum, where slopes vanish, can be far too large.
			scale = min(scale, max(math.Abs(optimum[j]), math.Abs(start[j]-optimum[j])/mostScales, 1e-100))
			sum += (x[j] - optimum[j]) * (x[j] - optimum[j]) / (scale * scale)
		}
		return math.Sqrt(sum)
	}
	reach := min(shareOfWay*distance(start), shareOfScale*math.Sqrt(float64(len(start))))
	if c.violation() > 0 || c.outcome != sqp.Converged {
		reach = 0
	}
	return func(x []float64) bool { return distance(x) < reach }
}

// extraStarts falls with the dimension, where a few random points cover ever less.
func extraStarts(variables int) int {
	for _, row := range []struct{ upTo, starts int }{{2, 6}, {6, 4}, {30, 2}, {200, 1}} {
		if variables <= row.upTo {
			return row.starts
		}
	}
	return 0
}

// scatter draws a Latin hypercube: across the bounds, or within reach of the
// centre's own size where they are far or missing.
func scatter(e *eval.Evaluator, centre []float64, count int, reach float64) [][]float64 {
	const sizes, far = 3, 100 // the half-width in the centre's sizes, and bounds too far to mean anything in half-widths
	starts := eval.Matrix(count, len(centre))
	for j, x := range centre {
		low, high := e.Problem.Lower[j], e.Problem.Upper[j]
		if width := sizes * reach * max(math.Abs(x), e.Typical[j]); !(high-low < far*width) {
			low, high = max(low, x-width), min(high, x+width)
		}
		for i, cell := range e.Random.Perm(count) {
			starts[i][j] = low + (high-low)*(float64(cell)+e.Random.Float64())/float64(count)
		}
	}
	return starts
}

// descend measures the scales anew after each round of steps, since those of a poor start are poor too.
// The corners of a joint constraint start widely rounded, so that a step sees all its parts.
func (c *candidate) descend(e *eval.Evaluator, start []float64, sample, probe *scenario.Rows, lead *incumbent.Incumbent) error {
	const (
		mostRounds, mostSharpRounds, mostRoundsAtFirst = 14, 4, 3
		firstSteps, mostSteps                          = 8, 40
		sharpening, leastSmoothing                     = 3, 0.05
		runaway                                        = 1e15 // times the start, where steps of 1 are lost in rounding
	)
	x, err := MeetDeterministic(e, start)
	p, smoothing, sharpRounds := e.Problem, 0.0, 0
	if p.Parts() > len(p.Chance) {
		smoothing = 1
	}
	for round := 0; round < mostRounds && err == nil; round++ {
		scales, err := scaling.Measure(e, x, probe)
		if err != nil {
			return err
		}
		if round == 0 || !scales.Resembles(c.scales) {
			c.search, c.scales = sqp.New(e.Account.Context, x, p.Lower, p.Upper, scales.Variables), scales
			if c.enter(e, sample, nil); lead != nil {
				e.Typical = scales.Variables
			}
		} else if sharpRounds > 0 && c.outcome != sqp.Unfinished || sharpRounds > mostSharpRounds {
			break
		}
		c.stage.leastSmoothing = smoothing
		c.stage.dropSnapshot()
		c.stage.narrow(1)
		if err := c.minimiseAll(min(firstSteps<<round, mostSteps), exploringGain+smoothing, lead); err != nil {
			return err
		}
		if smoothing == 0 {
			sharpRounds++
		} else if c.violation() == 0 || c.outcome != sqp.Unfinished || round > mostRoundsAtFirst {
			if smoothing /= sharpening; smoothing < leastSmoothing {
				smoothing = 0
			}
		}
		if x = c.search.X; c.outcome == sqp.NotFinite || c.redundant != nil && c.redundant(x) {
			break
		} else if c.outcome == sqp.Unbounded || math.Abs(x[vec.Furthest(x)]) > runaway*max(math.Abs(start[vec.Furthest(start)]), 1) {
			c.outcome = sqp.Unbounded
			break
		}
	}
	return err
}

// MeetDeterministic moves a start onto the deterministic constraints, which needs no scenario.
func MeetDeterministic(e *eval.Evaluator, start []float64) ([]float64, error) {
	const steps = 30
	if len(e.Problem.Constraints) == 0 {
		return start, nil
	}
	search := sqp.New(e.Account.Context, start, e.Problem.Lower, e.Problem.Upper, scaling.Guess(e, start))
	_, err := search.Minimise(deterministic{e}, sqp.Limits{Iterations: steps})
	return slices.Clone(search.X), err
}

// deterministic is the problem of meeting the deterministic constraints. It fills in the last constraints of a point.
type deterministic struct{ e *eval.Evaluator }

func (d deterministic) Equalities() (equal []bool) {
	for _, c := range d.e.Problem.Constraints {
		equal = append(equal, c.Equal)
	}
	return equal
}

func (d deterministic) Values(p *sqp.Point) error {
	constraints := d.e.Problem.Constraints
	for i, c := range constraints {
		p.C[len(p.C)-len(constraints)+i] = c.Value(p.X)
	}
	return d.e.Account.Context.Err()
}

func (d deterministic) Gradients(p *sqp.Point) error {
	constraints := d.e.Problem.Constraints
	for i := range constraints {
		p.Jacobian[len(p.C)-len(constraints)+i] = d.e.Problem.Row(i, p.X, d.e.Typical)
	}
	return nil
}
