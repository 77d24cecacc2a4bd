package kernel

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/mod/modfile"
)

const help = `Cells are Go: statements, declarations and imports, in any mix. They are compiled.
Variables, functions and types last. If you declare one again, what used it sees the new one, or is named as stale.
A last expression is shown, and fails the cell if it is an error. An interrupt ends the cell.
chancery, display and Display need no import. Try chancery.Problem("gas").Solve(), and Shift+Tab on a call.

On a cell's first lines:
  %help                  this text
  %get MODULE@VERSION    use a version of a module; a plain import takes the latest
  %replace MODULE DIR    take a module from a folder
  %go111module on|off    accepted for gophernotes' notebooks; modules are always on
  $COMMAND ARGUMENTS     run a program, with no shell
`

// splitCommands returns a cell's leading commands, and its code with blanks in their place.
func splitCommands(source string) (commands []string, code string) {
	for line := range strings.Lines(source) {
		trimmed := strings.TrimSpace(line)
		if trimmed != "" && trimmed[0] != '%' && trimmed[0] != '$' {
			break
		} else if trimmed != "" {
			commands = append(commands, trimmed)
		}
		text := strings.TrimSuffix(line, "\n")
		code += strings.Repeat(" ", len(text)) + line[len(text):]
	}
	return commands, code + source[len(code):]
}

func (s *session) obey(ctx context.Context, commands []string) error {
	for _, command := range commands {
		var err error
		switch words := strings.Fields(command); {
		case command[0] == '$':
			err = s.runProgram(ctx, strings.Fields(command[1:]))
		case words[0] == "%help":
			s.output.Stream("stdout", []byte(help))
		case words[0] == "%go111module" && len(words) == 2 && (words[1] == "on" || words[1] == "off"):
		case words[0] == "%get" && len(words) == 2:
			err = s.tools.Get(ctx, words[1])
		case words[0] == "%replace" && len(words) >= 3:
			dir, _ := filepath.Abs(strings.Join(words[2:], " "))
			err = s.tools.Replace(ctx, words[1], dir)
		default:
			return fmt.Errorf("%s is not understood: %%help lists the commands", command)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", command, err)
		}
	}
	return nil
}

func (s *session) runProgram(ctx context.Context, words []string) error {
	if len(words) == 0 {
		return nil
	}
	command := exec.CommandContext(ctx, words[0], words[1:]...)
	command.Stdout, command.Stderr, command.WaitDelay = streamWriter{s.output, "stdout"}, streamWriter{s.output, "stderr"}, time.Second
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	command.Cancel = func() error { return syscall.Kill(-command.Process.Pid, syscall.SIGKILL) }
	return command.Run()
}

// findLocalModule lets a notebook import the packages of the module that it lies in.
func (s *session) findLocalModule(ctx context.Context, paths []string) error {
	for dir, _ := os.Getwd(); !s.local && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		content, err := os.ReadFile(filepath.Join(dir, "go.mod"))
		if err != nil {
			continue
		}
		module := modfile.ModulePath(content)
		within := func(path string) bool { return strings.HasPrefix(path+"/", module+"/") }
		if within(workerPackage) || !slices.ContainsFunc(paths, within) {
			break
		}
		s.local = true
		return s.tools.Replace(ctx, module, dir)
	}
	return nil
}
