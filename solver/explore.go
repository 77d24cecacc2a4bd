package solver

import (
	"math"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/sqp"
)

// explore descends from several starts on one sample. It tries more of them
// while none has led to a feasible point.
func (r *run) explore(sample *rows) ([]*candidate, error) {
	probe := sample
	if sample.len() > surveyRows {
		var err error
		if probe, err = r.compact(sample.pick(stratified(sample.len(), surveyRows, 1, r.random)), forEverything); err != nil {
			return nil, err
		}
	}
	var candidates []*candidate
	starts := [][]float64{r.start}
	for round := 0; round < 4 && len(starts) > 0; round++ {
		found, err := r.descendFromAll(starts, candidates, sample, probe)
		if err != nil {
			return nil, err
		}
		if candidates, err = r.shortlist(append(candidates, found...)); err != nil {
			return nil, err
		}
		centre, count := r.start, extraStarts(len(r.start))
		if len(candidates) > 0 && candidates[0].violation() == 0 {
			if centre = candidates[0].X; round > 0 || candidates[0].outcome == sqp.Unbounded {
				break
			}
		} else {
			count = max(count, 2)
		}
		starts = r.scatter(centre, count, math.Pow(30, float64(round)))
	}
	return candidates, nil
}

// descendFromAll runs the starts side by side, each on a fork of the run.
func (r *run) descendFromAll(starts [][]float64, known []*candidate, sample, probe *rows) ([]*candidate, error) {
	found := make([]*candidate, len(starts))
	if len(known) == 0 {
		for i, start := range starts {
			found[i] = new(candidate)
			if err := r.descendFrom(found[i], start, sample, probe, i == 0); err != nil {
				return nil, err
			}
		}
		return found, nil
	}
	var forks []*run
	for range starts {
		forks = append(forks, &run{engine: r.fork(len(r.workers) / len(starts)), values: new(buffers)})
	}
	began, spent := time.Now(), r.evaluations
	err := parallel.For(r.ctx, len(starts), len(r.workers), func(_, i int) error {
		found[i] = &candidate{redundant: known[0].basin(starts[i])}
		ownSample, ownProbe := *sample, *probe // a pass writes to them
		return forks[i].descendFrom(found[i], starts[i], &ownSample, &ownProbe, false)
	})
	r.absorb(forks, spent, time.Since(began))
	if err != nil {
		return nil, err
	}
	found = slices.DeleteFunc(found, func(c *candidate) bool { return c.redundant(c.X) })
	for _, c := range found {
		c.redundant, c.stage.run, c.stage.whole = nil, r, &band{rows: sample, values: r.values}
		c.stage.dropAnchor()
	}
	return found, nil
}

// basin returns a test of whether a search from start has come most of the way to the candidate.
func (c *candidate) basin(start []float64) func(x []float64) bool {
	distance := func(x []float64) (sum float64) {
		for j, scale := range c.scales.variables {
			// A scale that was measured near an optimum, where slopes vanish, can be far too large.
			scale = min(scale, max(math.Abs(c.X[j]), math.Abs(start[j]-c.X[j])/50, 1e-100))
			sum += (x[j] - c.X[j]) * (x[j] - c.X[j]) / (scale * scale)
		}
		return math.Sqrt(sum)
	}
	reach := min(0.15*distance(start), 0.1*math.Sqrt(float64(len(start))))
	if c.violation() > 0 || c.outcome != sqp.Converged {
		reach = 0
	}
	return func(x []float64) bool { return distance(x) < reach }
}

// extraStarts falls with the dimension, where a few random points cover ever less.
func extraStarts(variables int) int {
	switch {
	case variables <= 2:
		return 6
	case variables <= 6:
		return 4
	case variables <= 30:
		return 2
	case variables <= 200:
		return 1
	}
	return 0
}

// scatter draws a Latin hypercube: across the bounds, or within reach of the
// centre's own size where they are far or missing.
func (r *run) scatter(centre []float64, count int, reach float64) [][]float64 {
	starts := matrix(count, len(centre))
	for j, x := range centre {
		low, high := r.lower[j], r.upper[j]
		if width := 3 * reach * max(math.Abs(x), r.typical[j]); !(high-low < 100*width) {
			low, high = max(low, x-width), min(high, x+width)
		}
		for i, cell := range r.random.Perm(count) {
			starts[i][j] = low + (high-low)*(float64(cell)+r.random.Float64())/float64(count)
		}
	}
	return starts
}

// descendFrom measures the scales anew as it goes, since those of a poor start are poor too.
func (r *run) descendFrom(c *candidate, start []float64, sample, probe *rows, leading bool) error {
	x, err := r.meetDeterministic(start)
	if err != nil {
		return err
	}
	haze, plain := 0.0, 0
	if r.parts() > len(r.Chance) {
		haze = 1
	}
	for round := range 14 {
		scales, err := r.survey(x, probe)
		if err != nil {
			return err
		}
		if round == 0 || !scales.resembles(c.scales) {
			c.Search, c.scales = sqp.New(x, r.lower, r.upper, scales.variables), scales
			c.stage = r.newStage(sample, nil, scales.parts)
			if leading {
				r.typical = scales.variables
			}
		} else if plain > 0 && c.outcome != sqp.Unfinished || plain > 4 {
			break
		}
		c.stage.haze = haze
		c.stage.dropAnchor()
		c.stage.narrow(1)
		if err := c.minimise(min(8<<round, 40), exploringGain+haze, leading); err != nil {
			return err
		}
		if haze == 0 {
			plain++
		} else if c.violation() == 0 || c.outcome != sqp.Unfinished || round > 3 {
			if haze /= 3; haze < 0.05 {
				haze = 0
			}
		}
		if x = c.X; c.outcome == sqp.NotFinite || c.redundant != nil && c.redundant(x) {
			break
		}
		if c.outcome == sqp.Unbounded || math.Abs(x[runaway(x)]) > 1e15*max(math.Abs(start[runaway(start)]), 1) {
			c.outcome = sqp.Unbounded
			break
		}
	}
	return nil
}

// meetDeterministic moves a start onto the deterministic constraints, which needs no scenario.
func (r *run) meetDeterministic(start []float64) ([]float64, error) {
	if len(r.Constraints) == 0 {
		return start, nil
	}
	scales := filled(len(start), math.Inf(1))
	r.completeScales(scales, start)
	search := sqp.New(start, r.lower, r.upper, scales)
	_, err := search.Minimise(deterministic{r.engine}, sqp.Limits{Iterations: 30})
	return slices.Clone(search.X), err
}

// deterministic is the problem of meeting the deterministic constraints.
type deterministic struct{ *engine }

func (d deterministic) Equalities() []bool {
	var equal []bool
	for _, c := range d.Constraints {
		equal = append(equal, c.Equal)
	}
	return equal
}

// Values and Gradients fill in the last constraints of the point.
func (d deterministic) Values(p *sqp.Point) error {
	for i, c := range d.Constraints {
		p.C[len(p.C)-len(d.Constraints)+i] = c.Value(p.X)
	}
	return d.ctx.Err()
}

func (d deterministic) Gradients(p *sqp.Point) error {
	for i := range d.Constraints {
		d.constraintGradient(&d.Constraints[i], p.X, p.Jacobian[len(p.C)-len(d.Constraints)+i])
	}
	return nil
}
