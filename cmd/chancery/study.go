package main

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// A studyKind is a subcommand of study.
type studyKind struct {
	kind           study.Kind
	short, example string
	// keeps says that it validates given decisions, and solves nothing.
	keeps bool
	// sizes says that it chooses the number of training scenarios itself.
	sizes bool
	// flags adds those that fill in its design.
	flags func(c *cobra.Command, design *study.Design)
}

var studyKinds = []studyKind{{
	kind:    study.Size,
	short:   "Compare training and true failure levels over sample sizes",
	example: "chancery study size separator --sizes 1000,10000,100000 --replications 10",
	sizes:   true,
	flags: func(c *cobra.Command, design *study.Design) {
		c.Flags().IntSliceVar(&design.Sizes, "sizes", nil, "numbers of training scenarios (default 100,1000,10000,100000)")
		c.Flags().BoolVar(&design.Calibrate, "calibrate", false, "show calibrated answers beside the plain ones")
	},
}, {
	kind:    study.Frontier,
	short:   "Trace the objective against the risk",
	example: "chancery study frontier gas --points 20",
	flags: func(c *cobra.Command, design *study.Design) {
		c.Flags().Float64SliceVar(&design.Risks, "risks", nil, "the risks (default: from half the problem's to twice it)")
		c.Flags().Var((*count)(&design.Points), "points", "the number of default risks (default 20)")
	},
}, {
	kind:    study.Minibatch,
	short:   "Compare sgd over epochs and minibatches with batch and auto",
	example: "chancery study minibatch gas --minibatches 100,1000 --epochs 2,10",
	flags: func(c *cobra.Command, design *study.Design) {
		c.Flags().IntSliceVar(&design.Minibatches, "minibatches", nil, "their sizes (default 100,250,500,1000,2000)")
		c.Flags().IntSliceVar(&design.Epochs, "epochs", nil, "epochs at each of 10 levels (default 2,5,10,20,40)")
	},
}, {
	kind:    study.Gap,
	short:   "Enclose the true optimum",
	example: "chancery study gap gas --confidence 0.95",
	flags: func(c *cobra.Command, design *study.Design) {
		c.Flags().Var((*share)(&design.Confidence), "confidence", "with which the bounds hold (default 0.95)")
	},
}, {
	kind:    study.Sweep,
	short:   "Solve again for each value of a constant",
	example: "chancery study sweep gas --over spread=0.8,1,1.2",
	flags: func(c *cobra.Command, design *study.Design) {
		addOver(c, design)
		require(c, "over")
	},
}, {
	kind:  study.Stress,
	short: "Keep the decisions, and validate them for each value of a constant, or on each data file",
	example: "chancery study stress gas --solution solution.json --over spread=0.8,1,1.2\n" +
		"chancery study stress plan.toml --solution solution.json --data 2023.csv --data 2024.csv",
	keeps: true,
	flags: addOver,
}, {
	kind:    study.Backtest,
	short:   "Solve again and again through time, and test each answer on the next rows",
	example: "chancery study backtest plan.toml --data days.csv --train 250 --every 20 --calibrate",
	sizes:   true,
	flags: func(c *cobra.Command, design *study.Design) {
		c.Flags().Var((*count)(&design.Train), "train", "the rows that the first period trains on")
		c.Flags().Var((*count)(&design.Every), "every", "the rows that each period tests on, and moves on by")
		c.Flags().BoolVar(&design.Expanding, "expanding", false, "train on all earlier rows, and not only the latest")
		c.Flags().BoolVar(&design.Calibrate, "calibrate", false, "calibrate each period's answer")
		require(c, "train")
		require(c, "every")
	},
}, {
	kind:    study.Value,
	short:   "Say what the stochastic model and perfect information are worth, with recourse",
	example: "chancery study value farmer.toml --data harvests.csv",
	flags:   func(*cobra.Command, *study.Design) {},
}}

func (a *app) studyCommand() *cobra.Command {
	var commands []*cobra.Command
	for _, kind := range studyKinds {
		commands = append(commands, a.studyOf(kind))
	}
	return group("study", "Repeat solves or validations to answer a question; a stopped study resumes", commands...)
}

func addOver(c *cobra.Command, design *study.Design) {
	c.Flags().Var((*overValues)(design), "over", "the constant and its values")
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
	o.Over = strings.TrimSpace(name)
	for item := range strings.SplitSeq(list, ",") {
		value, err := strconv.ParseFloat(strings.TrimSpace(item), 64)
		if err != nil || o.Over == "" {
			return errors.New("it must be a constant's name and its values, as in spread=0.8,1,1.2")
		}
		o.Values = append(o.Values, value)
	}
	return nil
}

func (a *app) studyOf(k studyKind) *cobra.Command {
	c := a.command(string(k.kind)+" PROBLEM", k.short, k.example, func(c *cobra.Command, args []string) error { return a.study(c, args, k) })
	c.Flags().Var((*count)(&a.request.Design.Replications), "replications", "repeats, each on its own scenarios (default 10 for size and gap, else 1)")
	if k.keeps {
		c.Flags().VarP((*count)(&a.request.Options.Fresh), "scenarios", "n", "the same as --fresh")
	} else if !k.sizes {
		c.Flags().VarP((*count)(&a.request.Options.Scenarios), "scenarios", "n", "scenarios to train on (default 100000)")
	}
	c.Flags().Var((*count)(&a.request.Options.Fresh), "fresh", "scenarios to validate on (default 200000)")
	a.addSeed(c, "the seed of the scenarios, or of the splits")
	c.Flags().StringVarP(&a.path, "out", "o", "", "the `DIR` for the results (default: one named after the study, here)")
	a.addProblem(c)
	a.addData(c)
	if k.keeps {
		c.Flags().StringVar(&a.solution, "solution", "", "the JSON `FILE` that has the decisions")
		require(c, "solution")
		a.addSampling(c, pipeline.Plain, pipeline.Importance)
		a.addRisk(c)
	} else {
		a.addSampling(c)
		a.addSolver(c)
		a.addSplit(c)
	}
	a.addCluster(c)
	k.flags(c, &a.request.Design)
	c.Flags().BoolVar(&a.request.Decisions, "decisions", false, "also show the decisions of each solve")
	return c
}

// keepSolution reads what a stress study keeps. With no constant to vary, each data file is a case.
func (a *app) keepSolution() error {
	solutions, err := a.readSolutions(a.solution)
	if err != nil {
		return err
	}
	r := &a.request
	r.Options.Solution = solutions[0]
	if r.Design.Over != "" {
		return nil
	}
	if !r.Data.Given() {
		return usagef("a stress study needs --over, or data files to go through")
	}
	r.Design.Files = r.Data.Paths
	for _, path := range r.Data.Paths {
		r.Cases = append(r.Cases, job.Data{Paths: []string{path}})
	}
	r.Data = r.Cases[0]
	return nil
}

func (a *app) study(c *cobra.Command, args []string, k studyKind) error {
	a.request.Design.Kind = k.kind
	if k.keeps {
		if err := a.keepSolution(); err != nil {
			return err
		}
	}
	a.writesFolder(job.Study)
	j, err := a.bind(c.Context(), args[0])
	if err != nil {
		return err
	}
	defer j.Close()
	s, err := j.NewStudy()
	if err != nil {
		return err
	}
	a.path = cmp.Or(a.path, folderName(j.Model, s.Name()))
	j.Output.Folder = a.path
	if err := j.MakeRoomForStudy(); err != nil {
		return err
	}
	if shard, ok := a.cluster.one(); ok {
		if err := s.RunShard(c.Context(), a.path, shard); err != nil {
			return err
		}
		return a.printShard(shard)
	}
	hasShard := func(shard pipeline.Shard) (bool, error) { return s.HasShard(a.path, shard) }
	if err := a.submit(c, args, a.cluster.count(a.path, s.Tasks()), hasShard); err != nil {
		return err
	}
	table, err := s.Run(c.Context(), a.path)
	if err != nil {
		return err
	}
	places, err := j.SaveStudy(c.Context(), table)
	if err != nil {
		return err
	}
	return a.concludeStudy(table, places.String())
}

func (a *app) concludeStudy(table *study.Table, where string) error {
	a.warn(table.Warnings)
	var result any = table
	if a.request.Decisions {
		result = withDecisions(table)
	}
	if err := a.printWithPlace(result, where); err != nil {
		return err
	}
	lacksBound := table.Enclosure != nil && (table.Lower == nil || table.Upper == nil)
	if !lacksBound {
		return nil
	}
	if a.json {
		a.say(table.Verdict())
	}
	return errNoAnswer
}

// A decidedStudy has the decisions of each solve too.
type decidedStudy struct {
	*study.Table
	Decided []solver.Decisions `json:"decisions"`
}

func withDecisions(t *study.Table) decidedStudy {
	s := decidedStudy{Table: t}
	for _, solution := range t.Solutions {
		s.Decided = append(s.Decided, solution.Decisions)
	}
	return s
}

func (s decidedStudy) String() string {
	return s.Table.String() + "\n\n" + report.Decisions(s.Table).String()
}
