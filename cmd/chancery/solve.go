package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

func (a *app) runCommand() *cobra.Command {
	c := a.command("run PROBLEM", "Sample, solve, validate and report",
		"chancery run fishing\nchancery run gas -n 2000 --confidence 0.95\nchancery run problem.toml --data history.csv --split time", a.run)
	c.Flags().VarP((*count)(&a.options.Scenarios), "scenarios", "n", "scenarios to train on (default 100000)")
	c.Flags().Var((*count)(&a.options.Fresh), "fresh", "scenarios to validate on (default 1000000)")
	a.addSeed(c, "the seed of the scenarios, or of the split")
	c.Flags().StringVarP(&a.path, "out", "o", "", "the `DIR` for the results (default: a new one, here)")
	c.Flags().Var((*share)(&a.options.Confidence), "confidence", "certify, with this confidence, that the true risk is within the limit")
	a.addSampling(c)
	a.addProblem(c)
	a.addSolver(c)
	a.addData(c)
	a.addSplit(c)
	c.Flags().Var((*count)(&a.options.Split.Folds), "folds", "cross-validate on so many parts of the data")
	c.MarkFlagsMutuallyExclusive("data", "scenarios")
	c.MarkFlagsMutuallyExclusive("data", "fresh")
	return c
}

func (a *app) run(c *cobra.Command, args []string) error {
	model, data, err := a.load(c.Context(), args[0])
	if err != nil {
		return err
	}
	defer data.Close()
	if a.path == "" {
		if a.path, err = newFolder(folderName(model, "")); err != nil {
			return err
		}
		defer os.Remove(a.path) // if it is still empty
	}
	a.options.Dir = a.path
	solution, err := study.Run(c.Context(), model, a.options)
	if solution == nil {
		return err
	}
	if threads := a.options.Solver.Threads; threads > 0 && threads < runtime.GOMAXPROCS(0) { // a report takes all that there are
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(threads))
	}
	runtime.GC() // so that the report takes the solve's memory, and not fresh pages
	page, failure := report.Run(context.WithoutCancel(c.Context()), model, solution, a.options.Data)
	if failure == nil {
		failure = page.Save(filepath.Join(a.path, "report.html"))
	}
	if err = cmp.Or(err, failure); err != nil {
		return cmp.Or(err, a.conclude(solution, ""))
	}
	return a.conclude(solution, fmt.Sprintf("The report is %s, and solution.json and decisions.csv are beside it.", filepath.Join(a.path, "report.html")))
}

// newFolder never takes the folder of an earlier run.
func newFolder(base string) (string, error) {
	for i, name := 2, base; ; i, name = i+1, fmt.Sprint(base, "-", i) {
		if err := os.Mkdir(name, 0o777); err == nil {
			return name, nil
		} else if !errors.Is(err, fs.ErrExist) {
			return "", fmt.Errorf("cannot make the folder %s for the results: %w; --out can name another", name, errors.Unwrap(err))
		}
	}
}

func (a *app) conclude(solution *study.Solution, where string) error {
	if err := a.printWithPlace(solution, where); err != nil {
		return err
	}
	if a.warn(solution.Warnings); solution.Validation != nil {
		a.warn(solution.Validation.Warnings)
	}
	if a.json && len(solution.Notes) > 0 {
		a.say(strings.Join(solution.Notes, "\n"))
	}
	if a.json && solution.HeldOut != nil {
		a.say(solution.HeldOut.Description)
	}
	if solution.Status == solver.Solved {
		return nil
	} else if a.json {
		a.say(solution.Message)
	}
	return errNoAnswer
}

// printWithPlace adds where the files are, which must stay out of JSON output.
func (a *app) printWithPlace(result any, where string) error {
	if where == "" {
		return a.print(result, result)
	} else if a.json {
		a.say(where)
		return a.print(result, nil)
	}
	return a.print(result, fmt.Sprint(result, "\n\n", where))
}

func (a *app) solveCommand() *cobra.Command {
	c := a.command("solve PROBLEM", "Solve on the scenarios of a file", "chancery solve gas --data gas.arrow -o solution.json", a.solve)
	c.Flags().StringVarP(&a.path, "out", "o", "", "write the solution to a JSON `FILE`")
	c.Flags().Uint64Var(&a.options.Solver.Seed, "seed", 0, "the seed of the solver's own random choices")
	a.addProblem(c)
	a.addSolver(c)
	a.addData(c)
	require(c, "data")
	return c
}

func (a *app) solve(c *cobra.Command, args []string) error {
	if err := a.spareInputs(args[0]); err != nil {
		return err
	}
	model, data, err := a.load(c.Context(), args[0])
	if err != nil {
		return err
	}
	defer data.Close()
	solution, err := study.Solve(c.Context(), model, data, a.options.Solver)
	if err != nil {
		return err
	}
	if a.path != "" {
		err = solution.Save(a.path)
	}
	return cmp.Or(err, a.conclude(solution, "")) // the answer is shown even if it cannot be saved
}

// spareInputs refuses to write over a file that the command reads.
func (a *app) spareInputs(problem string) error {
	output, err := os.Stat(a.path)
	inputs := append([]string{problem}, a.data...)
	for _, pair := range a.set {
		_, value, _ := strings.Cut(pair, "=")
		inputs = append(inputs, value)
	}
	for _, input := range inputs {
		if info, missing := os.Stat(input); err == nil && missing == nil && os.SameFile(info, output) {
			return usagef("%s is an input of this command, and would be overwritten", a.path)
		}
	}
	return nil
}
