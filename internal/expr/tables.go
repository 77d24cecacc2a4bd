package expr

import "sync"

// A byNode maps nodes to values. It is several times quicker than a map, and is emptied in
// constant time, which matters when many small parts of a large graph are compiled.
type byNode[T any] struct {
	entries []entry[T]
	round   uint32 // of the entries that count, less 1
}

type entry[T any] struct {
	round uint32
	value T
}

func (m *byNode[T]) empty() { m.round++ }

func (m *byNode[T]) lookUp(id ID) (value T, ok bool) {
	if int(id) < len(m.entries) && m.entries[id].round == m.round+1 {
		return m.entries[id].value, true
	}
	return value, false
}

func (m *byNode[T]) get(id ID) T {
	value, _ := m.lookUp(id)
	return value
}

func (m *byNode[T]) set(id ID, value T) {
	if int(id) >= len(m.entries) {
		m.entries = append(m.entries, make([]entry[T], int(id)+1)...)
	}
	m.entries[id] = entry[T]{m.round + 1, value}
}

// A pool lends empty maps.
type pool[T any] struct{ spare sync.Pool }

func (p *pool[T]) take() *byNode[T] {
	if m, ok := p.spare.Get().(*byNode[T]); ok {
		m.empty()
		return m
	}
	return new(byNode[T])
}

func (p *pool[T]) give(maps ...*byNode[T]) {
	for _, m := range maps {
		p.spare.Put(m)
	}
}

var numberMaps pool[ID] // for counts, positions and marks too

// An index finds a node by its key, by linear probing. A slot holds an ID plus 1.
type index struct {
	slots []ID
	count int
}

func (k key) hash() uint64 {
	const odd = 0x9e3779b97f4a7c15 // the golden ratio, which spreads neighbours
	h := (k.bits ^ k.bits>>32 ^ uint64(k.kind)<<8 ^ uint64(k.op)) * odd
	for _, arg := range k.args {
		h = (h ^ h>>32 ^ uint64(arg)) * odd
	}
	return h >> 32
}

// slot returns that of the key, or the empty one where it belongs.
func (x *index) slot(nodes []node, k key) *ID {
	for at := k.hash(); ; at++ {
		if slot := &x.slots[at&uint64(len(x.slots)-1)]; *slot == 0 || nodes[*slot-1].key == k {
			return slot
		}
	}
}

// makeRoom keeps half of the slots empty.
func (x *index) makeRoom(nodes []node) {
	if 2*x.count < len(x.slots) {
		return
	}
	old := x.slots
	x.slots = make([]ID, max(4*len(old), 1024))
	for _, id := range old {
		if id != 0 {
			*x.slot(nodes, nodes[id-1].key) = id
		}
	}
}
