package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/tracing"
)

func (a *app) traceCommand() *cobra.Command {
	var names []string
	c := a.command("trace PROBLEM", "Write what happens in each scenario under a solution",
		"chancery trace dam.toml --solution dam/solution.json --data years.csv --values level,spill -o paths.parquet",
		func(c *cobra.Command, args []string) error { return a.trace(c, args[0], names) })
	c.Flags().StringVar(&a.solution, "solution", "", "a JSON `FILE` that has the decisions")
	c.Flags().StringSliceVar(&names, "values", nil,
		"the `NAMES` of variables of steps, random variables and decisions, with commas between (default: the steps, rules and recourse)")
	c.Flags().StringVarP(&a.path, "out", "o", "", "the `FILE` to write: .parquet, .arrow, .csv, .tsv or .jsonl")
	c.Flags().VarP((*count)(&a.request.Options.Fresh), "scenarios", "n", "fresh scenarios to draw (default 1000)")
	a.addSeed(c, "their seed, as in validate")
	a.addProblem(c)
	a.addData(c)
	require(c, "solution", "out")
	c.MarkFlagsMutuallyExclusive("data", "scenarios")
	return c
}

func (a *app) trace(c *cobra.Command, problem string, given []string) error {
	solutions, err := a.readSolutions(a.solution)
	if err != nil {
		return err
	}
	var names []string
	for _, name := range given {
		names = append(names, strings.TrimSpace(name))
	}
	a.request.Trace = &tracing.Request{Names: names}
	a.writesFiles(job.Dataset, a.path)
	j, err := a.bind(c.Context(), problem)
	if err != nil {
		return err
	}
	defer j.Close()
	trace, err := j.NewTrace(c.Context(), solutions[0])
	if err != nil {
		return err
	}
	if err := j.Write(func() error { return trace.Rows(c.Context()).Save(a.path) }); err != nil {
		return err
	}
	a.warn(trace.Warnings)
	return a.printWithPlace(trace, "The rows are in "+a.path+".")
}
