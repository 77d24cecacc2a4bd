package kernel

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/version"
	"github.com/chancery-opt/chancery/kernel/internal/cell"
	"github.com/chancery-opt/chancery/kernel/internal/toolchain"
	"github.com/chancery-opt/chancery/kernel/internal/worker"
)

// A session is a notebook's declarations, and the worker that holds its variables.
type session struct {
	output     *output
	interrupts chan struct{}
	// ready is closed once the fields below are set, or broken is.
	ready   chan struct{}
	broken  error
	scratch string
	tools   *toolchain.Toolchain
	scope   *cell.Scope
	program string
	worker  *worker.Handle
	local   bool // the notebook's own module has been made known
}

// newSession prepares in the background, so that Jupyter hears from the kernel at once.
func newSession(ctx context.Context, home string, output *output) *session {
	s := &session{output: output, interrupts: make(chan struct{}, 1), ready: make(chan struct{})}
	os.Setenv(version.Variable, version.String())
	go func() {
		s.broken = s.prepare(ctx, home)
		close(s.ready)
	}()
	return s
}

const scratchPrefix = "chancery-kernel-"

func (s *session) prepare(ctx context.Context, home string) error {
	spec, err := readSpec(home)
	if err != nil {
		return fmt.Errorf("there is no kernel in %s (%w): run chancery kernel install", home, err)
	}
	sweepScratch()
	if s.scratch, err = os.MkdirTemp("", fmt.Sprint(scratchPrefix, os.Getpid(), "-")); err != nil {
		return err
	}
	if s.tools, err = toolchain.New(ctx, filepath.Join(home, "source"), s.scratch, spec.Metadata.Chancery.Go); err != nil {
		return err
	}
	s.tools.Log = &buildLog{show: s.showBuild}
	if s.program, err = prepare(ctx, s.tools, spec.Metadata.Chancery, home, s.scratch); err != nil {
		return err
	}
	s.scope = cell.NewScope(s.tools.Importer())
	s.worker, err = worker.Start(s.program, s.scratch, s.output)
	return err
}

// buildDisplay is the id of the line that tells of a long build. Each cell has its own.
const buildDisplay = "chancery-build"

func (s *session) showBuild(line string) {
	s.output.Display(worker.Display{ID: buildDisplay, Data: object{"text/plain": line}, Metadata: object{}})
}

// sweepScratch removes the folders of kernels that were killed together with their workers.
func sweepScratch() {
	dirs, _ := filepath.Glob(filepath.Join(os.TempDir(), scratchPrefix+"*"))
	for _, dir := range dirs {
		var pid int
		if _, err := fmt.Sscanf(filepath.Base(dir), scratchPrefix+"%d-", &pid); err == nil && syscall.Kill(pid, 0) == syscall.ESRCH {
			os.RemoveAll(dir)
		}
	}
}

func (s *session) close() {
	if <-s.ready; s.worker != nil {
		s.worker.Close()
	}
	os.RemoveAll(s.scratch)
}

func (s *session) interrupt() {
	select {
	case s.interrupts <- struct{}{}:
	default:
	}
}

// interruptible runs work that an interrupt cancels.
func (s *session) interruptible(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- parallel.Guard(func() error { return work(ctx) }) }()
	select {
	case err := <-done:
		return err
	case <-s.interrupts:
		cancel()
		<-done
		return ctx.Err()
	}
}

// A failure is an error as Jupyter shows it.
type failure struct {
	name, message string
	traceback     []string
}

func newFailure(name, message string, details ...string) *failure {
	message = cell.Readable(message)
	return &failure{name, message, append([]string{name + ": " + message}, details...)}
}

func (f *failure) content() object {
	return object{"status": "error", "ename": f.name, "evalue": f.message, "traceback": f.traceback}
}

func failureOf(err error, code string) *failure {
	var faults cell.Error
	if errors.Is(err, context.Canceled) {
		return newFailure("interrupt", "the cell was interrupted")
	} else if !errors.As(err, &faults) {
		return newFailure("error", err.Error())
	}
	f, lines := &failure{name: "compile error", message: err.Error()}, strings.Split(code, "\n")
	for _, fault := range faults {
		line := lines[min(fault.Line, len(lines))-1]
		indent := strings.Map(func(r rune) rune { return map[bool]rune{true: '\t', false: ' '}[r == '\t'] }, line[:min(fault.Column-1, len(line))])
		f.traceback = append(f.traceback, cell.Error{fault}.Error(), "    "+line, "    "+indent+"^")
	}
	return f
}

func (s *session) execute(ctx context.Context, count int, source string) *failure {
	select {
	case <-s.interrupts: // it was meant for an earlier cell
	default:
	}
	if strings.TrimSpace(source) == "" {
		return nil
	}
	commands, code := splitCommands(source)
	var (
		unit        *cell.Unit
		dir, plugin string
	)
	defer func() { os.RemoveAll(dir) }() // a loaded plugin needs no name
	err := s.interruptible(ctx, func(ctx context.Context) (err error) {
		select {
		case <-s.ready:
		case <-ctx.Done():
			return ctx.Err()
		}
		if s.broken != nil {
			return s.broken
		} else if cause := s.worker.Dead(); cause != nil {
			s.output.Stream("stderr", []byte(s.revive(cause)+"\n"))
			s.nameStale()
		}
		if err := s.obey(ctx, commands); err != nil || strings.TrimSpace(code) == "" {
			return err
		}
		if unit, err = s.translate(ctx, fmt.Sprintf("In[%d]", count), code); err != nil {
			return err
		}
		if dir, err = os.MkdirTemp(s.scratch, fmt.Sprint("cell", count, "x")); err != nil {
			return err
		}
		plugin, err = s.tools.Build(ctx, dir, toolchain.Plugin{Path: cell.Package, Source: unit.Source, Imports: unit.Imports, VersionScript: cell.VersionScript, CompileOnly: unit.Idle})
		if err == nil && unit.Suffixed && !unit.Idle {
			err = cell.Unsuffix(plugin)
		}
		return err
	})
	if err != nil {
		return failureOf(err, source)
	} else if unit == nil {
		return nil
	}
	defer s.nameStale()
	return s.run(ctx, unit, plugin)
}

func (s *session) nameStale() {
	if notes := s.scope.Stale(); notes != nil {
		s.output.Stream("stderr", fmt.Appendf(nil, "These are now stale, and their code fails if it is used. Run their cells again:\n    %s\n", strings.Join(notes, "\n    ")))
	}
}

func (s *session) translate(ctx context.Context, label, code string) (*cell.Unit, error) {
	paths := cell.Imports(code)
	if err := s.findLocalModule(ctx, paths); err != nil {
		return nil, err
	}
	err := s.tools.Load(ctx, paths...)
	if s.output.shows(buildDisplay) {
		s.showBuild("")
	}
	if err != nil {
		for _, path := range paths {
			if at := strings.Index(code, `"`+path+`"`); at >= 0 && strings.Contains(err.Error(), path) {
				return nil, fmt.Errorf("%s:%d: %w", label, 1+strings.Count(code[:at], "\n"), err)
			}
		}
		return nil, err
	}
	return s.scope.Translate(label, code)
}

func (s *session) run(ctx context.Context, unit *cell.Unit, plugin string) *failure {
	for _, note := range unit.Notes {
		s.output.Stream("stderr", []byte(note+"\n"))
	}
	if unit.Idle {
		unit.Commit(0)
		return nil
	}
	outcome, err := s.worker.Run(ctx, plugin, s.interrupts)
	if unit.Commit(outcome.Reached); ctx.Err() != nil {
		return failureOf(ctx.Err(), "")
	} else if err != nil {
		return newFailure("worker died", s.revive(err))
	} else if outcome.Name == "" {
		return nil
	}
	for i, frame := range outcome.Trace {
		outcome.Trace[i] = "    at " + frame
	}
	return newFailure(outcome.Name, outcome.Message, outcome.Trace...)
}

// revive starts another worker, and says what was lost.
func (s *session) revive(cause error) string {
	lost := "It held no variables."
	if names := s.scope.Forget(); len(names) > 0 {
		lost = "These variables are lost: " + strings.Join(names, ", ") + "."
	}
	if fresh, err := worker.Start(s.program, s.scratch, s.output); err != nil {
		s.broken = err
	} else {
		s.worker = fresh
	}
	return fmt.Sprintf("The worker process died (%v), and another has been started. %s Imports, types, constants and functions are kept.", cause, lost)
}

// usable waits a moment for the session, which is all that a key press may take.
func (s *session) usable(ctx context.Context) bool {
	select {
	case <-s.ready:
		return s.broken == nil
	case <-ctx.Done():
		return false
	}
}

const assistanceLimit = 10 * time.Second

func (s *session) complete(ctx context.Context, code string, cursor int) (matches []string, start int) {
	ctx, cancel := context.WithTimeout(ctx, assistanceLimit)
	defer cancel()
	if _, code = splitCommands(code); !s.usable(ctx) {
		return nil, cursor
	}
	s.loadStandard(ctx, code)
	return s.scope.Complete(code, cursor)
}

func (s *session) inspect(ctx context.Context, code string, cursor int) string {
	ctx, cancel := context.WithTimeout(ctx, assistanceLimit)
	defer cancel()
	if _, code = splitCommands(code); !s.usable(ctx) {
		return ""
	}
	s.loadStandard(ctx, code)
	description, topic := s.scope.Inspect(code, cursor)
	if topic != nil {
		description += "\n\n" + s.tools.Doc(ctx, topic)
	}
	return strings.TrimSpace(description)
}

// loadStandard makes a cell's imports from the standard library known before it has run. Others may be half typed.
func (s *session) loadStandard(ctx context.Context, code string) {
	log := s.tools.Log
	s.tools.Log = nil
	for _, path := range cell.Imports(code) {
		if !strings.Contains(path, ".") {
			_ = s.tools.Load(ctx, path)
		}
	}
	s.tools.Log = log
}
