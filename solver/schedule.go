package solver

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// The defaults of SGD and Batch. The delayed quantile lags by half an epoch, so
// the penalty acts as a delayed feedback, which oscillates once its gain over an
// epoch, α·λ·|∇q|²·steps, nears π²/2. The step is set from that gain, and the
// penalty from the quantile at which it balances the objective's pull.
const (
	feedbackGain   = 2.0
	firstImbalance = 0.5 // that quantile at the first level, in spreads of g
	longestStride  = 1.0 // of an epoch, in scaled variables
	defaultLevels  = 12
	approachEpochs = 40
)

// followSchedule runs the levels. With nothing set, the first level goes on until
// the objective settles, and the scales are measured anew as the point moves.
func (d *descent) followSchedule(epoch func() (float64, error)) error {
	adaptive := d.Step == 0 && d.Penalty == 0
	open := adaptive && d.Epochs == 0
	d.Levels, d.PenaltyGrowth = cmp.Or(d.Levels, defaultLevels), cmp.Or(d.PenaltyGrowth, 2)
	d.StepDecay = cmp.Or(d.StepDecay, 1/d.PenaltyGrowth)
	if d.Epochs == 0 {
		d.Epochs = 3 + 20/d.steps
	}
	probe, err := d.subsample(4096)
	if err != nil {
		return err
	}
	previous := math.NaN()
	for level := range d.Levels {
		for done := 0; done < d.Epochs || open && level == 0; done++ {
			if level == 0 && (done == 0 || adaptive) {
				if err := d.calibrate(probe, adaptive, done == 0); err != nil {
					return err
				}
			}
			before := d.x
			objective, err := epoch()
			if err != nil {
				return err
			}
			if open && level == 0 && done+1 >= d.Epochs && (done >= approachEpochs+d.Epochs || d.settled(before, objective, previous)) {
				break
			}
			previous = objective
		}
		d.step *= d.StepDecay
		vec.Affine(d.penalties, d.penalties, d.PenaltyGrowth, 0)
	}
	return nil
}

func (d *descent) settled(before []float64, objective, previous float64) bool {
	moved := 0.0
	for j, x := range d.x {
		moved = max(moved, math.Abs(x-before[j])/math.Sqrt(d.metric[j]))
	}
	return moved < 0.02 && math.Abs(objective-previous) < 1e-3*math.Abs(objective)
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
	pull, stiffness := d.length(objective.gradient), 0.0
	d.penalties = make([]float64, len(d.Chance))
	for c := range d.Chance {
		k := ranking{term: c, size: probe.len()}
		k.centre(d.ranks[c]*k.size/d.all.len(), 1)
		quantile := k.evaluate(&d.selector, z[c], 0).smooth
		if math.IsInf(quantile, 0) {
			return d.notFinite(d.x, "and in too many others for a quantile")
		}
		mean := make([]float64, len(d.x))
		if err := d.weightedGradient(mean, d.x, probe.pick(k.positions()), k.weights, c, d.blends[c]); err != nil {
			return err
		}
		slope := cmp.Or(d.length(mean), 1)
		_, spread := finiteMoments(z[c])
		d.penalties[c] = cmp.Or(d.settings.Descent.Penalty, cmp.Or(pull, 1)/slope/cmp.Or(firstImbalance*spread, math.Abs(quantile), 1))
		stiffness += d.penalties[c] * slope * slope
		pull = max(pull, d.penalties[c]*quantile*slope)
	}
	gain := min(feedbackGain, 0.3*float64(d.steps))
	d.step = cmp.Or(d.settings.Descent.Step, min(gain/stiffness, longestStride/cmp.Or(pull, 1))/float64(d.steps))
	if d.Step = d.step; len(d.penalties) > 0 {
		d.Penalty = slices.Max(d.penalties)
	}
	return nil
}

// length is that of a gradient in scaled variables.
func (d *descent) length(gradient []float64) float64 {
	sum := 0.0
	for j, g := range gradient {
		sum += d.metric[j] * g * g
	}
	return math.Sqrt(sum)
}
