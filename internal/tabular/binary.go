package tabular

import (
	"io"
	"os"

	"github.com/chancery-opt/chancery/internal/mapped"
)

// Binary is set by package formats. Its libraries are large, and this way a
// notebook's worker links them once, and not every cell again.
var Binary interface {
	OpenArrow(path string) (Reader, error)
	OpenParquet(path string, threads int) (Reader, error)
	OpenNumPy(path string) (Reader, error)
	OpenWorkbook(path string) (Workbook, error)
	// Unpack returns nil for a file that is neither compressed nor a zip archive of data.
	Unpack(path string, head []byte) (*Packed, error)
	// The writers store one entry of metadata.
	NewArrowWriter(file *os.File, fields []Field, key, metadata string) (Writer, error)
	NewParquetWriter(file *os.File, fields []Field, key string, workers int) Writer
	// WriteStructs writes a slice of structs as Parquet.
	WriteStructs(w io.Writer, rows any) error
}

// A Mapper is a Reader that can give plain float64 fields as they lie in the file.
type Mapper interface {
	// InPlace hands over the mapping, or returns nil if a field needs converting.
	InPlace(fields []int) (*mapped.File, []Chunk, error)
	// Columns hands over the mapping with all fields. Those of texts are read only when they are
	// asked for, and only numbers that are not plain float64s are copied.
	Columns(texts []int) (*mapped.File, []Stored, error)
}

// A Warner is a Reader that has something to say of its file.
type Warner interface{ Warnings() []string }

// A Stored is a column in pieces.
type Stored struct {
	Ends    []int // the row after each piece
	Numbers [][]float64
	Texts   []func(row int) string // which counts within the piece
}

// A Writer takes chunks, whose Values and Texts go by the number of the field. Prepare runs in parallel, and Commit in order.
type Writer interface {
	Prepare(worker int, chunk Chunk) error
	Commit(worker int, chunk Chunk) error
	// Finish takes the metadata again, which must be as long as it was at the start.
	Finish(metadata string) error
}

// A Packed is the one file inside a compressed file.
type Packed struct {
	Name string
	Open func() (io.ReadCloser, error)
}

// A Workbook gives cells as text.
type Workbook interface {
	Sheets() []string
	Visible(sheet string) bool
	// From1904 reports whether its days count from that year, and not from 1900.
	From1904() bool
	Rows(sheet string, visit func(SheetRow) error) error
	Close() error
}

// A SheetRow is valid only during the call that gets it.
type SheetRow struct {
	Number int // from 1
	Cells  []string
	Kinds  []CellKind
	// Totals says that the workbook declares this row to be a table's totals.
	Totals bool
	// Sums is a formula that sums up other cells of its own column, if the row has one.
	Sums string
}

// A CellKind says what a sheet holds in a cell.
type CellKind uint8

// The kinds.
const (
	TextCell CellKind = iota
	NumberCell
	UncalculatedCell // a formula with no result
	DateCell         // a count of days in the format of a date
	TimeCell         // a share of a day in the format of a time
)
