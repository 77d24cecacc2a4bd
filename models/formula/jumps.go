package formula

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// A branch is a node whose formula changes with the decisions, and so may jump.
type branch struct {
	at position
	id expr.ID
}

// noteBranches records the nodes of a value that where, an if or a division has just made.
func (b *builder) noteBranches(at position, ids ...expr.ID) {
	for _, id := range ids {
		if op, args, ok := b.Operation(id); ok && (op == vec.Select && b.Decided(args[0]) || b.isSign(id)) {
			b.branches = append(b.branches, branch{at, id})
		}
	}
}

// isSign recognises x/abs(x) and abs(x)/x.
func (b *builder) isSign(id expr.ID) bool {
	op, args, _ := b.Operation(id)
	isAbsOf := func(outer, inner expr.ID) bool {
		op, args, ok := b.Operation(outer)
		return ok && op == vec.Abs && args[0] == inner
	}
	return op == vec.Div && b.Decided(id) && (isAbsOf(args[0], args[1]) || isAbsOf(args[1], args[0]))
}

const (
	mostJumpWarnings = 3
	nodesTried       = 4 // of one place, which a loop or a vector repeats
	// jumpBudget, in nodes computed, is about a second. A branch that it does not reach is taken to jump.
	jumpBudget = 20_000_000
)

// warnOfJumps points at the branches that the problem uses, unless their two sides meet.
func (c *compilation) warnOfJumps(roots []expr.ID) {
	if len(c.branches) == 0 {
		return
	}
	used, nodes := c.Needed(roots...), map[position][]expr.ID{}
	var places []position
	for _, b := range c.branches {
		if _, isUsed := slices.BinarySearch(used, b.id); isUsed {
			if nodes[b.at] = append(nodes[b.at], b.id); len(nodes[b.at]) == 1 {
				places = append(places, b.at)
			}
		}
	}
	finder, warned := &jumpFinder{compilation: c, random: rand.New(rand.NewPCG(1, 1))}, 0
	for _, at := range places {
		ids := nodes[at]
		if len(ids) > nodesTried {
			ids = slices.Concat(ids[:nodesTried-1], ids[len(ids)-1:])
		}
		if warned < mostJumpWarnings && slices.ContainsFunc(ids, finder.jumps) {
			warned++
			c.warn(at, "%s jumps as the decisions change, and the solver follows slopes, so it may miss a far better answer or every feasible one: a jump is a yes-or-no (binary) decision, so declare one with binary = true, as in x <= most*open", at.phrase())
		}
	}
}

// A jumpFinder looks for points on both sides of a branch's condition, and closes in on the border between them.
type jumpFinder struct {
	*compilation
	random *rand.Rand
	spent  int
}

// A point makes up each value when it is first asked for.
type point func(expr.Leaf) float64

// newPoint has decisions of one size and random values of another, as neither is known.
func (f *jumpFinder) newPoint() point {
	size := func() float64 { return math.Pow(10, 3*f.random.NormFloat64()*f.random.Float64()) }
	sizes, offsets := [2]float64{size(), size()}, [2]float64{float64(2*f.random.IntN(3) - 2), float64(2 * f.random.IntN(2))}
	within, values := f.random.IntN(2) == 0, map[expr.Leaf]float64{}
	return func(leaf expr.Leaf) float64 {
		v, known := values[leaf]
		if known {
			return v
		}
		if v = sizes[1] * (offsets[1] + f.random.NormFloat64()); leaf.Array < 0 {
			low, high := f.domains[leaf.Index].low, f.domains[leaf.Index].high
			if v = sizes[0] * (offsets[0] + f.random.NormFloat64()); within && !math.IsInf(high-low, 0) {
				v = low + (high-low)*(1.5*f.random.Float64()-0.25)
			}
			v = min(max(v, low), high)
		}
		values[leaf] = v
		return v
	}
}

func (f *jumpFinder) jumps(id expr.ID) bool {
	const tries, borders = 200, 6
	if f.isSign(id) {
		return true
	}
	_, args, _ := f.Operation(id)
	evaluator := f.Evaluator(id)
	evaluate := func(p point) (side int, value float64) {
		f.spent += evaluator.Len()
		evaluator.Run(p)
		return int(min(evaluator.Value(args[0]), 1)) & 1, evaluator.Value(id)
	}
	compared := func() (size float64) {
		for _, operand := range f.Operands(args[0]) {
			size = max(size, math.Abs(evaluator.Value(operand)))
		}
		return size
	}
	var sides [2]point
	crossed := 0
	for range tries {
		if f.spent > jumpBudget {
			return crossed == 0
		}
		p := f.newPoint()
		if side, value := evaluate(p); value-value == 0 {
			sides[side] = p
		}
		if sides[0] == nil || sides[1] == nil {
			continue
		} else if stepRemains(sides, evaluate, compared) {
			return true
		} else if sides, crossed = [2]point{}, crossed+1; crossed == borders {
			return false
		}
	}
	// One comparison that never changed is settled by the bounds. Of several, too little is known.
	op, _, _ := f.Operation(args[0])
	return crossed == 0 && op != vec.Less && op != vec.AtMost
}

// stepRemains bisects between the sides. The step across the border shrinks with the interval, unless it is a jump.
// compared is the size of what the condition has just compared. If that grows, a made-up divisor has passed 0, and no border.
func stepRemains(sides [2]point, evaluate func(point) (int, float64), compared func() float64) bool {
	const early, late, shrinking, rounding = 26, 46, 0.01, 1e-9 // a square root shrinks by 0.001 in 20 halvings
	ends, values, earlier, size, comparedEarlier := [2]float64{0, 1}, [2]float64{}, 0.0, 0.0, 0.0
	for side, p := range sides {
		_, values[side] = evaluate(p)
		size = max(size, math.Abs(values[side]))
	}
	for halving := range late {
		t := (ends[0] + ends[1]) / 2
		side, value := evaluate(func(leaf expr.Leaf) float64 { return sides[0](leaf) + t*(sides[1](leaf)-sides[0](leaf)) })
		if ends[side], values[side] = t, value; halving == early {
			earlier, comparedEarlier = math.Abs(values[1]-values[0]), compared()
		}
	}
	step := math.Abs(values[1] - values[0])
	pole := shrinking*compared() > comparedEarlier && shrinking*step > earlier
	return !pole && step > shrinking*earlier && step > rounding*max(math.Abs(values[0]), math.Abs(values[1])) && step > 1e-13*size
}
