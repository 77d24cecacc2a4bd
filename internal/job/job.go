// Package job describes a piece of work as plain data. The command fills a Request from its flags, and a notebook from
// its calls. Package work carries it out, and is apart so that a notebook's cell need not link it.
package job

import (
	"maps"

	"github.com/chancery-opt/chancery/internal/tracing"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// A Request is a problem with its data, its settings, and the files that it reads and writes.
type Request struct {
	Problem Problem
	Data    Data
	// Cases are the data that a stress study goes through. Data is then the first of them.
	Cases []Data
	// Reading says how to read the files of the data.
	Reading pipeline.Options
	// Draw names the random variables that are drawn beside the data, from Stream.
	Draw   []string
	Stream pipeline.Stream

	// Options are passed on to package study, once Data, Cases, Vary and Rebind have been filled in.
	Options study.Options
	Design  study.Design
	// Start is the file of a solution from which to search.
	Start string
	// Previous is the file of the solution that Problem.Previous is to be.
	Previous string

	// Trace, if set, says what the model is to show of each scenario.
	Trace *tracing.Request
	// Decisions has the report of any study show those of each solve.
	Decisions bool
	// Repeat is the command or the calls that make the request again, for its report.
	Repeat string

	// Reads lists the inputs that no other field names, such as solutions and the sources of a recipe.
	Reads  []string
	Output Output
	// Say, if set, is told what a user should know of the files.
	Say func(string)
}

// A Problem is a Go model, the text of a problem file, or else the path of one or the name of a built-in model.
type Problem struct {
	Model      solver.Model
	Name, Text string
	// Files are those that Text was read from: the problem file and its tables.
	Files []string
	// Set replaces constants, each by a formula.
	Set map[string]string
	// Columns are those that a solution was made on. They take the place of what a pattern would match.
	Columns map[string][]string
	// Previous has the decisions that previous(w) stands for, or is nil.
	Previous *study.Solution
}

// With returns the problem with one more constant replaced.
func (p Problem) With(name, formula string) Problem {
	set := map[string]string{}
	maps.Copy(set, p.Set)
	set[name] = formula
	p.Set = set
	return p
}

// Data is a table in memory, or else the files and folders at Paths. With a table, Paths are where it came from.
type Data struct {
	Table *pipeline.Table
	Paths []string
}

// Given reports whether there is any.
func (d Data) Given() bool { return d.Table != nil || len(d.Paths) > 0 }

// Output is what a request writes.
type Output struct {
	Kind Kind
	// Folder gets the files of the kind, under their usual names.
	Folder string
	// Files are those that the user has named one by one.
	Files []string
}

// A Kind of result may replace another of the same kind, and no other. It is named after its command.
type Kind string

// The first three fill a folder.
const (
	Run        Kind = "run"
	Study      Kind = "study"
	Comparison Kind = "compare"
	Solution   Kind = "solve"
	Program    Kind = "export"
	Laws       Kind = "fit"
	Dataset    Kind = "data"
)
