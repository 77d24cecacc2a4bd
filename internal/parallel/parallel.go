// Package parallel spreads numbered tasks over goroutines, and turns their
// panics and memory faults into errors.
package parallel

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
)

// ErrFault is what reading a mapped file gives once the file has been cut.
var ErrFault = errors.New("mapped memory could not be read")

// Threads turns a setting, where zero means all cores, into a count.
func Threads(setting int) int {
	if setting > 0 {
		return min(setting, 1024)
	}
	return runtime.GOMAXPROCS(0)
}

// A failure is an error on its way up through functions that cannot return one.
type failure struct{ error }

// Fail ends the task that Guard, For or Ordered is running, which then returns err itself.
func Fail(err error) { panic(failure{err}) }

// Guard calls f, and returns its panic or memory fault as an error.
func Guard(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case failure:
			err = cause.error
		case interface{ Addr() uintptr }:
			err = ErrFault
		default:
			err = fmt.Errorf("%v (%s)", cause, panicSite())
		}
	}()
	return f()
}

func panicSite() string {
	callers := make([]uintptr, 32)
	frames := runtime.CallersFrames(callers[:runtime.Callers(3, callers)])
	for {
		frame, more := frames.Next()
		if !more || !strings.HasPrefix(frame.Function, "runtime.") {
			return fmt.Sprintf("at %s:%d", frame.File[strings.LastIndexByte(frame.File, '/')+1:], frame.Line)
		}
	}
}

// For runs tasks 0 to n-1 on up to threads workers, starting them in order. It
// returns the error of the lowest task that failed, whatever the thread count.
func For(ctx context.Context, n, threads int, task func(worker, i int) error) error {
	var (
		next   atomic.Int64
		mu     sync.Mutex
		first  error
		lowest = n
	)
	work := func(worker int) {
		i := 0
		err := Guard(func() error {
			for {
				if i = int(next.Add(1)) - 1; i >= n {
					return nil
				}
				if err := ctx.Err(); err != nil {
					return err
				}
				if err := task(worker, i); err != nil {
					return err
				}
			}
		})
		if err != nil {
			next.Store(int64(n))
			mu.Lock()
			defer mu.Unlock()
			if i < lowest {
				first, lowest = err, i
			}
		}
	}
	share(min(threads, n), work)
	return first
}

// Ordered is For with a second stage: consume follows produce on the same
// worker, one task at a time and in order.
func Ordered(ctx context.Context, n, threads int, produce, consume func(worker, i int) error) error {
	var (
		mu     sync.Mutex
		turn   int
		failed bool
	)
	moved := sync.NewCond(&mu)
	waiting := context.WithoutCancel(ctx) // every task that starts must take its turn
	return For(waiting, n, threads, func(worker, i int) error {
		err := ctx.Err()
		if err == nil {
			err = Guard(func() error { return produce(worker, i) })
		}
		mu.Lock()
		defer mu.Unlock()
		defer moved.Broadcast()
		for turn != i && !failed {
			moved.Wait()
		}
		if failed {
			return nil
		}
		if err == nil {
			err = Guard(func() error { return consume(worker, i) })
		}
		turn, failed = turn+1, err != nil
		return err
	})
}
