package pipeline

import (
	"context"

	"github.com/chancery-opt/chancery/internal/live"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// Options steer reading and writing. The zero value of each field is a good default.
type Options struct {
	// Threads never changes a result. The default is all cores.
	Threads int
	// Progress is called as rows are done. total is -1 if it is not known.
	Progress func(done, total int)

	// These settle what a text file or a workbook leaves open.
	Delimiter string // one character, or "tab"
	Decimal   string // "point" or "comma"
	Encoding  string // such as "windows-1250"
	Sheet     string
	// Table chooses among several tables in one file or sheet. It counts from 1, or is AllTables.
	Table int
	// Missing lists values that mean missing, such as "-99.99". Rows that have one in
	// a used column are left out, and counted in Dataset.Dropped. The value "none"
	// says that numbers which look like such marks are real.
	Missing []string
	// Label names the column that labels the rows of a Table, or is "none". By default it is the
	// first one of dates, or else a first column of text, or of whole numbers with a name such as "year".
	// Several names with commas between them, such as "date,hour", are the columns that make up a time.
	Label string
	// Dates is "dmy" or "mdy", for dates that could be read two ways.
	Dates string
	// DropBadRows leaves out rows with an empty or non-numeric cell in a used
	// column, and counts them in Dataset.Dropped. Otherwise they are an error.
	DropBadRows bool

	// Cache holds converted files.
	Cache Cache

	naive bool // see tabular.Options
}

// AllTables, as Options.Table, joins the tables of a file that have the same header.
const AllTables = tabular.AllTables

func (o Options) tabular(ctx context.Context, warn func(string)) tabular.Options {
	return tabular.Options{
		Delimiter: o.Delimiter, Decimal: o.Decimal, Encoding: o.Encoding, Sheet: o.Sheet, Table: o.Table, Missing: o.Missing,
		Naive: o.naive, Threads: o.Threads, Warn: warn, Stop: ctx.Err,
	}
}

func (o Options) report(done, total int) {
	if o.Progress != nil {
		o.Progress(done, total)
	} else {
		live.Show(func() string { return table.Progress("rows", done, total) })
	}
}
