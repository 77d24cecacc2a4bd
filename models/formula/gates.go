package formula

import (
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// A gate is a condition with the parts that no decision moves set apart. Those select scenarios, and their own
// margins would only hide the slope of the rest.
type gate struct {
	holds, fails expr.ID // 1 in the scenarios where it does so whatever is decided
	core         expr.ID // the margin in the others
	settled      bool    // there are no others
}

func (b *builder) gateOf(c clause) gate {
	if !b.Decided(c.margin) {
		if b.Decided(c.truth) { // a count that cannot reach its limit
			c = b.atMostZero(c.margin)
		}
		return gate{holds: c.truth, fails: b.Apply(vec.Sub, b.Number(1), c.truth), settled: true}
	}
	if g, is := b.gates[c.margin]; is {
		return g
	}
	return gate{holds: b.Number(0), fails: b.Number(0), core: c.margin}
}

func (b *builder) isGated(c clause) bool {
	_, is := b.gates[c.margin]
	return is || !b.Decided(c.margin)
}

// marginAt is the core, or ±far where the gate settles the condition.
func (b *builder) marginAt(g gate, far float64) expr.ID {
	if g.settled {
		return b.Apply(vec.Select, g.holds, b.Number(-far), b.Number(far))
	}
	return b.Apply(vec.Select, g.holds, b.Number(-far), b.Apply(vec.Select, g.fails, b.Number(far), g.core))
}

func (b *builder) gatedMargin(g gate) expr.ID {
	margin := b.marginAt(g, 1)
	if !g.settled && margin != g.core {
		b.gates[margin] = g
	}
	return margin
}

// joinTruths is Max for "or" and Min for "and". It drops a constant that changes nothing.
func (b *builder) joinTruths(op vec.Op, first, second expr.ID) expr.ID {
	for _, pair := range [][2]expr.ID{{first, second}, {second, first}} {
		number, known := b.Constant(pair[0])
		switch {
		case known && (number == 1) == (op == vec.Max):
			return pair[0]
		case known:
			return pair[1]
		}
	}
	return b.Apply(op, first, second)
}

func (b *builder) bothGates(first, second gate) gate {
	g := gate{holds: b.joinTruths(vec.Min, first.holds, second.holds), fails: b.joinTruths(vec.Max, first.fails, second.fails)}
	return b.withCore(g, vec.Max, first, second, first.holds, second.holds)
}

func (b *builder) eitherGate(first, second gate) gate {
	g := gate{holds: b.joinTruths(vec.Max, first.holds, second.holds), fails: b.joinTruths(vec.Min, first.fails, second.fails)}
	return b.withCore(g, vec.Min, first, second, first.fails, second.fails)
}

// withCore joins the cores of two gates, and leaves each out in the scenarios where it is idle.
func (b *builder) withCore(g gate, op vec.Op, first, second gate, firstIdle, secondIdle expr.ID) gate {
	switch {
	case first.settled:
		g.core, g.settled = second.core, second.settled
	case second.settled:
		g.core = first.core
	default:
		joined := b.Apply(vec.Select, secondIdle, first.core, b.Apply(op, first.core, second.core))
		g.core = b.Apply(vec.Select, firstIdle, second.core, joined)
	}
	return g
}
