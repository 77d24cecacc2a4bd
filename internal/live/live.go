// Package live lets long work report itself where nobody asked for progress, as
// in a notebook. Elsewhere it does nothing.
package live

import "context"

// Show is set once, before any work starts. It may be called from any goroutine,
// and calls describe only if it will show the line.
var Show = func(describe func() string) {}

// Context is that of calls which take none. In a notebook an interrupt cancels it.
var Context = context.Background()

// A Failure is a panic that stands for an error. A notebook shows it as one.
type Failure struct{ Err error }

func (f Failure) Error() string { return f.Err.Error() }
func (f Failure) Unwrap() error { return f.Err }
