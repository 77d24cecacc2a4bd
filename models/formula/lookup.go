package formula

import (
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// A lookup is an index that the scenario sets, as in reserve[month - 1]. It becomes a chain of choices, so a linear formula stays linear.
type lookup struct {
	at    position
	index expr.ID
	// picks has the value of the index that picks each element: its position, or else its key in the table.
	picks []float64
	table *table
	// text is the index, if that is text. keysOf then names what has the keys.
	text   *variable
	keysOf string
	// beyond ends the chain. It is NaN, and is taken where the index picks nothing.
	beyond expr.ID
}

// lookupBy returns nil unless the index is one random number that no decision moves.
func (t *tracer) lookupBy(at position, index value, size int, along *axis) *lookup {
	if len(index.shape) > 0 || len(index.ids) != 1 || !t.Varying(index.ids[0]) {
		return nil
	}
	l := &lookup{at: at, index: index.ids[0]}
	if t.Decided(l.index) {
		at.fail("an index cannot depend on a decision")
	}
	for position := range size {
		l.picks = append(l.picks, float64(position))
	}
	if v := t.asText(l.index); v != nil {
		l.goByTexts(v, along)
	} else if along != nil && along.table != nil && along.table.key != nil && along.table.numbered() {
		t.goByKeys(l, along.table)
	}
	l.beyond = t.Apply(vec.Add, t.times(math.NaN(), l.index), t.Number(float64(size)))
	t.lookups = append(t.lookups, l)
	return l
}

// goByKeys makes a lookup take the numbers that are a table's keys, as a column of another table would.
func (t *tracer) goByKeys(l *lookup, numbered *table) {
	var keys []float64
	for _, label := range numbered.labels {
		keys = append(keys, tabular.TextFloat(label))
	}
	if slices.Equal(keys, l.picks) {
		return
	}
	if !t.IsInput(l.index) {
		l.at.fail("the keys of %s are numbers, so this could mean a key or a position: index by a random variable that holds the key", numbered.name)
	}
	l.picks, l.table = keys, numbered
}

// wanted says what the index must be.
func (l *lookup) wanted() string {
	if l.table != nil {
		return "a key of " + l.table.name
	}
	return fmt.Sprint("a whole number from 0 to ", len(l.picks)-1)
}

func isLookup(s selection) bool { return s.lookup != nil }

// lookedUp returns the elements that selections pick, of which some may be lookups.
func (t *tracer) lookedUp(v value, picked []selection) (ids []expr.ID) {
	side := slices.IndexFunc(picked, isLookup)
	if side < 0 {
		offsets(v, picked, func(offset int) { ids = append(ids, v.ids[offset]) })
		return ids
	}
	l, own := picked[side].lookup, slices.Clone(picked)
	for k := len(l.picks) - 1; k >= 0; k-- {
		own[side] = selection{from: k, to: k + 1, dropped: true}
		chosen := t.lookedUp(v, own)
		if ids == nil {
			ids = slices.Repeat([]expr.ID{l.beyond}, len(chosen))
		}
		t.spend(l.at, len(chosen))
		picks := t.Apply(vec.Equal, l.index, t.Number(l.picks[k]))
		for i := range ids {
			ids[i] = t.Apply(vec.Select, picks, chosen[i], ids[i])
		}
	}
	return ids
}

// strayLookups returns those that the roots use, each with a node that is 1 where it picks nothing.
// That leaves out a branch which the scenario does not take, as in where(month > 1, x[month - 2], 0).
func (b *builder) strayLookups(roots []expr.ID) (lookups []*lookup, strays []expr.ID) {
	if b.lookups == nil {
		return nil, nil
	}
	needed, leads := b.Needed(roots...), map[expr.ID]bool{} // to the end of some chain
	for _, l := range b.lookups {
		leads[l.beyond] = true
	}
	for _, id := range needed {
		leads[id] = leads[id] || slices.ContainsFunc(b.Operands(id), func(operand expr.ID) bool { return leads[operand] })
	}
	taken := map[expr.ID]expr.ID{}
	take := func(id, where expr.ID) {
		if before, is := taken[id]; is {
			where = b.joinTruths(vec.Max, before, where)
		}
		if leads[id] {
			taken[id] = where
		}
	}
	for _, root := range roots {
		take(root, b.Number(1))
	}
	for _, id := range slices.Backward(needed) {
		where, is := taken[id]
		if !is {
			continue
		}
		if op, args, ok := b.Operation(id); ok && op == vec.Select && !b.Decided(args[0]) {
			take(args[0], where)
			take(args[1], b.joinTruths(vec.Min, where, args[0]))
			take(args[2], b.joinTruths(vec.Min, where, b.Apply(vec.Sub, b.Number(1), args[0])))
			continue
		}
		for _, operand := range slices.Clone(b.Operands(id)) {
			take(operand, where)
		}
	}
	for _, l := range b.lookups {
		if where, is := taken[l.beyond]; is {
			lookups, strays = append(lookups, l), append(strays, where)
			delete(taken, l.beyond)
		}
	}
	return lookups, strays
}
