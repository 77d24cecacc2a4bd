package expr

import "sync"

// A byNode gives nodes numbers, such as counts, positions and marks. It is several times quicker than a map, and is
// emptied in constant time, which matters when many small parts of a large graph are compiled.
type byNode struct {
	entries []entry
	round   uint32 // of the entries that count
}

type entry struct {
	round uint32
	value ID
}

var spareMaps = sync.Pool{New: func() any { return new(byNode) }}

// newByNode lends an empty map, until its release.
func newByNode() *byNode {
	m := spareMaps.Get().(*byNode)
	m.round++
	return m
}

func (m *byNode) release() { spareMaps.Put(m) }

func (m *byNode) lookUp(id ID) (value ID, ok bool) {
	if int(id) < len(m.entries) && m.entries[id].round == m.round {
		return m.entries[id].value, true
	}
	return 0, false
}

func (m *byNode) get(id ID) ID {
	value, _ := m.lookUp(id)
	return value
}

func (m *byNode) set(id, value ID) {
	if int(id) >= len(m.entries) {
		m.entries = append(m.entries, make([]entry, int(id)+1)...)
	}
	m.entries[id] = entry{m.round, value}
}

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
