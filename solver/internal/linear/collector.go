package linear

import (
	"cmp"
	"math"
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/order"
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
	for i, v := range values {
		if v >= c.least {
			c.entries = append(c.entries, order.Entry{Value: v, Index: first + i})
		}
	}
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

func (c *collector) sorted() []order.Entry {
	c.trim()
	slices.SortFunc(c.entries, largestFirst)
	return c.entries
}

func largestFirst(a, b order.Entry) int {
	if a.Value != b.Value {
		return cmp.Compare(b.Value, a.Value)
	}
	return a.Index - b.Index
}
