package tabular

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/chancery-opt/chancery/internal/table"
)

// Nearly all lines of a long file are ordinary: their numbers are plain, and nothing in them could be a comment, a header or
// a summary. Such lines are parsed ahead on all cores, and taken in batches. Every other line goes through the walker and the
// summaryFinder. So do the lines at both ends of a run of ordinary ones, which leaves those two as if they had seen it all.

// edgeLines is how many go that way at each end, as a row is judged by its neighbours on both sides.
const edgeLines = 2

// A batch is ordinary lines of a block.
type batch struct {
	start, end int // in the block's text
	row, count int // among its values
}

// A block is whole lines of text, with what has been read of them.
type block struct {
	text    []byte
	batches []batch
	values  [][]float64 // for each column that is read as a number
	texts   [][]string  // for each that is read as text
	marks   []byte      // for each column, the decimal mark that its numbers have, or mixedMarks
	parsed  chan struct{}
}

const mixedMarks = 0xff

// A lineParser knows ordinary lines. Nothing in it changes, so it serves many goroutines.
type lineParser struct {
	layout    *layout
	missing   marks
	delimiter byte
	numbers   []bool // the columns that are read as numbers
	texts     []int
}

// A lineKind is the same for all lines of a batch, as a label is judged by whether it is like the one above.
type lineKind int

const (
	unusualLine  lineKind = iota
	figuresLine           // it starts with two numbers or dates
	numberedLine          // with one number
	labelledLine
)

func (p *lineParser) parse(b *block, text string) {
	lines := strings.Count(text, "\n")
	b.batches, b.marks = b.batches[:0], make([]byte, len(p.numbers))
	if b.values == nil {
		b.values, b.texts = make([][]float64, len(p.numbers)), make([][]string, len(p.texts))
	}
	// No line is ordinary that has fewer delimiters than the header.
	room := min(lines, len(text)/len(p.numbers)) + 1
	for column, read := range p.numbers {
		if read {
			b.values[column] = slices.Grow(b.values[column][:0], room)[:room]
		}
	}
	for i := range b.texts {
		b.texts[i] = slices.Grow(b.texts[i][:0], room)[:room]
	}
	if strings.IndexByte(text, 0) >= 0 {
		return
	}
	cells, valid := make([]string, len(p.numbers)), utf8.ValidString(text)
	var (
		starts []int // of the lines of the run in hand
		kind   lineKind
		rows   int
	)
	finish := func() {
		if count := len(starts) - 2*edgeLines; count > 0 {
			b.batches = append(b.batches, batch{starts[edgeLines], starts[edgeLines+count], rows - edgeLines - count, count})
		}
		starts = starts[:0]
	}
	for at := 0; lines > 0; lines-- {
		line, own := text[at:at+strings.IndexByte(text[at:], '\n')], unusualLine
		if p.split(line, cells, b, rows, valid) {
			own = p.kindOf(cells)
		}
		if own != kind {
			finish()
		}
		kind = own
		if own != unusualLine {
			for i, column := range p.texts {
				b.texts[i][rows] = strings.Clone(Clean(cells[column]))
			}
			starts, rows = append(starts, at), rows+1
		}
		at += len(line) + 1
	}
	finish()
}

// split fills cells as the splitter would, and a row of the block's values. It reports whether it could.
func (p *lineParser) split(line string, cells []string, b *block, row int, valid bool) bool {
	const mostSpare = 8 // delimiters after the last cell
	for column, read := range p.numbers {
		if column > 0 {
			if line == "" || line[0] != p.delimiter {
				return false
			}
			line = line[1:]
		}
		for line != "" && line[0] == ' ' && p.delimiter != '\t' {
			line = line[1:]
		}
		cell, delimiter, quoted := line, p.delimiter, line != "" && line[0] == '"'
		if quoted {
			var closed bool
			cell, line, closed = strings.Cut(line[1:], `"`)
			if !closed {
				return false
			}
			delimiter = 0
		}
		if read {
			v, length, mark := scanDecimal(cell, delimiter)
			if length == 0 || quoted && length < len(cell) {
				return false
			} else if cell = cell[:length]; p.missing.texts != nil && (p.missing.hasNumber(v) || slices.Contains(p.missing.texts, cell)) {
				return false
			}
			b.values[column][row] = v
			if mark != b.marks[column] && mark != 0 {
				if b.marks[column] != 0 {
					mark = mixedMarks
				}
				b.marks[column] = mark
			}
		} else if end := strings.IndexByte(cell, delimiter); end >= 0 {
			cell = cell[:end]
		}
		if !quoted {
			line = line[len(cell):]
		}
		if !read && !quoted && startsWithSpace(cell) {
			return false
		} else if !read && !valid {
			cell = legacyText(cell)
		}
		cells[column] = table.Original(cell)
	}
	return line == "" || len(line) <= mostSpare && strings.Trim(line, string(p.delimiter)) == ""
}

func (p *lineParser) kindOf(cells []string) lineKind {
	r := row{cells: trimmed(cells)}
	first := r.cells[0]
	switch {
	case p.delimiter == ' ' && len(r.cells) < len(cells), !filled(first), isCommentSign(first[0]), strings.HasPrefix(first, "sep="), p.layout.repeatedBy(r):
		return unusualLine
	case isFigure(first) && (len(r.cells) == 1 || isFigure(r.cells[1])):
		return figuresLine
	case summaryLabel(r) != "" || labelAmong(r, statisticWords) != "" || speaksOfTotal(first):
		return unusualLine
	case looksNumeric(first):
		return numberedLine
	}
	return labelledLine
}
