package study

import (
	"fmt"
	"sync"
	"time"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
)

// A clock shares a trial's time limit among its solves, and adds up their work.
type clock struct {
	mu       sync.Mutex
	limit    time.Duration // 0 for none
	expected int           // solves that are still to come

	// cut counts the solves that ended at a limit on time or epochs.
	solves, cut     int
	epochs, seconds float64
	timing          solver.Timing
}

// expect keeps time back for so many further solves.
func (c *clock) expect(solves int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.expected += solves
}

// share returns the time limit of the next solve, or 0 for none. What a solve leaves goes to the later ones.
func (c *clock) share() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.limit == 0 {
		return 0
	}
	share := c.left() / time.Duration(max(c.expected, 1))
	c.expected--
	return max(share, min(c.limit, time.Millisecond))
}

func (c *clock) left() time.Duration {
	return c.limit - time.Duration(c.seconds*float64(time.Second))
}

func (c *clock) spent() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.limit > 0 && c.left() <= 0
}

func (c *clock) charge(r *solver.Result, cut bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.solves++
	if cut {
		c.cut++
	}
	c.epochs += r.Epochs
	c.seconds += r.Seconds
	c.timing.Objective += r.Timing.Objective
	c.timing.Constraints += r.Timing.Constraints
	c.timing.Quantile += r.Timing.Quantile
	c.timing.Other += r.Timing.Other
}

// stamp gives a result the work of all solves so far.
func (c *clock) stamp(r *solver.Result) {
	c.mu.Lock()
	defer c.mu.Unlock()
	r.Epochs = c.epochs
	r.Seconds = c.seconds
	r.Timing = c.timing
}

// cutShort is "" if no solve was.
func (c *clock) cutShort() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cut == 0 {
		return ""
	}
	limit := "the limit on epochs"
	if c.limit > 0 {
		limit = "their share of the time limit"
	}
	return fmt.Sprintf("%d of %s ended at %s before they were done", c.cut, table.CountOf(c.solves, "solve"), limit)
}
