package formats

import (
	"archive/zip"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"path"
	"path/filepath"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/chancery-opt/chancery/internal/tabular"
)

func (formats) Unpack(file string, head []byte) (*tabular.Packed, error) {
	starts := func(signature string) bool { return bytes.HasPrefix(head, []byte(signature)) }
	switch {
	case starts("\x1f\x8b"):
		return compressed(file, "gzip", func(r io.Reader) (io.ReadCloser, error) { return gzip.NewReader(r) }), nil
	case starts("\x28\xb5\x2f\xfd"), len(head) > 4 && head[0]&0xf0 == 0x50 && string(head[1:4]) == "\x2a\x4d\x18": // pzstd starts with a skippable frame
		return compressed(file, "zstd", func(r io.Reader) (io.ReadCloser, error) {
			decoder, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1))
			if err != nil {
				return nil, err
			}
			return decoder.IOReadCloser(), nil
		}), nil
	case starts("BZh") && len(head) > 10 && string(head[4:10]) == "1AY&SY":
		return compressed(file, "bzip2", func(r io.Reader) (io.ReadCloser, error) { return io.NopCloser(bzip2.NewReader(r)), nil }), nil
	case starts("PK\x03\x04"), starts("PK\x05\x06"):
		return zipped(file)
	}
	return nil, nil
}

// unpacking words the errors of a decompressor, and closes it with its file.
type unpacking struct {
	io.ReadCloser
	format string
	file   io.Closer
}

func (u unpacking) Read(p []byte) (int, error) {
	n, err := u.ReadCloser.Read(p)
	if err != nil && err != io.EOF {
		err = damage(u.format, err)
	}
	return n, err
}

func (u unpacking) Close() error { return errors.Join(u.ReadCloser.Close(), u.file.Close()) }

func compressed(name, format string, decompress func(io.Reader) (io.ReadCloser, error)) *tabular.Packed {
	return &tabular.Packed{Name: strings.TrimSuffix(name, filepath.Ext(name)), Open: func() (io.ReadCloser, error) {
		file, err := tabular.Reopen(name)
		if err != nil {
			return nil, err
		}
		content, err := decompress(file)
		if err != nil {
			file.Close()
			return nil, damage(format, err)
		}
		return unpacking{content, format, file}, nil
	}}
}

// zipped returns the one data file of an archive, or nil for a workbook.
func zipped(name string) (*tabular.Packed, error) {
	archive, err := zip.OpenReader(name)
	if err != nil && strings.EqualFold(filepath.Ext(name), ".xlsx") {
		return nil, damage("xlsx", err)
	} else if err != nil {
		return nil, damage("zip", err)
	}
	defer archive.Close()
	var data, notes []int
	for i, f := range archive.File {
		switch base := strings.ToLower(path.Base(f.Name)); {
		case strings.EqualFold(f.Name, "[Content_Types].xml"):
			return nil, nil
		case f.Name == "mimetype":
			return nil, errors.New("this is an OpenDocument file, which is not read: save it as .xlsx or CSV")
		case f.FileInfo().IsDir(), strings.HasPrefix(f.Name, "__MACOSX/"), base[0] == '.', base == "_success":
		case strings.HasPrefix(base, "readme"), strings.HasPrefix(base, "licen"), path.Ext(base) == ".pdf", path.Ext(base) == ".md":
			notes = append(notes, i)
		default:
			data = append(data, i)
		}
	}
	if len(data) == 0 {
		data = notes
	}
	if len(data) == 0 {
		return nil, errors.New("the zip archive is empty")
	} else if len(data) > 1 {
		return nil, fmt.Errorf("the zip archive holds %d files, such as %.60q and %.60q, and only an archive of one is read: unpack it first",
			len(data), archive.File[data[0]].Name, archive.File[data[1]].Name)
	}
	const encrypted = 1
	if f := archive.File[data[0]]; f.Flags&encrypted != 0 {
		return nil, errors.New("the zip archive has a password: unpack it first")
	} else if f.Method != zip.Store && f.Method != zip.Deflate {
		return nil, fmt.Errorf("the zip archive uses compression method %d, which is not read: unpack it first", f.Method)
	}
	return &tabular.Packed{Name: archive.File[data[0]].Name, Open: func() (io.ReadCloser, error) {
		archive, err := zip.OpenReader(name)
		if err != nil {
			return nil, err
		}
		content, err := archive.File[data[0]].Open()
		if err != nil {
			archive.Close()
			return nil, damage("zip", err)
		}
		return unpacking{content, "zip", archive}, nil
	}}, nil
}
