package formats

import (
	"os"
	"sync/atomic"

	"github.com/chancery-opt/chancery/internal/huge"
)

// A pagedWriter writes whole, aligned huge pages. Linux then caches the file in
// such pages where it can, which spares a solve most of its page faults.
type pagedWriter struct {
	file     *os.File
	page     []byte
	err      error
	expected atomic.Int64
}

// expect is told of bytes that will be written, from any goroutine, and makes their pages. Only one thread
// can write to a file at a time, and fresh pages can take it several times as long as the copy.
func (w *pagedWriter) expect(bytes int64) {
	end := w.expected.Add(bytes)
	if from, to := (end-bytes)&^(huge.Page-1), end&^(huge.Page-1); from < to {
		makePages(w.file, from, to-from)
	}
}

func (w *pagedWriter) Write(data []byte) (int, error) {
	for rest := data; len(rest) > 0 && w.err == nil; {
		if w.page == nil {
			w.page = make([]byte, 0, huge.Page)
		}
		n := min(len(rest), huge.Page-len(w.page))
		w.page, rest = append(w.page, rest[:n]...), rest[n:]
		if len(w.page) == huge.Page {
			w.flush()
		}
	}
	return len(data), w.err
}

func (w *pagedWriter) flush() {
	if w.err == nil {
		_, w.err = w.file.Write(w.page)
		w.page = w.page[:0]
		startWriteback(w.file)
	}
}
