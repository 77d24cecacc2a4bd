package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/chancery-opt/chancery/cmd/chancery/internal/slurm"
	"github.com/chancery-opt/chancery/internal/job/work"
	"github.com/chancery-opt/chancery/pipeline"
)

// cluster holds the flags that share a command among machines.
type cluster struct {
	shard  shardFlag
	shards int
	slurm  bool
	sbatch []string
}

type shardFlag pipeline.Shard

func (s *shardFlag) Type() string { return "i/N" }
func (s *shardFlag) String() string {
	if s.Count == 0 {
		return ""
	}
	return fmt.Sprintf("%d/%d", s.Index, s.Count)
}

func (s *shardFlag) Set(text string) error {
	shard, err := pipeline.ParseShard(text)
	*s = shardFlag(shard)
	return err
}

const defaultShards = 16

func (f *flags) addCluster(c *cobra.Command) {
	c.Flags().Var(&f.cluster.shard, "shard", "do only shard i of N, counted from 0, into the --out folder")
	c.Flags().Var((*count)(&f.cluster.shards), "shards", fmt.Sprintf("do the missing ones of N shards, and merge them (default %d with --slurm)", defaultShards))
	c.Flags().BoolVar(&f.cluster.slurm, "slurm", false, "submit the missing shards as a Slurm job array, wait, and merge")
	c.Flags().StringArrayVar(&f.cluster.sbatch, "sbatch", nil, "an `OPTION` for sbatch, as in --sbatch=--time=10; repeatable")
	c.MarkFlagsMutuallyExclusive("shard", "shards")
	c.MarkFlagsMutuallyExclusive("shard", "slurm")
	c.PreRunE = func(*cobra.Command, []string) error {
		if f.cluster.shards > 1e6 {
			return usagef("--shards is %d, and the limit is 1,000,000", f.cluster.shards)
		} else if len(f.cluster.sbatch) > 0 && !f.cluster.slurm {
			return usagef("--sbatch needs --slurm")
		}
		return nil
	}
}

func (c cluster) one() (pipeline.Shard, bool) { return pipeline.Shard(c.shard), c.shard.Count > 0 }

// count is the number of shards to merge, or 0 for work in one piece. most is the number that can be useful.
func (c cluster) count(dir string, most int) int {
	if present := pipeline.ShardCount(dir); c.shards == 0 && present > 0 {
		return present
	} else if c.shards == 0 && c.slurm {
		return min(defaultShards, most)
	}
	return c.shards
}

// submit has Slurm run this same command for each missing shard, if it was asked to.
func (a *app) submit(c *cobra.Command, args []string, shards int, has func(pipeline.Shard) (bool, error)) error {
	if !a.cluster.slurm {
		return nil
	}
	for _, path := range slices.Concat(a.request.Data.Paths, a.request.Design.Files) {
		if !work.CanReadAgain(path) {
			return usagef("other machines cannot read a pipe or standard input: with --slurm, --data must name a file")
		}
	}
	program, err := os.Executable()
	if err != nil {
		return err
	}
	arguments := []string{"--out=" + a.path}
	c.Flags().Visit(func(f *pflag.Flag) {
		values := []string{f.Value.String()}
		if list, ok := f.Value.(pflag.SliceValue); ok {
			values = list.GetSlice()
		}
		if f.Name == "risks" { // whose flag prints six decimals
			values = strings.Fields(strings.Trim(fmt.Sprint(a.request.Design.Risks), "[]"))
		}
		for _, value := range values {
			if !slices.Contains([]string{"slurm", "shards", "sbatch", "out", "json"}, f.Name) {
				arguments = append(arguments, "--"+f.Name+"="+value)
			}
		}
	})
	return slurm.Job{
		Program: program, Command: strings.Fields(c.CommandPath())[1:], Arguments: slices.Concat(arguments, []string{"--"}, args),
		Shards: shards, Dir: filepath.Join(a.path, "_slurm"), Options: a.cluster.sbatch, Say: a.say,
		Done: func(i int) (bool, error) { return has(pipeline.Shard{Index: i, Count: shards}) },
	}.Run(c.Context())
}

func (a *app) printShard(shard pipeline.Shard) error {
	return a.print(map[string]any{"shard": shard, "folder": a.path},
		fmt.Sprintf("Shard %d/%d is in %s. The same command without --shard merges the shards.", shard.Index, shard.Count, a.path))
}
