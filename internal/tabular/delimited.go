package tabular

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
)

// The limits keep the time and memory that one row takes small. docs/data-files.md states them.
const (
	maxLineBytes   = 16 << 20
	maxColumns     = 500_000
	maxQuotedBytes = 1 << 20 // of the further lines of a row that has line breaks in quotes
)

// A fatal error is one that no other delimiter would cure.
type fatal struct{ error }

func (f fatal) Unwrap() error { return f.error }

func openDelimited(text source, options Options, wanted func(string) bool) (Reader, error) {
	g, err := findDelimiter(text, options, wanted, previewRows)
	if !errors.As(err, new(fatal)) && (err != nil || g.longer && !g.convincing(wanted)) {
		if further, failure := findDelimiter(text, options, wanted, longPreviewRows); failure == nil && further.convincing(wanted) {
			g, err = further, nil
		}
	}
	if err != nil {
		return nil, err
	}
	return g, g.settle(wanted)
}

// findDelimiter reads the top of the file with each delimiter, and keeps the best fit.
func findDelimiter(text source, options Options, wanted func(string) bool, window int) (*grid, error) {
	candidates, err := delimiters(text, options.Delimiter)
	if err != nil {
		return nil, err
	}
	var (
		best      *grid
		bestScore float64
		failure   error
		unsplit   []row
	)
	for _, delimiter := range candidates {
		g := &grid{format: "CSV", unit: "line", text: text, rows: lines(text, delimiter, options.Naive, nil), delimiter: delimiter, options: options}
		head, longer, err := preview(g.rows, 0, window)
		// Delimiters that the rows do not have all come to the same, and the first of them wins.
		if err == nil && delimiter != ' ' && !slices.ContainsFunc(head, func(r row) bool { return r.width > 1 }) {
			if unsplit != nil && slices.EqualFunc(head, unsplit, func(a, b row) bool { return a.cells[0] == b.cells[0] }) {
				continue
			}
			unsplit = head
		}
		if err == nil {
			err = g.findTableIn(head, longer, wanted)
		}
		if errors.As(err, new(fatal)) {
			return nil, err
		} else if err != nil {
			if failure == nil || delimiter == ',' {
				failure = err
			}
			continue
		}
		score := 8*float64(g.matches) + 2*g.regular
		if g.hasNumbers() {
			score += 2
		}
		if len(g.fields) > 1 && delimiter != ' ' {
			score++
		}
		if best == nil || score > bestScore {
			best, bestScore = g, score
		}
	}
	if best == nil || failure != nil && best.matches == 0 && len(best.fields) == 1 && !best.fields[0].Numeric {
		return nil, failure
	}
	return best, nil
}

func delimiters(text source, option string) ([]rune, error) {
	head, _ := text.head(16)
	first, _, _ := strings.Cut(string(head), "\n")
	declared, ok := strings.CutPrefix(strings.Trim(first, `"`), "sep=")
	isName := first != "" && first[0] == '"' && len(declared) > 1 && declared[1] != '"' // of the first column
	if ok && option == "" && declared != "" && !isName {
		option = declared[:1]
	}
	switch delimiter, size := utf8.DecodeRuneInString(option); {
	case option == "":
		return []rune{'\t', ';', ',', '|', ' '}, nil
	case option == "tab" || option == `\t`:
		return []rune{'\t'}, nil
	case size == len(option) && !strings.ContainsRune("\"\r\n\x00\ufffd", delimiter):
		return []rune{delimiter}, nil
	}
	return nil, remedy.Errorf("%s is %q: it must be one character, or tab", remedy.Delimiter.Mention(), option)
}

// lines leaves out those that batches takes, unless that is nil.
func lines(text source, delimiter rune, naive bool, batches *batchReader) scan {
	return func(visit func(row) error) error {
		file, err := text()
		if err != nil {
			return fatal{err}
		}
		defer file.Close()
		checked := &checkedText{Reader: file, delimiter: []byte(string(delimiter))}
		ahead := &readAhead{batchReader: batches, text: file}
		if batches != nil {
			checked.Reader = ahead
		}
		reader := newSplitter(checked, delimiter)
		var previous, last row
		short := false    // the last row has numbers, and fewer cells than the one before
		for end := 0; ; { // the last line of the last row that was not empty
			checked.sinceRow = 0
			cells, number, err := reader.next()
			if err == io.EOF {
				if checked.last != '\n' && last.number > typingRows && short {
					return remedy.Errorf("%s is short and has no end: the file seems cut", remedy.Line(last.number))
				}
				return nil
			} else if err == errLongQuote {
				return remedy.Errorf("%s has a quote that is not closed", remedy.Line(end+1))
			} else if err != nil {
				return err
			}
			for i := 0; i < len(cells) && !reader.plain; i++ {
				// An unclosed quote would swallow the lines after it.
				cell := cells[i]
				if strings.Contains(cell, "\n") && strings.Count(cell, string(delimiter)) >= max(last.width-1, 1) && looksLikeRows(cell, delimiter) {
					return remedy.Errorf("%s has a quote that is not closed", remedy.Line(number))
				}
				cells[i] = legacyText(cell)
			}
			r := row{number: number, width: len(cells), gap: number > end+1}
			if !naive {
				r.quoted, r.allQuoted = reader.inQuotes > 0, reader.inQuotes > 1
				for i, cell := range cells {
					cells[i] = table.Original(cell)
				}
			}
			r.cells = trimmed(cells)
			if len(r.cells) > 0 && !r.declaresDelimiter() {
				previous, last = last, r
				short = last.width < previous.width && last.hasNumber()
				if err := visit(last); err != nil {
					return err
				}
				if reader.drained() {
					taken, err := ahead.offer(reader.line)
					if err != nil {
						return err
					}
					reader.skip(taken)
					checked.lines += taken
				}
				end = reader.line
			}
		}
	}
}

// declaresDelimiter recognises Excel's hint.
func (r row) declaresDelimiter() bool {
	return strings.HasPrefix(r.cells[0], "sep=") && !(r.quoted && len(r.cells) > 1)
}

func looksLikeRows(cell string, delimiter rune) bool {
	_, rest, _ := strings.Cut(cell, "\n")
	return slices.ContainsFunc(strings.FieldsFunc(rest, func(r rune) bool { return r == delimiter || r == '\n' }), looksNumeric)
}

var errLongQuote = errors.New("a quote runs over too many lines")

// checkedText refuses what is not text, and what is past the limits, before a parser gathers it.
type checkedText struct {
	io.Reader
	delimiter []byte // nil if lines have no cells
	last      byte
	lines     int
	length    int // of the line in hand
	cells     int // of that line
	sinceRow  int // bytes in the lines that began and ended since the parser last gave a row
}

func (r *checkedText) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil && err != io.EOF {
		return 0, fatal{err}
	} else if n == 0 {
		return 0, err
	}
	read := p[:n]
	r.last = p[n-1]
	if bytes.IndexByte(bytes.TrimRight(read, "\x00"), 0) >= 0 {
		return 0, fatal{errors.New("the file holds zero bytes, so it is not text, nor any other format that is read")}
	}
	first, rest, ended := bytes.Cut(read, []byte("\n"))
	if failure := r.extend(first); failure != nil {
		return 0, failure
	}
	if ended {
		whole := bytes.LastIndexByte(rest, '\n') + 1
		r.lines, r.length, r.cells = r.lines+1+bytes.Count(rest, []byte("\n")), 0, 0
		r.sinceRow += len(bytes.TrimSpace(rest[:whole]))
		if r.delimiter != nil && r.sinceRow > maxQuotedBytes {
			return 0, errLongQuote
		}
		_ = r.extend(rest[whole:]) // one read is far below the limits
	}
	return n, err
}

func (r *checkedText) extend(part []byte) error {
	r.length += len(part)
	if r.delimiter != nil && r.delimiter[0] != ' ' {
		r.cells += bytes.Count(part, r.delimiter)
	} else if r.delimiter != nil {
		r.cells += len(bytes.Fields(part))
	}
	if r.length > maxLineBytes {
		return fatal{remedy.Errorf("%s is longer than the limit of %d MiB", remedy.Line(r.lines+1), maxLineBytes>>20)}
	} else if r.cells > maxColumns {
		return fatal{remedy.Errorf("%s has more cells than the limit of %d", remedy.Line(r.lines+1), maxColumns)}
	}
	return nil
}
