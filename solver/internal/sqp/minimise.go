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
	// Step, if set, is called at each new point, and ends the search by returning false.
	Step func() bool
}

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
		p := s.propose(limits.Gain)
		settled := p.restoring || s.Violation(max(limits.Gain, 0.05)) < 1e-10
		small := p.gain <= p.negligible && settled && (!p.confined || p.restoring)
		confirmed := previous <= p.negligible && p.gain <= previous || !p.restoring && !math.IsInf(previous, 1) && p.gain <= p.negligible/10
		if largest(p.step) < 1e-13 || small && confirmed {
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
		case small:
			return Converged, nil
		case retried || p.gain < 10*p.negligible && settled:
			return Stalled, nil
		default:
			retried = true
			s.curvature, s.restoration = hessian{sigma: max(10*s.curvature.sigma, 1)}, hessian{}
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

func (s *Search) propose(share float64) proposal {
	q := &s.qp
	s.linearise()
	p := proposal{step: s.aim(s.C)}
	p.restoring = largest(q.multipliers) > 0.999*q.penalty
	if p.restoring {
		if s.restoration.sigma == 0 {
			s.restoration.sigma = q.penalty / (s.radius * math.Sqrt(float64(len(s.X))))
		}
		q.hessian = &s.restoration
		p.step = s.aim(s.C)
	}
	p.multipliers, p.confined = slices.Clone(q.multipliers), largest(p.step) > 0.999*s.radius

	product := make([]float64, len(p.step))
	q.hessian.times(product, p.step)
	p.gain, p.decrease = vec.Dot(p.step, product), -vec.Dot(p.step, q.gradient)
	for j, d := range p.step { // what the bounds add
		if q.variables[j] != loose {
			slope := q.gradient[j] + product[j]
			for i, multiplier := range p.multipliers {
				slope += multiplier * q.rows[i][j]
			}
			p.gain += math.Abs(d * slope)
		}
	}
	s.Multipliers = make([]float64, len(s.C))
	for i, multiplier := range p.multipliers {
		s.Multipliers[i] = multiplier * s.rowScale[i] * s.unit
		needed := 1.5 * math.Abs(multiplier)
		switch {
		case p.restoring:
			s.weights[i] = q.penalty
		default:
			s.weights[i] = max(needed, math.Sqrt(needed*s.weights[i]), min(s.weights[i]/2, 1))
		}
		p.decrease += s.weights[i] * (q.violation(i, q.values[i]) - q.violation(i, q.residual(i, p.step)))
	}
	p.negligible = (share*s.Noise()+1e-12*math.Abs(s.F))/s.unit + 1e-13
	if p.restoring {
		p.gain, p.negligible = p.decrease, 1e-4*q.penalty*s.Violation(0)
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
		leeway := 0.1
		if s.NoiseC[i] > 0 {
			leeway = max(noisyLeeway, 3*s.NoiseC[i]) * s.rowScale[i]
		}
		sum += max(s.qp.violation(i, c)*s.rowScale[i]-leeway, 0)
	}
	return sum
}

// follow searches along the step, and reports whether it found a better point.
func (s *Search) follow(problem Problem, p proposal) (bool, error) {
	start, length := s.merit(&s.Point), 1.0
	x, corrected := s.move(p.step, 1), false
	for range 20 {
		trial, err := Evaluate(problem, x)
		if err != nil {
			return false, err
		}
		rise := s.merit(&trial) - start
		if !p.restoring && s.excessViolation(&trial) > s.excessViolation(&s.Point) {
			rise = max(rise, length*p.decrease/2)
		}
		if rise < 0 && rise <= -1e-4*length*p.decrease {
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
		if !(shrink > 0.1) {
			shrink = 0.1
		}
		corrected, length = true, length*min(shrink, 0.5)
		if length*p.decrease < 0.1*p.negligible && !math.IsInf(rise, 1) {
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
			vec.Axpy(change, next.Jacobian[i], multiplier)
			vec.Axpy(change, s.Jacobian[i], -multiplier)
		}
	}
	change = s.scaled(change, 1/s.unit)
	for j, d := range step {
		if d == 0 { // curvature across a bound that holds is of no use
			change[j] = 0
		}
	}
	if p.confined && length == 1 {
		s.radius *= 4
	} else if length < 1 {
		s.radius = max(firstRadius, min(s.radius, 4*largest(step)))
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
	p := s.propose(share)
	return s.move(p.step, 0.7), p.gain <= p.negligible && !p.restoring && !p.confined, nil
}
