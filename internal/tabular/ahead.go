package tabular

import (
	"bytes"
	"io"
	"unsafe"

	"github.com/chancery-opt/chancery/internal/parallel"
)

const (
	// Blocks grow from the least, so that a short file costs little. The usual one fits a core's cache with its values.
	leastBlockBytes, usualBlockBytes, mostBlockBytes = 16 << 10, 256 << 10, 4 << 20
	// leastBlockLines keeps the lines at a block's edges few among the rest, however wide they are.
	leastBlockLines = 64
	mostBlocksAhead = 8 // one core cannot take in more
)

// A batchReader wants ordinary lines in batches.
type batchReader struct {
	parser  *lineParser
	threads int
	// take is offered the batch that starts at a line, once the lines above it have been visited. It reports whether it took it.
	take func(b *block, lines batch, line int) (bool, error)
}

// readAhead passes a text on, and meanwhile has the blocks that follow parsed. A Read stops where a batch starts.
type readAhead struct {
	*batchReader
	text   io.Reader
	err    error  // that ended the text
	rest   []byte // of a line that the last block did not finish
	size   int
	queue  []*block // the first is in hand
	at     int      // in its text
	next   int      // among its batches
	unused *block
}

func (r *readAhead) fill() {
	for r.err == nil && len(r.queue) <= min(2*(r.threads-1), mostBlocksAhead) {
		b := r.unused
		r.unused = nil
		if b == nil {
			b = new(block)
		}
		r.size = max(r.size, leastBlockBytes)
		if cap(b.text) < len(r.rest)+r.size {
			b.text = make([]byte, 0, 2*len(r.rest)+r.size)
		}
		b.text = append(b.text[:0], r.rest...)
		for end := len(b.text) + r.size; len(b.text) < end && r.err == nil; {
			var n int
			n, r.err = r.text.Read(b.text[len(b.text):end])
			b.text = b.text[:len(b.text)+n]
		}
		// A line that is longer than a block is passed on in pieces. What is parsed from its middle is never offered.
		if whole := bytes.LastIndexByte(b.text, '\n') + 1; r.err == nil && whole > 0 {
			b.text, r.rest = b.text[:whole], append(r.rest[:0], b.text[whole:]...)
		} else {
			r.rest = r.rest[:0]
		}
		if r.size < usualBlockBytes || r.size < mostBlockBytes && bytes.Count(b.text, []byte("\n")) < leastBlockLines {
			r.size *= 2
		}
		b.parsed, r.queue = make(chan struct{}), append(r.queue, b)
		go r.parse(b)
	}
}

func (r *batchReader) parse(b *block) {
	defer close(b.parsed)
	// The parser keeps no part of the text, so it needs no copy.
	text := unsafe.String(unsafe.SliceData(b.text), len(b.text))
	if parallel.Guard(func() error { r.parser.parse(b, text); return nil }) != nil {
		b.batches = nil
	}
}

func (r *readAhead) Read(p []byte) (int, error) {
	for r.fill(); len(r.queue) > 0; r.fill() {
		b := r.queue[0]
		<-b.parsed
		for r.next < len(b.batches) && b.batches[r.next].start <= r.at {
			r.next++
		}
		end := len(b.text)
		if r.next < len(b.batches) {
			end = b.batches[r.next].start
		}
		if r.at < end {
			n := copy(p, b.text[r.at:end])
			r.at += n
			return n, nil
		}
		r.queue, r.at, r.next, r.unused = r.queue[1:], 0, 0, b
	}
	return 0, r.err
}

// offer is called when all that was read has been visited, up to a line. It returns the number of lines that were taken.
func (r *readAhead) offer(line int) (int, error) {
	if len(r.queue) == 0 || r.next == len(r.queue[0].batches) || r.queue[0].batches[r.next].start != r.at {
		return 0, nil
	}
	lines := r.queue[0].batches[r.next]
	if taken, err := r.take(r.queue[0], lines, line+1); !taken || err != nil {
		return 0, err
	}
	r.at = lines.end
	return lines.count, nil
}
