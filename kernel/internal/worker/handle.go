package worker

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// Output receives what a worker writes, in order, from one goroutine.
type Output interface {
	Stream(name string, text []byte)
	Display(Display)
}

// A Handle is the kernel's side of a worker.
type Handle struct {
	command  *exec.Cmd
	mu       sync.Mutex
	requests *os.File
	outcomes chan Outcome
	ended    chan struct{}
	cause    error
}

// Start runs the worker program.
func Start(program, scratch string, output Output) (*Handle, error) {
	var readers, writers [4]*os.File // stdout, stderr, reports, requests
	for i := range readers {
		var err error
		if readers[i], writers[i], err = os.Pipe(); err != nil {
			return nil, err
		}
	}
	h := &Handle{command: exec.Command(program, scratch), requests: writers[3], outcomes: make(chan Outcome, 1), ended: make(chan struct{})}
	h.command.Stdout, h.command.Stderr, h.command.ExtraFiles = writers[0], writers[1], []*os.File{readers[3], writers[2]}
	h.command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // its own children end with it
	err := h.command.Start()
	for _, file := range []*os.File{writers[0], writers[1], writers[2], readers[3]} {
		file.Close()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot start the worker: %w", err)
	}
	go func() {
		h.relay(readers[:3], output)
		_ = syscall.Kill(-h.command.Process.Pid, syscall.SIGKILL)
		h.cause = h.command.Wait()
		for _, file := range append(readers[:3], h.requests) {
			file.Close()
		}
		close(h.ended)
	}()
	return h, nil
}

// relay reads all pipes from one goroutine, and the streams before each report:
// whatever was written before the report is then in its pipe already.
func (h *Handle) relay(files []*os.File, output Output) {
	var polled []unix.PollFd
	for _, file := range files {
		polled = append(polled, unix.PollFd{Fd: int32(file.Fd()), Events: unix.POLLIN})
		_ = unix.SetNonblock(int(polled[len(polled)-1].Fd), true)
	}
	buffer, reports := make([]byte, 1<<20), make([]byte, 1<<16)
	var pending []byte
	for {
		if _, err := unix.Poll(polled, -1); err != nil && !errors.Is(err, unix.EINTR) {
			return
		}
		got, _ := unix.Read(int(polled[2].Fd), reports)
		for i, name := range []string{"stdout", "stderr"} {
			if n, _ := unix.Read(int(polled[i].Fd), buffer); n > 0 {
				output.Stream(name, buffer[:n])
			} else if n == 0 {
				polled[i].Fd = -1
			}
		}
		if got == 0 {
			return
		} else if got < 0 {
			continue
		}
		for line := range bytes.Lines(reports[:got]) {
			if pending = append(pending, line...); line[len(line)-1] == '\n' {
				h.dispatch(pending, output)
				pending = pending[:0]
			}
		}
	}
}

func (h *Handle) dispatch(line []byte, output Output) {
	var r report
	decoder := json.NewDecoder(bytes.NewReader(line))
	decoder.UseNumber()
	if decoder.Decode(&r) == nil && r.Display != nil {
		output.Display(*r.Display)
		h.send(request{Acknowledge: true})
	} else if r.Outcome != nil {
		h.outcomes <- *r.Outcome
	}
}

func (h *Handle) send(r request) {
	h.mu.Lock()
	defer h.mu.Unlock()
	_ = json.NewEncoder(h.requests).Encode(r) // a dead worker shows in Run
}

// Run loads a cell and waits for its end, passing interrupts on. An error means that the worker is dead.
func (h *Handle) Run(ctx context.Context, plugin string, interrupts <-chan struct{}) (Outcome, error) {
	h.send(request{Load: plugin})
	for {
		select {
		case outcome := <-h.outcomes:
			return outcome, nil
		case <-interrupts:
			h.send(request{Interrupt: true})
		case <-ctx.Done():
			h.Close()
			return Outcome{}, ctx.Err()
		case <-h.ended:
			return Outcome{}, h.Dead()
		}
	}
}

// Dead says how the worker ended, or is nil while it lives.
func (h *Handle) Dead() error {
	select {
	case <-h.ended:
		if h.cause == nil {
			return errors.New("exit status 0")
		}
		return h.cause
	default:
		return nil
	}
}

// Close kills the worker and what it has started.
func (h *Handle) Close() {
	if h.Dead() == nil {
		_ = syscall.Kill(-h.command.Process.Pid, syscall.SIGKILL)
		<-h.ended
	}
}
