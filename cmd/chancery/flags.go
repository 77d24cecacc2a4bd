package main

import (
	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// flags holds what the commands share. Most flags set a field of the request itself.
type flags struct {
	request job.Request

	json       bool
	set, risks []string // as they were typed
	path       string   // --out
	solution   string   // to validate, or that a stress study keeps
	cluster    cluster
}

func addChoice(c *cobra.Command, name, usage string, words []string, set func(index int)) {
	c.Flags().Var(&choice{words: words, set: set}, name, usage)
	_ = c.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp))
}

func require(c *cobra.Command, names ...string) {
	for _, name := range names {
		_ = c.MarkFlagRequired(name)
	}
}

func (f *flags) addProblem(c *cobra.Command) {
	c.Flags().StringArrayVar(&f.set, "set", nil, "replace a constant, as `NAME=VALUE`; repeatable")
}

func (f *flags) addSeed(c *cobra.Command, usage string) {
	c.Flags().Uint64Var(&f.request.Options.Seed, "seed", 0, usage)
}

func (f *flags) addSampling(c *cobra.Command, ways ...pipeline.Sampling) {
	if ways == nil {
		ways = []pipeline.Sampling{pipeline.Plain, pipeline.Latin, pipeline.Sobol, pipeline.Importance}
	}
	var words []string
	for _, way := range ways {
		words = append(words, string(way))
	}
	usage := "how scenarios are drawn (default: plain, or importance for a rare risk)"
	if c.Name() == "sample" {
		usage = "how scenarios are drawn (default: plain)"
	}
	addChoice(c, "sampling", usage, words, func(i int) { f.request.Options.Sampling = ways[i] })
}

func (f *flags) addRisk(c *cobra.Command) {
	c.Flags().StringArrayVar(&f.risks, "risk", nil, "the share `E` of scenarios that may fail, or NAME=E for one constraint; repeatable")
}

func (f *flags) addData(c *cobra.Command) {
	c.Flags().StringArrayVar(&f.request.Data.Paths, "data", nil,
		"scenarios in a `FILE` (Arrow, Parquet, CSV, xlsx, JSON lines, NumPy) or a folder, or - for standard input; repeatable")
	c.Flags().BoolVar(&f.request.Reading.DropBadRows, "drop-bad-rows", false, "leave out, and count, rows with an empty or non-numeric cell")
	c.Flags().StringArrayVar(&f.request.Draw, "draw", nil, "with --data: draw the variable of this `NAME` from its law, beside the observed rows; repeatable")
	f.addReading(c)
	f.addLabel(c)
	f.addDates(c)
}

func (f *flags) addReading(c *cobra.Command) {
	marks := []string{"point", "comma"}
	addChoice(c, "decimal", "the decimal mark, if a text file leaves it open", marks, func(i int) { f.request.Reading.Decimal = marks[i] })
	c.Flags().StringVar(&f.request.Reading.Delimiter, "delimiter", "", "the `CHARACTER` between cells, or tab")
	c.Flags().StringVar(&f.request.Reading.Encoding, "encoding", "", "the `NAME` of a text file's encoding, such as windows-1250")
	c.Flags().StringVar(&f.request.Reading.Sheet, "sheet", "", "the `NAME` of a workbook's sheet")
	c.Flags().Var((*tableNumber)(&f.request.Reading.Table), "table", "which of several tables in one file or sheet, from 1; all joins them")
	c.Flags().StringArrayVar(&f.request.Reading.Missing, "missing", nil, "leave out rows with this `VALUE`, which means missing, such as -99.99; repeatable")
}

func (f *flags) addBy(c *cobra.Command) {
	c.Flags().StringVar(&f.request.Options.By, "by", "", "give the failure levels for each value of a `COLUMN`, or of a formula such as month(time)")
}

func (f *flags) addSplit(c *cobra.Command) {
	split := &f.request.Options.Split
	c.Flags().Var(holdout{split}, "holdout", "the share of the data to hold out (default 0.2), or 0 if the rows are all the scenarios that there are")
	addChoice(c, "split", "hold out rows at random (the default), or the last ones", []string{"random", "time"}, func(i int) { split.Ordered = i == 1 })
}

func (f *flags) addSolver(c *cobra.Command) {
	s, methods := &f.request.Options.Solver, []string{string(solver.Auto), string(solver.SGD), string(solver.Batch), string(solver.Smooth), string(solver.Linear)}
	f.addRisk(c)
	addChoice(c, "method", "auto, the default, chooses between smooth and linear, and has nothing to tune", methods,
		func(i int) { s.Method = solver.Method(methods[i]) })
	c.Flags().StringVar(&f.request.Start, "start", "", "start from the decisions in a solution `FILE`")
	if c.Name() != "review" {
		c.Flags().StringVar(&f.request.Previous, "previous", "", "the solution `FILE` whose decisions previous(w) stands for")
	}
	c.Flags().Float64Var(&s.MaxEpochs, "max-epochs", 0, "stop after so many passes over the scenarios")
	c.Flags().Var((*share)(&s.Gap), "gap", "linear problems: go on until the bound is within this share `G` of the objective")
	c.Flags().Var((*duration)(&s.TimeLimit), "time-limit", "linear problems: go on for at most this long, such as 30s")
	c.Flags().Var((*count)(&s.Descent.Levels), "levels", "sgd, batch: levels of the penalty")
	c.Flags().Float64Var(&s.Descent.Step, "step", 0, "sgd, batch: the first step size")
	c.Flags().Float64Var(&s.Descent.Penalty, "penalty", 0, "sgd, batch: the first penalty")
	c.Flags().Float64Var(&s.Descent.PenaltyGrowth, "penalty-growth", 0, "sgd, batch: multiplies the penalty at each level")
	c.Flags().Float64Var(&s.Descent.StepDecay, "step-decay", 0, "sgd, batch: multiplies the step at each level")
	if c.Name() != string(study.Minibatch) {
		c.Flags().Var((*count)(&s.Descent.Epochs), "epochs", "sgd, batch: epochs at each level")
		c.Flags().Var((*count)(&s.Descent.Minibatch), "minibatch", "sgd: scenarios in a step")
	}
}
