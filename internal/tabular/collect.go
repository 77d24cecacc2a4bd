package tabular

import (
	"math"
	"strings"

	"github.com/chancery-opt/chancery/internal/parallel"
)

// A collector gathers the scenarios of a grid into chunks.
type collector struct {
	grid          *grid
	fields, texts []int
	emit          func(Chunk) error
	chunk         Chunk
	size          int
	summaries     *summaryFinder
	lastSound     int // the line of the last row, if that had no fault
	anyMarked     bool
	footnotes     footnoteCount
}

func (c *collector) collect() error {
	g, rows := c.grid, c.grid.rows
	c.summaries = g.newSummaryFinder(c.add)
	if g.text != nil && !g.options.Naive && strings.ContainsRune(usualDelimiters+" ", g.delimiter) && len(c.summaries.witnesses) > 0 {
		parser := &lineParser{layout: &g.layout, missing: g.marks, delimiter: byte(g.delimiter), numbers: make([]bool, len(g.fields)), texts: c.texts}
		for _, column := range c.fields {
			parser.numbers[column] = true
		}
		for _, w := range c.summaries.witnesses {
			parser.numbers[w.column] = true
		}
		rows = lines(g.text, g.delimiter, false, &batchReader{parser, parallel.Threads(g.options.Threads), c.take})
	}
	err := c.summaries.run(rows)
	if err == nil && c.chunk.Len > 0 {
		err = c.flush()
	}
	return err
}

func (c *collector) flush() error {
	chunk := &c.chunk
	err := c.emit(*chunk)
	chunk.Len, chunk.Fault, chunk.Marked, chunk.Lines = 0, nil, chunk.Marked[:0], chunk.Lines[:0]
	for i := range chunk.Values {
		chunk.Values[i] = chunk.Values[i][:0]
	}
	for i := range chunk.Texts {
		chunk.Texts[i] = chunk.Texts[i][:0]
	}
	return err
}

func (c *collector) add(r row) error {
	chunk, marked, fault := &c.chunk, false, r.fault
	c.lastSound = 0
	if r.fault == nil {
		c.lastSound = r.number
	}
	for i, column := range c.fields {
		v, err := math.NaN(), error(nil)
		if r.fault == nil {
			v, err = c.grid.number(&r, column)
		}
		switch chunk.Values[i] = append(chunk.Values[i], v); {
		case err == nil:
			c.footnotes.note(c.grid, &r, column)
		case err == errMarked:
			marked = true
		case err == errNotNumber && fault == nil && chunk.Fault == nil:
			fault = c.grid.explain(err, r, column)
		case err != errNotNumber:
			return err
		}
	}
	for i, column := range c.texts {
		chunk.Texts[i] = append(chunk.Texts[i], strings.Clone(Clean(r.cell(column))))
	}
	if marked {
		chunk.Marked, c.anyMarked = append(chunk.Marked, chunk.Len), true
	} else if chunk.Fault == nil {
		chunk.Fault = fault
	}
	chunk.Len, chunk.Lines = chunk.Len+1, append(chunk.Lines, r.number)
	if chunk.Len == c.size {
		return c.flush()
	}
	return nil
}

// take adds a batch if the lines at its upper edge were scenarios of this table, and its decimal marks are known to be right.
func (c *collector) take(b *block, lines batch, line int) (bool, error) {
	if c.lastSound != line-edgeLines || !c.summaries.holding || c.summaries.held.number != line-1 || c.summaries.held.fault != nil {
		return false, nil
	}
	for column, mark := range b.marks {
		if mark != 0 && mark != c.grid.decimals.settled(column) {
			return false, nil
		}
	}
	err, chunk := c.summaries.skip(b, lines), &c.chunk
	for done := 0; done < lines.count && err == nil; {
		count := min(lines.count-done, c.size-chunk.Len)
		for i, column := range c.fields {
			chunk.Values[i] = append(chunk.Values[i], b.values[column][lines.row+done:][:count]...)
		}
		for i := range c.texts {
			chunk.Texts[i] = append(chunk.Texts[i], b.texts[i][lines.row+done:][:count]...)
		}
		for i := range count {
			chunk.Lines = append(chunk.Lines, line+done+i)
		}
		chunk.Len, done = chunk.Len+count, done+count
		if chunk.Len == c.size {
			err = c.flush()
		}
	}
	return true, err
}
