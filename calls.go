package chancery

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/library"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/study"
)

// Values remember the calls that made them, for the end of a report. What no call made, such as a Go model, has a name in angle brackets.

// A spelt argument is Go already.
type spelt string

// call writes a method's call, with the dot before it.
func call(method string, arguments ...any) string {
	var words []string
	for _, argument := range arguments {
		words = append(words, spell(argument))
	}
	return "." + method + "(" + strings.Join(words, ", ") + ")"
}

func spell(argument any) string {
	switch own := argument.(type) {
	case spelt:
		return string(own)
	case string:
		if strings.Contains(own, "\n") && !strings.ContainsAny(own, "`\r") {
			return "`" + own + "`"
		}
		return strconv.Quote(own)
	case uint64:
		return fmt.Sprint(own)
	}
	return fmt.Sprintf("%#v", argument)
}

func each[T any](values []T) (arguments []any) {
	for _, value := range values {
		arguments = append(arguments, value)
	}
	return arguments
}

// callIf is call, unless the value is the default.
func callIf[T comparable](method string, value T) string {
	var none T
	if value == none {
		return ""
	}
	if _, isSwitch := any(value).(bool); isSwitch {
		return call(method)
	}
	return call(method, value)
}

// calls returns those that make the model again.
func (p Model) calls() string {
	r, o := p.request, p.request.Options
	text := "chancery" + call("Problem", p.given)
	if p.table() != nil {
		text += call("On", p.rows.spelt())
	}
	if r.Draw != nil {
		text += call("Draw", each(r.Draw)...)
	}
	for _, name := range slices.Sorted(maps.Keys(r.Problem.Set)) {
		text += call("Set", name, r.Problem.Set[name])
	}
	text += callIf("Risk", o.Solver.Risk)
	for _, name := range slices.Sorted(maps.Keys(o.Solver.Risks)) {
		text += call("Risk", o.Solver.Risks[name], name)
	}
	return text + callIf("Scenarios", o.Scenarios) + callIf("Seed", o.Seed) + callIf("Sampling", o.Sampling) +
		callIf("Method", o.Solver.Method) + callIf("Descent", o.Solver.Descent) + callIf("Within", o.Solver.Gap) +
		callIf("TimeLimit", o.Solver.TimeLimit.Seconds()) + callIf("Confidence", o.Confidence) + callIf("Calibrate", o.Calibrate) +
		callIf("HoldOut", o.Split.Holdout) + callIf("AllScenarios", o.Split.None) + callIf("InOrder", o.Split.Ordered) +
		callIf("Folds", o.Split.Folds) + callIf("By", o.By) + callIf("Replications", r.Design.Replications) +
		callIf("Expanding", r.Design.Expanding) + callIf("From", p.start) + callIf("After", p.earlier)
}

func (s *sources) spelt() spelt {
	if s == nil || s.calls == "" {
		return "<a table made in the notebook>"
	}
	return spelt(s.calls)
}

// madeBy returns the sources of a value that these calls make.
func (s *sources) madeBy(calls string) *sources {
	next := *cmp.Or(s, new(sources))
	next.calls = calls
	return &next
}

// stepCall is the call of a table that makes a step.
func stepCall(s pipeline.Step) string {
	switch {
	case s.Rows != nil:
		return call("Slice", each(s.Rows)...)
	case s.Columns != nil:
		return call("Select", each(s.Columns)...)
	case s.With != "":
		return call("With", s.With, s.Formula)
	case s.Pivot != nil:
		return call("Pivot", each(s.Pivot)...)
	case s.Per != "":
		return call("Per", s.Per, cmp.Or(s.Take, "mean"))
	case s.Vector != "":
		return call("Vector", each(append([]string{s.Vector}, s.Of...))...)
	case s.Window != 0:
		return call("Window", s.Window, cmp.Or(s.Stride, s.Window))
	case s.Bootstrap != 0:
		return call("Bootstrap", s.Bootstrap, s.Block, s.Seed)
	}
	return callIf("Where", s.Where) + callIf("DropMissing", s.DropMissing) + callIf("Sort", s.Sort) + callIf("Returns", s.Returns) + callIf("WindowBy", s.Period)
}

// spellOptions names the fields that change what is read.
func spellOptions(o Options) spelt {
	var fields []string
	for name, value := range map[string]any{
		"Delimiter": o.Delimiter, "Decimal": o.Decimal, "Encoding": o.Encoding, "Sheet": o.Sheet, "Table": o.Table,
		"Missing": o.Missing, "Label": o.Label, "Dates": o.Dates, "DropBadRows": o.DropBadRows,
	} {
		if text := spell(value); !slices.Contains([]string{`""`, "0", "false", "[]string(nil)"}, text) {
			fields = append(fields, name+": "+text)
		}
	}
	slices.Sort(fields)
	return spelt("chancery.Options{" + strings.Join(fields, ", ") + "}")
}

// signed ends a page with its provenance. A file that has been edited since has lost the hash that would count.
func signed(page report.Page, r job.Request, from *sources, solutions ...*study.Solution) report.Page {
	r.Repeat = string(from.spelt()) + ".Report()"
	r.Reads = from.list()
	model, _ := library.Linked.Compile(r) // fitted laws have none
	p := library.Linked.Provenance(r, model, solutions...)
	for i, input := range p.Inputs {
		if slices.Contains(from.edited(), input.Name) {
			p.Inputs[i].Hash = "edited since it was read"
		}
		p.Inputs[i].Name = portable(input.Name)
	}
	page.Provenance = &p
	return page
}

// portable starts a path from the notebook's folder or from the user's home, where it can, as a report is for other people.
func portable(path string) string {
	here, _ := os.Getwd()
	if within, err := filepath.Rel(here, path); err == nil && filepath.IsLocal(within) {
		return within
	}
	home, _ := os.UserHomeDir()
	if within, err := filepath.Rel(home, path); err == nil && filepath.IsLocal(within) {
		return filepath.Join("~", within)
	}
	return path
}
