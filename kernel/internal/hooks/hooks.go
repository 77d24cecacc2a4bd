// Package hooks is what compiled cells call. Every cell links it, so it imports little.
package hooks

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"
)

// A Run is one execution of a cell.
type Run struct {
	// Stop halts the cell's own loops. Its other statements go on, to show what
	// an interrupted call returned, unless it was Abandoned in a blocking call.
	Stop, Abandoned atomic.Bool
	Reached         atomic.Int64 // how many variables have been declared
	Show            func(values ...any)
}

// Proceed comes between statements.
func (r *Run) Proceed() {
	if r.Abandoned.Load() {
		Halt()
	}
}

var (
	// Cell is set by a cell's plugin as it loads.
	Cell func(*Run)
	// Stop halts loops in functions. It is set later than Run.Stop, as an
	// interrupted solve needs a model's functions for one more pass.
	Stop atomic.Bool
	// Publish shows MIME data. A display with an id is replaced by the next of that id.
	Publish func(data, metadata map[string]any, id string) error

	current atomic.Pointer[epoch]
)

// Halt ends the goroutine. Unlike a panic, that cannot be recovered from, or kill the worker.
func Halt() { runtime.Goexit() }

// An epoch lasts until an interrupt.
type epoch struct {
	context.Context
	cancel context.CancelFunc
	heeded atomic.Bool
}

// Renew starts an epoch, if the last has ended.
func Renew() {
	if e := current.Load(); e == nil || e.Context.Err() != nil {
		e = new(epoch)
		e.Context, e.cancel = context.WithCancel(context.Background())
		current.Store(e)
	}
	Stop.Store(false)
}

// Interrupt ends the epoch, and returns a report of whether anything has seen that.
func Interrupt() (heeded func() bool) {
	e := current.Load()
	e.cancel()
	return e.heeded.Load
}

// Context stands in for context.Background. It is cancelled from an interrupt
// until the next cell, so one that is kept in a variable goes on working.
func Context() context.Context { return background{} }

type background struct{}

func (background) Deadline() (time.Time, bool) { return time.Time{}, false }
func (background) Done() <-chan struct{}       { return current.Load().Done() }
func (background) Value(key any) any           { return current.Load().Value(key) }
func (background) String() string              { return "context.Background" }

func (background) Err() error {
	e := current.Load()
	err := e.Err()
	if err != nil {
		e.heeded.Store(true)
	}
	return err
}
