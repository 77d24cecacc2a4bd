package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/job/work"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

func (a *app) runCommand() *cobra.Command {
	c := a.command("run PROBLEM", "Sample, solve, validate and report",
		"chancery run fishing\nchancery run gas -n 2000 --confidence 0.95\nchancery run problem.toml --data history.csv --split time", a.run)
	c.Flags().VarP((*count)(&a.request.Options.Scenarios), "scenarios", "n", "scenarios to train on (default 100000; with recourse, perhaps fewer)")
	c.Flags().Var((*count)(&a.request.Options.Fresh), "fresh", "scenarios to validate on (default 1000000; with recourse, perhaps fewer)")
	a.addSeed(c, "the seed of the scenarios, or of the split")
	c.Flags().StringVarP(&a.path, "out", "o", "", "the `DIR` for the results (default: a new one, here)")
	c.Flags().Var((*share)(&a.request.Options.Confidence), "confidence", "certify, with this confidence, that the true risk is within the limit")
	c.Flags().BoolVar(&a.request.Options.Calibrate, "calibrate", false, "train on every row, and tighten until the risk is expected to hold on new ones")
	a.addSampling(c)
	a.addProblem(c)
	a.addSolver(c)
	a.addData(c)
	a.addSplit(c)
	a.addBy(c)
	c.Flags().Var((*count)(&a.request.Options.Split.Folds), "folds", "cross-validate on so many parts of the data")
	c.MarkFlagsMutuallyExclusive("data", "scenarios")
	c.MarkFlagsMutuallyExclusive("data", "fresh")
	return c
}

func (a *app) run(c *cobra.Command, args []string) error {
	a.writesFolder(job.Run)
	j, err := a.bind(c.Context(), args[0])
	if err != nil {
		return err
	}
	defer j.Close()
	if a.path == "" {
		j.Output.Folder, err = newFolder(folderName(j.Model, ""))
		if err != nil {
			return err
		}
		defer os.Remove(j.Output.Folder) // if it is still empty
	}
	solution, places, err := j.RunAndSave(c.Context())
	if solution == nil {
		return err
	}
	if err != nil {
		return cmp.Or(err, a.conclude(solution, "")) // the answer is shown even if it cannot be saved
	}
	return a.conclude(solution, places.String())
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
	a.warn(solution.Warnings)
	if solution.Validation != nil {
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
	}
	if a.json {
		a.say(solution.Message)
	}
	return errNoAnswer
}

// printWithPlace adds where the files are, which must stay out of JSON output.
func (a *app) printWithPlace(result any, where string) error {
	if where == "" {
		return a.print(result, result)
	}
	if a.json {
		a.say(where)
		return a.print(result, nil)
	}
	return a.print(result, fmt.Sprint(result, "\n\n", where))
}

func (a *app) solveCommand() *cobra.Command {
	c := a.command("solve PROBLEM", "Solve on the scenarios of a file", "chancery solve gas --data gas.arrow -o solution.json", a.solve)
	c.Flags().StringVarP(&a.path, "out", "o", "", "write the solution to a `FILE`: a spreadsheet if it ends in .xlsx or .csv, and otherwise JSON")
	c.Flags().Uint64Var(&a.request.Options.Solver.Seed, "seed", 0, "the seed of the solver's own random choices")
	a.addProblem(c)
	a.addSolver(c)
	a.addData(c)
	return c
}

func (a *app) solve(c *cobra.Command, args []string) error {
	if c.Flags().Changed("data") && !a.request.Data.Given() {
		return usagef("%s names no file", remedy.Data)
	}
	a.writesFiles(job.Solution, a.path)
	j, err := a.bind(c.Context(), args[0])
	if err != nil {
		return err
	}
	defer j.Close()
	if !j.HasScenarios() {
		return usagef(`required flag "data" not set: solve takes its scenarios from a file with %s, and run draws them itself`, remedy.Data)
	}
	solution, err := j.Solve(c.Context())
	if err != nil {
		return err
	}
	if a.path != "" {
		err = j.Write(func() error { return work.WriteSolution(a.path, solution, j.Model.Spec()) })
	}
	return cmp.Or(err, a.conclude(solution, "")) // the answer is shown even if it cannot be saved
}
