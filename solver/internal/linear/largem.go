package linear

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// The engine takes a number near enough to a whole one for whole, so make <= 1e8*open lets goods through a plant that is shut.
// It never sees such an M. Each is shrunk to what the other constraints and the scenarios imply (implied.go). Where they imply nothing,
// it is cut to a size that the engine can bear, and the answer proves nothing until its objective shows that the cut lost nothing.

// largeM has the numbers of a problem that are too large for the engine.
type largeM struct {
	p        *problem.Problem
	sample   *sample
	switches []*switched
	// others has the rest of each switched constraint and part in its place. It has the problem's columns.
	others *form
}

// A switched sum is its rest, less an M for each step that one of some whole variables takes from its tight bound.
// A far bound is one too, where it becomes the M of an "or": its rest is its variable.
type switched struct {
	place
	rest  []problem.Term
	large []problem.Term
	m     float64 // the largest
	size  float64 // that the rest usually has
	limit float64 // of each M in the last solve
}

// A place is where a number stands in the problem.
type place struct {
	kind  placeKind
	index int
	piece int // of a maximum
}

type placeKind int

const (
	inConstraint placeKind = iota
	inPart
	inMaximum
	inBound
)

const (
	// An M is large if it is so many times the rest of its sum.
	largeRatio = 1e4
	// Cuts start at firstReach times the rest. Beyond trustedReach the engine proves nothing.
	firstReach, trustedReach = 1e3, 1e6
	// headroom over what is implied leaves the constraints that imply it their part in a conflict.
	headroom = 4
)

// findLargeM returns nil if the problem has none.
func findLargeM(f *form, s *sample) (*largeM, error) {
	l := &largeM{p: f.p, sample: s}
	if f.p.Whole != nil {
		l.findSwitches()
	}
	l.findFarBounds(f)
	for len(l.switches) > 0 {
		sizing, err := newForm(l.rewritten(inMaximum, func(own *switched) []problem.Term { return own.rest }))
		if err != nil {
			return nil, err
		}
		sizing.setUnits(s.summaries)
		count := len(l.switches)
		l.switches = slices.DeleteFunc(l.switches, func(own *switched) bool {
			own.size = l.sizeOf(own, sizing)
			return !(own.size > 0 && own.m > largeRatio*own.size)
		})
		if len(l.switches) == count {
			l.others, err = newForm(l.rewritten(inPart, func(own *switched) []problem.Term { return own.rest }))
			return l, err
		}
	}
	return nil, nil
}

func (l *largeM) findSwitches() {
	add := func(at place, terms []problem.Term, least float64) {
		if own := l.split(terms, least); own != nil {
			own.place = at
			l.switches = append(l.switches, own)
		}
	}
	for i, sum := range l.p.Linear.Constraints {
		if !l.p.Constraints[i].Equal {
			add(place{kind: inConstraint, index: i}, sum.Terms, l.leastOf(sum))
		}
	}
	for i, sum := range l.p.Linear.Parts {
		add(place{kind: inPart, index: i}, sum.Terms, l.leastOf(sum))
	}
	for i, pieces := range l.p.Linear.Maxima {
		least := min(l.leastOf(pieces...), 1) // the other pieces may be constants
		for k, piece := range pieces {
			add(place{inMaximum, i, k}, piece.Terms, least)
		}
	}
}

// findFarBounds looks only where some maximum is not convex.
func (l *largeM) findFarBounds(f *form) {
	if len(f.fixed) == 0 {
		return
	}
	rewarded, _ := f.checkConvex(l.sample.summaries, true)
	if !slices.ContainsFunc(f.fixed, func(m fixedMaximum) bool { return rewarded[m.column] }) {
		return
	}
	for j := range l.p.Start {
		for k, bound := range []float64{-l.p.Lower[j], l.p.Upper[j]} {
			if bound > largeRatio && !math.IsInf(bound, 1) {
				rest := []problem.Term{{Coefficient: float64(2*k - 1), Variable: j}}
				l.switches = append(l.switches, &switched{place: place{kind: inBound, index: j}, rest: rest, m: bound})
			}
		}
	}
}

// leastOf is the size of the smallest term that is not a constant.
func (l *largeM) leastOf(sums ...problem.Sum) float64 {
	least := math.Inf(1)
	for _, sum := range sums {
		for _, t := range sum.Terms {
			size := math.Abs(t.Coefficient) * l.sample.summaries[t.Factor].size
			if size > 0 && (t.Variable >= 0 || t.Factor > 0) {
				least = min(least, size)
			}
		}
	}
	return least
}

// tight is the bound of a term's variable at which the term is largest.
func (l *largeM) tight(t problem.Term) float64 {
	if t.Coefficient > 0 {
		return l.p.Upper[t.Variable]
	}
	return l.p.Lower[t.Variable]
}

// split parts the terms of whole variables that dwarf the least from the rest, or returns nil.
func (l *largeM) split(terms []problem.Term, least float64) *switched {
	own := new(switched)
	var constants []float64
	for _, t := range terms {
		_, whole := slices.BinarySearch(l.p.Whole, t.Variable)
		switch {
		case t.Factor == 0 && t.Variable == problem.NoVariable:
			constants = append(constants, t.Coefficient)
		case t.Factor == 0 && whole && math.Abs(t.Coefficient) >= firstReach*least && !math.IsInf(l.tight(t), 0):
			own.large = append(own.large, t)
			own.m = max(own.m, math.Abs(t.Coefficient))
			constants = append(constants, t.Coefficient*l.tight(t))
		default:
			own.rest = append(own.rest, t)
		}
	}
	if own.large == nil {
		return nil
	}
	constant := 0.0
	for _, k := range falling(absolute(constants)) { // the large ones cancel first
		constant += constants[k]
	}
	own.rest = append(own.rest, problem.Term{Coefficient: constant, Variable: problem.NoVariable})
	return own
}

func absolute(values []float64) []float64 {
	sizes := make([]float64, len(values))
	for i, v := range values {
		sizes[i] = math.Abs(v)
	}
	return sizes
}

// sizeOf is the usual size of a rest, and of the pieces beside it.
func (l *largeM) sizeOf(own *switched, f *form) (size float64) {
	sums := []problem.Sum{{Terms: own.rest}}
	switch j := own.index; own.kind {
	case inMaximum:
		sums = f.p.Linear.Maxima[j]
	case inBound:
		size = math.Abs(min(max(0, l.p.Lower[j]), l.p.Upper[j]))
	}
	for _, sum := range sums {
		s := sizesOf(f.convert(sum.Terms).findNeeds(), l.sample.summaries, &f.builder)
		size = max(size, s.constant)
		for k, j := range s.index {
			size = max(size, s.values[k]*f.columns[j].Unit)
		}
	}
	return size
}

// rewritten is the problem with other terms in each switched sum, of the kinds up to the last. Bounds are cut to their limits.
func (l *largeM) rewritten(last placeKind, terms func(*switched) []problem.Term) *problem.Problem {
	p, linear := l.p.Clone(), *l.p.Linear
	p.Linear = &linear
	linear.Constraints, linear.Parts = slices.Clone(linear.Constraints), slices.Clone(linear.Parts)
	linear.Maxima = slices.Clone(linear.Maxima)
	for _, own := range l.switches {
		switch i := own.index; {
		case own.kind > last:
		case own.kind == inConstraint:
			linear.Constraints[i].Terms = terms(own)
		case own.kind == inPart:
			linear.Parts[i].Terms = terms(own)
		case own.kind == inMaximum:
			linear.Maxima[i] = slices.Clone(linear.Maxima[i])
			linear.Maxima[i][own.piece].Terms = terms(own)
		case own.rest[0].Coefficient > 0:
			p.Upper[i] = min(p.Upper[i], math.Ceil(own.limit))
		default:
			p.Lower[i] = max(p.Lower[i], -math.Ceil(own.limit))
		}
	}
	return p
}

// shrunk has no M above the limit.
func (l *largeM) shrunk(own *switched) []problem.Term {
	terms := slices.Clone(own.rest)
	for _, t := range own.large {
		tight := l.tight(t)
		t.Coefficient = math.Copysign(min(math.Abs(t.Coefficient), own.limit), t.Coefficient)
		terms = append(terms, t, problem.Term{Coefficient: -t.Coefficient * tight, Variable: problem.NoVariable})
	}
	return terms
}

// needs has, for each switched sum, an M that loses no optimum, if that is as good as the incumbent's point.
func (l *largeM) needs(best *incumbent.Incumbent) []float64 {
	cutoff := math.Inf(1)
	if best.Best != nil && best.Best.Feasible() {
		cutoff = l.p.Sign * best.Best.Objective
	}
	box := l.impliedBox(cutoff)
	needs := make([]float64, len(l.switches))
	for i, own := range l.switches {
		needs[i] = l.needWithin(own, box)
	}
	return needs
}

// needWithin is the most that a rest can be. That of a piece need only be brought below some other piece.
func (l *largeM) needWithin(own *switched, box []interval) float64 {
	span := func(terms []problem.Term) interval { return l.others.convert(terms).rangeOver(box, l.sample.summaries) }
	need := span(own.rest).most
	if own.kind == inMaximum {
		floor := math.Inf(-1)
		for k, piece := range l.p.Linear.Maxima[own.index] {
			isSwitched := slices.ContainsFunc(l.switches, func(other *switched) bool { return other.place == place{inMaximum, own.index, k} })
			if !isSwitched {
				floor = max(floor, span(piece.Terms).least)
			}
		}
		need -= floor
	}
	if math.IsNaN(need) {
		return own.m
	}
	return min(max(need, 0), own.m)
}

// searchShrunk solves with small Ms, and again with larger ones while that may matter.
func (m *Method) searchShrunk(l *largeM, best *incumbent.Incumbent) (incumbent.Ending, error) {
	const cautiousGrowth = 30
	needs := l.needs(best)
	for reach := float64(firstReach); ; {
		for i, own := range l.switches {
			own.limit = min(max(headroom*needs[i], own.size), reach*own.size)
		}
		f, err := newForm(l.rewritten(inBound, l.shrunk))
		if err != nil {
			return incumbent.Ending{}, err
		}
		f.strict = true
		ending, err := m.searchForm(f, l.sample, best)
		needs = l.needs(best)
		cut, bearable, trusted := l.judge(needs)
		found := best.Best != nil && best.Best.Feasible()
		switch {
		case cut == nil && trusted || ending.Unbounded != "":
			return ending, err
		case err == nil && cut != nil && (!found || bearable):
			reach *= firstReach
		case err == nil && cut != nil && l.nearLimit(best.Best):
			reach *= cautiousGrowth
		case err == nil && cut != nil: // a switch may pay only at a volume that no smaller M allows
			reach *= firstReach
		default:
			ending.Bound, ending.Conflict, ending.Heuristic = nil, nil, true
			ending.Doubt = l.doubt(cmp.Or(cut, l.switches[0]))
			return ending, err
		}
	}
}

// judge returns a sum whose limit may have cut off the optimum, or nil. It reports whether the engine can bear all that is needed, and all the limits.
func (l *largeM) judge(needs []float64) (cut *switched, bearable, trusted bool) {
	bearable, trusted = true, true
	for i, own := range l.switches {
		if needs[i] > own.limit {
			cut = own
		}
		bearable = bearable && needs[i] <= trustedReach*own.size
		trusted = trusted && own.limit <= trustedReach*own.size
	}
	return cut, bearable, trusted
}

// nearLimit reports whether a point uses much of some M that has been cut.
func (l *largeM) nearLimit(point *incumbent.Point) bool {
	x := l.others.columnsOf(point)
	box := make([]interval, len(x))
	for j, v := range x {
		box[j] = interval{v, v}
	}
	return slices.ContainsFunc(l.switches, func(own *switched) bool {
		return own.limit < own.m && l.needWithin(own, box) > own.limit/headroom
	})
}

func (l *largeM) doubt(own *switched) string {
	where := "a max, min or abs"
	switch own.kind {
	case inConstraint:
		where = strconv.Quote(l.p.Constraints[own.index].Name)
	case inPart:
		where = strconv.Quote(l.others.partName(own.index))
	case inBound:
		where = "the bounds of " + l.p.Name(own.index)
	}
	return fmt.Sprintf("Nothing is proved, since the number %.3g in %s is too large for the LP engine, and nothing else limits its decisions. "+
		"Give them a max of a likely size.", own.m, where)
}
