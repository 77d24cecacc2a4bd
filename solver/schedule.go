package solver

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// The defaults of SGD and Batch. The delayed quantile lags by half an epoch, so
// the penalty acts as a delayed feedback, which oscillates once its gain over an
// epoch, α·λ·|∇q|²·steps, is much above 1. The step is set from that gain, and the
// penalty from the gap: how far outside the constraint it balances the objective.
// An epoch then moves the point by about one gap.
const (
	feedbackGain   = 1.0
	firstGap       = 0.05 // in scaled variables, at the first level
	firstImbalance = 0.5  // the most that the quantile may then be, in spreads of g
	longestStride  = 0.1  // of an epoch, in scaled variables
	defaultLevels  = 12
	// A long way takes many epochs, so the first levels run on a sample.
	approachLevels = 3
	approachRounds = 16
	roundEpochs    = 10
)

// followSchedule runs the levels.
func (d *descent) followSchedule() error {
	adaptive := d.Step == 0 && d.Penalty == 0
	probe, err := d.subsample(d.probeRows())
	if err != nil {
		return err
	}
	if d.tightness = 1; adaptive && d.Epochs == 0 && d.Levels == 0 {
		if err := d.approach(probe); err != nil {
			return err
		}
		d.Levels = defaultLevels - approachLevels + 1
	}
	d.Levels, d.PenaltyGrowth = cmp.Or(d.Levels, defaultLevels), cmp.Or(d.PenaltyGrowth, 2)
	d.StepDecay = cmp.Or(d.StepDecay, 1/d.PenaltyGrowth)
	epoch := d.use(d.all, d.Minibatch)
	d.Epochs = cmp.Or(d.Epochs, 3+20/d.steps)
	for level := range d.Levels {
		for done := range d.Epochs {
			if level == 0 && (done == 0 || adaptive) {
				if err := d.calibrate(probe, adaptive, done == 0); err != nil {
					return err
				}
			}
			if err := epoch(); err != nil {
				return err
			}
		}
		d.step *= d.StepDecay
		vec.Affine(d.penalties, d.penalties, d.PenaltyGrowth, 0)
	}
	return nil
}

func (d *descent) probeRows() int {
	rows := 8192.0
	for _, c := range d.Chance {
		rows = max(rows, 100/c.Risk)
	}
	return int(min(rows, float64(d.all.len())))
}

// approach runs each of the first levels on the sample until the point settles,
// and measures the scales anew as it moves.
func (d *descent) approach(sample *rows) error {
	for level := range approachLevels {
		d.tightness = math.Pow(2, float64(level))
		epoch := d.use(sample, max(sample.len()/128, 1))
		for round := range approachRounds {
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
			if moved < 0.02*roundEpochs*d.stride {
				break
			}
		}
	}
	return nil
}

// calibrate sets the first level's step and penalties, where the user has not.
func (d *descent) calibrate(probe *rows, rescale, first bool) error {
	if rescale {
		scales, err := d.survey(d.x, probe.pick(stratified(probe.len(), min(surveyRows, probe.len()), 1, d.random)))
		if err != nil {
			return err
		}
		for j, scale := range scales.variables {
			d.metric[j] = scale * scale
		}
		for c := 0; first && c < len(d.blends); c++ { // delayed values must keep their units
			if len(scales.parts[c]) > 1 {
				d.blends[c].scales = scales.parts[c]
			}
		}
	}
	objective, z, err := d.valuesOn(probe, new(buffers))
	if err != nil {
		return err
	}
	pull := cmp.Or(d.length(objective.gradient), 1)
	force, stiffness := pull, 0.0
	d.penalties = make([]float64, len(d.Chance))
	for c := range d.Chance {
		k := ranking{term: c, size: probe.len()}
		k.centre(k.size-1-Allowed(d.Chance[c].Risk, k.size), 1)
		quantile := k.evaluate(&d.selector, z[c], 0, k.half).smooth
		if math.IsInf(quantile, 0) {
			return d.notFinite(d.x, "and in too many others for a quantile")
		}
		mean := make([]float64, len(d.x))
		if err := d.weightedGradient(mean, d.x, probe.pick(k.positions()), k.weights, c, d.blends[c]); err != nil {
			return err
		}
		steepness, err := d.steepness(probe.pick(k.positions()), c)
		if err != nil {
			return err
		}
		slope := cmp.Or(max(d.length(mean), 0.15*steepness), 1)
		_, spread := finiteMoments(z[c])
		gap := min(firstGap, cmp.Or(firstImbalance*spread/slope, firstGap)) / d.tightness
		d.penalties[c] = cmp.Or(d.settings.Descent.Penalty, pull/(slope*slope*gap))
		stiffness = max(stiffness, d.penalties[c]*(slope*slope+steepness*steepness/math.Sqrt(float64(d.steps))))
		force = max(force, d.penalties[c]*quantile*slope)
	}
	gain := min(feedbackGain, 0.5*float64(d.steps))
	d.step = cmp.Or(d.settings.Descent.Step, min(gain/stiffness, longestStride/d.tightness/force)/float64(d.steps))
	d.stride = d.step * float64(d.steps) * pull
	if d.Step = d.step; len(d.penalties) > 0 {
		d.Penalty = slices.Max(d.penalties)
	}
	return nil
}

// steepness is the root mean square length of single scenarios' gradients. A
// step follows one of them, and they may be far steeper than their mean.
func (d *descent) steepness(window *rows, c int) (float64, error) {
	count, sum := min(window.len(), 48), 0.0
	for i := range count {
		gradient := make([]float64, len(d.x))
		if err := d.weightedGradient(gradient, d.x, window.pick([]int{i * window.len() / count}), []float64{1}, c, d.blends[c]); err != nil {
			return 0, err
		}
		sum = math.Hypot(sum, d.length(gradient))
	}
	return sum / math.Sqrt(float64(count)), nil
}

// length is that of a gradient in scaled variables, in the directions in which
// the point is free to move.
func (d *descent) length(gradient []float64) float64 {
	var all, free, along, normal float64
	for j, g := range gradient {
		if all += d.metric[j] * g * g; d.x[j] <= d.lower[j] || d.x[j] >= d.upper[j] {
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
