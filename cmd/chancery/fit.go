package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/fit"
	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/job/work"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
)

func (a *app) fitCommand() *cobra.Command {
	var (
		p    preparation
		page string
	)
	c := a.command("fit FILE", "Find laws for observed data, as a [random] table", "chancery fit returns.arrow -o laws.toml",
		func(c *cobra.Command, args []string) error { return a.fit(c, args, p, page) })
	c.Flags().StringVarP(&a.path, "out", "o", "", "write the laws to this `FILE`, and their page beside it (default: print the laws)")
	c.Flags().StringVar(&page, "report", "", "write the page of charts to this `FILE`")
	a.addObserved(c, &p)
	return c
}

func (a *app) fit(c *cobra.Command, paths []string, p preparation, page string) error {
	if page == "" && a.path != "" {
		page = strings.TrimSuffix(a.path, filepath.Ext(a.path)) + ".html"
	}
	a.request.Data.Paths = paths
	a.writesFiles(job.Laws, a.path, page)
	if err := work.Check(a.request); err != nil {
		return err
	}
	laws, err := promptly(c.Context(), func() (*fit.Result, error) {
		p.numbersOnly = true
		steps := p.steps(a.request.Reading.DropBadRows)
		data, err := pipeline.ReadTable(c.Context(), paths, a.request.Reading, steps...)
		if err != nil {
			return nil, err
		}
		return fit.Laws(c.Context(), data, a.request.Options.Solver.Threads)
	})
	if err != nil {
		return err
	}
	if err := work.Write(a.request, func() error { return a.saveLaws(laws, paths[0], page) }); err != nil {
		return err
	}
	return a.printLaws(laws, page)
}

// saveLaws writes the page first, as that is the one which a full disk stops. It leaves no new page beside old laws.
func (a *app) saveLaws(laws *fit.Result, source, page string) error {
	if page == "" {
		return nil
	}
	charts := report.Illustrated("Chancery: laws for "+source, laws)
	charts.Provenance = new(work.Provenance(a.request, nil))
	if err := charts.Save(page); err != nil || a.path == "" {
		return err
	}
	err := atomicfile.WriteBytes(a.path, []byte(laws.TOML()))
	if err != nil {
		os.Remove(page)
	}
	return err
}

func (a *app) printLaws(laws *fit.Result, page string) error {
	result := struct {
		*fit.Result
		TOML string `json:"toml"`
	}{laws, laws.TOML()}
	a.warn(laws.Warnings)
	if a.path != "" {
		return a.printWithPlace(result, fmt.Sprintf("The laws are in %s, and their charts in %s.", a.path, page))
	}
	if !a.json { // so that the output can be added to a problem file
		a.say(laws.String() + "\n")
	}
	return a.print(result, strings.TrimSpace(result.TOML))
}
