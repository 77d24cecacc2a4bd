package worker

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"plugin"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/chancery-opt/chancery/internal/live"
	"github.com/chancery-opt/chancery/kernel/internal/hooks"
)

// An interrupt first cancels the context. Loops in functions are halted after
// patience, or longer if the context was heeded; a cell that still runs is left behind.
const (
	patience       = 500 * time.Millisecond
	heededPatience = 750 * time.Millisecond // for a solve to count the failures of its best point
)

type process struct {
	mu           sync.Mutex
	reports      *json.Encoder
	acknowledged chan struct{}
	interrupts   chan struct{}
	progress     progress
	owners       owners
}

// Main serves the kernel, which started this process with its scratch folder as the argument.
func Main() {
	syscall.CloseOnExec(3)
	syscall.CloseOnExec(4)
	p := &process{reports: json.NewEncoder(os.NewFile(4, "reports")), acknowledged: make(chan struct{}), interrupts: make(chan struct{}, 1)}
	scratch := os.Args[1]
	os.Args = os.Args[:1]
	hooks.Publish = func(data, metadata map[string]any, id string) error {
		return p.publish(Display{Data: data, Metadata: metadata, ID: id})
	}
	versions := newVersions()
	hooks.Declare, hooks.Migrate, hooks.Convert = versions.declare, versions.migrate, versions.convert
	hooks.Owner, hooks.Stale, live.Show, live.Context = p.owners.owner, p.owners.stale, p.showProgress, hooks.Context()
	live.Fail = p.fail
	for requests := json.NewDecoder(os.NewFile(3, "requests")); ; {
		var r request
		switch err := requests.Decode(&r); {
		case err != nil: // the kernel was killed, and cannot tidy up
			os.RemoveAll(scratch)
			_ = syscall.Kill(0, syscall.SIGKILL)
		case r.Acknowledge:
			p.acknowledged <- struct{}{}
		case r.Interrupt && len(p.interrupts) == 0:
			p.interrupts <- struct{}{}
		case r.Load != "":
			select {
			case <-p.interrupts: // it came too late for the cell before
			default:
			}
			go p.run(r.Load)
		}
	}
}

func (p *process) run(path string) {
	hooks.Stop.Store(false)
	p.progress.begin()
	run, ended := hooks.NewRun(), make(chan Outcome, 1)
	run.Show = p.shower
	p.owners.running.Store(run)
	p.owners.latest.Store(run)
	go func() {
		p.owners.claim(run)
		execute(path, run, ended)
	}()
	var outcome Outcome
	select {
	case outcome = <-ended:
	case <-p.interrupts:
		outcome = p.interrupt(run, ended)
	}
	if p.owners.running.Store(nil); run.Failure.Load() != nil {
		failure := run.Failure.Load()
		outcome = Outcome{Name: failure.Name, Message: failure.Message, Trace: failure.Trace}
	}
	release(path)
	outcome.Reached = int(run.Reached.Load())
	p.endProgress()
	p.mu.Lock()
	defer p.mu.Unlock()
	_ = p.reports.Encode(report{Outcome: &outcome})
}

func execute(path string, run *hooks.Run, ended chan<- Outcome) {
	var outcome Outcome
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case live.Failure:
			outcome = Outcome{Name: "error", Message: cause.Error(), Trace: inCells(trace())}
		default:
			outcome = Outcome{Name: "panic", Message: fmt.Sprint(cause), Trace: trace()}
		}
		ended <- outcome
	}()
	debug.SetPanicOnFault(true)
	if _, err := plugin.Open(path); err != nil {
		outcome = Outcome{Name: "load error", Message: err.Error()}
		return
	}
	hooks.Cell(run)
}

func inCells(trace []string) []string {
	return slices.DeleteFunc(trace, func(line string) bool { return !strings.HasPrefix(line, "In[") })
}

// fail panics where that is recovered from. In a goroutine of the cell's own a panic would kill the worker, so there it ends the goroutine and the cell.
func (p *process) fail(err error) {
	if calledBy(guard, "/kernel/internal/worker.execute") {
		panic(live.Failure{Err: err})
	}
	interrupted := errors.Is(err, context.Canceled)
	if !interrupted && p.owners.fail(hooks.Failure{Name: "error", Message: err.Error(), Trace: inCells(trace())}) {
		select {
		case p.interrupts <- struct{}{}: // as the cell may be waiting for this goroutine
		default:
		}
	}
	hooks.Halt()
}

func (p *process) interrupt(run *hooks.Run, ended <-chan Outcome) Outcome {
	run.Interrupt()
	defer run.HaltFunctions() // in the goroutines that it has started, too
	endsWithin := func(limit time.Duration, insist <-chan struct{}) bool {
		select {
		case <-ended:
			return true
		case <-insist:
		case <-time.After(limit):
		}
		return false
	}
	outcome := Outcome{Name: "interrupt", Message: "the cell was interrupted"}
	if endsWithin(patience, nil) || run.Heeded() && endsWithin(heededPatience, p.interrupts) {
		return outcome
	}
	if run.HaltFunctions(); !endsWithin(patience, nil) {
		outcome.Message += " in a call that cannot be stopped; that call goes on in the background, and the statements after it will not run"
	}
	return outcome
}

// trace lists the frames in cells, and the one that panicked if it is elsewhere.
func trace() (lines []string) {
	callers := make([]uintptr, 200)
	frames := runtime.CallersFrames(callers[:runtime.Callers(3, callers)])
	for more := true; more && len(lines) < 20; {
		var frame runtime.Frame
		frame, more = frames.Next()
		if file := filepath.Base(frame.File); strings.HasPrefix(file, "In[") {
			lines = append(lines, fmt.Sprintf("%s:%d", file, frame.Line))
		} else if len(lines) == 0 && !strings.HasPrefix(frame.Function, "runtime.") {
			lines = append(lines, fmt.Sprintf("%s (%s:%d)", frame.Function, file, frame.Line))
		}
	}
	return lines
}
