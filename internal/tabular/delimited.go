package tabular

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"
)

func openDelimited(path string, options Options, wanted func(string) bool) (Reader, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	g, err := findDelimiter(file, options, wanted)
	if err != nil {
		file.Close()
		return nil, err
	}
	g.close = file.Close
	return g, g.setDecimal(options.Decimal)
}

// findDelimiter reads the top of the file with each delimiter, and keeps the best fit.
func findDelimiter(file *os.File, options Options, wanted func(string) bool) (*grid, error) {
	text, err := newText(file, options.Encoding)
	if err != nil {
		return nil, err
	}
	candidates, err := delimiters(text, options.Delimiter)
	if err != nil {
		return nil, err
	}
	var (
		best      *grid
		bestScore float64
		failure   error
	)
	for _, delimiter := range candidates {
		g := &grid{format: "CSV", unit: "line", rows: lines(text, delimiter), european: delimiter == ';'}
		head, err := preview(g.rows)
		if err == nil {
			g.layout, err = findLayout(head, wanted)
		}
		if err != nil {
			if failure == nil || delimiter == ',' {
				failure = err
			}
			continue
		}
		numeric := 0
		for _, f := range g.fields {
			if f.Numeric {
				numeric++
			}
		}
		score := 8*float64(g.matches) + 2*g.regular + 2*float64(min(numeric, 1))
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

func delimiters(text func() io.Reader, option string) ([]rune, error) {
	first, _ := bufio.NewReader(io.LimitReader(text(), 16)).ReadString('\n')
	if declared, ok := strings.CutPrefix(strings.Trim(first, "\"\r\n"), "sep="); ok && option == "" && declared != "" {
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
	return nil, fmt.Errorf("--delimiter is %q: it must be one character, or tab", option)
}

func lines(text func() io.Reader, delimiter rune) scan {
	return func(visit func(row) error) error {
		source := &lastByte{Reader: text()}
		reader := csv.NewReader(bufio.NewReaderSize(source, 64<<10))
		reader.Comma, reader.FieldsPerRecord, reader.ReuseRecord = delimiter, -1, true
		reader.LazyQuotes, reader.TrimLeadingSpace = true, delimiter != '\t'
		var previous, last, number int // the lengths of the last two rows
		for {
			cells, err := reader.Read()
			if errors.Is(err, io.EOF) {
				if last < previous && source.last != '\n' && number > previewRows {
					return fmt.Errorf("line %d is short and has no end: the file seems cut", number)
				}
				return nil
			} else if err != nil {
				return err
			}
			number, _ = reader.FieldPos(0)
			for i, cell := range cells {
				// An unclosed quote would swallow the lines after it.
				if strings.Contains(cell, "\n") && strings.Count(cell, string(delimiter)) >= max(last-1, 1) && looksLikeRows(cell, delimiter) {
					return fmt.Errorf("line %d has a quote that is not closed", number)
				}
				cells[i] = legacyText(cell)
			}
			if kept := trimmed(cells); len(kept) > 0 && !strings.HasPrefix(kept[0], "sep=") && !isComment(kept) {
				previous, last = last, len(cells)
				if err := visit(row{number, kept}); err != nil {
					return err
				}
			}
		}
	}
}

func looksLikeRows(cell string, delimiter rune) bool {
	_, rest, _ := strings.Cut(cell, "\n")
	return count(strings.FieldsFunc(rest, func(r rune) bool { return r == delimiter || r == '\n' }), looksNumeric) > 0
}

// isComment spares "#N/A", and a column that is named "#".
func isComment(cells []string) bool { return len(cells) == 1 && strings.HasPrefix(cells[0], "# ") }

type lastByte struct {
	io.Reader
	last byte
}

func (r *lastByte) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if n > 0 {
		r.last = p[n-1]
	}
	if bytes.IndexByte(bytes.TrimRight(p[:n], "\x00"), 0) >= 0 {
		return 0, errors.New("the file holds zero bytes, so it is not text, or is damaged")
	}
	return n, err
}
