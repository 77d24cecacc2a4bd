package linear

import (
	"math"
	"math/bits"
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A collector keeps the largest values that any thread gives it. Their order cannot change which.
type collector struct {
	sync.Mutex
	depth   int
	least   float64 // of those that can still be kept
	entries []order.Entry
}

func (c *collector) add(values []float64, first int) {
	c.Lock()
	defer c.Unlock()
	vec.Inside(values, c.least, math.Inf(1), func(word int, inside uint64) {
		for ; inside != 0; inside &= inside - 1 {
			i := 64*word + bits.TrailingZeros64(inside)
			c.entries = append(c.entries, order.Entry{Value: values[i], Index: first + i})
		}
	})
	if len(c.entries) >= 2*c.depth {
		c.trim()
	}
}

var selectors = sync.Pool{New: func() any { return new(order.Selector) }}

// trim leaves the largest. Of those that equal the least of them, it does not matter which.
func (c *collector) trim() {
	selector, values := selectors.Get().(*order.Selector), make([]float64, len(c.entries))
	defer selectors.Put(selector)
	for i, e := range c.entries {
		values[i] = e.Value
	}
	last := selector.At(values, len(values)-c.depth)
	kept := c.entries[:0]
	for i, e := range c.entries {
		if !(order.Entry{Value: e.Value, Index: i}).Before(last) {
			kept = append(kept, e)
		}
	}
	c.entries, c.least = kept, math.Nextafter(last.Value, math.Inf(1))
}

func (c *collector) sort() {
	c.trim()
	slices.SortFunc(c.entries, largestFirst)
}

func largestFirst(a, b order.Entry) int {
	switch {
	case a.Value > b.Value:
		return -1
	case a.Value < b.Value:
		return 1
	}
	return a.Index - b.Index
}
