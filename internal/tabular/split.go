package tabular

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A splitter gives the cells that encoding/csv would. It takes runs of lines without quotes itself, which is several times quicker.
type splitter struct {
	in        *bufio.Reader // shared with quoted
	quoted    *csv.Reader
	delimiter byte   // 0 if all lines are left to quoted
	run       string // whole lines that have been taken from in
	line      int    // the last that was read
	taken     int    // lines that quoted has not seen
	cells     []string
	// plain says that the last cells are valid UTF-8 without line breaks.
	plain bool
	// inQuotes counts how many of the first two cells are in quotes.
	inQuotes int
}

const usualDelimiters = ",;|\t"

func newSplitter(text io.Reader, delimiter rune) *splitter {
	s := &splitter{in: bufio.NewReaderSize(text, 64<<10)}
	s.quoted = csv.NewReader(s.in)
	s.quoted.Comma, s.quoted.FieldsPerRecord, s.quoted.ReuseRecord = delimiter, -1, true
	s.quoted.LazyQuotes, s.quoted.TrimLeadingSpace = true, delimiter != '\t'
	if strings.ContainsRune(usualDelimiters, delimiter) {
		s.delimiter = byte(delimiter)
	}
	return s
}

// next returns the next row that is not an empty line, and the line on which it starts. The cells are valid until the next call.
func (s *splitter) next() (cells []string, line int, err error) {
	s.inQuotes = 0
	for s.run != "" || s.take() {
		end := strings.IndexByte(s.run, '\n')
		text := strings.TrimSuffix(s.run[:end], "\r")
		s.run, s.line, s.taken = s.run[end+1:], s.line+1, s.taken+1
		if text != "" {
			return s.split(text), s.line, nil
		}
	}
	if err := s.countQuotes(); err != nil {
		return nil, 0, err
	}
	cells, err = s.quoted.Read()
	if err != nil {
		return nil, 0, err
	}
	line, _ = s.quoted.FieldPos(0)
	line += s.taken
	s.line, s.plain = line, false
	for _, cell := range cells {
		s.line += strings.Count(cell, "\n")
	}
	return cells, line, nil
}

// countQuotes looks at the start of the next row, since encoding/csv does not tell which cells had quotes.
func (s *splitter) countQuotes() error {
	for {
		first, err := s.in.Peek(1)
		if err != nil {
			return err
		}
		if first[0] != '\n' {
			break
		}
		_, _ = s.in.Discard(1)
		s.skip(1)
	}
	text, _ := s.in.Peek(s.in.Buffered())
	if text[0] != '"' {
		return nil
	}
	s.inQuotes = 1
	_, rest, _ := bytes.Cut(text[1:], []byte{'"'})
	if next, size := utf8.DecodeRune(rest); next == s.quoted.Comma && bytes.HasPrefix(rest[size:], []byte{'"'}) {
		s.inQuotes = 2
	}
	return nil
}

// take gets the lines in the buffer that come before its first quote.
func (s *splitter) take() bool {
	if s.delimiter == 0 {
		return false
	}
	text, _ := s.in.Peek(s.in.Buffered())
	text, _, _ = bytes.Cut(text, []byte{'"'})
	s.run = string(text[:bytes.LastIndexByte(text, '\n')+1])
	_, _ = s.in.Discard(len(s.run)) // which are buffered
	s.plain = utf8.ValidString(s.run)
	return s.run != ""
}

// drained reports whether it has given all the rows that it has read.
func (s *splitter) drained() bool { return s.run == "" && s.in.Buffered() == 0 }

// skip counts lines that it will not be given.
func (s *splitter) skip(lines int) { s.line, s.taken = s.line+lines, s.taken+lines }

func startsWithSpace(cell string) bool {
	first, _ := utf8.DecodeRuneInString(cell)
	return unicode.IsSpace(first)
}

func (s *splitter) split(text string) []string {
	cells := s.cells[:0]
	for more := true; more; {
		cell := text
		if end := strings.IndexByte(text, s.delimiter); end >= 0 {
			cell, text = text[:end], text[end+1:]
		} else {
			more = false
		}
		if startsWithSpace(cell) && s.quoted.TrimLeadingSpace {
			cell = strings.TrimLeftFunc(cell, unicode.IsSpace)
		}
		cells = append(cells, cell)
	}
	s.cells = cells
	return cells
}
