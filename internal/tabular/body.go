package tabular

import (
	"fmt"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
)

// A boundary is where another table starts.
type boundary struct {
	line   int
	title  string
	header *row // nil if it has only a title
	first  row  // of its body
}

// mostWaiting bounds the rows without numbers that are held until it is clear what they are.
const mostWaiting = 1000

// A walker tells the rows of a table from the comments, titles, headers and notes among and below them.
type walker struct {
	grid    *grid
	table   *layout
	visit   func(row) error
	join    bool  // go on through tables that have the same header
	waiting []row // rows without numbers
	label   string
	spaced  bool // the last row of numbers had a gap above it, as all have in some files
	started bool
	next    *boundary
}

// walk visits the body of a table, and returns the start of the next, if there is one.
func (g *grid) walk(l *layout, rows scan, join bool, visit func(row) error) (*boundary, error) {
	w := &walker{grid: g, table: l, visit: visit, join: join}
	gap, seen := false, 0
	err := rows.until(func(r row) error {
		seen++
		if err := g.options.stopped(seen); err != nil {
			return err
		} else if r.number <= l.start {
			return nil
		} else if gap = gap || r.gap; w.isComment(r) {
			return nil
		}
		r.gap, gap = gap, false
		return w.add(r)
	})
	if err != nil || w.next != nil {
		return w.next, err
	}
	// Below the last numbers, a title or a header starts the notes.
	if notes := slices.IndexFunc(w.waiting, func(r row) bool { return w.isTitle(r) || l.repeatedBy(r) }); notes >= 0 && w.started {
		w.waiting = w.waiting[:notes]
	}
	err = w.release()
	if err == errEnough {
		err = nil
	}
	return nil, err
}

// isComment spares a label such as "#3 pump", which is unlike the one above it even without its sign.
func (w *walker) isComment(r row) bool {
	if w.table.labelled || !w.grid.isComment(r) {
		return false
	}
	rest, _ := r.uncommented()
	if w.table.keyed && !strings.HasSuffix(r.cells[0], " "+rest) && (len(r.cells) > 1 || len(w.table.fields) == 1) {
		return false
	}
	if !r.hasNumber() && !looksNumeric(rest) || 2*len(r.cells) <= len(w.table.fields) {
		return true
	}
	spaced := rest == "" || strings.HasSuffix(strings.TrimSuffix(strings.TrimSpace(r.cells[0]), rest), " ")
	comment := spaced || w.table.fields[0].Numeric || shape(rest) == shape(w.label) || shape(rest) == shape(w.table.firstLabel())
	if comment {
		w.grid.commented.add(r)
	} else {
		w.grid.hashed.add(r)
	}
	return comment
}

func (l *layout) firstLabel() string {
	if len(l.sample) == 0 {
		return ""
	}
	return l.sample[0].cells[0]
}

func (w *walker) add(r row) error {
	if !w.isData(r) {
		w.waiting = append(w.waiting, r.clone())
		if len(w.waiting) > mostWaiting {
			return w.release()
		}
		return nil
	}
	if len(w.waiting) > 0 {
		next := w.findBoundary(r)
		if next != nil {
			w.waiting = slices.DeleteFunc(w.waiting, func(r row) bool { return r.number >= next.line })
		}
		if err := w.release(); err != nil {
			return err
		} else if next != nil && !(w.join && (next.header == nil || w.table.hasHeader(*next.header))) {
			w.next = next
			return errEnough
		}
	}
	if r.gap && w.started && !w.spaced && isWord(r.cells[0]) && shape(r.cells[0]) != shape(w.label) && !w.table.hasAllNumbers(r) {
		r.fault = remedy.Errorf("%s seems to be a note, and no scenario", w.grid.place(r))
		return w.visit(r)
	}
	w.label, w.spaced, w.started = r.cells[0], r.gap && w.started, true
	return w.visit(r)
}

func (w *walker) release() error {
	for _, r := range w.waiting {
		if err := w.visit(r); err != nil {
			return err
		}
	}
	w.waiting = w.waiting[:0]
	return nil
}

func (w *walker) isData(r row) bool {
	l := w.table
	// After a gap, numbers tell data from notes. In a table of text, only the width does.
	if l.keyed && filled(r.cell(l.key)) && (!r.gap && len(w.waiting) == 0 || !l.hasNumbers() && len(r.cells) >= min(len(l.fields), 2)) {
		return !l.repeatedBy(r)
	} else if w.isProse(r) {
		return false
	}
	for column := min(len(r.cells), len(l.fields)) - 1; column >= 0; column-- {
		if (l.fields[column].Numeric || l.blank[column]) && (looksNumeric(r.cells[column]) || w.grid.hasFootnote(r.cells[column])) {
			return !l.repeatedBy(r)
		}
	}
	return !l.hasNumbers() && !slices.Contains(l.blank, true) && r.hasNumber()
}

// isProse recognises a title or a note that has a number among its words.
func (w *walker) isProse(r row) bool {
	return (r.gap && !w.spaced || len(w.waiting) > 0) && w.started && isWord(r.cells[0]) && shape(r.cells[0]) != shape(w.label) &&
		!w.table.hasAllNumbers(r) && count(r.cells, isWord) > 2*count(r.cells, looksNumeric)
}

// repeatedBy reports whether r has most of the names of a row of the header, in their places.
func (l *layout) repeatedBy(r row) bool {
	for i := range l.header {
		header := &l.header[i]
		if r.gap && slices.Equal(r.cells, header.cells) {
			return true
		}
		// Most rows end here, at their last cell.
		if last := len(r.cells) - 1; !r.gap && r.cells[0] != header.cells[0] && r.cells[last] != header.cell(last) && looksNumeric(r.cells[last]) {
			continue
		}
		same, names := 0, 0
		for column, name := range header.cells {
			if isWord(name) {
				names++
				if strings.EqualFold(Clean(name), Clean(r.cell(column))) {
					same++
				}
			}
		}
		if 2*same > names && len(header.cells) >= min(len(l.fields), 2) {
			return true
		}
	}
	return false
}

// hasHeader reports whether r is a row of the header, to the letter.
func (l *layout) hasHeader(r row) bool {
	return slices.ContainsFunc(l.header, func(header row) bool {
		return slices.Equal(cleanNames(header.cells, 0), cleanNames(r.cells, 0))
	})
}

// isTitle recognises a line of text that a gap sets apart.
func (w *walker) isTitle(r row) bool {
	words := count(r.cells, w.isWord)
	return r.gap && !w.spaced && words > 0 && (count(r.cells, filled) == 1 || w.grid.delimiter == ' ' || words == len(r.cells))
}

func (w *walker) isWord(cell string) bool { return isWord(cell) && !w.grid.marks.hasText(cell) }

// isHeader tells new names above the numbers of first from a row of bad values.
func (w *walker) isHeader(r, first row, apart bool) bool {
	var names []string
	for column, cell := range first.cells {
		if looksNumeric(cell) && w.isWord(r.cell(column)) {
			names = append(names, r.cell(column))
		}
	}
	if len(names) == 0 || 2*len(names) < count(first.cells, looksNumeric) || !isDistinct(names) {
		return false
	}
	relabelled := isWord(w.label) && shape(w.label) != shape(first.cells[0]) && shape(r.cells[0]) != shape(first.cells[0])
	likeLabel := isWord(w.label) && shape(r.cells[0]) == shape(w.label) && strings.Contains(shape(w.label), "9")
	return !likeLabel && (apart || len(names) > 1 || relabelled || len(r.cells) > len(w.table.fields))
}

// findBoundary looks at the rows that wait above a row of numbers.
func (w *walker) findBoundary(first row) *boundary {
	var b *boundary
	for _, r := range w.waiting {
		header := w.table.repeatedBy(r) || w.started && w.isHeader(r, first, b != nil || r.gap && !w.spaced)
		if b == nil && (header || w.started && w.isTitle(r)) {
			b = &boundary{line: r.number, first: first.clone()}
		}
		if header && (b.header == nil || !w.table.hasHeader(*b.header)) {
			b.header = &r
		} else if b != nil && b.header == nil {
			b.title = Clean(strings.Join(r.cells, " "))
		}
	}
	return b
}

// A tally counts rows of one kind, and remembers the first.
type tally struct{ count, first, last int }

// add ignores a row that it has seen in an earlier pass.
func (t *tally) add(r row) {
	if r.number > t.last {
		t.count, t.last = t.count+1, r.number
		if t.count == 1 {
			t.first = r.number
		}
	}
}

// body visits the rows of the chosen table, and refuses to choose among several.
func (g *grid) body(rows scan, visit func(row) error) error {
	next, err := g.walk(&g.layout, rows, g.options.Table == AllTables, func(r row) error {
		if r.fault == nil && g.endsInRemark(r) {
			g.remarked.add(r)
			r.cells = r.cells[:len(g.fields)]
		}
		if len(r.cells) > len(g.fields) && g.unit == "line" {
			if r.fault == nil && r.hasNumber() && summaryLabel(r) == "" {
				return remedy.Errorf("%s has %d cells, and the header %d: is there a stray delimiter, or a decimal comma without quotes?", g.place(r), len(r.cells), len(g.fields))
			}
			r.fault = remedy.Errorf("%s has %d cells, and the header %d", g.place(r), len(r.cells), len(g.fields))
		}
		if g.delimiter == ' ' && len(r.cells) < len(g.fields) && !g.hasAllNumbers(r) {
			r.fault = remedy.Errorf("%s is short: it has %d cells and the header %d, and spaces do not show which is missing", g.place(r), len(r.cells), len(g.fields))
		}
		return visit(r)
	})
	if err != nil || next == nil || g.options.Table > 0 {
		return err
	}
	return g.refuseToChoose(next)
}

func (g *grid) refuseToChoose(next *boundary) error {
	where := g.place(row{number: next.line})
	if next.title != "" {
		where.Text += fmt.Sprintf(" (%.60q)", next.title)
	}
	choose := remedy.Errorf("choose one with %s, %s and so on", remedy.TableNumber(1), remedy.TableNumber(2))
	switch {
	case g.options.Table == AllTables:
		return remedy.Errorf("the table that starts at %s has other columns than the first, so they cannot be joined: %w", where, choose)
	case next.header == nil || g.hasHeader(*next.header):
		return remedy.Errorf("a second table starts at %s: %w, or join them with %s", where, choose, remedy.AllTables)
	}
	return remedy.Errorf("a second table starts at %s: %w; if these are bad values and not names, list them with %s", where, choose, remedy.Missing)
}

func (l *layout) hasAllNumbers(r row) bool {
	for column, f := range l.fields {
		if f.Numeric && !looksNumeric(r.cell(column)) {
			return false
		}
	}
	return true
}
