// Package hooks is what compiled cells call. Every cell links it, so it imports little.
package hooks

import (
	"context"
	"errors"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/chancery-opt/chancery/internal/live"
)

// A Run is one execution of a cell. The goroutines that it starts belong to it.
type Run struct {
	// Stop halts the cell's own statements and loops.
	Stop atomic.Bool
	// Failure is set if stale code was used, or a call failed in one of the cell's goroutines. It cannot be recovered from.
	Failure atomic.Pointer[Failure]
	Reached atomic.Int64 // how many variables have been declared
	// Show returns what takes the values of the last expression, of which the last may be an error that fails the cell.
	Show func(endsInError bool) func(values ...any)

	context context.Context
	cancel  context.CancelFunc
	heeded  atomic.Bool
	halting atomic.Bool
	halted  chan struct{}
}

// A Failure ends a run from any of its goroutines.
type Failure struct {
	Name, Message string
	Trace         []string
}

// These are set by the worker.
var (
	// Owner returns the run that the calling goroutine belongs to.
	Owner func() *Run
	// Stale fails the run that has used stale code, and does not return.
	Stale func(message string)
	// Publish shows MIME data. A display with an id is replaced by the next of that id.
	Publish func(data, metadata map[string]any, id string) error
)

var (
	// Cell is set by a cell's plugin as it loads.
	Cell func(*Run)
	// Stop says that some run's functions are being halted, so that loops need not ask whose they are until then.
	Stop atomic.Bool
)

// NewRun returns a run that has not been interrupted.
func NewRun() *Run {
	r := &Run{halted: make(chan struct{})}
	r.context, r.cancel = context.WithCancel(context.Background())
	return r
}

// Interrupt stops the run's statements, and cancels its context.
func (r *Run) Interrupt() {
	r.Stop.Store(true)
	r.cancel()
}

// Heeded reports whether anything has seen that the context is cancelled.
func (r *Run) Heeded() bool { return r.heeded.Load() }

// HaltFunctions comes later than Interrupt, as an interrupted solve needs a model's functions for one more pass.
func (r *Run) HaltFunctions() {
	if !r.halting.Swap(true) {
		close(r.halted)
	}
	Stop.Store(true)
}

// Proceed comes before a statement of the cell.
func (r *Run) Proceed() {
	if r.Stop.Load() {
		Halt()
	}
}

// Keep comes before a statement's variables are kept. What an interrupted call has returned in time is kept.
func (r *Run) Keep() {
	if r.halting.Load() || r.Failure.Load() != nil {
		Halt()
	}
}

// Must takes the results of a call whose last, an error, the cell would drop. It fails the cell with that error.
func Must(results ...any) {
	if err, failed := results[len(results)-1].(error); failed {
		live.Fail(err)
	}
}

// Heed takes the error that a cell drops from any other call. It fails the cell if that has passed on one of ours.
func Heed(err error) {
	if err != nil && errors.As(err, new(live.Failure)) {
		live.Fail(err)
	}
}

// Musting is Must for a call that is deferred or starts a goroutine, whose argument is taken at once.
func Musting[Argument any](call func(Argument) error) func(Argument) {
	return func(argument Argument) { Must(call(argument)) }
}

// Halt ends the goroutine. Unlike a panic, that cannot be recovered from, or kill the worker.
func Halt() { runtime.Goexit() }

// Check halts a function whose run has been interrupted for some time.
func Check() {
	if Owner().halting.Load() {
		Halt()
	}
}

// Proceed halts a function whose run has been interrupted.
func Proceed() { Owner().Proceed() }

// Halted is closed when the caller is to stop waiting.
func Halted() <-chan struct{} { return Owner().halted }

// Receive is <-c, but an interrupted cell takes no value.
func Receive[T any](c <-chan T) T {
	value, _ := ReceiveOK(c)
	return value
}

// ReceiveOK is Receive with two results.
func ReceiveOK[T any](c <-chan T) (value T, ok bool) {
	select {
	case value, ok = <-c:
		return value, ok
	default:
	}
	select {
	case value, ok = <-c:
	case <-Halted():
		Halt()
	}
	return value, ok
}

// Values is a range over c, by Receive.
func Values[T any](c <-chan T) func(func(T) bool) {
	return func(yield func(T) bool) {
		for {
			if value, ok := ReceiveOK(c); !ok || !yield(value) {
				return
			}
		}
	}
}

// Context stands in for context.Background. It is that of the caller's run, so one that
// is kept in a variable goes on working, and so do the goroutines of earlier cells.
func Context() context.Context { return background{} }

type background struct{}

func (background) Deadline() (time.Time, bool) { return time.Time{}, false }
func (background) Done() <-chan struct{}       { return Owner().context.Done() }
func (background) Value(key any) any           { return Owner().context.Value(key) }
func (background) String() string              { return "context.Background" }

func (background) Err() error {
	r := Owner()
	err := r.context.Err()
	if err != nil {
		r.heeded.Store(true)
	}
	return err
}
