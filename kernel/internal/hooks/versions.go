package hooks

import "sync/atomic"

// A type's descriptor lists its methods, so a type that gains one gets a new version of it.
// These hooks make the versions count as one type.

// Versioned is set once any type has two versions.
var Versioned atomic.Bool

// These are set by the worker.
var (
	// Declare takes nil pointers to a type and to those made from it. They replace the last of that id.
	Declare func(id int, types ...any)
	// Migrate gives the newest versions to the values that interfaces hold in and under a variable.
	Migrate func(name string, variable any)
	// Convert gives a value the version of its type that one of the pointers has, or else the newest.
	Convert func(value any, like []any) any
)

// Match is Convert for an interface value of any type.
func Match[I any](value I, like ...any) I {
	if Versioned.Load() {
		if converted, ok := Convert(value, append([]any(nil), like...)).(I); ok { // the copy keeps like off the heap
			return converted
		}
	}
	return value
}
