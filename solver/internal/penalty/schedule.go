package penalty

import (
	"cmp"
	"math"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/quantile"
	"github.com/chancery-opt/chancery/solver/internal/scaling"
)

// The paper gives no schedule, so the defaults are ours. The delayed quantile lags by
// half an epoch, so the penalty acts as a delayed feedback, which oscillates once its
// gain over an epoch, α·λ·|∇q|²·steps, is much above 1. The step is set from that gain,
// and the penalty from the gap: how far outside the constraint it balances the objective.
// An epoch then moves the point by about one gap.
const (
	feedbackGain             = 1.0
	firstGap                 = 0.05 // in scaled variables, at the first level
	firstImbalance           = 0.5  // the most that the quantile may then be, in spreads of g
	longestStride            = 0.1  // of an epoch, in scaled variables
	defaultLevels            = 12
	defaultGrowth            = 2
	leastEpochs, extraSteps  = 3, 20     // of a level, so that one with few steps in an epoch still has some
	probeRows, probeFailures = 8192, 100 // at least, in the sample on which scales are measured
)

// followSchedule runs the levels.
func (d *descent) followSchedule() error {
	used, adaptive, rows := *d.used, d.given.Step == 0 && d.given.Penalty == 0, float64(probeRows)
	for _, c := range d.e.Problem.Chance {
		rows = max(rows, probeFailures/c.Risk)
	}
	probe, err := d.e.Subsample(int(min(rows, float64(d.e.All.Len()))))
	if err != nil {
		return err
	}
	warm := adaptive && used.Epochs == 0 && used.Levels == 0
	if d.probe, d.tightness = probe, 1; warm {
		if err := d.warmUp(probe); err != nil {
			return err
		}
		used.Levels = defaultLevels - warmUpLevels + 1
	}
	used.Levels, used.PenaltyGrowth = cmp.Or(used.Levels, defaultLevels), cmp.Or(used.PenaltyGrowth, defaultGrowth)
	used.StepDecay = cmp.Or(used.StepDecay, 1/used.PenaltyGrowth)
	epoch := d.use(d.e.All, used.Minibatch)
	used.Epochs = cmp.Or(used.Epochs, leastEpochs+extraSteps/d.steps)
	if *d.used = used; warm { // to give these would be to skip the warm-up
		d.used.Levels, d.used.Epochs = 0, 0
	}
	for level := range used.Levels {
		for done := range used.Epochs {
			d.record.endEpoch()
			if level == 0 && (done == 0 || adaptive) {
				if err := d.calibrate(probe, adaptive, done == 0); err != nil {
					return err
				}
			}
			if err := epoch(); err != nil {
				return err
			}
		}
		d.step *= used.StepDecay
		vec.Affine(d.penalties, d.penalties, used.PenaltyGrowth, 0)
	}
	return nil
}

// A long way takes many epochs, so the first levels run on a sample, in rounds, until the point settles.
const (
	warmUpLevels, warmUpSteps = 3, 128 // the latter in an epoch
	mostRounds, roundEpochs   = 16, 10
	settledShare              = 0.02 // of the way that the objective alone would lead in a round
)

// warmUp measures the scales anew as the point moves.
func (d *descent) warmUp(sample *scenario.Rows) error {
	for level := range warmUpLevels {
		d.tightness = math.Pow(defaultGrowth, float64(level))
		epoch := d.use(sample, max(sample.Len()/warmUpSteps, 1))
		for round := range mostRounds {
			before := d.x
			for done := range roundEpochs {
				if done == 0 || level == 0 && round == 0 {
					if err := d.calibrate(sample, true, round+done == 0); err != nil {
						return err
					}
				}
				if err := epoch(); err != nil {
					return err
				}
			}
			moved := 0.0
			for j, x := range d.x {
				moved = math.Hypot(moved, (x-before[j])/math.Sqrt(d.metric[j]))
			}
			if moved < settledShare*roundEpochs*d.stride {
				break
			}
		}
	}
	return nil
}

// calibrate sets the first level's step and penalties, where the user has not.
func (d *descent) calibrate(probe *scenario.Rows, rescale, first bool) error {
	const leastSlope = 0.15 // of single scenarios' steepness, where their gradients cancel in the mean
	e := d.e
	if rescale {
		scales, err := scaling.Measure(e, d.x, e.Spread(probe, scaling.Rows))
		if err != nil {
			return err
		}
		for j, scale := range scales.Variables {
			d.metric[j] = scale * scale
		}
		for c := 0; first && c < len(d.maxima); c++ { // delayed values must keep their units
			if len(scales.Parts[c]) > 1 {
				d.maxima[c].Scales = scales.Parts[c]
			}
		}
	}
	objective, z, err := d.valuesOn(probe, new(eval.Buffers))
	if err != nil {
		return err
	}
	pull := cmp.Or(d.length(objective.Gradient), 1)
	force, stiffness := pull, 0.0
	d.penalties = make([]float64, len(z))
	for c := range z {
		w, mean := d.window(c, z[c]), make([]float64, len(d.x))
		if math.IsInf(w.Smooth, 0) {
			return e.NotFinite(d.x, "and in too many others for a quantile")
		} else if err := e.Gradient(mean, d.x, probe.Pick(w.Positions()), w.Weights, c, d.maxima[c]); err != nil {
			return err
		}
		steepness, err := d.steepness(probe.Pick(w.Positions()), c)
		if err != nil {
			return err
		}
		slope := cmp.Or(max(d.length(mean), leastSlope*steepness), 1)
		_, spread := eval.FiniteMoments(z[c])
		gap := min(firstGap, cmp.Or(firstImbalance*spread/slope, firstGap)) / d.tightness
		d.penalties[c] = cmp.Or(d.given.Penalty, pull/(slope*slope*gap))
		stiffness = max(stiffness, d.penalties[c]*(slope*slope+steepness*steepness/math.Sqrt(float64(d.steps))))
		force = max(force, d.penalties[c]*w.Smooth*slope)
	}
	gain := min(feedbackGain, 0.5*float64(d.steps))
	d.step = cmp.Or(d.given.Step, min(gain/stiffness, longestStride/d.tightness/force)/float64(d.steps))
	d.stride = d.step * float64(d.steps) * pull
	return nil
}

// window ranks the values of a chance constraint around its quantile.
func (d *descent) window(c int, z []float64) *quantile.Window {
	w := &quantile.Window{Term: c, Size: len(z)}
	w.Centre(len(z)-1-d.e.Problem.Chance[c].Allowed(len(z)), 1)
	w.Evaluate(&d.e.Selector, z, 0, w.Half)
	return w
}

// steepness is the root mean square length of single scenarios' gradients. A
// step follows one of them, and they may be far steeper than their mean.
func (d *descent) steepness(window *scenario.Rows, c int) (float64, error) {
	const mostRows = 48 // which give it to a tenth
	count, sum := min(window.Len(), mostRows), 0.0
	for i := range count {
		gradient := make([]float64, len(d.x))
		if err := d.e.Gradient(gradient, d.x, window.Pick([]int{i * window.Len() / count}), []float64{1}, c, d.maxima[c]); err != nil {
			return 0, err
		}
		sum = math.Hypot(sum, d.length(gradient))
	}
	return sum / math.Sqrt(float64(count)), nil
}

// length is that of a gradient in scaled variables, in the directions in which
// the point is free to move, and at least a tenth of its whole length.
func (d *descent) length(gradient []float64) float64 {
	var all, free, along, normal float64
	for j, g := range gradient {
		if all += d.metric[j] * g * g; d.x[j] <= d.e.Problem.Lower[j] || d.x[j] >= d.e.Problem.Upper[j] {
			continue
		}
		if free += d.metric[j] * g * g; d.set.equal {
			along, normal = along+d.metric[j]*g*d.set.normal[j], normal+d.metric[j]*d.set.normal[j]*d.set.normal[j]
		}
	}
	if normal > 0 {
		free -= along * along / normal
	}
	return math.Sqrt(max(free, all/100))
}
