package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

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
	gap := a.studyOf(study.Gap, "Enclose the true optimum", "chancery study gap gas --confidence 0.95")
	gap.Flags().Var((*share)(&a.design.Confidence), "confidence", "with which the bounds hold (default 0.95)")
	sweep := a.studyOf(study.Sweep, "Solve again for each value of a constant", "chancery study sweep gas --over spread=0.8,1,1.2")
	stress := a.studyOf(study.Stress, "Keep the decisions, and validate them for each value of a constant, or on each data file",
		"chancery study stress gas --solution solution.json --over spread=0.8,1,1.2\nchancery study stress plan.toml --solution solution.json --data 2023.csv --data 2024.csv")
	stress.Flags().StringVar(&a.solution, "solution", "", "the JSON `FILE` that has the decisions")
	for _, c := range []*cobra.Command{sweep, stress} {
		c.Flags().Var((*overValues)(&a.design), "over", "the constant and its values")
	}
	require(sweep, "over")
	require(stress, "solution")
	return group("study", "Repeat solves or validations to answer a question; a stopped study resumes", size, frontier, minibatch, gap, sweep, stress)
}

// overValues reads NAME=a,b,c into a design.
type overValues study.Design

func (o *overValues) Type() string { return "NAME=A,B,C" }
func (o *overValues) String() string {
	if o.Over == "" {
		return ""
	}
	return o.Over + "=" + strings.Join(strings.Fields(strings.Trim(fmt.Sprint(o.Values), "[]")), ",")
}

func (o *overValues) Set(text string) error {
	name, list, _ := strings.Cut(text, "=")
	if o.Over != "" {
		return errors.New("a study varies one constant")
	}
	for item := range strings.SplitSeq(list, ",") {
		value, err := strconv.ParseFloat(strings.TrimSpace(item), 64)
		if o.Over, o.Values = strings.TrimSpace(name), append(o.Values, value); err != nil || o.Over == "" {
			return errors.New("it must be a constant's name and its values, as in spread=0.8,1,1.2")
		}
	}
	return nil
}

func (a *app) studyOf(kind study.Kind, short, example string) *cobra.Command {
	c := a.command(string(kind)+" PROBLEM", short, example, func(c *cobra.Command, args []string) error {
		a.design.Kind = kind
		return a.study(c, args)
	})
	c.Flags().Var((*count)(&a.design.Replications), "replications", "repeats, each on its own scenarios (default 10 for size and gap, else 1)")
	if kind == study.Stress {
		c.Flags().VarP((*count)(&a.options.Fresh), "scenarios", "n", "the same as --fresh")
	} else if kind != study.Size {
		c.Flags().VarP((*count)(&a.options.Scenarios), "scenarios", "n", "scenarios to train on (default 100000)")
	}
	c.Flags().Var((*count)(&a.options.Fresh), "fresh", "scenarios to validate on (default 200000)")
	a.addSeed(c, "the seed of the scenarios, or of the splits")
	c.Flags().StringVarP(&a.path, "out", "o", "", "the `DIR` for the results (default: one named after the study, here)")
	a.addProblem(c)
	if a.addData(c); kind == study.Stress {
		a.addSampling(c, pipeline.Plain, pipeline.Importance)
		a.addRisk(c)
	} else {
		a.addSampling(c)
		a.addSolver(c)
		a.addSplit(c)
	}
	a.addCluster(c)
	return c
}

// holdSolution reads what a stress study keeps. With no constant to vary, each data file is a case.
func (a *app) holdSolution() (err error) {
	if a.options.Solution, err = study.ReadSolution(a.solution); err != nil {
		return err
	} else if a.design.Over == "" && len(a.data) == 0 {
		return usagef("a stress study needs --over, or data files to go through")
	} else if a.design.Over == "" {
		a.design.Files = slices.Clone(a.data)
	}
	a.stream, a.columns = pipeline.Validation, a.options.Solution.Columns
	return nil
}

func (a *app) study(c *cobra.Command, args []string) error {
	if a.design.Kind == study.Stress {
		if err := a.holdSolution(); err != nil {
			return err
		}
	}
	all := a.data
	if a.design.Files != nil {
		a.data = all[:1:1]
	}
	model, data, err := a.load(c.Context(), args[0])
	if a.data = all; err != nil {
		return err
	}
	defer data.Close()
	for i, path := range a.design.Files {
		own := data
		if i > 0 {
			if own, err = a.open(c.Context(), model, []string{path}); err != nil {
				return err
			}
			defer own.Close()
		}
		a.options.Cases = append(a.options.Cases, own)
	}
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
	if err = a.printWithPlace(table, fmt.Sprintf("The report is %s, and table.parquet and table.csv are beside it.", page)); err != nil || table.Enclosure == nil || table.Lower != nil && table.Upper != nil {
		return err
	} else if a.json {
		a.say(table.Verdict())
	}
	return errNoAnswer
}
