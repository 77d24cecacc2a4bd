package linear

import (
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver/internal/incumbent"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// The engine takes a number near enough to a whole one for whole, so make <= 1e8*open lets goods through a plant that is shut.
// It never sees such an M. Each is shrunk to what the other constraints and the scenarios imply (implied.go). Where they imply nothing,
// it is cut to a size that the engine can bear, and the answer proves nothing until its objective shows that the cut lost nothing.

// largeM has the sums of a problem that whole variables switch off.
type largeM struct {
	p        *problem.Problem
	sample   *sample
	switches []*switched
	// others has the rest of each switched sum in its place. It has the problem's columns.
	others *form
}

// A switched sum is its rest, less an M for each step that one of some whole variables takes from its tight bound.
type switched struct {
	index int // among the constraints, and then the parts
	rest  []problem.Term
	large []problem.Term
	size  float64 // that the rest usually has
	limit float64 // of each M in the last solve
}

const (
	// An M is large if it is so many times the rest of its sum.
	largeRatio = 1e4
	// Cuts start at firstReach times the rest, and grow by that factor. Beyond trustedReach the engine proves nothing.
	firstReach, trustedReach = 1e3, 1e6
	// headroom over what is implied leaves the constraints that imply it their part in a conflict.
	headroom = 4
)

// findLargeM returns nil if the problem has none.
func findLargeM(f *form, s *sample) (*largeM, error) {
	l := &largeM{p: f.p, sample: s}
	if f.p.Whole == nil {
		return nil, nil
	}
	for i, sum := range slices.Concat(f.p.Linear.Constraints, f.p.Linear.Parts) {
		isEquality := i < len(f.p.Constraints) && f.p.Constraints[i].Equal
		if own := l.split(sum.Terms); own != nil && !isEquality {
			own.index = i
			l.switches = append(l.switches, own)
		}
	}
	for l.switches != nil {
		var err error
		if l.others, err = newForm(l.rewritten(func(own *switched) []problem.Term { return own.rest })); err != nil {
			return nil, err
		}
		l.others.setUnits(s.summaries)
		count := len(l.switches)
		l.switches = slices.DeleteFunc(l.switches, func(own *switched) bool { return !l.isLarge(own) })
		if len(l.switches) == count {
			return l, nil
		}
		if len(l.switches) == 0 {
			break
		}
	}
	return nil, nil
}

// tight is the bound of a term's variable at which the term is largest.
func (l *largeM) tight(t problem.Term) float64 {
	if t.Coefficient > 0 {
		return l.p.Upper[t.Variable]
	}
	return l.p.Lower[t.Variable]
}

// split parts the terms of whole variables that dwarf some other from the rest, or returns nil.
func (l *largeM) split(terms []problem.Term) *switched {
	least := math.Inf(1)
	for _, t := range terms {
		if size := math.Abs(t.Coefficient) * l.sample.summaries[t.Factor].size; size > 0 && (t.Variable >= 0 || t.Factor > 0) {
			least = min(least, size)
		}
	}
	own := new(switched)
	var constants []float64
	for _, t := range terms {
		_, whole := slices.BinarySearch(l.p.Whole, t.Variable)
		switch {
		case t.Factor == 0 && t.Variable == problem.NoVariable:
			constants = append(constants, t.Coefficient)
		case t.Factor == 0 && whole && math.Abs(t.Coefficient) >= firstReach*least && !math.IsInf(l.tight(t), 0):
			own.large = append(own.large, t)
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

// isLarge also sets the size.
func (l *largeM) isLarge(own *switched) bool {
	f := l.others
	s := sizesOf(f.convert(own.rest).findNeeds(), l.sample.summaries, &f.builder)
	own.size = s.constant
	for k, j := range s.index {
		own.size = max(own.size, s.values[k]*f.columns[j].Unit)
	}
	return own.size > 0 && own.largest() > largeRatio*own.size
}

func (own *switched) largest() (m float64) {
	for _, t := range own.large {
		m = max(m, math.Abs(t.Coefficient))
	}
	return m
}

// rewritten is the problem with other terms in each switched sum.
func (l *largeM) rewritten(terms func(*switched) []problem.Term) *problem.Problem {
	p, linear := *l.p, *l.p.Linear
	sums := slices.Concat(linear.Constraints, linear.Parts)
	for _, own := range l.switches {
		sums[own.index].Terms = terms(own)
	}
	linear.Constraints, linear.Parts = sums[:len(linear.Constraints)], sums[len(linear.Constraints):]
	p.Linear = &linear
	return &p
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
		most := l.others.convert(own.rest).rangeOver(box, l.sample.summaries).most
		needs[i] = min(max(most, 0), own.largest())
	}
	return needs
}

// searchShrunk solves with small Ms, and again with larger ones while that may matter.
func (m *Method) searchShrunk(l *largeM, best *incumbent.Incumbent) (incumbent.Ending, error) {
	needs := l.needs(best)
	for reach := firstReach; ; reach *= firstReach {
		for i, own := range l.switches {
			own.limit = min(max(headroom*needs[i], own.size), reach*own.size)
		}
		f, err := newForm(l.rewritten(l.shrunk))
		if err != nil {
			return incumbent.Ending{}, err
		}
		f.strict = true
		ending, err := m.searchForm(f, l.sample, best)
		needs = l.needs(best)
		cut, bearable, trusted := l.judge(needs)
		if cut == nil && trusted || ending.Unbounded != "" {
			return ending, err
		}
		found := best.Best != nil && best.Best.Feasible()
		if err == nil && cut != nil && (!found || bearable || l.nearLimit(best.Best)) {
			continue
		}
		ending.Bound, ending.Conflict, ending.Heuristic = nil, nil, true
		ending.Doubt = l.doubt(cut)
		return ending, err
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
		used := l.others.convert(own.rest).rangeOver(box, l.sample.summaries).most
		return own.limit < own.largest() && used > own.limit/headroom/2
	})
}

func (l *largeM) doubt(own *switched) string {
	if own == nil {
		own = l.switches[0]
	}
	name := ""
	if part := own.index - len(l.p.Constraints); part >= 0 {
		name = l.others.partName(part)
	} else {
		name = l.p.Constraints[own.index].Name
	}
	return fmt.Sprintf("Nothing is proved, since the factor %.3g in %q is too large for the LP engine, and nothing else limits its decisions. Give them a max.",
		own.largest(), name)
}
