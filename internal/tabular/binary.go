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
	OpenParquet(path string) (Reader, error)
	OpenWorkbook(path string) (Workbook, error)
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
}

// A Writer takes chunks: Prepare runs in parallel, and Commit in order.
type Writer interface {
	Prepare(worker int, chunk Chunk) error
	Commit(worker int, chunk Chunk) error
	// Finish takes the metadata again, which must be as long as it was at the start.
	Finish(metadata string) error
}

// A Workbook gives cells as text. Rows and columns count from 1.
type Workbook interface {
	Sheets() []string
	Visible(sheet string) bool
	Rows(sheet string, visit func(number int, cells []string) error) error
	IsNumber(sheet string, row, column int) bool
	Close() error
}
