package chancery

import (
	"context"
	"errors"

	"github.com/chancery-opt/chancery/internal/live"
	"github.com/chancery-opt/chancery/internal/remedy"
)

// spoken words the advice in a result's warnings and notes as calls.
func spoken(text string) string { return remedy.AdviceInCalls(text) }

// A spokenError words its remedy as a call.
type spokenError struct{ error }

func (e spokenError) Error() string { return remedy.InCalls(e.error) }
func (e spokenError) Unwrap() error { return e.error }

func check(err error) {
	if err != nil {
		live.Fail(spokenError{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// running returns the cell's context. No call begins after an interrupt.
func running() context.Context {
	check(live.Context.Err())
	return live.Context
}

// made fails for the zero value of a type, which no call has returned.
func made[T any](inner *T) *T {
	if inner == nil {
		check(errors.New("this value is empty: it has been declared, but no call of chancery has made it"))
	}
	return inner
}
