package vec

import "slices"

// A formula's loop reaches this package unrolled. Where its groups repeat, with each operand a fixed distance on from
// where it was, they are written once and become a loop again. That is quicker to write, and stays in the processor's caches.

const (
	longestBody = 64 // groups; a cache line of an input lasts for eight steps of a formula, each of a few groups
	leastRounds = 3
)

// A loop is a number of groups, and how many rounds of them follow one another.
type loop struct {
	groups, rounds int
	// How far operands move in a round, in bytes. Those in memory move by one of the strides, or not at all.
	strides    []int
	rowStrides [mostDirect]int
	readsRows  [mostDirect]bool
}

// findLoop returns the loop that saves most, of those that start with the first span. It may be that span alone, once.
func findLoop(steps []step, spans []span) loop {
	best := loop{groups: 1, rounds: 1}
	for groups := 1; groups <= longestBody && leastRounds*groups <= len(spans); groups++ {
		if best.rounds > 1 && groups%best.groups == 0 && 2*groups <= best.groups*best.rounds {
			continue // it would end where the best does
		}
		l, regular := loop{groups: groups}, 0
		for ; regular+2*groups < len(spans); regular++ {
			a, b, c := &spans[regular], &spans[regular+groups], &spans[regular+2*groups]
			if regular < groups && !alike(steps, a, b) || !alike(steps, b, c) || !l.moves(steps, a, b, c) {
				break
			}
		}
		if l.rounds = 2 + regular/groups; l.rounds >= leastRounds && groups*(l.rounds-1) > best.groups*(best.rounds-1) {
			best = l
		}
	}
	return best
}

// alike reports whether two spans are groups that differ only in their offsets.
func alike(steps []step, a, b *span) bool {
	if !a.fused || !b.fused || a.to-a.from != b.to-b.from || len(a.ahead.fetches) != len(b.ahead.fetches) || a.ahead.own != b.ahead.own {
		return false
	}
	// A read is told by its place in the group. Past the end, only the last read of a result matters.
	sameRead := func(i, j int) bool {
		return (i == 0 || i >= a.to) == (j == 0 || j >= b.to) && (i == 0 || i >= a.to || i-a.from == j-b.from)
	}
	for i := range a.to - a.from {
		s, t := &steps[a.from+i], &steps[b.from+i]
		if s.op != t.op || !sameRead(s.firstRead, t.firstRead) || (s.lastRead >= a.to) != (t.lastRead >= b.to) {
			return false
		}
		for k := range s.args {
			own := func(age int32) bool { return age > 0 && int(age) <= i } // a result of this group
			if s.args[k].number != t.args[k].number || !sameRead(s.nextReads[k], t.nextReads[k]) || s.ages[k] != t.ages[k] && (own(s.ages[k]) || own(t.ages[k])) {
				return false
			}
		}
	}
	return slices.EqualFunc(a.ahead.fetches, b.ahead.fetches, func(f, g fetch) bool { return f.line.number == g.line.number })
}

// moves reports whether every operand of three alike groups moves evenly, and as the loop can have it. It notes how.
func (l *loop) moves(steps []step, a, b, c *span) bool {
	even := func(p, q, r place) bool {
		by := int(q.offset - p.offset)
		switch i := p.directInput(); {
		case int(r.offset-q.offset) != by:
			return false
		case i >= 0 && l.readsRows[i]:
			return l.rowStrides[i] == by
		case i >= 0:
			l.rowStrides[i], l.readsRows[i] = by, true
		case by != 0 && !slices.Contains(l.strides, by):
			if len(l.strides) == len(strideRegisters) {
				return false
			}
			l.strides = append(l.strides, by)
		}
		return true
	}
	for i := range a.to - a.from {
		s, t, u := &steps[a.from+i], &steps[b.from+i], &steps[c.from+i]
		if !even(s.dst, t.dst, u.dst) {
			return false
		}
		for k := range s.args {
			if !even(s.args[k], t.args[k], u.args[k]) {
				return false
			}
		}
	}
	for k, f := range a.ahead.fetches {
		if !even(f.line, b.ahead.fetches[k].line, c.ahead.fetches[k].line) {
			return false
		}
	}
	return true
}

// index gives each operand of a group of the first round the register of its stride, which the next round shows.
func (l *loop) index(steps []step, first, next span) {
	indexed := func(p *place, later place) {
		if k := slices.Index(l.strides, int(later.offset-p.offset)); k >= 0 && p.directInput() < 0 {
			p.stride = byte(1 + k)
		}
	}
	for i := range first.to - first.from {
		s, later := &steps[first.from+i], &steps[next.from+i]
		indexed(&s.dst, later.dst)
		for k := range s.args {
			indexed(&s.args[k], later.args[k])
		}
	}
}

// write writes the groups of the first round, in a loop if there are more.
func (l *loop) write(steps []step, spans []span, g *group) {
	body := func() {
		for i, s := range spans[:l.groups] {
			if l.rounds > 1 {
				l.index(steps, s, spans[i+l.groups])
			}
			g.write(steps, s)
		}
	}
	if l.rounds == 1 {
		body()
		return
	}
	g.code.repeat(l.rounds, l.strides, l.rowStrides[:], body)
}
