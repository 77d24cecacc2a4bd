package kernel

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/wildcard"
)

// An entry is a cell that was run, with the text of its result.
type entry struct {
	line   int
	input  string
	output any // nil if it had none
}

// historySession is the only one, as history does not outlast the kernel.
const historySession = 1

// recall answers a history request.
func recall(all []entry, r request) []any {
	entries := slices.Clone(all)
	switch r.Access {
	case "range":
		entries = slices.DeleteFunc(entries, func(e entry) bool {
			return r.Session != 0 && r.Session != historySession || e.line < r.Start || r.Stop > 0 && e.line >= r.Stop
		})
	case "search":
		pattern := wildcard.Compile("(?s)", r.Pattern)
		entries = slices.DeleteFunc(entries, func(e entry) bool {
			return r.Pattern != "" && !pattern.MatchString(e.input) ||
				r.Unique && slices.ContainsFunc(all, func(later entry) bool { return later.line > e.line && later.input == e.input })
		})
	}
	if r.N != nil && r.Access != "range" {
		entries = entries[len(entries)-min(max(*r.N, 0), len(entries)):]
	}
	found := []any{}
	for _, e := range entries {
		if r.Output {
			found = append(found, []any{historySession, e.line, []any{e.input, e.output}})
		} else {
			found = append(found, []any{historySession, e.line, e.input})
		}
	}
	return found
}
