package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/job/work"
	"github.com/chancery-opt/chancery/pipeline"
)

// preparation holds the flags of prepare, which apply in this order.
type preparation struct {
	where, pivot, columns  []string
	sort, returns          bool
	numbersOnly            bool // even a column of text that is named is left out
	per, window, bootstrap pipeline.Step
	vectors                vectorSteps
}

func (p preparation) steps(dropBadRows bool) (steps []pipeline.Step) {
	add := func(set bool, step pipeline.Step) {
		if set {
			steps = append(steps, step)
		}
	}
	for _, condition := range p.where {
		add(true, pipeline.Step{Where: condition})
	}
	add(p.pivot != nil, pipeline.Step{Pivot: p.pivot})
	add(p.columns != nil, pipeline.Step{Columns: p.columns})
	add(p.numbersOnly, pipeline.Step{Numbers: true})
	add(!p.numbersOnly, pipeline.Step{Numbers: true, Named: p.columns})
	add(p.sort, pipeline.Step{Sort: true})
	add(!dropBadRows, pipeline.Step{Complete: true})
	add(p.per.Per != "", p.per)
	add(p.returns, pipeline.Step{Returns: true})
	steps = append(steps, p.vectors...)
	add(p.window.Window > 0 || p.window.Period != "", p.window)
	add(true, pipeline.Step{DropMissing: true})
	add(p.bootstrap.Bootstrap > 0, p.bootstrap)
	return steps
}

// A windowLength is a number of rows, or a period of the calendar.
type windowLength pipeline.Step

func (w *windowLength) Type() string   { return "N" }
func (w *windowLength) String() string { return cmp.Or(w.Period, (*count)(&w.Window).String()) }

func (w *windowLength) Set(text string) error {
	w.Window, w.Period = 0, ""
	if slices.Contains([]string{"day", "week", "year"}, text) {
		w.Period = text
		return nil
	}
	if err := (*count)(&w.Window).Set(text); err != nil {
		return fmt.Errorf("%w, or day, week or year", err)
	}
	return nil
}

// vectorSteps each make a vector of some columns.
type vectorSteps []pipeline.Step

func (v *vectorSteps) Type() string   { return "NAME=PATTERN" }
func (v *vectorSteps) String() string { return "" }

func (v *vectorSteps) Set(text string) error {
	name, patterns, _ := strings.Cut(text, "=")
	if name == "" || patterns == "" {
		return errors.New("write NAME=PATTERN, as in 'returns=S*'")
	}
	*v = append(*v, pipeline.Step{Vector: name, Of: strings.Split(patterns, ",")})
	return nil
}

func (f *flags) addObserved(c *cobra.Command, p *preparation) {
	c.Flags().Var(&p.vectors, "vector", "make one vector of the columns that match; repeatable")
	c.Flags().StringSliceVar(&p.columns, "columns", nil, "keep the columns that match this `PATTERN`, with * and ?; several are parted by commas, and text is kept only by its name")
	f.addLabel(c)
	c.Flags().BoolVar(&f.request.Reading.DropBadRows, "drop-bad-rows", false, "leave out, and count, the scenarios that need an empty or non-numeric cell")
	f.addReading(c)
}

func (f *flags) addLabel(c *cobra.Command) {
	c.Flags().StringVar(&f.request.Reading.Label, "label", "", "the `COLUMN` of the rows' labels or dates, several that make up a time, or none (default: found in the file)")
}

func (f *flags) addDates(c *cobra.Command) {
	orders := []string{"dmy", "mdy"}
	addChoice(c, "dates", "whether 01/02/2020 has its day or its month first, if the file leaves that open", orders,
		func(i int) { f.request.Reading.Dates = orders[i] })
}

func (a *app) prepareCommand() *cobra.Command {
	var p preparation
	c := a.command("prepare FILE…", "Turn observed data into scenarios",
		"chancery prepare quotes.csv --pivot Date,Ticker,Close --returns -o returns.arrow\n"+
			"chancery prepare power.csv --columns 'Price*' --window day -o days.parquet\n"+
			"chancery prepare flows.csv --per month --take sum --window year -o years.arrow",
		func(c *cobra.Command, args []string) error { return a.prepare(c, args, p) })
	c.Flags().StringVarP(&a.path, "out", "o", "", "a `FILE` that ends in .arrow or .parquet, which keep the recipe, or in .csv")
	c.Flags().StringArrayVar(&p.where, "where", nil, "keep the rows for which a `FORMULA` holds, such as \"Date >= '2020-01-01'\"; repeatable")
	c.Flags().StringSliceVar(&p.pivot, "pivot", nil, "make a long table wide, by its columns `ID,NAME,VALUE`")
	c.Flags().BoolVar(&p.sort, "sort", false, "put the rows in the order of their dates")
	periods, takes := []string{"hour", "day", "week", "month", "year"}, []string{"mean", "sum", "min", "max", "last"}
	addChoice(c, "per", "make one row of each whole period of the calendar", periods, func(i int) { p.per.Per = periods[i] })
	addChoice(c, "take", "what that row holds (default: the mean)", takes, func(i int) { p.per.Take = takes[i] })
	c.Flags().BoolVar(&p.returns, "returns", false, "divide each value by the one before, and take 1 away")
	c.Flags().Var((*windowLength)(&p.window), "window", "make one scenario of `N` rows, or of each day, week or year, in which each column is a vector")
	c.Flags().Var((*count)(&p.window.Stride), "step", "start a window every so many rows (default: its length)")
	c.Flags().Var((*count)(&p.bootstrap.Bootstrap), "bootstrap", "draw so many rows, with replacement")
	c.Flags().Var((*count)(&p.bootstrap.Block), "block", "draw them in runs of so many")
	c.Flags().Uint64Var(&p.bootstrap.Seed, "seed", 0, "the seed of the bootstrap")
	a.addDates(c)
	a.addObserved(c, &p)
	require(c, "out")
	return c
}

func (a *app) prepare(c *cobra.Command, paths []string, p preparation) error {
	for _, pair := range [][2]string{{"take", "per"}, {"step", "window"}, {"block", "bootstrap"}, {"seed", "bootstrap"}} {
		if c.Flags().Changed(pair[0]) && !c.Flags().Changed(pair[1]) {
			return usagef("--%s needs --%s", pair[0], pair[1])
		}
	}
	if p.window.Period != "" && c.Flags().Changed("step") {
		return usagef("--step needs a --window in rows: windows of a %s do not overlap", p.window.Period)
	}
	a.request.Data.Paths = paths
	a.writesFiles(job.Dataset, a.path)
	var warnings []string
	manifest, err := promptly(c.Context(), func() (m *pipeline.Manifest, err error) {
		err = work.Write(a.request, func() error {
			m, warnings, err = pipeline.Prepare(c.Context(), paths, p.steps(a.request.Reading.DropBadRows), a.path, a.request.Reading)
			return err
		})
		return m, err
	})
	if clash, ok := errors.AsType[work.Clash](err); ok {
		return clash.Unwrap() // for which prepare has always exited as for an error, and not for wrong usage
	}
	if err != nil {
		return err
	}
	return a.printDataset(a.path, manifest, nil, warnings...)
}
