package main

import (
	"cmp"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/study"
)

func (a *app) studyCommand() *cobra.Command {
	size := a.studyOf(study.Size, "Compare training and true failure levels over sample sizes", "chancery study size separator --sizes 1000,10000,100000 --replications 10")
	size.Flags().IntSliceVar(&a.design.Sizes, "sizes", nil, "numbers of training scenarios (default 100,1000,10000,100000)")
	frontier := a.studyOf(study.Frontier, "Trace the objective against the risk", "chancery study frontier gas --points 20")
	frontier.Flags().Float64SliceVar(&a.design.Risks, "risks", nil, "the risks (default: from half the problem's to twice it)")
	frontier.Flags().Var((*count)(&a.design.Points), "points", "the number of default risks (default 20)")
	minibatch := a.studyOf(study.Minibatch, "Compare sgd over epochs and minibatches with batch and auto", "chancery study minibatch gas --minibatches 100,1000 --epochs 2,10")
	minibatch.Flags().IntSliceVar(&a.design.Minibatches, "minibatches", nil, "their sizes (default 100,250,500,1000,2000)")
	minibatch.Flags().IntSliceVar(&a.design.Epochs, "epochs", nil, "epochs at each of 10 levels (default 2,5,10,20,40)")
	return group("study", "Repeat solves over sizes, risks or minibatches; a stopped study resumes", size, frontier, minibatch)
}

func (a *app) studyOf(kind study.Kind, short, example string) *cobra.Command {
	c := a.command(string(kind)+" PROBLEM", short, example, func(c *cobra.Command, args []string) error {
		a.design.Kind = kind
		return a.study(c, args)
	})
	c.Flags().Var((*count)(&a.design.Replications), "replications", "repeats, each on its own scenarios (default 10 for size, else 1)")
	if kind != study.Size {
		c.Flags().VarP((*count)(&a.options.Scenarios), "scenarios", "n", "scenarios to train on (default 100000)")
	}
	c.Flags().Var((*count)(&a.options.Fresh), "fresh", "scenarios to validate on (default 200000)")
	a.addSeed(c, "the seed of the scenarios, or of the splits")
	c.Flags().StringVarP(&a.path, "out", "o", "", "the `DIR` for the results (default: one named after the study, here)")
	a.addProblem(c)
	a.addSolver(c)
	a.addData(c)
	a.addSplit(c)
	a.addCluster(c)
	return c
}

func (a *app) study(c *cobra.Command, args []string) error {
	model, data, err := a.load(c.Context(), args[0])
	if err != nil {
		return err
	}
	defer data.Close()
	s, err := study.New(model, a.design, a.options)
	if err != nil {
		return err
	}
	a.path = cmp.Or(a.path, folderName(model, s.Name()))
	if shard, ok := a.cluster.one(); ok {
		if err := s.RunShard(c.Context(), a.path, shard); err != nil {
			return err
		}
		return a.printShard(shard)
	}
	if err := a.submit(c, args, a.cluster.count(a.path, s.Tasks()), func(shard pipeline.Shard) (bool, error) { return s.HasShard(a.path, shard) }); err != nil {
		return err
	}
	table, err := s.Run(c.Context(), a.path)
	if err != nil {
		return err
	}
	page := filepath.Join(a.path, "report.html")
	if err := report.Study(table).Save(page); err != nil {
		return err
	}
	a.warn(table.Warnings)
	return a.printWithPlace(table, fmt.Sprintf("The report is %s, and table.parquet and table.csv are beside it.", page))
}
