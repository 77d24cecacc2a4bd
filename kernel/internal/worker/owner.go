package worker

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"runtime/pprof"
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

// stale ends the goroutine and not the worker, as a panic in it would.
func (o *owners) stale(message string) {
	if run := o.owner(); run == o.running.Load() {
		run.Failure.CompareAndSwap(nil, &message)
		run.Interrupt()
	} else {
		fmt.Fprintf(os.Stderr, "A goroutine of an earlier cell has been ended: %s\n", message)
	}
	if guarded() {
		panic(message)
	}
	hooks.Halt()
}

// guarded reports whether the caller is a task of package parallel, which others may be waiting for.
func guarded() bool {
	callers := make([]uintptr, 200)
	frames := runtime.CallersFrames(callers[:runtime.Callers(0, callers)])
	for {
		frame, more := frames.Next()
		if found := strings.HasSuffix(frame.Function, "/internal/parallel.Guard"); found || !more {
			return found
		}
	}
}
