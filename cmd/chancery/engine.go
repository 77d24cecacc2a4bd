package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/internal/highs"
)

func (a *app) engineCommand() *cobra.Command {
	show := func(library *highs.Library, err error) error {
		if err != nil {
			return err
		}
		return a.print(map[string]any{"engine": library.Name(), "path": library.Path}, fmt.Sprintf("The LP engine is %s, at %s.", library.Name(), library.Path))
	}
	c := a.command("engine", "Show which LP engine was found, and where", "chancery engine", func(*cobra.Command, []string) error {
		return show(highs.Find())
	})
	install := func(c *cobra.Command, _ []string) error { return show(highs.Install(c.Context(), c.ErrOrStderr())) }
	c.AddCommand(a.command("install", "Install HiGHS with micromamba, mamba, conda or Homebrew", "chancery engine install", install))
	return c
}
