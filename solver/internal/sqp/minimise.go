package sqp

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// Limits say when Minimise ends.
type Limits struct {
	Iterations int
	// Gain is the predicted gain, as a share of Noise, that is not worth a step.
	Gain float64
	// Settle asks for the variables to settle too: a step that still moves one counts a far smaller gain.
	Settle bool
	// Step, if set, is called at each new point, and ends the search by returning false.
	Step func() bool
}

const (
	feasible                = 1e-10 // a violation in scaled variables that counts as none
	leastErrors             = 0.05  // sampling errors that a noisy constraint may always miss by
	reached                 = 0.999 // of a limit, such as the radius or the penalty, counts as at it
	weightMargin            = 1.5   // keeps the merit function exact while the multipliers change
	armijo                  = 1e-4  // of the promised decrease must come true
	mostTrials              = 20
	leastShrink, mostShrink = 0.1, 0.5 // of a step that failed
	radiusGrowth            = 4
	clearly                 = 10   // the factor by which a gain is clearly small, or clearly large
	restoringGain           = 1e-4 // of the violation, below which it has reached its least
	// A step may leave a constraint by this much: in scaled variables, or for a noisy one in spreads or sampling errors.
	leeway, noisyLeeway, leewayErrors = 0.1, 0.5, 3
	// A variable has settled to 2e-4 of its scale. The gain falls as the square of the distance, so a thousandth of it is 30 times nearer.
	settledStep, settlingShare = 2e-4, 1e-3
	untestedShare              = 0.7 // of a step whose curvature has not been tested
)

// A proposal is a step with what the model says of it, in scaled units.
type proposal struct {
	step        []float64
	multipliers []float64
	decrease    float64 // of the merit function, to first order
	gain        float64
	negligible  float64
	restoring   bool
	confined    bool // by the radius
}

// Minimise improves the point. After an error the search stays at its last point.
func (s *Search) Minimise(problem Problem, limits Limits) (Outcome, error) {
	if finite, err := s.begin(problem); !finite {
		return NotFinite, err
	}
	// The model may overrate curvature, so it takes two small predictions, or a tiny one after a step.
	previous, retried := math.Inf(1), false
	for range limits.Iterations {
		if limits.Step != nil && !limits.Step() {
			break
		}
		p := s.propose(limits.Gain, limits.Settle)
		if err := s.qp.ctx.Err(); err != nil {
			return Stalled, err
		}
		settled := p.restoring || s.Violation(max(limits.Gain, leastErrors)) < feasible
		small := p.gain <= p.negligible && settled && (!p.confined || p.restoring)
		confirmed := previous <= p.negligible && p.gain <= previous || !p.restoring && !math.IsInf(previous, 1) && p.gain <= p.negligible/clearly
		if largest(p.step) < resolution || small && confirmed {
			return Converged, nil
		}
		previous = p.gain
		moved, err := s.follow(problem, p)
		switch {
		case err != nil:
			return Stalled, err
		case moved && s.runaway():
			return Unbounded, nil
		case moved:
		case small || p.gain < clearly*p.negligible && settled:
			return Converged, nil
		case retried:
			return Stalled, nil
		default:
			retried = true
			s.curvature, s.restoration = hessian{sigma: max(clearly*s.curvature.sigma, 1)}, hessian{}
		}
	}
	return Unfinished, nil
}

func (s *Search) runaway() bool {
	for j, x := range s.X {
		if math.Abs(x) > s.horizon[j] {
			return true
		}
	}
	return false
}

func (s *Search) propose(share float64, settle bool) proposal {
	q := &s.qp
	s.linearise()
	p := proposal{step: s.aim(s.C)}
	p.restoring = largest(q.multipliers) > reached*q.penalty
	if p.restoring {
		if s.restoration.sigma == 0 {
			s.restoration.sigma = q.penalty / (s.radius * math.Sqrt(float64(len(s.X))))
		}
		q.hessian = &s.restoration
		p.step = s.aim(s.C)
	}
	p.multipliers, p.confined = slices.Clone(q.multipliers), largest(p.step) > reached*s.radius

	product := make([]float64, len(p.step))
	q.hessian.times(product, p.step)
	p.gain, p.decrease = vec.Dot(p.step, product), -vec.Dot(p.step, q.gradient)
	q.slope(product, p.step, p.multipliers)
	for j, d := range p.step { // what the bounds add
		if q.variables[j] != loose {
			p.gain += math.Abs(d * product[j])
		}
	}
	s.Multipliers = make([]float64, len(s.C))
	for i, multiplier := range p.multipliers {
		s.Multipliers[i] = multiplier * s.rowScale[i] * s.unit
		needed := weightMargin * math.Abs(multiplier)
		switch {
		case p.restoring:
			s.weights[i] = q.penalty
		default:
			s.weights[i] = max(needed, math.Sqrt(needed*s.weights[i]), min(s.weights[i]/2, 1))
		}
		p.decrease += s.weights[i] * (q.violation(i, q.values[i]) - q.violation(i, q.residual(i, p.step)))
	}
	if settle && largest(p.step) > settledStep {
		share *= settlingShare
	}
	p.negligible = (share*s.Noise()+1e-12*math.Abs(s.F))/s.unit + resolution
	if p.restoring {
		p.gain, p.negligible = p.decrease, restoringGain*q.penalty*s.Violation(0)
	}
	return p
}

func (s *Search) merit(p *Point) float64 {
	if !p.Finite() {
		return math.Inf(1)
	}
	sum := p.F / s.unit
	for i, c := range p.C {
		sum += s.weights[i] * s.rowScale[i] * s.qp.violation(i, c)
	}
	return sum
}

// excessViolation is the violation beyond the leeway. A constraint may level off far
// from its boundary, where the merit function would trade it for any gain.
func (s *Search) excessViolation(p *Point) float64 {
	sum := 0.0
	for i, c := range p.C {
		allowed := leeway
		if s.NoiseC[i] > 0 {
			allowed = max(noisyLeeway, leewayErrors*s.NoiseC[i]) * s.rowScale[i]
		}
		sum += max(s.qp.violation(i, c)*s.rowScale[i]-allowed, 0)
	}
	return sum
}

// follow searches along the step, and reports whether it found a better point.
func (s *Search) follow(problem Problem, p proposal) (bool, error) {
	start, length := s.merit(&s.Point), 1.0
	x, corrected := s.move(p.step, 1), false
	for range mostTrials {
		trial, err := Evaluate(problem, x)
		if err != nil {
			return false, err
		}
		rise := s.merit(&trial) - start
		if !p.restoring && s.excessViolation(&trial) > s.excessViolation(&s.Point) {
			rise = max(rise, length*p.decrease/2)
		}
		if rise < 0 && rise <= -armijo*length*p.decrease {
			if err := differentiate(problem, &trial); err != nil {
				return false, err
			}
			if trial.Finite() {
				s.accept(trial, p, length)
				return true, nil
			}
			rise = math.Inf(1)
		}
		if !corrected && s.worthCorrecting(&trial, p) {
			// A good step along a curved constraint leaves it: step back onto it.
			corrected, x = true, s.move(s.aim(s.pulledBack(trial.X, trial.C)), 1)
			continue
		}
		shrink := length * p.decrease / (2 * (rise + length*p.decrease))
		if !(shrink > leastShrink) {
			shrink = leastShrink
		}
		corrected, length = true, length*min(shrink, mostShrink)
		if length*p.decrease < p.negligible/clearly && !math.IsInf(rise, 1) {
			break
		}
		x = s.move(p.step, length)
	}
	return false, nil
}

// worthCorrecting reports whether the Lagrangian fell, though the merit rose.
func (s *Search) worthCorrecting(trial *Point, p proposal) bool {
	if p.restoring || len(s.C) == 0 || !trial.Finite() {
		return false
	}
	change := trial.F - s.F
	for i, multiplier := range s.Multipliers {
		change += multiplier * (trial.C[i] - s.C[i])
	}
	return change < 0
}

func (s *Search) accept(next Point, p proposal, length float64) {
	step, change := slices.Clone(next.X), slices.Clone(next.Gradient)
	for j := range step {
		step[j] = (step[j] - s.X[j]) / s.scale[j]
	}
	vec.Axpy(change, s.Gradient, -1)
	for i, multiplier := range s.Multipliers {
		if multiplier != 0 {
			next.Jacobian[i].AddTo(change, multiplier)
			s.Jacobian[i].AddTo(change, -multiplier)
		}
	}
	change = s.scaled(change, 1/s.unit)
	for j, d := range step {
		if d == 0 { // curvature across a bound that holds is of no use
			change[j] = 0
		}
	}
	if p.confined && length == 1 {
		s.radius *= radiusGrowth
	} else if length < 1 {
		s.radius = max(firstRadius, min(s.radius, radiusGrowth*largest(step)))
	}
	s.qp.hessian.update(step, change)
	s.Point = next
}

// Review evaluates the problem where the search stands, and reports whether a
// step would gain less than a share of Noise. It also estimates the optimum,
// with a step that is shortened as the curvature has not been tested.
func (s *Search) Review(problem Problem, share float64) (optimum []float64, settled bool, err error) {
	if finite, err := s.begin(problem); !finite {
		return nil, false, err
	}
	p := s.propose(share, false)
	return s.move(p.step, untestedShare), p.gain <= p.negligible && !p.restoring && !p.confined, nil
}
