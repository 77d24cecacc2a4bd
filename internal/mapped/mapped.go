// Package mapped maps files into memory, and notices when they change.
package mapped

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"unsafe"

	"github.com/edsrzf/mmap-go"

	"github.com/chancery-opt/chancery/internal/huge"
)

// A File is a read-only mapping.
type File struct {
	Bytes []byte
	file  *os.File
	info  os.FileInfo
}

// Open maps a file that is not empty.
func Open(path string) (*File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	f := &File{file: file}
	if f.info, err = file.Stat(); err == nil {
		f.Bytes, err = mmap.Map(file, mmap.RDONLY, 0)
	}
	if err != nil {
		file.Close()
		if errors.Is(err, syscall.ENOMEM) {
			return nil, fmt.Errorf("there is no room to map its %d MB into memory: raise the limit on address space (ulimit -v), or use fewer rows", f.info.Size()/1e6)
		}
		return nil, fmt.Errorf("cannot map %s: %w", path, err)
	}
	if len(f.Bytes) <= mostInHugePages {
		huge.Advise(f.Bytes)
	}
	return f, nil
}

// A file that is read from disk into huge pages is mapped several times quicker. But one row
// then costs 2 MB, so a file that may not stay in memory would be read whole for each subsample.
const mostInHugePages = 1 << 30

// MakePrivate maps the file again, so that Bytes can be written to and the file is not.
func (f *File) MakePrivate() (err error) {
	if err = (*mmap.MMap)(&f.Bytes).Unmap(); err == nil {
		f.Bytes, err = mmap.Map(f.file, mmap.COPY, 0)
	}
	return err
}

// Close unmaps the file.
func (f *File) Close() error {
	defer f.file.Close()
	return (*mmap.MMap)(&f.Bytes).Unmap()
}

// Holds reports whether values lie in the mapping, suitably aligned.
func (f *File) Holds(values []float64) bool {
	at, start := uintptr(unsafe.Pointer(unsafe.SliceData(values))), uintptr(unsafe.Pointer(unsafe.SliceData(f.Bytes)))
	return at%8 == 0 && at >= start && at+8*uintptr(len(values)) <= start+uintptr(len(f.Bytes))
}

// Resized reports whether the file has been cut or extended.
func (f *File) Resized() bool {
	now, err := f.file.Stat()
	return err != nil || now.Size() != f.info.Size()
}

// Changed reports whether the file has been written to, or its path given to another.
func (f *File) Changed() bool {
	named, missing := os.Stat(f.file.Name())
	return missing == nil && !os.SameFile(named, f.info) || f.Rewritten()
}

// Rewritten reports whether the mapped bytes may have changed.
func (f *File) Rewritten() bool {
	now, err := f.file.Stat()
	return err != nil || now.Size() != f.info.Size() || !now.ModTime().Equal(f.info.ModTime())
}
