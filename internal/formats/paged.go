package formats

import "os"

const hugePage = 2 << 20

// A pagedWriter writes whole, aligned huge pages. Linux then caches the file in
// such pages where it can, which spares a solve most of its page faults.
type pagedWriter struct {
	file *os.File
	page []byte
	err  error
}

func (w *pagedWriter) Write(data []byte) (int, error) {
	for rest := data; len(rest) > 0 && w.err == nil; {
		if w.page == nil {
			w.page = make([]byte, 0, hugePage)
		}
		n := min(len(rest), hugePage-len(w.page))
		if w.page, rest = append(w.page, rest[:n]...), rest[n:]; len(w.page) == hugePage {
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
