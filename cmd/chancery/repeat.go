package main

import (
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// incidental flags change no result. Without them a report is the same wherever and however it was made.
var incidental = []string{"out", "json", "threads", "shard", "shards", "slurm", "sbatch"}

// repetition is the shell command that gives the same result again, under the name "repeated".
func repetition(c *cobra.Command, args []string) string {
	out := "repeated"
	if c.Name() == "fit" {
		out += ".toml"
	}
	var kept, rest []string
	for i := 0; i < len(args); i++ {
		if args[i] == "--" {
			rest = args[i:]
			break
		}
		name, length := flagAt(c, args[i])
		if !slices.Contains(incidental, name) {
			kept = append(kept, args[i:min(i+length, len(args))]...)
		}
		i += length - 1
	}
	words := slices.Concat([]string{"chancery"}, kept, []string{"-o", out}, rest)
	for i, word := range words {
		words[i] = shellQuoted(word)
	}
	return strings.Join(words, " ")
}

// flagAt returns the name of the flag that an argument begins, or "", and the number of arguments that it takes up.
func flagAt(c *cobra.Command, arg string) (name string, length int) {
	long, _, hasValue := strings.Cut(strings.TrimPrefix(arg, "--"), "=")
	flag := c.Flags().Lookup(long)
	if !strings.HasPrefix(arg, "--") {
		if len(arg) < 2 || arg[0] != '-' {
			return "", 1
		}
		flag, hasValue = c.Flags().ShorthandLookup(arg[1:2]), len(arg) > 2
	}
	switch {
	case flag == nil:
		return "", 1
	case hasValue || flag.NoOptDefVal != "":
		return flag.Name, 1
	}
	return flag.Name, 2
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

func shellQuoted(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
