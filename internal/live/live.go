// Package live lets long work report itself where nobody asked for progress, as
// in a notebook. Elsewhere it does nothing.
package live

// Show is set once, before any work starts. It may be called from any goroutine,
// and calls describe only if it will show the line.
var Show = func(describe func() string) {}
