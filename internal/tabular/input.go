package tabular

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/chancery-opt/chancery/internal/remedy"
)

// An input is a file's content, with any compression taken off.
type input struct {
	name    string // whose extension says what the content should be
	path    string // empty if the content is not a file of its own
	content source
	head    []byte
	lasting bool     // the path names the content after it is closed, so it may stay mapped
	copy    *os.File // of unpacked content, for the formats that seek
}

// headBytes holds the longest signature that is looked for, that of a tar archive.
const headBytes = 512

func openInput(name string) (*input, error) {
	path, err := Local(name)
	if err != nil {
		return nil, err
	}
	in := &input{name: name, path: path, lasting: path == name}
	in.content = func() (io.ReadCloser, error) { return Reopen(path) }
	in.head, err = in.content.head(headBytes)
	if err != nil {
		return nil, err
	}
	packed, err := Binary.Unpack(path, in.head)
	if packed != nil {
		in = &input{name: packed.Name, content: packed.Open}
		in.head, err = in.content.head(headBytes)
	}
	if err == nil && len(in.head) == 0 {
		err = errEmpty
	}
	return in, err
}

func (in *input) close() {
	if in.copy != nil {
		in.copy.Close()
	}
}

// unread lists the formats that are recognised only to be refused.
var unread = []struct {
	at               int
	signature, error string
}{
	{0, "FEA1", "this is a Feather version 1 file, which is not read: write it again as Feather version 2, Arrow or Parquet"},
	{0, "\xd0\xcf\x11\xe0", "this is an old or encrypted Excel file: save it as .xlsx or CSV, without a password"},
	{0, "PARE", "this is an encrypted Parquet file, which is not read: write it again without encryption"},
	{0, "\x89HDF\r\n", notRead("an HDF5 or netCDF-4")},
	{0, "CDF\x01", notRead("a netCDF")},
	{0, "CDF\x02", notRead("a netCDF")},
	{0, "MATLAB 5.0 MAT", notRead("a MATLAB")},
	{0, "MATLAB 7.3 MAT", notRead("a MATLAB")},
	{0, "SQLite format 3\x00", notRead("an SQLite")},
	{8, "DUCK\x40\x00", notRead("a DuckDB")},
	{0, "ORC\x11", notRead("an ORC")},
	{0, "ORC\x0a\x06", notRead("an ORC")},
	{0, "Obj\x01", notRead("an Avro")},
	{0, "<stata_dta>", notRead("a Stata")},
	{0, "$FL2", notRead("an SPSS")},
	{12, "\xc2\xea\x81\x60", notRead("a SAS")},
	{0, "X\n\x00\x00\x00", notRead("an R data")},
	{0, "RDX3\n", notRead("an R data")},
	{0, "RDX2\n", notRead("an R data")},
	{0, "\x80\x04\x95", notRead("a Python pickle")},
	{0, "\x80\x05\x95", notRead("a Python pickle")},
	{0, "%PDF-", notRead("a PDF")},
	{0, "<?xml", notRead("an XML")},
	{0, "<!DOCTYPE", notRead("an HTML")},
	{0, "<!doctype", notRead("an HTML")},
	{0, "<html", notRead("an HTML")},
	{0, "version https://git-lfs", "this is a Git LFS pointer, and not the data: fetch it with git lfs pull"},
	{0, "\xfd7zXZ\x00", notUnpacked("an xz file")},
	{0, "\x04\x22\x4d\x18", notUnpacked("an LZ4 file")},
	{0, "7z\xbc\xaf", notUnpacked("a 7-Zip archive")},
	{0, "Rar!\x1a", notUnpacked("a RAR archive")},
	{257, "ustar", notUnpacked("a tar archive")},
	{0, "\x1f\x8b", notUnpacked("compressed twice")},
	{0, "\x28\xb5\x2f\xfd", notUnpacked("compressed twice")},
}

func notRead(format string) string {
	return "this is " + format + " file, which is not read: export its table as Parquet or CSV"
}

func notUnpacked(what string) string {
	return "this is " + what + ", which is not read: unpack it first"
}

// reader chooses the format by the content, whatever the name says.
func (in *input) reader(options Options, wanted func(string) bool) (Reader, error) {
	starts := func(signature string) bool { return bytes.HasPrefix(in.head, []byte(signature)) }
	switch {
	case starts("ARROW1"), starts("\xff\xff\xff\xff"):
		return in.binary(Binary.OpenArrow, options)
	case starts("PAR1"):
		return in.binary(func(path string) (Reader, error) { return Binary.OpenParquet(path, options.Threads) }, options)
	case starts("\x93NUMPY"):
		return in.binary(Binary.OpenNumPy, options)
	case starts("PK\x03\x04"):
		path, err := in.seekable()
		if err != nil {
			return nil, err
		}
		return openWorkbook(path, options, wanted)
	}
	for _, format := range unread {
		// A signature of letters could begin a column's name, but text has no zero bytes.
		telling := strings.ContainsFunc(format.signature, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }) || bytes.IndexByte(in.head, 0) >= 0
		if telling && len(in.head) > format.at && bytes.HasPrefix(in.head[format.at:], []byte(format.signature)) {
			return nil, errors.New(format.error)
		}
	}
	switch extension := strings.ToLower(filepath.Ext(in.name)); extension {
	case ".arrow", ".feather", ".parquet", ".xlsx", ".npy":
		return nil, fmt.Errorf("the file does not start as a %s file does: it is cut, damaged or misnamed", extension)
	}
	text, err := newText(in.content, options.Encoding)
	if err != nil {
		return nil, err
	}
	if head, _ := text.head(headBytes); isJSON(head) {
		return in.single(options, func() (Reader, error) { return openJSON(text, options) })
	}
	return openDelimited(text, options, wanted)
}

func (in *input) binary(open func(path string) (Reader, error), options Options) (Reader, error) {
	path, err := in.seekable()
	if err != nil {
		return nil, err
	}
	return in.single(options, func() (Reader, error) { return open(path) })
}

// single opens a format that holds one table and knows nothing of missing-value marks.
func (in *input) single(options Options, open func() (Reader, error)) (Reader, error) {
	if options.Table > 1 {
		return nil, remedy.Errorf("%s is %d, and the file has one table", remedy.Table.Mention(), options.Table)
	}
	r, err := open()
	if warner, ok := r.(Warner); ok && err == nil {
		for _, warning := range warner.Warnings() {
			options.warn("%s", warning)
		}
	}
	if err != nil || in.lasting && len(options.Missing) == 0 {
		return r, err
	}
	return &markedReader{r, newMarks(options.Missing)}, nil
}

func (in *input) seekable() (path string, err error) {
	if in.path != "" {
		return in.path, nil
	}
	content, err := in.content()
	if err != nil {
		return "", err
	}
	defer content.Close()
	in.copy, path, err = temporaryCopy(content)
	return path, err
}
