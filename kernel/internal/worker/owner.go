package worker

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/chancery-opt/chancery/kernel/internal/hooks"
)

// owners tells which run a goroutine belongs to, by the profiler's label that it has inherited.
type owners struct {
	runs    sync.Map // by label
	running atomic.Pointer[hooks.Run]
	latest  atomic.Pointer[hooks.Run]
}

//go:linkname goroutineLabel runtime/pprof.runtime_getProfLabel
func goroutineLabel() unsafe.Pointer

// claim makes the calling goroutine, and those that it starts, belong to the run.
func (o *owners) claim(run *hooks.Run) {
	pprof.SetGoroutineLabels(pprof.WithLabels(context.Background(), pprof.Labels("notebook", "cell")))
	o.runs.Store(goroutineLabel(), run)
}

func (o *owners) owner() *hooks.Run {
	if run, known := o.runs.Load(goroutineLabel()); known {
		return run.(*hooks.Run)
	}
	return o.latest.Load()
}

// fail ends the calling goroutine's run, and reports whether that was still running.
func (o *owners) fail(failure hooks.Failure) bool {
	run := o.owner()
	if run != o.running.Load() {
		fmt.Fprintf(os.Stderr, "A goroutine of an earlier cell has been ended: %s\n", failure.Message)
		return false
	}
	run.Failure.CompareAndSwap(nil, &failure)
	run.Interrupt()
	return true
}

// stale ends the goroutine and not the worker, as a panic in it would.
func (o *owners) stale(message string) {
	o.fail(hooks.Failure{Name: "stale", Message: message})
	if calledBy(guard) {
		panic(message)
	}
	hooks.Halt()
}

// guard runs a task of package parallel, which others may be waiting for.
const guard = "/internal/parallel.Guard"

// calledBy reports whether one of these functions is on the caller's stack.
func calledBy(functions ...string) bool {
	callers := make([]uintptr, 256)
	for runtime.Callers(0, callers) == len(callers) {
		callers = make([]uintptr, 2*len(callers))
	}
	frames := runtime.CallersFrames(callers[:runtime.Callers(0, callers)])
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		if slices.ContainsFunc(functions, func(name string) bool { return strings.HasSuffix(frame.Function, name) }) {
			return true
		}
	}
	return false
}
