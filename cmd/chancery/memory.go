package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"runtime/debug"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/chancery-opt/chancery/internal/remedy"
)

// supervised is set for the process that does the work under a limit on memory.
const supervised = "CHANCERY_SUPERVISED"

// The exit status of the Go runtime after a fatal error.
const runtimeFailure = 2

// memoryLimit is the least of the limits on address space and on data, or 0.
func memoryLimit() (bytes uint64) {
	for _, resource := range []int{unix.RLIMIT_AS, unix.RLIMIT_DATA} {
		var limit unix.Rlimit
		if unix.Getrlimit(resource, &limit) == nil && limit.Cur < 1<<46 && (bytes == 0 || limit.Cur < bytes) {
			bytes = limit.Cur
		}
	}
	return bytes
}

var outOfMemory = regexp.MustCompile(`out of memory|cannot allocate memory|pthread_create failed|failed to create new OS thread|failed to reserve`)

// supervise runs the command in a second process if memory is limited, as on many
// clusters. A Go program cannot recover from running out, but its parent can say so.
func supervise() (status int, done bool) {
	limit := memoryLimit()
	if descriptor := os.Getenv(supervised); descriptor != "" {
		var log uintptr
		if _, err := fmt.Sscan(descriptor, &log); err == nil {
			os.Stderr = os.NewFile(log, "/dev/stderr") // the runtime goes on writing to the parent's pipe
			syscall.CloseOnExec(int(log))
		}
		os.Unsetenv(supervised)
		debug.SetMemoryLimit(int64(limit / 8)) // the runtime reserves over half of 2 GB, and mapped files need the rest
		return 0, false
	}
	program, err := os.Executable()
	// The kernel and the lab start programs that write to standard error themselves.
	if limit == 0 || err != nil || len(os.Args) < 2 || os.Args[1] == "kernel" || os.Args[1] == "lab" {
		return 0, false
	}
	log, err := syscall.Dup(2) // inherited, and no number that the shell has given to a pipe
	if err != nil {
		return 0, false
	}
	var dump bytes.Buffer
	worker := exec.Command(program, os.Args[1:]...)
	worker.Stdin = os.Stdin
	worker.Stdout = os.Stdout
	worker.Stderr = &dump
	worker.Env = append(os.Environ(), fmt.Sprint(supervised, "=", log), "MALLOC_ARENA_MAX=1") // glibc reserves 64 MB for each thread
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	defer signal.Stop(signals)
	if worker.Start() != nil {
		return 0, false
	}
	go func() {
		for s := range signals {
			if s != os.Interrupt || !inForeground() { // a terminal has sent Ctrl-C to both
				_ = worker.Process.Signal(s)
			}
		}
	}()
	_ = worker.Wait()
	status = worker.ProcessState.ExitCode()
	if (status == runtimeFailure || status < 0) && outOfMemory.Match(dump.Bytes()) {
		message := fmt.Sprintf("the memory that this process may use, %.3g GB, is not enough: raise the limit (ulimit -v), or use fewer rows or threads",
			float64(limit)/1e9)
		fmt.Fprintln(os.Stderr, "chancery:", message)
		if asksForJSON(os.Args[1:]) {
			_ = writeJSON(os.Stdout, nil, &remedy.Details{Message: message})
		}
		return exitError, true
	}
	os.Stderr.Write(dump.Bytes())
	if status < 0 {
		status = exitError
	}
	return status, true
}

func inForeground() bool {
	terminal, err := os.Open("/dev/tty")
	if err != nil {
		return false
	}
	defer terminal.Close()
	group, err := unix.IoctlGetInt(int(terminal.Fd()), unix.TIOCGPGRP)
	return err == nil && group == syscall.Getpgrp()
}
