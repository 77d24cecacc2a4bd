// Chancery finds the best decision that holds with a chosen probability, and
// shows how it holds on scenarios that it has not seen. See chancery --help.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	_ "github.com/chancery-opt/chancery/cmd/chancery/internal/heap"
	"github.com/chancery-opt/chancery/internal/job/work"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/version"
)

const (
	exitError = 1 + iota
	exitUsage
	exitNoAnswer
)

// errNoAnswer follows a result that has been printed, and is not acceptable.
var errNoAnswer = errors.New("no acceptable answer")

type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error { return usageError{remedy.Errorf(format, args...)} }

func main() {
	if status, done := supervise(); done {
		os.Exit(status)
	}
	ctx, restore := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, restore) // a second Ctrl-C ends the program at once
	os.Exit(execute(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

// An app is the state of one command.
type app struct {
	flags
	out, log io.Writer
	progress *progress
	args     []string
	began    bool   // the arguments were accepted
	result   []byte // for --json, which is held back in case an error follows
}

func execute(ctx context.Context, args []string, out, log io.Writer) int {
	a := &app{out: out, log: log, progress: newProgress(log), args: args}
	root := a.root()
	root.SetArgs(args)
	root.SetOut(out)
	root.SetErr(log)
	command := root
	err := parallel.Guard(func() (err error) {
		command, err = root.ExecuteContextC(ctx)
		return err
	})
	a.progress.clear()
	status, failure := a.explain(err, command)
	if !a.began {
		a.json = asksForJSON(args) // the flags may not have been read that far
	}
	if a.json {
		if err := writeJSON(out, a.result, failure); err != nil && failure == nil {
			a.say("chancery: " + err.Error())
			return exitError
		}
	}
	return status
}

// explain says on standard error why a command has failed. It returns the exit status, and the failure if there is one.
func (a *app) explain(err error, command *cobra.Command) (int, *remedy.Details) {
	if err == nil {
		return 0, nil
	}
	if errors.Is(err, errNoAnswer) {
		return exitNoAnswer, nil
	}
	failure := remedy.DetailsOf(err)
	if !a.began || errors.As(err, new(usageError)) || errors.As(err, new(work.Clash)) {
		failure.Message = strings.Join(strings.Fields(failure.Message), " ")
		a.say(fmt.Sprintf("chancery: %s (see %s --help)", failure.Message, command.CommandPath()))
		return exitUsage, &failure
	}
	if errors.Is(err, context.Canceled) {
		failure = remedy.Details{Message: "interrupted; what was finished has been kept"}
	}
	a.say("chancery: " + failure.Message)
	return exitError, &failure
}

func (a *app) root() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := group("chancery", "Find the best decision that holds with a chosen probability",
		a.runCommand(), a.sampleCommand(), a.prepareCommand(), a.fitCommand(), a.solveCommand(), a.validateCommand(), a.compareCommand(),
		a.traceCommand(), a.reviewCommand(), a.exportCommand(), a.inspectCommand(), a.regenerateCommand(),
		a.studyCommand(), a.kernelCommand(), a.labCommand(), a.exampleCommand(), a.engineCommand(), a.cacheCommand())
	root.Long = root.Short + `.

PROBLEM is a built-in model (fishing, separator, gas), a problem file or its text, or the core of an SMPS problem.
The exit status is 0 for solved, 1 for an error, 2 for wrong usage, and 3 for no acceptable answer.`
	root.Example = "  chancery run fishing\n  chancery example blending > blending.toml && chancery run blending.toml"
	root.Version = version.String()
	root.SilenceErrors = true
	root.SilenceUsage = true
	root.PersistentFlags().BoolVar(&a.json, "json", false, "print one JSON object on standard output, and nothing else there")
	root.PersistentFlags().Var((*count)(&a.request.Options.Solver.Threads), "threads", "cores to use, by default all; never changes a result")
	groupFlags(root)
	return root
}

// group is a command that only holds others.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	c := &cobra.Command{Use: name, Short: short, Args: cobra.ArbitraryArgs, SuggestionsMinimumDistance: 2, RunE: func(c *cobra.Command, args []string) error {
		if len(args) == 0 {
			c.SetOut(c.ErrOrStderr())
			return errors.Join(c.Help(), errors.New("a command is needed"))
		} else if near := c.SuggestionsFor(args[0]); len(near) > 0 {
			return fmt.Errorf("unknown command %q; did you mean %q?", args[0], near[0])
		}
		return fmt.Errorf("unknown command %q", args[0])
	}}
	c.Example = commands[0].Example
	c.AddCommand(commands...)
	return c
}

// command takes the arguments that use names in capitals.
func (a *app) command(use, short, example string, run func(c *cobra.Command, args []string) error) *cobra.Command {
	names := strings.Fields(use)[1:]
	c := &cobra.Command{Use: use, Short: short, Example: "  " + strings.ReplaceAll(example, "\n", "\n  ")}
	c.Args = func(_ *cobra.Command, args []string) error {
		if len(args) > len(names) && !strings.HasSuffix(use, "…") {
			return fmt.Errorf("unexpected argument %q", args[len(names)])
		} else if len(args) < len(names) && names[len(args)][0] != '[' {
			return fmt.Errorf("%s is missing", strings.TrimSuffix(names[len(args)], "…"))
		}
		return nil
	}
	c.RunE = func(c *cobra.Command, args []string) error {
		a.began = true
		a.request.Repeat = repetition(c, a.args)
		if err := a.complete(); err != nil {
			return err
		}
		return run(c, args)
	}
	if len(names) > 0 && names[0] == "PROBLEM" {
		c.ValidArgsFunction = cobra.FixedCompletions([]string{"fishing", "separator", "gas"}, cobra.ShellCompDirectiveDefault)
	}
	c.Flags().SortFlags = false
	return c
}

// promptly gives up on work that an interrupt cannot reach, such as waiting for standard input.
func promptly[T any](ctx context.Context, work func() (T, error)) (none T, _ error) {
	const grace = time.Second // for work that has noticed to remove its temporary files
	var result T
	done := make(chan error, 1)
	go func() {
		done <- parallel.Guard(func() (err error) {
			result, err = work()
			return err
		})
	}()
	select {
	case err := <-done:
		return result, err
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		return result, err
	case <-time.After(grace):
		return none, ctx.Err()
	}
}
