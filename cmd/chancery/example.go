package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/chancery-opt/chancery/data"
	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/suggest"
)

func (a *app) exampleCommand() *cobra.Command {
	names, _ := fs.Glob(data.Files, "*")
	names = slices.DeleteFunc(names, func(name string) bool { return strings.Contains(name, "-") && strings.HasSuffix(name, ".csv") }) // the table of an example
	for i := range names {
		names[i] = strings.TrimSuffix(names[i], ".toml")
	}
	show := func(_ *cobra.Command, args []string) error {
		if len(args) == 0 {
			return a.print(map[string]any{"examples": names}, strings.Join(names, "\n"))
		}
		for _, name := range []string{args[0] + ".toml", args[0]} {
			if text, err := data.Files.ReadFile(name); err == nil {
				return errors.Join(a.print(map[string]string{"name": name, "text": string(text)}, strings.TrimSuffix(string(text), "\n")), a.saveTables(name))
			}
		}
		return usagef("there is no example %q%s", args[0], suggest.OrList(args[0], names))
	}
	c := a.command("example [NAME]", "Print an example file and save its tables here, or list the examples", "chancery example facility > facility.toml", show)
	c.ValidArgs = names
	return c
}

// saveTables never writes over a file.
func (a *app) saveTables(example string) error {
	tables, _ := fs.Glob(data.Files, strings.TrimSuffix(example, ".toml")+"-*.csv")
	for _, name := range tables {
		text, _ := data.Files.ReadFile(name)
		switch old, err := os.ReadFile(name); {
		case errors.Is(err, fs.ErrNotExist):
			if err := atomicfile.WriteBytes(name, text); err != nil {
				return err
			}
			a.say(fmt.Sprintf("Saved the table %s here.", name))
		case !bytes.Equal(old, text):
			a.say(fmt.Sprintf("Kept your %s, which differs from the example's table.", name))
		}
	}
	return nil
}
