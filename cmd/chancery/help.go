package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

type flagGroup struct{ heading, flags string }

// flagGroups are the headings of a command's help, in order. A flag in none of them is the command's own, and comes first.
var flagGroups = []flagGroup{
	{"The problem", "set risk previous"},
	{"Scenarios", "scenarios seed sampling data draw"},
	{"Validation", "confidence fresh holdout split folds by"},
	{"Reading a data file", "drop-bad-rows missing decimal delimiter encoding sheet table dates label"},
	{"The search", "method start max-epochs gap time-limit"},
	{"The methods sgd and batch", "levels penalty penalty-growth step step-decay epochs minibatch"},
	{"Shards and Slurm", "shard shards slurm sbatch"},
	{"For every command", "json threads help"},
}

// groupFlags makes the help of root and of all its commands list the flags under headings.
func groupFlags(root *cobra.Command) {
	cobra.AddTemplateFunc("groupedFlags", groupedFlags)
	template := root.UsageTemplate()
	from, to := strings.Index(template, "{{if .HasAvailableLocalFlags}}"), strings.Index(template, "{{if .HasHelpSubCommands}}")
	root.SetUsageTemplate(template[:from] + "{{groupedFlags .}}" + template[to:])
}

func groupedFlags(c *cobra.Command) string {
	sets := make([]*pflag.FlagSet, 1+len(flagGroups))
	for i := range sets {
		sets[i] = pflag.NewFlagSet("", pflag.ContinueOnError)
		sets[i].SortFlags = false
	}
	c.Flags().VisitAll(func(f *pflag.Flag) {
		group := slices.IndexFunc(flagGroups, func(g flagGroup) bool { return slices.Contains(strings.Fields(g.flags), f.Name) })
		// These names mean something else in prepare, and in the minibatch study.
		if c.Name() == "prepare" && (f.Name == "step" || f.Name == "seed") || c.Name() == "minibatch" && f.Name == "epochs" {
			group = -1
		}
		sets[1+group].AddFlag(f)
	})
	var text strings.Builder
	for i, set := range sets {
		if !set.HasAvailableFlags() {
			continue
		}
		heading := "Flags"
		if i > 0 {
			heading = flagGroups[i-1].heading
		}
		text.WriteString("\n\n" + heading + ":\n" + usages(set))
	}
	return text.String()
}

// usages shows a switch by its name alone.
func usages(set *pflag.FlagSet) string {
	shown := pflag.NewFlagSet("", pflag.ContinueOnError)
	shown.SortFlags = false
	set.VisitAll(func(f *pflag.Flag) {
		own := *f
		if f.Value.Type() == "bool" {
			own.Value = switchValue{f.Value}
			own.NoOptDefVal = ""
			own.DefValue = ""
		}
		shown.AddFlag(&own)
	})
	return strings.TrimRight(shown.FlagUsages(), "\n")
}

// A switchValue has no type or default for the help to show.
type switchValue struct{ pflag.Value }

func (switchValue) Type() string   { return "" }
func (switchValue) String() string { return "" }
