// Package toolchain builds the worker and the cells. The go command builds what
// they import, once; a cell then takes one call each of the compiler and the linker.
package toolchain

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"go/version"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
)

// A Toolchain works on a copy of a module's go.mod, in a scratch folder.
type Toolchain struct {
	source, scratch string
	goCommand       string
	toolDir         string
	environment     []string
	archives        map[string]string // by import path
	// Log, if set, gets the go command's reports of what it downloads and builds.
	Log io.Writer
}

// New finds Go and a C compiler. source holds the module; goCommand is tried if the PATH has no go.
func New(ctx context.Context, source, scratch, goCommand string) (*Toolchain, error) {
	if runtime.GOOS != "linux" {
		return nil, fmt.Errorf("the notebook kernel runs on Linux, WSL included, and not on %s", runtime.GOOS)
	}
	t := &Toolchain{source: source, scratch: scratch, archives: map[string]string{}}
	var err error
	if t.goCommand, err = exec.LookPath("go"); err != nil {
		if t.goCommand, err = exec.LookPath(goCommand); err != nil {
			return nil, fmt.Errorf("the kernel compiles cells, and finds no go command: install %s from https://go.dev/dl, and put it on the PATH", version.Lang(runtime.Version()))
		}
	}
	t.environment = append(os.Environ(), "CGO_ENABLED=1", "GOWORK=off", "GO111MODULE=on", "GOOS=linux", "GOARCH="+runtime.GOARCH, "TMPDIR="+scratch, "GOTMPDIR="+scratch,
		"GOFLAGS=-mod=mod -buildvcs=false")
	settings, err := t.settings(ctx)
	if err == nil && version.Lang(settings[0]) != version.Lang(runtime.Version()) { // go/types must read what it writes
		t.environment = append(t.environment, "GOTOOLCHAIN="+strings.Fields(runtime.Version())[0])
		settings, err = t.settings(ctx)
	}
	if err != nil {
		return nil, err
	}
	if _, err := exec.LookPath(strings.Fields(settings[2] + " gcc")[0]); err != nil {
		return nil, fmt.Errorf("the kernel links cells with a C compiler, and finds no %s: install gcc (on Debian or Ubuntu, apt install build-essential)", settings[2])
	}
	t.toolDir = settings[1]
	for _, name := range []string{"go.mod", "go.sum"} {
		content, err := os.ReadFile(filepath.Join(source, name))
		if err == nil {
			err = os.WriteFile(filepath.Join(scratch, name), content, 0o666)
		}
		if err != nil {
			return nil, fmt.Errorf("the kernel's installation is damaged, so install it again: %w", err)
		}
	}
	return t, nil
}

func (t *Toolchain) settings(ctx context.Context) ([]string, error) {
	output, err := t.run(ctx, nil, t.goCommand, "env", "GOVERSION", "GOTOOLDIR", "CC")
	return strings.Split(output+"\n\n", "\n"), err
}

// GoCommand is the path of the go command.
func (t *Toolchain) GoCommand() string { return t.goCommand }

func (t *Toolchain) run(ctx context.Context, log io.Writer, program string, arguments ...string) (string, error) {
	var output, complaints bytes.Buffer
	command := exec.CommandContext(ctx, program, arguments...)
	command.Dir, command.Env, command.Stdout, command.Stderr = t.source, t.environment, &output, &complaints
	if program != t.goCommand {
		command.Env = append(slices.Clip(command.Env), "GOGC=400") // they live for under a second
	} else if log != nil {
		command.Stderr = io.MultiWriter(log, &complaints)
	}
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	command.Cancel = func() error { return syscall.Kill(-command.Process.Pid, syscall.SIGKILL) }
	err := command.Run()
	if ctx.Err() != nil {
		return "", ctx.Err()
	} else if said := tidy(output.String(), complaints.String(), program == t.goCommand); err != nil && said != "" {
		return "", errors.New(said)
	}
	return output.String(), err
}

// tidy keeps the reason for a failure, and drops reports of progress.
func tidy(output, complaints string, fromGo bool) string {
	if fromGo {
		output = ""
	}
	var kept []string
	for line := range strings.Lines(output + complaints) {
		if !strings.HasPrefix(line, "go: downloading") && !strings.HasPrefix(line, "go: finding") && strings.Contains(line, " ") {
			kept = append(kept, line)
		}
	}
	return strings.TrimSpace(strings.Join(kept, ""))
}

func (t *Toolchain) modfile() string { return "-modfile=" + filepath.Join(t.scratch, "go.mod") }

// Doc is what go doc says of a topic, or "".
func (t *Toolchain) Doc(ctx context.Context, topic []string) string {
	reader := *t // go doc has no flag for the module file
	reader.environment = append(slices.Clip(t.environment), fmt.Sprintf(`GOFLAGS=-mod=readonly "%s"`, t.modfile()))
	// To find a package by its path, go doc would need the go.mod files of modules that no build has fetched.
	folder, _ := reader.run(ctx, nil, t.goCommand, "list", "-find", "-f={{.Dir}}", topic[0])
	if folder = strings.TrimSpace(folder); folder == "" {
		return ""
	}
	arguments := []string{"doc", folder}
	if topic[0] == "builtin" { // whose names are in lower case
		arguments = []string{"doc", "-u", folder}
	}
	text, _ := reader.run(ctx, nil, t.goCommand, append(arguments, topic[1:]...)...)
	if clause, rest, _ := strings.Cut(text, "\n"); strings.HasPrefix(clause, "package ") {
		return strings.TrimLeft(rest, "\n")
	}
	return text
}
