package formula

import (
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// count is the number of a condition's elements that hold, or of its arguments that do.
func count(b *builder, at position, args []value) value {
	var ones []expr.ID
	for _, condition := range args {
		ones = append(ones, where(b, at, []value{condition, scalar(b.Number(1)), scalar(b.Number(0))}).ids...)
	}
	return sum(b, at, []value{vector(ones)})
}

// A tally is a constant, plus a weight for each truth that holds.
type tally struct {
	constant float64
	weights  map[expr.ID]float64
}

// plus returns t + factor·other.
func (t tally) plus(factor float64, other tally) *tally {
	sum := &tally{t.constant + factor*other.constant, map[expr.ID]float64{}}
	maps.Copy(sum.weights, t.weights)
	for truth, weight := range other.weights {
		if sum.weights[truth] += factor * weight; sum.weights[truth] == 0 {
			delete(sum.weights, truth)
		}
	}
	return sum
}

// The margin of n truths takes about n² operations if their weights differ, and so does finding a tally.
const (
	mostTruths         = 2000
	mostUnequalWeights = 200
)

// tallyOf returns nil unless the node only adds up constants that conditions choose.
func (b *builder) tallyOf(id expr.ID) *tally {
	if v, known := b.Constant(id); known {
		return &tally{constant: v}
	} else if !b.counts[id] {
		return nil
	} else if t, known := b.tallies[id]; known {
		return t
	}
	op, args, _ := b.Operation(id)
	var t *tally
	switch first := args[0]; op {
	case vec.Select:
		if yes, no := b.tallyOf(args[1]), b.tallyOf(args[2]); yes != nil && no != nil {
			if step := yes.plus(-1, *no); len(step.weights) == 0 {
				t = no.plus(step.constant, tally{weights: map[expr.ID]float64{first: 1}})
			}
		}
	case vec.Neg:
		if own := b.tallyOf(first); own != nil {
			t = tally{}.plus(-1, *own)
		}
	default:
		switch left, right := b.tallyOf(first), b.tallyOf(args[1]); {
		case left == nil || right == nil:
		case op == vec.Add:
			t = left.plus(1, *right)
		case op == vec.Sub:
			t = left.plus(-1, *right)
		case op == vec.Mul && len(left.weights) == 0:
			t = tally{}.plus(left.constant, *right)
		case op == vec.Mul && len(right.weights) == 0:
			t = tally{}.plus(right.constant, *left)
		case op == vec.Div && len(right.weights) == 0:
			t = tally{}.plus(1/right.constant, *left)
		}
	}
	if t != nil && len(t.weights) > mostTruths {
		t = nil
	}
	b.tallies[id] = t
	return t
}

// findCounts marks the new nodes that may be tallies. Operands come before their nodes, so no search is needed.
func (b *builder) findCounts() {
	isPart := func(id expr.ID) bool {
		_, known := b.Constant(id)
		return known || b.counts[id]
	}
	for id := expr.ID(len(b.counts)); int(id) < b.Len(); id++ {
		op, args, ok := b.Operation(id)
		switch op {
		case vec.Select:
			ok = ok && isPart(args[1]) && isPart(args[2])
		case vec.Neg:
			ok = ok && isPart(args[0])
		default:
			ok = ok && slices.Contains([]vec.Op{vec.Add, vec.Sub, vec.Mul, vec.Div}, op) && isPart(args[0]) && isPart(args[1])
		}
		b.counts = append(b.counts, ok)
	}
}

// countMargin restates "a tally is at most 0", which has no slope, with the margins
// of its conditions: k of them hold just when the k-th least margin is at most 0.
func (b *builder) countMargin(at position, difference expr.ID, operator string) (expr.ID, bool) {
	if !b.Decided(difference) {
		return 0, false
	} else if operator == "==" || operator == "!=" {
		below, isCount := b.countMargin(at, difference, "<=")
		if !isCount {
			return 0, false
		}
		above, _ := b.countMargin(at, b.Apply(vec.Neg, difference), "<=")
		if margin, known := b.Constant(below); known && margin <= 0 {
			return above, true
		} else if margin, known := b.Constant(above); known && margin <= 0 {
			return below, true
		}
		return b.Apply(vec.Max, below, above), true
	}
	b.findCounts()
	t := b.tallyOf(difference)
	if t == nil || len(t.weights) == 0 {
		return 0, false
	}
	var margins []expr.ID
	var weights []float64
	need, total := t.constant, 0.0
	gated := false
	for _, truth := range slices.Sorted(maps.Keys(t.weights)) {
		c, weight := b.clauseOf(truth), -t.weights[truth]
		if weight < 0 { // it helps when its condition fails
			c, weight = b.not(c), -weight
			need += weight
		}
		gated = gated || b.isGated(c)
		margins = append(margins, b.marginAt(b.gateOf(c), beyondAll))
		weights = append(weights, weight)
		total += weight
	}
	slack := 1e-12 * total // so that 0.1 + 0.7 reaches 0.8
	if operator == "<" {
		slack = -slack
	}
	switch need -= slack; {
	case need-need != 0:
		return 0, false
	case need <= 0 || need > total:
		return b.truthValue(need <= 0).margin, true
	case slices.Min(weights) != slices.Max(weights) && len(weights) > mostUnequalWeights:
		return 0, false
	}
	margin := b.leastReaching(at, margins, weights, need)
	if gated {
		settled := b.Apply(vec.AtMost, b.Number(beyondAll), b.Apply(vec.Abs, margin))
		margin = b.Apply(vec.Select, settled, b.times(1/beyondAll, margin), margin)
	}
	return margin, true
}

// beyondAll ranks a condition that the scenario settles before or after all that the decisions move.
const beyondAll = 1e100

// leastReaching is the least of the margins at which the weights of those that are no larger reach the need.
func (b *builder) leastReaching(at position, margins []expr.ID, weights []float64, need float64) expr.ID {
	if slices.Min(weights) == slices.Max(weights) {
		return b.kthLeast(at, margins, int(math.Ceil(need/weights[0])))
	}
	b.spend(at, len(margins)*len(margins))
	least := b.reduce(vec.Max, margins)
	for _, candidate := range margins {
		reached := b.Number(0)
		for i, margin := range margins {
			reached = b.Apply(vec.Add, reached, b.Apply(vec.Mul, b.Number(weights[i]), b.Apply(vec.AtMost, margin, candidate)))
		}
		least = b.Apply(vec.Select, b.Apply(vec.AtMost, b.Number(need), reached), b.Apply(vec.Min, least, candidate), least)
	}
	return least
}

// kthLeast inserts each value into a sorted list, from whichever end is nearer.
func (b *builder) kthLeast(at position, values []expr.ID, k int) expr.ID {
	keep, pass := vec.Min, vec.Max
	if other := len(values) + 1 - k; other < k {
		k, keep, pass = other, vec.Max, vec.Min
	}
	var sorted []expr.ID
	for _, v := range values {
		b.spend(at, k)
		for i, held := range sorted {
			sorted[i], v = b.Apply(keep, held, v), b.Apply(pass, held, v)
		}
		if len(sorted) < k {
			sorted = append(sorted, v)
		}
	}
	return sorted[k-1]
}

// clauseOf gives a truth a margin that is at most 0 just where it is 1.
func (b *builder) clauseOf(truth expr.ID) clause {
	if _, known := b.margins[truth]; !known {
		b.margins[truth] = b.findMargin(truth)
	}
	return clause{truth: truth, margin: b.margins[truth]}
}

func (b *builder) findMargin(truth expr.ID) expr.ID {
	op, args, ok := b.Operation(truth)
	switch {
	case !ok || !b.Decided(truth):
	case op == vec.Less:
		difference := b.Apply(vec.Sub, args[0], args[1])
		return b.withSlope(b.Apply(vec.Add, difference, b.leastPositive(difference)))
	case op == vec.AtMost:
		return b.withSlope(b.Apply(vec.Sub, args[0], args[1]))
	case op == vec.Equal:
		return b.withSlope(b.Apply(vec.Abs, b.Apply(vec.Sub, args[0], args[1])))
	case op == vec.Min:
		return b.all(b.clauseOf(args[0]), b.clauseOf(args[1])).margin
	case op == vec.Max:
		return b.either(b.clauseOf(args[0]), b.clauseOf(args[1])).margin
	case op == vec.Sub: // from 1
		return b.not(b.clauseOf(args[1])).margin
	case op == vec.Select:
		return b.Apply(vec.Select, args[0], b.clauseOf(args[1]).margin, b.clauseOf(args[2]).margin)
	}
	return b.Apply(vec.Sub, b.Number(0.5), truth)
}
