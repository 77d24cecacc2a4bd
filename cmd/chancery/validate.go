package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/study"
)

func (a *app) validateCommand() *cobra.Command {
	var solution string
	c := a.command("validate PROBLEM", "Count a solution's failures on other scenarios",
		"chancery validate gas --solution solution.json -n 1000000\nchancery validate gas --solution solution.json --data next-year.csv",
		func(c *cobra.Command, args []string) error { return a.validate(c, args, solution) })
	c.Flags().StringVar(&solution, "solution", "", `a JSON `+"`FILE`"+` that has "decisions"`)
	c.Flags().VarP((*count)(&a.options.Fresh), "scenarios", "n", "fresh scenarios to draw")
	a.addSeed(c, "their seed; no seed gives training scenarios")
	a.addSampling(c, pipeline.Plain, pipeline.Importance)
	a.addProblem(c)
	a.addRisk(c)
	a.addData(c)
	c.Flags().StringVarP(&a.path, "out", "o", "", "the `DIR` for the counts of shards")
	a.addCluster(c)
	require(c, "solution")
	c.MarkFlagsOneRequired("data", "scenarios")
	c.MarkFlagsMutuallyExclusive("data", "scenarios")
	return c
}

func (a *app) validate(c *cobra.Command, args []string, path string) error {
	solution, unread := study.ReadSolution(path)
	if a.stream = pipeline.Validation; unread == nil {
		a.columns = solution.Columns
	}
	model, data, err := a.load(c.Context(), args[0])
	defer data.Close()
	if err != nil || unread != nil {
		return cmp.Or(err, unread)
	}
	sharded, err := study.NewShardedValidation(c.Context(), model, solution, a.options)
	if err != nil {
		return err
	}
	a.path = cmp.Or(a.path, folderName(model, sharded.Name()))
	if shard, ok := a.cluster.one(); ok {
		if err := sharded.RunShard(c.Context(), a.path, shard); err != nil {
			return err
		}
		return a.printShard(shard)
	}
	shards := a.cluster.count(a.path, defaultShards)
	if shards == 0 && c.Flags().Changed("out") {
		shards = 1
	}
	if err := a.submit(c, args, shards, func(shard pipeline.Shard) (bool, error) { return sharded.HasShard(a.path, shard) }); err != nil {
		return err
	}
	validation, err := sharded.Merge(c.Context(), a.path, shards)
	if err != nil {
		return err
	}
	a.warnAloud(model.Spec().Warnings)
	a.warn(validation.Warnings)
	return a.print(validation, validation)
}
