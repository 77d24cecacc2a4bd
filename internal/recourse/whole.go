package recourse

import (
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
)

// The engine's work before its first node grows with about the square of the scenarios, and no count of nodes limits it.
// Its heuristics take minutes on more than many, and the rest does on more than the most.
const manyInMILP, mostInMILP = 500, 2000

// makeWhole goes on from the descent that took the recourse for continuous.
func (s *search) makeWhole(ctx context.Context, d *descent) error {
	isBinary := func(v variable) bool { return v.whole && v.lower >= 0 && v.upper <= 1 }
	allBinary := !slices.ContainsFunc(s.variables[:s.first], func(v variable) bool { return !isBinary(v) })
	if allBinary && d.best != nil {
		if err := s.enumerate(ctx, d); err != nil || s.isSettled() {
			return err
		}
	}
	if s.len()*s.plain.size > largestLP || s.len() > mostInMILP && !s.isThorough() {
		return s.solveOnPart(ctx)
	}
	effort := s.effort(s.len() * s.plain.size)
	effort.Light = s.len() > manyInMILP && !s.isThorough()
	found, program, err := s.solveExtensive(ctx, effort)
	if err != nil {
		return err
	}
	if found.Status == highs.Infeasible && s.best == nil {
		s.proved = highs.Infeasible
	}
	s.bound = max(s.bound, found.Bound)
	o, err := s.try(context.WithoutCancel(ctx), found.X)
	s.takeGains(ctx, program, found, o)
	return err
}

// enumerate assesses binary first stages in the order of their lower bounds, until the next cannot beat the best (Laporte and Louveaux 1993).
func (s *search) enumerate(ctx context.Context, d *descent) error {
	const mostPoints = 64 // beyond which the bounds are too weak for this to end soon
	for range mostPoints {
		d.master.exclude(d.best.x)
		if err := d.run(ctx, nil); err != nil {
			return err
		}
		rest := d.bound
		if d.ending == highs.Infeasible {
			rest = math.Inf(1)
		}
		if s.best != nil {
			s.bound = max(s.bound, min(rest, s.best.cost))
		} else if d.ending == highs.Infeasible {
			s.proved = highs.Infeasible
		}
		if s.isSettled() || d.best == nil {
			return nil
		}
		if _, err := s.try(ctx, d.best.x); err != nil {
			return err
		}
	}
	return nil
}

// solveOnPart takes as many scenarios as a MILP can, and adds those that its answer leaves without a recourse.
func (s *search) solveOnPart(ctx context.Context) error {
	const mostRounds, room = 30, 8
	size := max(largestLP/room/s.plain.size, 1)
	if !s.isThorough() {
		size = min(size, manyInMILP)
	}
	places := s.spread(size)
	for range mostRounds {
		part := s.part(places)
		found, _, err := part.solveExtensive(ctx, s.effort(largestLP))
		part.close()
		if err != nil {
			return err
		}
		if found.Status == highs.Infeasible && s.best == nil {
			s.proved = highs.Infeasible
		}
		o, err := s.try(ctx, found.X)
		if o == nil || o.stranded == nil {
			return err
		}
		places = append(places, o.stranded.Row)
	}
	return nil
}
