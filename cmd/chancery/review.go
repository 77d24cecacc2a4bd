package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/solver"
)

func (a *app) reviewCommand() *cobra.Command {
	c := a.command("review PROBLEM", "Check an earlier solution on newer data, and solve again",
		"chancery review plan.toml --solution march/solution.json --data download.csv -o april", a.review)
	c.Flags().StringVar(&a.solution, "solution", "", "the JSON `FILE` of the earlier solution")
	c.Flags().StringVarP(&a.path, "out", "o", "", "write the new solution and a report to this `DIR`")
	c.Flags().BoolVar(&a.request.Options.Calibrate, "calibrate", false, "calibrate the new answer (default: if the earlier one was)")
	c.Flags().Var((*share)(&a.request.Options.Confidence), "confidence", "calibrate it with this confidence")
	a.addSeed(c, "the seed of a calibration's folds")
	a.addProblem(c)
	a.addSolver(c)
	a.addData(c)
	a.addBy(c)
	require(c, "solution", "data")
	return c
}

func (a *app) review(c *cobra.Command, args []string) error {
	if !a.request.Data.Given() {
		return usagef("%s names no file", remedy.Data)
	}
	solutions, err := a.readSolutions(a.solution)
	if err != nil {
		return err
	}
	a.writesFolder(job.Run)
	j, err := a.bind(c.Context(), args[0])
	if err != nil {
		return err
	}
	defer j.Close()
	revision, where, err := j.ReviewAndSave(c.Context(), solutions[0])
	if revision == nil {
		return err
	}
	a.warn(revision.Warnings)
	if revision.Validation != nil {
		a.warn(revision.Validation.Warnings)
	}
	a.warn(revision.Solution.Warnings)
	err = cmp.Or(err, a.printWithPlace(revision, where)) // the answer is shown even if it cannot be saved
	if err == nil && revision.Solution.Status != solver.Solved {
		return errNoAnswer
	}
	return err
}
