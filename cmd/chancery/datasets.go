package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/job/work"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
)

func (a *app) sampleCommand() *cobra.Command {
	var plan pipeline.Plan
	c := a.command("sample PROBLEM", "Write scenarios to an Arrow or Parquet file",
		"chancery sample gas -n 100000 --seed 1 -o gas.arrow\nchancery sample gas -n 1e8 -o gas-shards --slurm --shards 32",
		func(c *cobra.Command, args []string) error { return a.sample(c, args, plan) })
	c.Flags().VarP((*count)(&plan.Rows), "scenarios", "n", "scenarios to draw")
	c.Flags().Uint64Var(&plan.Seed, "seed", 0, "their seed")
	c.Flags().StringVarP(&a.path, "out", "o", "", "a `FILE` that ends in .arrow or .parquet, or a folder for shards")
	addChoice(c, "stream", "training (the default), or those that validate -n draws", []string{"training", "validation"},
		func(i int) { plan.Stream = pipeline.Stream(i) })
	a.addSampling(c)
	a.addRisk(c)
	a.addProblem(c)
	a.addReading(c)
	a.addCluster(c)
	require(c, "scenarios", "out")
	return c
}

func (a *app) sample(c *cobra.Command, args []string, plan pipeline.Plan) error {
	options := &a.request.Options
	plan.Sampling = options.Sampling
	if plan.Stream != pipeline.Training && plan.Sampling != "" && plan.Sampling != pipeline.Plain {
		return usagef("validation scenarios are plain, so that their intervals hold")
	}
	if a.risks != nil && plan.Sampling != pipeline.Importance {
		return usagef("--risk matters only to --sampling importance")
	}
	options.Scenarios, options.Seed = plan.Rows, plan.Seed
	a.writesFiles(job.Dataset, a.path)
	j, err := a.bind(c.Context(), args[0])
	if err != nil {
		return err
	}
	defer j.Close()
	model, err := j.Sampler(c.Context())
	if err != nil {
		return err
	}
	a.warnAloud(model.Spec().Warnings)
	writing := a.pipeline("sampling")
	if shard, ok := a.cluster.one(); ok {
		manifest, err := pipeline.SampleShard(c.Context(), model, plan, shard, a.path, writing)
		return a.printDataset(pipeline.ShardPath(a.path, shard), manifest, err)
	}
	shards := a.cluster.count(a.path, plan.Rows)
	if shards == 0 {
		var manifest *pipeline.Manifest
		err := j.Write(func() (err error) {
			manifest, err = pipeline.Sample(c.Context(), model, plan, a.path, writing)
			return err
		})
		return a.printDataset(a.path, manifest, err)
	}
	err = a.submit(c, args, shards, func(shard pipeline.Shard) (bool, error) { return pipeline.HasShard(model.Spec(), plan, shard, a.path) })
	for i := 0; i < shards && err == nil; i++ {
		_, err = pipeline.SampleShard(c.Context(), model, plan, pipeline.Shard{Index: i, Count: shards}, a.path, writing)
	}
	if err != nil {
		return err
	}
	manifest, err := pipeline.ReadManifest(a.path)
	return a.printDataset(a.path, manifest, err)
}

func (a *app) printDataset(path string, m *pipeline.Manifest, err error, warnings ...string) error {
	if err != nil {
		return err
	}
	a.warnAloud(warnings)
	origin := fmt.Sprintf("of %s, seed %d", m.Model, m.Seed)
	if !m.Sampled() {
		origin = "from " + m.Recipe.Sources[0].Path + strings.Repeat(" and others", min(len(m.Recipe.Sources)-1, 1))
	}
	return a.print(struct {
		Path string `json:"path"`
		*pipeline.Manifest
		Warnings []string `json:"warnings,omitempty"`
	}{path, m, warnings}, fmt.Sprintf("%s holds %s scenarios %s, hash %s.", path, table.Count(m.Rows), origin, m.Hash))
}

// flawsOf says what an earlier release drew wrongly, if the dataset's model is known.
func flawsOf(m *pipeline.Manifest) []string {
	if m == nil || m.Version > 1 {
		return nil
	}
	if model, err := models.FromOrigin(m.Origin); err == nil && m.Flaw(model.Spec()) != "" {
		return []string{m.Flaw(model.Spec())}
	}
	return nil
}

func (a *app) inspectCommand() *cobra.Command {
	var verify bool
	c := a.command("inspect FILE [FILE]", "Show a dataset's columns, summary and origin, or how two differ",
		"chancery inspect gas.arrow --verify\nchancery inspect june.arrow july.arrow",
		func(c *cobra.Command, args []string) error {
			if len(args) == 1 {
				return a.inspect(c, args[0], verify)
			}
			if verify {
				return usagef("--verify takes one file")
			}
			return a.contrast(c, args)
		})
	c.Flags().BoolVar(&verify, "verify", false, "fail unless the values match the manifest's hash")
	a.addReading(c)
	return c
}

func (a *app) inspect(c *cobra.Command, path string, verify bool) error {
	summary, err := promptly(c.Context(), func() (*pipeline.Summary, error) {
		return pipeline.Inspect(c.Context(), path, a.request.Reading)
	})
	if err != nil {
		return err
	}
	summary.Warnings = append(summary.Warnings, flawsOf(summary.Manifest)...)
	if err := a.print(summary, report.Dataset(summary)); err != nil || !verify {
		return err
	}
	if summary.Manifest == nil {
		return remedy.Errorf("%s has no manifest, and so no hash to verify", remedy.File(path))
	}
	if !summary.Verified {
		return remedy.Errorf("the values in %s do not match the hash in its manifest: regenerate can draw them again", remedy.File(path))
	}
	return nil
}

func (a *app) contrast(c *cobra.Command, paths []string) error {
	contrast, err := promptly(c.Context(), func() (_ *pipeline.Contrast, err error) {
		var tables [2]*pipeline.Table
		for i, path := range paths {
			tables[i], err = pipeline.ReadTable(c.Context(), []string{path}, a.request.Reading)
			if err != nil {
				return nil, err
			}
			a.warnAloud(tables[i].Warnings())
		}
		return pipeline.Differ(c.Context(), tables[0], tables[1])
	})
	if err != nil {
		return err
	}
	return a.print(contrast, report.Contrast(contrast))
}

func (a *app) regenerateCommand() *cobra.Command {
	var changes pipeline.Changes
	c := a.command("regenerate FILE", "Make a dataset again from its manifest, or a variation of it",
		"chancery regenerate gas.arrow -o gas.parquet\n"+
			"chancery regenerate gas.arrow --seed 2 --set spread=1.2 -o wide.arrow\n"+
			"chancery regenerate june.arrow --source july.csv -o july.arrow",
		func(c *cobra.Command, args []string) error { return a.regenerate(c, args[0], changes) })
	c.Flags().StringVarP(&a.path, "out", "o", "", "a `FILE` that ends in .arrow or .parquet, or a folder for shards")
	c.Flags().StringArrayVar(&changes.Sources, "source", nil, "apply a prepared dataset's recipe to this `FILE`; repeatable")
	c.Flags().VarP((*count)(&changes.Rows), "scenarios", "n", "draw so many scenarios instead")
	a.addSeed(c, "draw with this seed instead")
	a.addProblem(c)
	a.addDates(c)
	a.addReading(c)
	require(c, "out")
	return c
}

func (a *app) regenerate(c *cobra.Command, from string, changes pipeline.Changes) error {
	changes.Set = a.request.Problem.Set
	if c.Flags().Changed("seed") {
		changes.Seed = &a.request.Options.Seed
	}
	a.request.Reading = a.pipeline("writing")
	a.request.Output = job.Output{Kind: job.Dataset, Files: []string{a.path}}
	var warnings []string
	manifest, err := promptly(c.Context(), func() (m *pipeline.Manifest, err error) {
		m, warnings, err = work.Regenerate(c.Context(), a.request, from, changes)
		return m, err
	})
	if err != nil {
		return err
	}
	return a.printDataset(a.path, manifest, nil, append(warnings, flawsOf(manifest)...)...)
}

func (a *app) cacheCommand() *cobra.Command {
	show := func(*cobra.Command, []string) error {
		cache, _ := pipeline.Cache{}.Resolved()
		entries, bytes, err := cache.Size()
		if err != nil {
			return err
		}
		return a.print(map[string]any{"dir": cache.Dir, "entries": entries, "bytes": bytes, "limit": cache.Limit},
			fmt.Sprintf("%s holds %d converted files, %s of at most %s.", cache.Dir, entries, atomicfile.Size(float64(bytes)), atomicfile.Size(float64(cache.Limit))))
	}
	c := a.command("cache", "Show the cache of converted data files", "chancery cache", show)
	c.AddCommand(a.command("clear", "Empty the cache of converted data files", "chancery cache clear", func(c *cobra.Command, args []string) error {
		if err := (pipeline.Cache{}).Clear(); err != nil {
			return err
		}
		return show(c, args)
	}))
	return c
}
