package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
)

func (a *app) exportCommand() *cobra.Command {
	c := a.command("export PROBLEM", "Write a linear problem on its scenarios as one programme, for another solver",
		"chancery export plan.toml --data days.csv -o plan.mps", a.export)
	c.Flags().StringVarP(&a.path, "out", "o", "", "a `FILE` that ends in .mps or .lp")
	a.addProblem(c)
	a.addRisk(c)
	a.addData(c)
	c.Flags().StringVar(&a.request.Previous, "previous", "", "the solution `FILE` whose decisions previous(w) stands for")
	require(c, "out")
	return c
}

func (a *app) export(c *cobra.Command, args []string) error {
	a.writesFiles(job.Program, a.path)
	j, err := a.bind(c.Context(), args[0])
	if err != nil {
		return err
	}
	defer j.Close()
	if !j.HasScenarios() {
		return usagef("export needs the scenarios, in a file that %s names; sample can draw them", remedy.Data)
	}
	size, err := j.Export(c.Context())
	if err != nil {
		return err
	}
	a.warnAloud(j.Model.Spec().Warnings)
	return a.print(size, fmt.Sprintf("%s has the programme on %s: %s, of which %s are whole, and %s.", a.path,
		table.CountOf(size.Scenarios, "scenario"), table.CountOf(size.Columns, "column"), table.Count(size.Whole), table.CountOf(size.Rows, "row")))
}
