// Package tabular reads tables as people save them: CSV and its kin, xlsx,
// Parquet and Arrow. It settles what a file itself shows, and refuses the rest
// with the place and the option that settles it.
package tabular

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/chancery-opt/chancery/internal/parallel"
)

// Options settle what a text file or a workbook leaves open.
type Options struct {
	Delimiter string // one character, or "tab"
	Decimal   string // "point" or "comma"
	Encoding  string // such as "windows-1250"
	Sheet     string
}

// A Field is a column of a file.
type Field struct {
	Name    string
	Size    int // of a list; otherwise 0
	Numeric bool
	Type    string
}

// Width is the number of values that a row has in the field.
func (f Field) Width() int { return max(f.Size, 1) }

// A Chunk is a run of rows. Each of Values holds a field row by row, with NaN
// for a cell that is not a number. It is valid only during the call that gets it.
type Chunk struct {
	Len    int
	Values [][]float64
	// Fault describes the chunk's first NaN and its place, where more is known than that it is one.
	Fault error
}

// A Record is a row of a small table.
type Record struct {
	Place string
	Cells []string
}

// A Reader reads one table. Its errors do not name the file.
type Reader interface {
	Format() string
	Fields() []Field
	Metadata(key string) string
	// Rows is the number of rows, or -1 if it is not known yet.
	Rows() int
	// Numbers streams the chosen fields.
	Numbers(fields []int, emit func(Chunk) error) error
	// Records returns the chosen fields as text. Numbers in the fields that
	// numeric marks are respelt in Go's syntax.
	Records(fields []int, numeric []bool) ([]Record, error)
	Close() error
}

// Use opens the file and calls use, whose errors and panics it returns with the
// file's name. wanted recognises the names that the caller is after, which helps
// to find the header; it may be nil.
func Use(path string, options Options, wanted func(name string) bool, use func(Reader) error) error {
	err := parallel.Guard(func() error {
		reader, err := open(path, options, wanted)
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
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func open(path string, options Options, wanted func(string) bool) (Reader, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("this is a folder or a pipe, and an ordinary file is needed")
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	head := make([]byte, 8)
	n, err := io.ReadFull(file, head)
	if n == 0 {
		if err == io.EOF {
			err = errors.New("the file is empty")
		}
		return nil, err
	}
	starts := func(magic string) bool { return bytes.HasPrefix(head, []byte(magic)) }
	extension := strings.ToLower(filepath.Ext(path))
	switch {
	case starts("ARROW1"), starts("\xff\xff\xff\xff"):
		return Binary.OpenArrow(path)
	case starts("PAR1"):
		return Binary.OpenParquet(path)
	case starts("PK\x03\x04"):
		return openWorkbook(path, options, wanted)
	case starts("\xd0\xcf\x11\xe0"):
		return nil, errors.New("this is an old or encrypted Excel file: save it as .xlsx or CSV, without a password")
	case starts("\x1f\x8b"), starts("\x28\xb5\x2f\xfd"):
		return nil, errors.New("the file is compressed: unpack it first")
	case extension == ".arrow", extension == ".feather", extension == ".parquet", extension == ".xlsx":
		return nil, fmt.Errorf("the file does not start as a %s file does: it is cut, damaged or misnamed", extension)
	}
	return openDelimited(path, options, wanted)
}

// ChunkRows keeps a chunk near a megabyte.
func ChunkRows(all []Field, chosen []int) int {
	width := 1
	for _, f := range chosen {
		width += all[f].Width()
	}
	return max((128<<10)/width, 1)
}
