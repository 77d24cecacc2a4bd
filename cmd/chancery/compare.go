package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/study"
)

func (a *app) compareCommand() *cobra.Command {
	c := a.command("compare PROBLEM SOLUTION SOLUTION…", "Set solutions side by side on the same scenarios", "chancery compare gas safe/solution.json cheap/solution.json", a.compare)
	c.Flags().VarP((*count)(&a.options.Fresh), "scenarios", "n", "fresh scenarios to draw (default 1000000)")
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
	var solutions []*study.Solution
	for _, path := range args[1:] {
		solution, err := study.ReadSolution(path)
		if solutions = append(solutions, solution); err != nil {
			return err
		}
	}
	a.stream, a.columns = pipeline.Validation, solutions[0].Columns
	model, data, err := a.load(c.Context(), args[0])
	if err != nil {
		return err
	}
	defer data.Close()
	comparison, err := study.Compare(c.Context(), model, solutions, args[1:], a.options)
	if err != nil {
		return err
	} else if a.warn(comparison.Warnings); a.path == "" {
		return a.print(comparison, comparison)
	}
	page, table := filepath.Join(a.path, "report.html"), comparison.Table()
	err = errors.Join(report.Comparison(comparison).Save(page), table.Save(c.Context(), filepath.Join(a.path, "table.parquet")), table.Save(c.Context(), filepath.Join(a.path, "table.csv")))
	if err != nil {
		return cmp.Or(a.print(comparison, comparison), err)
	}
	return a.printWithPlace(comparison, fmt.Sprintf("The report is %s, and table.parquet and table.csv are beside it.", page))
}
