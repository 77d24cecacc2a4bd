// Package live lets long work report itself where nobody asked for progress, as
// in a notebook. Elsewhere it does nothing.
package live

import (
	"context"
	"errors"
)

// Show is set once, before any work starts. It may be called from any goroutine,
// and calls describe only if it will show the line.
var Show = func(describe func() string) {}

// Context is that of calls which take none. In a notebook an interrupt cancels it.
var Context = context.Background()

// Fail ends the cell with an error, and does not return.
var Fail = func(err error) { panic(Failure{err}) }

// A Failure is a panic that stands for an error. A notebook shows it as one.
// Returned as an error, it fails a cell that drops it, whatever function has passed it on.
type Failure struct{ Err error }

func (f Failure) Error() string { return f.Err.Error() }
func (f Failure) Unwrap() error { return f.Err }

// Heeded makes a Failure of an error. It is nil for nil.
func Heeded(err error) error {
	if err == nil || errors.As(err, new(Failure)) {
		return err
	}
	return Failure{err}
}
