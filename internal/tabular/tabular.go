// Package tabular reads tables as people save them: CSV and its kin, JSON lines,
// xlsx, NumPy, Parquet and Arrow, compressed or not. It settles what a file itself
// shows, and refuses the rest with the place and the option that settles it.
package tabular

import (
	"fmt"
	"io/fs"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/remedy"
)

// Options settle what a text file or a workbook leaves open.
type Options struct {
	Delimiter string // one character, or "tab"
	Decimal   string // "point" or "comma"
	Encoding  string // such as "windows-1250"
	Sheet     string
	Table     int      // which of several, from 1, or AllTables
	Missing   []string // values that mean missing; NoMarks says that none does
	// Key names a column that every row fills. A row is then data even without a number, and the header is the first row that has the name.
	Key string
	// Corner says that the key is the first column, and has no name.
	Corner bool
	// Pooled is asked for the decimal mark of the other files of a dataset, if this one does not show its own. It may be nil.
	Pooled func() DecimalMarks
	// Describing makes a formula that was never calculated a bad cell, and not an error.
	Describing bool
	// Serials leaves the dates of a workbook as its counts of days.
	Serials bool
	// Naive reads as the first releases did, whose recipes may need that. To them quotes and apostrophes did not mark text, a workbook's
	// dates were numbers, a value with a mark was none, a row of units could pass for the names, and no scenario was called Average.
	Naive   bool
	Threads int // 0 for all cores
	// Warn gets what a user should know of how the file was read. It may be nil.
	Warn func(warning string)
	// Stop is asked now and then in a long read, which its error ends. It may be nil.
	Stop func() error
}

// AllTables, as Options.Table, joins the tables of a file that have one header.
const AllTables = -1

func (o Options) stopped(line int) error {
	if o.Stop == nil || line%256 != 0 {
		return nil
	}
	return o.Stop()
}

func (o Options) warn(format string, args ...any) {
	if o.Warn != nil {
		o.Warn(fmt.Sprintf(format, args...))
	}
}

// A Field is a column of a file.
type Field struct {
	Name    string
	Size    int // of a list; otherwise 0
	Numeric bool
	Type    string
	Single  bool // its numbers are float32
	Text    bool // it is kept, and written, as text
	Unnamed bool // the format has no names, and Name is the field's position
}

// The types of a workbook's columns whose cells have the format of a date, or of a time of day. They are read as text, or as counts of days.
const (
	DateType = "date"
	TimeType = "time"
)

// FirstYearKey is the metadata under which a workbook says "1904" if it counts its days from that year.
const FirstYearKey = "chancery.first_year"

// Width is the number of values that a row has in the field.
func (f Field) Width() int { return max(f.Size, 1) }

// A Chunk is a run of rows. Each of Values holds a field row by row, with NaN
// for a cell that is not a number. It is valid only during the call that gets it.
type Chunk struct {
	Len    int
	Values [][]float64
	// Texts holds the fields that are read or written as text, with dates as in ISO 8601.
	Texts [][]string
	// Marked lists the rows, in order, that have a NaN for a value that means missing.
	Marked []int
	// Fault describes the first NaN of the other rows, where more is known than that it is one.
	Fault error
	// Lines has each row's line in a text file, or its row in a sheet. It may be nil.
	Lines []int
}

func newChunk(fields, texts []int) Chunk {
	return Chunk{Values: make([][]float64, len(fields)), Texts: make([][]string, len(texts))}
}

// A Record is a row of a small table.
type Record struct {
	Place remedy.Place
	Cells []string
}

// A Reader reads one table. Its errors do not name the file.
type Reader interface {
	Format() string
	Fields() []Field
	Metadata(key string) string
	// Rows is the number of rows, or -1 if it is not known yet.
	Rows() int
	// Read streams some fields as numbers, and others as text.
	Read(fields, texts []int, emit func(Chunk) error) error
	// Records returns the chosen fields of at most limit rows as text. Numbers in
	// the fields that numeric marks are respelt in Go's syntax.
	Records(fields []int, numeric []bool, limit int) ([]Record, error)
	Close() error
}

// A surveyor is a Reader whose Fields come from its first rows, until it is asked to read all.
type surveyor interface{ survey() error }

// Survey makes the reader's Fields true of all its rows. It may read the whole file.
func Survey(r Reader) error {
	if s, ok := r.(surveyor); ok {
		return s.survey()
	}
	return nil
}

// Use opens the file and calls use, whose errors and panics it returns with the
// file's name. wanted recognises the names that the caller is after, which helps
// to find the header; it may be nil.
func Use(path string, options Options, wanted func(name string) bool, use func(Reader) error) error {
	err := parallel.Guard(func() error {
		in, err := openInput(path)
		if err != nil {
			return err
		}
		defer in.close()
		reader, err := in.reader(options, wanted)
		if err != nil {
			return err
		}
		defer reader.Close()
		return use(reader)
	})
	if failure, ok := err.(*fs.PathError); ok && failure.Path == path {
		err = failure.Err
	}
	if err != nil {
		return remedy.Errorf("%s: %w", remedy.Place{Text: Name(path), File: path}, err)
	}
	return nil
}

// ChunkRows keeps a chunk near a megabyte. A chunk has a cost for each field, so one of many fields is up to 32 times as large.
func ChunkRows(all []Field, chosen []int) int {
	const usualValues, mostValues, rowsPerField = 128 << 10, 4 << 20, 32
	width := 1
	for _, f := range chosen {
		width += all[f].Width()
	}
	return max(min(max(usualValues, rowsPerField*len(chosen)), mostValues)/width, 1)
}
