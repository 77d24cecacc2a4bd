package main

import (
	"context"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery"
	"github.com/chancery-opt/chancery/cmd/chancery/internal/lab"
	"github.com/chancery-opt/chancery/kernel"
)

func (a *app) kernelCommand() *cobra.Command {
	var installation kernel.Installation
	install := a.command("install", "Install the Go kernel for Jupyter", "chancery kernel install", func(c *cobra.Command, _ []string) error {
		dir, err := a.install(c.Context(), installation)
		if err != nil {
			return err
		}
		return a.print(map[string]string{"name": filepath.Base(dir), "path": dir}, "The kernel is installed in "+dir+".")
	})
	install.Flags().StringVar(&installation.Prefix, "prefix", "", "install under `DIR`/share/jupyter, as for a virtual environment")
	install.Flags().StringVar(&installation.Name, "name", "chancery", "the kernel's `NAME`; gophernotes serves existing notebooks")
	install.Flags().BoolVar(&installation.Force, "force", false, "replace another program's kernel of that name")
	serve := a.command("serve CONNECTION", "Run the kernel; Jupyter calls this", "chancery kernel serve connection.json",
		func(_ *cobra.Command, args []string) error {
			program, err := os.Executable()
			if err != nil {
				return err
			}
			return kernel.Serve(args[0], filepath.Dir(program))
		})
	// Some front ends add arguments of their own.
	serve.Args = cobra.MinimumNArgs(1)
	serve.FParseErrWhitelist.UnknownFlags = true
	serve.Hidden = true
	return group("kernel", "Set up the Go kernel for Jupyter", install, serve)
}

func (a *app) install(ctx context.Context, installation kernel.Installation) (string, error) {
	for name := range strings.FieldsSeq(". internal/library/binding pipeline/internal/formats internal/highs/binding report/internal/plotting") {
		installation.Resident = append(installation.Resident, path.Join("github.com/chancery-opt/chancery", name))
	}
	said := false
	installation.Source, installation.Progress = chancery.Source, func(line string) {
		a.progress.show(func() string { return line })
		if a.progress.terminal == nil && !said {
			said = true
			a.say("Building the kernel, which takes a minute or two the first time …")
		}
	}
	return kernel.Install(ctx, installation)
}

func (a *app) labCommand() *cobra.Command {
	var (
		port      int
		noBrowser bool
	)
	c := a.command("lab [DIR]", "Open the notebooks in JupyterLab", "chancery lab\nchancery lab --no-browser --port 8890",
		func(c *cobra.Command, args []string) error {
			if _, err := a.install(c.Context(), kernel.Installation{}); err != nil {
				return err
			}
			program, err := lab.Find(c.Context(), a.say)
			if err != nil {
				return err
			}
			dir, err := lab.Notebooks(chancery.Source, strings.Join(args, ""))
			if err != nil {
				return err
			}
			var extra []string
			if port > 0 {
				extra = append(extra, fmt.Sprint("--port=", port))
			}
			if noBrowser {
				extra = append(extra, "--no-browser")
			}
			a.say("Starting JupyterLab on " + dir + "; Ctrl-C stops it.")
			return lab.Run(c.Context(), program, dir, extra, a.log)
		})
	c.Flags().Var((*count)(&port), "port", "the port on 127.0.0.1 (default 8888, or the next that is free)")
	c.Flags().BoolVar(&noBrowser, "no-browser", false, "only print the address")
	return c
}
