package main

import (
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
)

// progress is one line on a terminal, without colour, that appears when work is long.
type progress struct {
	terminal io.Writer // nil for a pipe
	events   io.Writer // nil unless they are wanted
	began    time.Time
	text     atomic.Pointer[string]

	mu        sync.Mutex
	container *mpb.Progress
	bar       *mpb.Bar
	sent      time.Time // the last event
}

func newProgress(log io.Writer) *progress {
	p := &progress{began: time.Now()}
	if wantsEvents() {
		p.events = log
	} else if file, ok := log.(*os.File); ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb" {
		p.terminal = log
	}
	return p
}

func (p *progress) show(describe func() string) {
	const patience = 200 * time.Millisecond
	if p.terminal == nil && p.events == nil || time.Since(p.began) < patience {
		return
	}
	p.text.Store(new(describe()))
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.events != nil && time.Since(p.sent) >= patience {
		p.sent = time.Now()
		event{Progress: *p.text.Load()}.send(p.events)
	}
	if p.terminal != nil && p.bar == nil {
		p.container = mpb.New(mpb.WithOutput(p.terminal), mpb.WithRefreshRate(100*time.Millisecond))
		p.bar = p.container.AddSpinner(0, mpb.BarWidth(1), mpb.AppendDecorators(decor.Any(func(decor.Statistics) string { return *p.text.Load() })))
	}
}

func (p *progress) stage(name string, done, total int) {
	p.show(func() string { return table.Progress(name, done, total) })
}

func (p *progress) step(step solver.Step) { p.show(step.String) }

func (p *progress) clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bar != nil {
		p.bar.Abort(true)
		p.container.Wait()
		p.bar = nil
	}
}
