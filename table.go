package chancery

import (
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/library"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/report"
)

// A Table is columns of numbers or text, whose rows keep their labels or dates. It is no
// general data frame: for joins and grouping, Save it and open the file in DuckDB or pandas.
type Table struct {
	rows  *pipeline.Table
	shown int // the most rows that are shown whole
	from  *sources
}

// Options settle what a file leaves open, such as its Decimal mark, its Sheet or the values that mean Missing.
type Options = pipeline.Options

// Data shows its first and last rows, and a result up to so many.
const dataRows, resultRows = 10, 60

func resultTable(rows *pipeline.Table, from *sources) Table {
	return Table{rows, resultRows, from.madeBy("")}
}

func (t Table) data() job.Data { return job.Data{Table: t.Rows(), Paths: t.from.list()} }

// Read opens a data file or a folder: CSV, xlsx, Parquet, Arrow, JSON lines or NumPy. An Arrow file is mapped, and not copied.
func Read(path string, options ...Options) Table {
	r := job.Request{Data: job.Data{Paths: []string{path}}, Reading: append(options, Options{})[0]}
	from := sourcesOf(r).madeBy("chancery" + call("Read", path))
	if options != nil {
		from.calls = "chancery" + call("Read", path, spellOptions(options[0]))
	}
	from.stamps = stamped(nil, from.paths)
	rows, err := library.Linked.ReadTable(running(), r)
	if err != nil && isSolution(path) {
		err = fmt.Errorf("%s is a solution, and not a table: chancery.Load(%[1]q) opens it", path)
	}
	return Table{must(rows, err), dataRows, from}
}

func isSolution(path string) bool {
	if !strings.EqualFold(filepath.Ext(path), ".json") {
		return false
	}
	_, err := library.Linked.ReadSolution(path)
	return err == nil
}

// Example returns the path of an example file, such as "prices.csv" or "facility.toml". All are synthetic. One that you have edited stays as it is.
func Example(name string) string { return must(library.Linked.Example(name)) }

// CopyExample is Example for a copy to edit, in a folder that is made if need be. It replaces no file.
func CopyExample(name, folder string) string { return must(library.Linked.CopyExample(name, folder)) }

// NewTable takes names and slices in turn, as in NewTable("day", days, "load", loads). A slice holds numbers, text, times, or a []float64 for each row.
func NewTable(namesAndSlices ...any) Table {
	var all []pipeline.Series
	for i := 0; i < len(namesAndSlices); i += 2 {
		name, ok := namesAndSlices[i].(string)
		if !ok || i+1 == len(namesAndSlices) || reflect.ValueOf(namesAndSlices[i+1]).Kind() != reflect.Slice {
			check(fmt.Errorf("NewTable takes a name and then a slice, and column %d is not given so", i/2+1))
		}
		all = append(all, must(seriesOf(name, namesAndSlices[i+1])))
	}
	return Table{rows: must(pipeline.NewTable(all...)), shown: dataRows}
}

func seriesOf(name string, slice any) (s pipeline.Series, err error) {
	s.Name = name
	for i, element := range reflect.ValueOf(slice).Seq2() {
		switch own := element.Interface().(type) {
		case string:
			s.Texts = append(s.Texts, own)
		case time.Time:
			s.Texts = append(s.Texts, spellTime(own))
		case []float64:
			s.Numbers = append(s.Numbers, own...)
			if i.Int() > 0 && len(own) != s.Size || len(own) == 0 {
				return s, fmt.Errorf("the rows of the column %q differ in length", name)
			}
			s.Size = len(own)
		default:
			if !element.CanConvert(reflect.TypeFor[float64]()) {
				return s, fmt.Errorf("the column %q holds a %T, which is neither a number, a text nor a time", name, own)
			}
			s.Numbers = append(s.Numbers, element.Convert(reflect.TypeFor[float64]()).Float())
		}
	}
	return s, nil
}

func spellTime(t time.Time) string {
	isDay := t.Equal(t.Truncate(24*time.Hour)) && t.Location() == time.UTC
	if isDay {
		return t.Format(time.DateOnly)
	}
	return t.Format(time.RFC3339Nano)
}

// Rows returns the table as package pipeline has it.
func (t Table) Rows() *pipeline.Table { return made(t.rows) }

func (t Table) String() string { return spoken(must(report.Rows(t.Rows(), t.shown)).String()) }

// HTML shows the first and last rows.
func (t Table) HTML() string { return spoken(must(report.Rows(t.Rows(), t.shown)).HTML()) }

// Len is the number of rows.
func (t Table) Len() int { return t.Rows().Len() }

// Names lists the columns.
func (t Table) Names() []string { return t.Rows().Names() }

// Column returns a copy of a column of numbers. A missing one is NaN, and a vector goes row by row.
func (t Table) Column(name string) []float64 {
	s := must(t.Rows().Column(name))
	if s.Texts != nil {
		check(fmt.Errorf("the column %q holds text or labels: Texts returns those", name))
	}
	return s.Numbers
}

// Texts returns a copy of a column of text.
func (t Table) Texts(name string) []string {
	s := must(t.Rows().Column(name))
	if s.Texts == nil {
		check(fmt.Errorf("the column %q holds numbers: Column returns those", name))
	}
	return s.Texts
}

// Labels returns the labels or dates of the rows, or nil if they have none.
func (t Table) Labels() []string {
	if !t.Rows().Labelled() {
		return nil
	}
	return t.Texts(t.Names()[0])
}

// Summary has a row for each column of numbers and each element of a vector, with its count, mean, deviation and extremes.
func (t Table) Summary() Table { return resultTable(must(report.Summary(running(), t.Rows())), t.from) }

func (t Table) apply(step pipeline.Step) Table {
	return Table{must(t.Rows().Apply(running(), step)), t.shown, t.from.madeBy(string(t.from.spelt()) + stepCall(step))}
}

// Head returns the first n rows, and shows them all.
func (t Table) Head(n int) Table {
	head := t.Slice(0, n)
	head.shown = max(n, dataRows)
	return head
}

// Slice returns the rows from to to-1, counted from 0.
func (t Table) Slice(from, to int) Table { return t.apply(pipeline.Step{Rows: []int{from, to}}) }

// Select keeps the labels and some columns. * and ? are wildcards.
func (t Table) Select(pattern string, more ...string) Table {
	return t.apply(pipeline.Step{Columns: append([]string{pattern}, more...)})
}

// Where keeps the rows for which a formula holds, such as "price > 0 && date >= '2020-01-01'". A name with spaces stands in backquotes.
func (t Table) Where(condition string) Table { return t.apply(pipeline.Step{Where: condition}) }

// With adds or replaces a column, by a formula of the others.
func (t Table) With(name, formula string) Table {
	return t.apply(pipeline.Step{With: name, Formula: formula})
}

// DropMissing leaves out the rows that lack a number. Call it after Returns or Window, so that none of those spans a missing row.
func (t Table) DropMissing() Table { return t.apply(pipeline.Step{DropMissing: true}) }

// Sort puts the rows in the order of their dates.
func (t Table) Sort() Table { return t.apply(pipeline.Step{Sort: true}) }

// Pivot makes a long table wide: a row for each id, and a column of values for each name.
func (t Table) Pivot(id, name, value string) Table {
	return t.apply(pipeline.Step{Pivot: []string{id, name, value}})
}

// Per makes one row of each whole "hour", "day", "week", "month" or "year". It takes their "mean" unless told "sum", "min", "max" or "last".
func (t Table) Per(period string, take ...string) Table {
	return t.apply(pipeline.Step{Per: period, Take: append(take, "")[0]})
}

// Returns divides each value by the one before it, and takes 1 away.
func (t Table) Returns() Table { return t.apply(pipeline.Step{Returns: true}) }

// Vector makes one column of those that match, as in Vector("rain", "Jan", "Feb") or Vector("returns", "S*").
func (t Table) Vector(name, pattern string, more ...string) Table {
	return t.apply(pipeline.Step{Vector: name, Of: append([]string{pattern}, more...)})
}

// Window makes one row of so many, in which each column is a vector. One starts every step rows; by default they do not overlap.
func (t Table) Window(rows int, step ...int) Table {
	return t.apply(pipeline.Step{Window: rows, Stride: append(step, 0)[0]})
}

// WindowBy makes one row of each whole "day", "week" or "year". A year has 12 months, 52 weeks, or 365 days without 29 February.
func (t Table) WindowBy(period string) Table { return t.apply(pipeline.Step{Period: period}) }

// Bootstrap draws so many rows with replacement, in runs of block rows.
func (t Table) Bootstrap(rows, block int, seed uint64) Table {
	return t.apply(pipeline.Step{Bootstrap: rows, Block: block, Seed: seed})
}

// Hist draws the distribution of some columns.
func (t Table) Hist(names ...string) report.Chart { return must(report.Histograms(t.Rows(), names...)) }

// Scatter draws one column against another.
func (t Table) Scatter(x, y string) report.Chart { return must(report.Scatter(t.Rows(), x, y)) }

// Line draws some columns against the rows.
func (t Table) Line(names ...string) report.Chart { return must(report.Lines(t.Rows(), names...)) }

// LineBy draws some columns, or all others, against one, in the order of that.
func (t Table) LineBy(x string, names ...string) report.Chart {
	return must(report.LinesBy(t.Rows(), x, names...))
}

// Bars draws some columns side by side, with the rows' names.
func (t Table) Bars(names ...string) report.Chart { return must(report.Bars(t.Rows(), names...)) }

// Save writes the table at full precision, as .csv, .tsv, .jsonl, .parquet or .arrow. The last two record where it came from, for Regenerate.
// It refuses to write over a file that the table came from.
func (t Table) Save(path string) {
	check(t.from.save(job.Dataset, path, func() error { return t.Rows().Save(running(), path) }))
}

// Origin tells where the rows came from.
func (t Table) Origin() report.Table { return report.Lineage(t.Rows().Manifest()) }

// Diff says how two tables differ, in their origin, in the distribution of each column and element, and in their dependence.
func Diff(a, b Table) report.Table {
	return report.Contrast(must(pipeline.Differ(running(), a.Rows(), b.Rows())))
}

// Changes make a variation of a dataset: other Sources for its recipe, or other Rows, another Seed or Set constants for its sampler.
// Changes{}.WithSeed(2) sets the seed.
type Changes = pipeline.Changes

// Regenerate makes the dataset in one file again in another, and returns it. With no changes, it checks that the values are the same.
func Regenerate(from, to string, changes ...Changes) Table {
	r := job.Request{Output: job.Output{Kind: job.Dataset, Files: []string{to}}}
	warnings := must(library.Linked.Regenerate(running(), r, from, append(changes, Changes{})[0]))
	t := Read(to)
	t.rows = t.rows.WithWarnings(warnings)
	return t
}

// Laws are those that fit a table's columns best.
type Laws struct {
	result *library.Laws
	from   *sources
}

// Fit finds the best law for each column of numbers, and the dependence between them.
func (t Table) Fit() Laws { return Laws{new(must(library.Linked.Fit(running(), t.Rows()))), t.from} }

func (l Laws) fitted() library.Laws { return *made(l.result) }

func (l Laws) String() string { return spoken(l.fitted().String()) }

// HTML shows each column's best law, and the runners-up.
func (l Laws) HTML() string { return spoken(l.fitted().HTML()) }

// TOML is the [random] table, to be added to the text of a problem.
func (l Laws) TOML() string { return spoken(l.fitted().TOML()) }

// Table has a row for each column and law.
func (l Laws) Table() Table { return resultTable(l.fitted().Table(), l.from) }

// Report is the page that the command writes. Its Save writes it to a file.
func (l Laws) Report() report.Page {
	page := report.Illustrated("Chancery: fitted laws", l.fitted())
	page.Summary = summary{l, job.Laws, l.from}
	return signed(page, job.Request{}, l.from.madeBy(string(l.from.spelt())+".Fit()"))
}

// Plot draws each column's quantiles against those of its law.
func (l Laws) Plot() report.Page { return charts(report.Illustrated("Fitted laws", l.fitted())) }

func charts(page report.Page) report.Page { return report.Page{Title: page.Title, Charts: page.Charts} }
