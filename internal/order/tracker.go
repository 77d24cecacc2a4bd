package order

import "math/rand/v2"

// A Tracker follows the k-th smallest of values that change a few at a time.
// One heap holds the k smallest and another the rest, so an update costs
// O(log n) at worst, and O(1) for a value that stays far from rank k.
type Tracker struct {
	small, large heap // small holds negated values, so both have their least on top
	place        []int32
	random       *rand.Rand
}

type node struct {
	value float64
	tie   int32 // drawn at each update, so that ties fall at random
	index int32
}

func (a node) before(b node) bool { return a.value < b.value || a.value == b.value && a.tie < b.tie }

func (a node) negated() node { return node{-a.value, ^a.tie, a.index} }

type heap struct {
	nodes []node
	place []int32 // slot^side for each index
	side  int32   // 0 or -1
}

// NewTracker follows the k-th smallest, counted from 1, of fewer than 2^31 values.
func NewTracker(values []float64, k int, random *rand.Rand) *Tracker {
	t := &Tracker{place: make([]int32, len(values)), random: random}
	t.small = heap{make([]node, 0, k), t.place, -1}
	t.large = heap{make([]node, 0, len(values)-k), t.place, 0}
	pivot := new(Selector).Window(values, k-1, k-1)[0]
	for i, v := range values {
		h, n := &t.large, node{v, int32(random.Uint32()), int32(i)}
		if !pivot.Before(Entry{v, i}) {
			h, n = &t.small, n.negated()
		}
		h.nodes = append(h.nodes, n)
		h.settle(len(h.nodes)-1, n)
	}
	for t.exchange() {
	}
	return t
}

// Quantile returns the k-th smallest value with its position.
func (t *Tracker) Quantile() Entry {
	top := t.small.nodes[0]
	return Entry{-top.value, int(top.index)}
}

// Update replaces the values from position first on.
func (t *Tracker) Update(first int, values []float64) {
	for i, v := range values {
		t.Set(first+i, v)
	}
}

// Set replaces the value at a position.
func (t *Tracker) Set(position int, value float64) {
	n := node{value, int32(t.random.Uint32()), int32(position)}
	if slot := t.place[position]; slot < 0 {
		t.small.settle(int(^slot), n.negated())
	} else {
		t.large.settle(int(slot), n)
	}
	t.exchange()
}

// Above counts the values greater than limit.
func (t *Tracker) Above(limit float64) int {
	count := 0
	for _, n := range t.small.nodes {
		if -n.value > limit {
			count++
		}
	}
	for _, n := range t.large.nodes {
		if n.value > limit {
			count++
		}
	}
	return count
}

func (t *Tracker) exchange() bool {
	if len(t.large.nodes) == 0 {
		return false
	}
	low, high := t.small.nodes[0].negated(), t.large.nodes[0]
	if !high.before(low) {
		return false
	}
	t.small.settle(0, high.negated())
	t.large.settle(0, low)
	return true
}

const heapArity = 4 // the children share a cache line

// settle puts n in the slot and moves it up or down to its place.
func (h *heap) settle(slot int, n node) {
	nodes := h.nodes
	move := func(from int) {
		nodes[slot] = nodes[from]
		h.place[nodes[slot].index] = int32(slot) ^ h.side
		slot = from
	}
	sinks := nodes[slot].before(n)
	for !sinks && slot > 0 && n.before(nodes[(slot-1)/heapArity]) {
		move((slot - 1) / heapArity)
	}
	for sinks && heapArity*slot+1 < len(nodes) {
		least := heapArity*slot + 1
		for child, end := least+1, min(least+heapArity, len(nodes)); child < end; child++ {
			if nodes[child].before(nodes[least]) {
				least = child
			}
		}
		if !nodes[least].before(n) {
			break
		}
		move(least)
	}
	nodes[slot] = n
	h.place[n.index] = int32(slot) ^ h.side
}
