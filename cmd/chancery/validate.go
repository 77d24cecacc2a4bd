package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/study"
)

func (a *app) validateCommand() *cobra.Command {
	c := a.command("validate PROBLEM", "Count a solution's failures on other scenarios",
		"chancery validate gas --solution solution.json -n 1000000\nchancery validate gas --solution solution.json --data next-year.csv", a.validate)
	c.Flags().StringVar(&a.solution, "solution", "", "the `FILE` of a solution: JSON that has decisions, or an answer in xlsx or CSV")
	c.Flags().VarP((*count)(&a.request.Options.Fresh), "scenarios", "n", "fresh scenarios to draw")
	a.addSeed(c, "their seed; no seed gives training scenarios")
	a.addSampling(c, pipeline.Plain, pipeline.Importance)
	a.addProblem(c)
	a.addRisk(c)
	a.addData(c)
	a.addBy(c)
	c.Flags().StringVarP(&a.path, "out", "o", "", "the `DIR` for the counts of shards")
	a.addCluster(c)
	require(c, "solution")
	c.MarkFlagsOneRequired("data", "scenarios")
	c.MarkFlagsMutuallyExclusive("data", "scenarios")
	return c
}

func (a *app) validate(c *cobra.Command, args []string) error {
	solutions, err := a.readSolutions(a.solution)
	if err != nil {
		return err
	}
	j, err := a.bind(c.Context(), args[0])
	if err != nil {
		return err
	}
	defer j.Close()
	sharded, err := study.NewShardedValidation(c.Context(), j.Model, solutions[0], j.Options)
	if err != nil {
		return err
	}
	a.path = cmp.Or(a.path, folderName(j.Model, sharded.Name()))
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
	a.warnAloud(j.Model.Spec().Warnings)
	a.warn(validation.Warnings)
	return a.print(validation, validation)
}
