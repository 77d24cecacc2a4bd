// Package lab finds or installs JupyterLab, and starts it on a folder of notebooks.
package lab

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/chancery-opt/chancery/internal/atomicfile"
)

const requirement = "jupyterlab>=4,<5"

// Find returns JupyterLab from the PATH, or else from a private virtual environment, which it makes if need be.
func Find(ctx context.Context, say func(string)) (string, error) {
	if program, err := exec.LookPath("jupyter-lab"); err == nil && exec.CommandContext(ctx, program, "--version").Run() == nil {
		return program, nil
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "chancery", "jupyterlab")
	program, mark := filepath.Join(dir, "bin", "jupyter-lab"), filepath.Join(dir, "installed")
	if _, err := os.Stat(mark); err == nil && exec.CommandContext(ctx, program, "--version").Run() == nil {
		return program, nil
	}
	python, err := exec.LookPath("python3")
	if err != nil {
		return "", errors.New("JupyterLab needs Python 3, and there is no python3 on the PATH: install it (on Debian or Ubuntu, apt install python3-venv)")
	}
	say("Installing JupyterLab into " + dir + " …")
	create := []string{python, "-m", "venv", "--clear", dir}
	install := []string{filepath.Join(dir, "bin", "python"), "-m", "pip", "install", "--quiet", requirement}
	for _, command := range [][]string{create, install} {
		if output, err := exec.CommandContext(ctx, command[0], command[1:]...).CombinedOutput(); err != nil {
			return "", errors.Join(ctx.Err(), fmt.Errorf("%s failed: %s", strings.Join(command, " "), strings.TrimSpace(string(output))))
		}
	}
	return program, atomicfile.WriteBytes(mark, nil)
}

// Notebooks returns the folder to open: dir, or the notebooks of the clone that we
// are in, or else chancery-notebooks. It adds the examples that are missing, and replaces none.
func Notebooks(examples fs.FS, dir string) (string, error) {
	names, err := fs.Glob(examples, "notebooks/*.ipynb")
	if err != nil || len(names) == 0 {
		return "", errors.Join(err, errors.New("this build has no notebooks"))
	}
	if _, err := os.Stat(names[0]); dir == "" && err == nil {
		dir = "notebooks"
	} else if dir == "" {
		dir = "chancery-notebooks"
	}
	for _, name := range names {
		path := filepath.Join(dir, filepath.Base(name))
		if _, err := os.Stat(path); err == nil {
			continue
		}
		content, _ := fs.ReadFile(examples, name)
		if err := atomicfile.WriteBytes(path, content); err != nil {
			return "", err
		}
	}
	return filepath.Abs(dir)
}

// Run serves the folder on loopback, with a token whatever the user's configuration says, until ctx ends.
func Run(ctx context.Context, program, dir string, extra []string, log io.Writer) error {
	// Jupyter prints a token that it was given as "...", so the address is ours to print.
	token := strings.ToLower(rand.Text())
	config, err := os.CreateTemp("", "chancery-lab-*.json")
	if err != nil {
		return err
	}
	defer os.Remove(config.Name())
	if _, err := fmt.Fprintf(config, `{"IdentityProvider": {"token": %q}}`, token); errors.Join(err, config.Close()) != nil {
		return fmt.Errorf("cannot write %s", config.Name())
	}
	arguments := append([]string{"--ip=127.0.0.1", "--config=" + config.Name(), "--ServerApp.root_dir=" + dir}, extra...)
	if os.Geteuid() == 0 {
		arguments = append(arguments, "--allow-root")
	}
	command := exec.CommandContext(ctx, program, arguments...)
	command.Stdout = revealing{log, token}
	command.Stderr = command.Stdout
	command.Dir = dir
	command.WaitDelay = 20 * time.Second
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // Ctrl-C would only make it ask a question
	command.Cancel = func() error { return command.Process.Signal(syscall.SIGTERM) }
	if err := command.Run(); err != nil && ctx.Err() == nil {
		return fmt.Errorf("JupyterLab ended: %w", err)
	}
	return nil
}

type revealing struct {
	io.Writer
	token string
}

func (r revealing) Write(text []byte) (int, error) {
	_, err := io.WriteString(r.Writer, strings.ReplaceAll(string(text), "?token=...", "?token="+r.token))
	return len(text), err
}
