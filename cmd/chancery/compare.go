package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/pipeline"
)

func (a *app) compareCommand() *cobra.Command {
	c := a.command("compare PROBLEM SOLUTION SOLUTION…", "Set solutions side by side on the same scenarios",
		"chancery compare gas safe/solution.json cheap/solution.json", a.compare)
	c.Flags().VarP((*count)(&a.request.Options.Fresh), "scenarios", "n", "fresh scenarios to draw (default 1000000)")
	a.addSeed(c, "their seed")
	c.Flags().StringVarP(&a.path, "out", "o", "", "write a report and a table to this `DIR`")
	a.addSampling(c, pipeline.Plain, pipeline.Importance)
	a.addProblem(c)
	a.addRisk(c)
	a.addData(c)
	c.MarkFlagsMutuallyExclusive("data", "scenarios")
	return c
}

func (a *app) compare(c *cobra.Command, args []string) error {
	solutions, err := a.readSolutions(args[1:]...)
	if err != nil {
		return err
	}
	a.writesFolder(job.Comparison)
	j, err := a.bind(c.Context(), args[0])
	if err != nil {
		return err
	}
	defer j.Close()
	comparison, err := j.Compare(c.Context(), solutions, args[1:])
	if err != nil {
		return err
	}
	a.warn(comparison.Warnings)
	if a.path == "" {
		return a.print(comparison, comparison)
	}
	places, err := j.SaveComparison(c.Context(), comparison)
	if err != nil {
		return cmp.Or(a.print(comparison, comparison), err)
	}
	return a.printWithPlace(comparison, places.String())
}
