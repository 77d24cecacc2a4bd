package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// flags holds what the commands share.
type flags struct {
	json       bool
	set, risks []string
	data, draw []string
	columns    map[string][]string // of the solution to validate
	stream     pipeline.Stream     // of what is drawn beside data
	path       string
	start      string
	solution   string // that a stress study keeps
	options    study.Options
	reading    pipeline.Options
	cluster    cluster
	design     study.Design
}

// A count is a positive whole number, such as 100000, 100_000 or 1e5.
type count int

func (c *count) Type() string   { return "N" }
func (c *count) String() string { return strconv.Itoa(int(*c)) }
func (c *count) Set(text string) error {
	value, err := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
	if err != nil || !(value >= 1 && value <= 1<<53) || value != math.Floor(value) {
		return errors.New("it must be a positive whole number")
	}
	*c = count(value)
	return nil
}

// A tableNumber is a count, or "all".
type tableNumber int

func (t *tableNumber) Type() string { return "N" }
func (t *tableNumber) String() string {
	if *t == pipeline.AllTables {
		return "all"
	}
	return strconv.Itoa(int(*t))
}

func (t *tableNumber) Set(text string) error {
	if text == "all" {
		*t = pipeline.AllTables
	} else if (*count)(t).Set(text) != nil {
		return errors.New("it must be a table's number, from 1, or all")
	}
	return nil
}

// A share lies strictly between 0 and 1.
type share float64

func (s *share) Type() string   { return "P" }
func (s *share) String() string { return fmt.Sprint(float64(*s)) }
func (s *share) Set(text string) error {
	value, err := strconv.ParseFloat(text, 64)
	if err != nil || !(value > 0 && value < 1) {
		return errors.New("it must lie strictly between 0 and 1")
	}
	*s = share(value)
	return nil
}

// A duration is positive, and in seconds if it has no unit.
type duration time.Duration

func (d *duration) Type() string { return "D" }
func (d *duration) String() string {
	if *d == 0 {
		return ""
	}
	return time.Duration(*d).String()
}

func (d *duration) Set(text string) error {
	value, err := time.ParseDuration(text)
	if err != nil {
		value, err = time.ParseDuration(text + "s")
	}
	if err != nil || value <= 0 {
		return errors.New("it must be a positive time, such as 30s, 5m or 1h")
	}
	*d = duration(value)
	return nil
}

// A choice is one of a few words.
type choice struct {
	words []string
	word  string
	set   func(index int)
}

func (c *choice) Type() string   { return strings.Join(c.words, "|") }
func (c *choice) String() string { return c.word }
func (c *choice) Set(word string) error {
	for i, known := range c.words {
		if word == known {
			c.word = word
			c.set(i)
			return nil
		}
	}
	return errors.New("choose one of " + strings.Join(c.words, ", "))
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
	c.Flags().Uint64Var(&f.options.Seed, "seed", 0, usage)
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
	addChoice(c, "sampling", usage, words, func(i int) { f.options.Sampling = ways[i] })
}

func (f *flags) addRisk(c *cobra.Command) {
	c.Flags().StringArrayVar(&f.risks, "risk", nil, "the share `E` of scenarios that may fail, or NAME=E for one constraint; repeatable")
}

func (f *flags) addData(c *cobra.Command) {
	c.Flags().StringArrayVar(&f.data, "data", nil, "scenarios in a `FILE` (Arrow, Parquet, CSV, xlsx, JSON lines, NumPy) or a folder, or - for standard input; repeatable")
	c.Flags().BoolVar(&f.reading.DropBadRows, "drop-bad-rows", false, "leave out, and count, rows with an empty or non-numeric cell")
	c.Flags().StringArrayVar(&f.draw, "draw", nil, "with --data: draw the variable of this `NAME` from its law, beside the observed rows; repeatable")
	f.addReading(c)
}

func (f *flags) addReading(c *cobra.Command) {
	marks := []string{"point", "comma"}
	addChoice(c, "decimal", "the decimal mark, if a text file leaves it open", marks, func(i int) { f.reading.Decimal = marks[i] })
	c.Flags().StringVar(&f.reading.Delimiter, "delimiter", "", "the `CHARACTER` between cells, or tab")
	c.Flags().StringVar(&f.reading.Encoding, "encoding", "", "the `NAME` of a text file's encoding, such as windows-1250")
	c.Flags().StringVar(&f.reading.Sheet, "sheet", "", "the `NAME` of a workbook's sheet")
	c.Flags().Var((*tableNumber)(&f.reading.Table), "table", "which of several tables in one file or sheet, from 1; all joins them")
	c.Flags().StringArrayVar(&f.reading.Missing, "missing", nil, "leave out rows with this `VALUE`, which means missing, such as -99.99; repeatable")
}

func (f *flags) addSplit(c *cobra.Command) {
	split := &f.options.Split
	c.Flags().Var((*share)(&split.Holdout), "holdout", "the share of the data to hold out (default 0.2)")
	addChoice(c, "split", "hold out rows at random (the default), or the last ones", []string{"random", "time"}, func(i int) { split.Ordered = i == 1 })
}

func (f *flags) addSolver(c *cobra.Command) {
	s, methods := &f.options.Solver, []string{string(solver.Auto), string(solver.SGD), string(solver.Batch), string(solver.Smooth), string(solver.Linear)}
	f.addRisk(c)
	addChoice(c, "method", "auto, the default, chooses between smooth and linear, and has nothing to tune", methods, func(i int) { s.Method = solver.Method(methods[i]) })
	c.Flags().StringVar(&f.start, "start", "", "start from the decisions in a solution `FILE`")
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

func (f *flags) parseRisks() error {
	s := &f.options.Solver
	for _, text := range f.risks {
		var risk share
		at := strings.LastIndexByte(text, '=')
		if err := risk.Set(text[at+1:]); err != nil {
			return usagef("the risk is %s: %w", text[at+1:], err)
		} else if at < 0 {
			s.Risk = float64(risk)
		} else if s.Risks == nil {
			s.Risks = map[string]float64{text[:at]: float64(risk)}
		} else {
			s.Risks[text[:at]] = float64(risk)
		}
	}
	return nil
}

func (f *flags) constants() (map[string]string, error) {
	set := map[string]string{}
	for _, pair := range f.set {
		name, value, ok := strings.Cut(pair, "=")
		if !ok || name == "" {
			return nil, usagef("--set takes NAME=VALUE, and %q is not that", pair)
		}
		set[strings.TrimSpace(name)] = value
	}
	return set, nil
}

// load builds the model and completes the options. It opens --data, which the caller closes.
func (a *app) load(ctx context.Context, problem string) (model models.Model, data *pipeline.Dataset, err error) {
	set, err := a.constants()
	if err = cmp.Or(err, a.parseRisks()); err != nil {
		return nil, nil, err
	}
	a.data = slices.DeleteFunc(a.data, func(path string) bool { return path == "" })
	if len(a.data) == 0 && a.options.Split != (study.Split{}) {
		return nil, nil, usagef("--holdout, --split and --folds need --data")
	}
	if len(a.data) == 0 && a.draw != nil {
		return nil, nil, usagef("--draw needs --data: without that, all is drawn")
	}
	a.options.Progress, a.options.Solver.Progress = a.progress.stage, a.progress.step
	options := models.Options{Set: set, Data: cmp.Or(a.data...), Reading: a.reading, Columns: a.columns, Draw: a.draw}
	if model, err = promptly(ctx, func() (models.Model, error) { return models.Load(problem, options) }); err != nil {
		return nil, nil, err
	}
	a.options.Vary = func(name string, value float64) (solver.Model, error) {
		own := options
		if own.Set = maps.Clone(set); slices.Contains(a.data, "-") { // standard input cannot be read again
			own.Data, own.Header = "", headerOf(a.options.Data)
		}
		own.Set[name] = strconv.FormatFloat(value, 'g', -1, 64)
		return models.Load(problem, own)
	}
	if a.start != "" {
		start, err := study.ReadSolution(a.start)
		if err == nil {
			a.options.Solver.Start, err = start.For(model.Spec())
		}
		if err != nil {
			return nil, nil, err
		}
	}
	if len(a.data) > 0 {
		data, err = a.open(ctx, model, a.data)
		a.options.Data = data
	}
	return model, data, err
}

func (a *app) open(ctx context.Context, model models.Model, paths []string) (*pipeline.Dataset, error) {
	return promptly(ctx, func() (*pipeline.Dataset, error) {
		if a.draw != nil {
			return pipeline.OpenBeside(ctx, paths, model, a.draw, pipeline.Plan{Seed: a.options.Seed + a.options.Solver.Seed, Stream: a.stream}, a.pipeline("reading"))
		}
		return pipeline.OpenAll(ctx, paths, model.Spec().Columns, a.pipeline("reading"))
	})
}

// headerOf lists the file's columns that have been read.
func headerOf(data solver.Source) (names []string) {
	d := data.(*pipeline.Dataset)
	for _, column := range d.Columns() {
		names = append(names, d.Sources()[column.Name]...)
	}
	return names
}

func (a *app) pipeline(stage string) pipeline.Options {
	options := a.reading
	options.Threads, options.Progress = a.options.Solver.Threads, func(done, total int) { a.progress.stage(stage, done, total) }
	return options
}

// folderName is the default folder of a command's results.
func folderName(model solver.Model, detail string) string {
	name := strings.Map(func(r rune) rune {
		if strings.ContainsRune(`/\ `, r) {
			return '-'
		}
		return r
	}, cmp.Or(model.Spec().Name, "problem"))
	return strings.TrimSuffix("chancery-"+name+"-"+detail, "-")
}
