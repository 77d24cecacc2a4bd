package tabular

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
)

// A layout is where a table's header is, and what it says.
type layout struct {
	fields       []Field
	header       []row // its rows, from the top
	start        int   // the last line above the body
	matches      int   // of wanted names in the header
	regular      float64
	blank        []bool // the columns in which the first rows have nothing
	sample       []row  // those rows
	labelled     bool   // all rows start with a comment sign, which is therefore part of a label
	quotedLabels bool   // the first column is text, though it has numbers
	keyed        bool   // the header has Options.Key, in the column key
	key          int
	warnings     []string
}

const (
	previewRows     = 2000    // are searched for the header
	longPreviewRows = 100_000 // are searched if those had none
	cellsPerRow     = 50      // a preview of wider rows is shorter
	previewBytes    = 8 << 20
	typingRows      = 200 // tell numbers from text
)

// A noTable error says that the rows were read, and hold no table.
type noTable struct{ error }

var errEmpty = noTable{errors.New("the file is empty")}

// IsEmpty reports whether the error is that of a file with nothing in it.
func IsEmpty(err error) bool { return errors.Is(err, errEmpty) }

// preview returns the rows from a line on, and whether there are more.
func preview(rows scan, from, window int) (head []row, longer bool, err error) {
	cells, bytes := 0, 0
	err = rows.until(func(r row) error {
		if r.number < from {
			return nil
		}
		longer = len(head) == window || cells > window*cellsPerRow && len(head) > 10 || bytes > previewBytes && len(head) > 2
		if longer {
			return errEnough
		}
		head, cells = append(head, r.clone()), cells+len(r.cells)
		for _, cell := range r.cells {
			bytes += len(cell)
		}
		return nil
	})
	if len(head) > typingRows && err != nil && !errors.As(err, new(fatal)) {
		err = nil // it will be met in its turn, if these rows belong to the table
	}
	return head, longer, err
}

func (l *layout) hasNumbers() bool {
	return slices.ContainsFunc(l.fields, func(f Field) bool { return f.Numeric })
}

func (l *layout) convincing(wanted func(string) bool) bool {
	return l.matches > 0 || wanted == nil && l.hasNumbers()
}

// findFirstTable goes by the shape of the rows, so that every caller sees the same
// table. Only if that lacks wanted names does a row that has them become the header.
func (g *grid) findFirstTable(wanted func(string) bool, window int) error {
	head, longer, err := preview(g.rows, 0, window)
	if err != nil {
		return err
	}
	return g.findTableIn(head, longer, wanted)
}

func (g *grid) findTableIn(head []row, longer bool, wanted func(string) bool) (err error) {
	g.longer, g.marks = longer, newMarks(g.options.Missing)
	g.layout, err = g.tableIn(head, wanted)
	if wanted != nil && g.options.Table <= 0 {
		if named, found := g.tableNamed(head, wanted); found {
			if g.matches > 0 {
				named.warnings = append(named.warnings, fmt.Sprintf("the rows above %s %d were left out, as their header lacks columns that are needed", g.unit, named.header[0].number))
			}
			g.layout, err = named, nil
		}
	}
	for _, r := range head {
		if err == nil && r.number < g.header[0].number {
			g.declared = append(g.declared, declaredMarks(r)...)
		}
	}
	return err
}

// tableIn returns the first table of the rows that is not a list of settings above another.
func (g *grid) tableIn(head []row, wanted func(string) bool) (layout, error) {
	for {
		l, err := g.firstLayout(head, wanted)
		if err != nil {
			return l, err
		}
		var body []row
		next, _ := g.walk(&l, scanOf(head), false, func(r row) error {
			body = append(body, r)
			return nil
		})
		g.describe(&l, body)
		if next == nil || !l.isPreamble(body, next) {
			return l, nil
		}
		head = head[slices.IndexFunc(head, func(r row) bool { return r.number >= next.line }):]
	}
}

// isPreamble recognises prose, and settings such as "Latitude,45.2".
func (l *layout) isPreamble(body []row, next *boundary) bool {
	if next.header == nil || l.repeatedBy(*next.header) {
		return false
	}
	setting := func(r row) bool { return len(r.cells) <= 2 && isWord(r.cells[0]) }
	return len(body) == 0 || !l.hasNumbers() || l.header[0].hasNumber() && !isYears(l.header[0]) ||
		len(l.fields) <= 2 && count(body, setting) == len(body) && l.matches == 0 && (len(next.header.cells) > 2 || shape(next.first.cells[0]) != shape(body[0].cells[0]))
}

// withoutComments also reports whether the comment signs were taken for parts of labels.
func (g *grid) withoutComments(head []row) (rows []row, labelled bool) {
	rows = slices.DeleteFunc(slices.Clone(head), g.isComment)
	if len(rows) > 0 && !slices.ContainsFunc(rows, row.hasNumber) {
		below := head[slices.IndexFunc(head, func(r row) bool { return !g.isComment(r) }):]
		if count(below, func(r row) bool { return len(r.cells) > 1 && r.hasNumber() && g.delimiter != ' ' }) > 1 {
			return below, true
		}
	}
	return rows, false
}

func (g *grid) isComment(r row) bool {
	_, ok := r.uncommented()
	return ok || g.delimiter == ' ' && r.cells[0] == "#"
}

// firstLayout takes as the header the last row of words above the first row of numbers.
func (g *grid) firstLayout(head []row, wanted func(string) bool) (layout, error) {
	rows, labelled := g.withoutComments(head)
	if len(rows) == 0 && g.longer {
		return layout{}, g.headerTooLow()
	}
	if len(rows) == 0 {
		return layout{}, errEmpty
	}
	data, width := firstData(rows)
	if at := slices.IndexFunc(rows, func(r row) bool { return g.keyIn(r) >= 0 && 2*len(r.cells) > width }); at >= 0 {
		return g.newLayout(rows, at, wanted), nil
	}
	at := headerAbove(rows, data, width)
	if at > 0 && g.delimiter == ' ' && !g.options.Naive && len(rows[at].cells) < width && len(rows[at-1].cells) == width && rows[at].hasUnitsOf(rows[at-1]) {
		at--
	}
	if at < 0 {
		above := slices.IndexFunc(head, func(r row) bool { return r.number == rows[data].number }) - 1
		if above >= 0 && g.isComment(head[above]) && !isYears(rows[data]) {
			if above > 0 && g.isComment(head[above-1]) && !g.options.Naive && head[above].hasUnitsOf(head[above-1]) {
				if l, ok := g.commentLayout(head[above-1], rows[data:], wanted); ok {
					return l, nil
				}
			}
			if l, ok := g.commentLayout(head[above], rows[data:], wanted); ok {
				return l, nil
			}
		}
		at = data
		if count(rows[at].cells, isWord) == 0 && rows[at].hasNumber() && !counting(rows[at].cells) {
			return layout{}, noTable{errors.New("the first row holds numbers, where the names of the columns are needed")}
		}
	}
	l := g.newLayout(rows, at, wanted)
	l.labelled = labelled
	return l, nil
}

func (g *grid) headerTooLow() error {
	limit := longPreviewRows
	if g.text == nil {
		limit = previewRows
	}
	return noTable{fmt.Errorf("there are only comments within the limit of %s %ss, or %d MiB, above the header", table.Count(limit), g.unit, previewBytes>>20)}
}

// firstData finds the first row with about as many cells and numbers as most such rows have.
func firstData(rows []row) (at, width int) {
	var widths, numbers []int
	for _, r := range rows {
		if n := count(r.cells, looksNumeric); n > 0 && len(widths) < previewRows {
			widths, numbers = append(widths, count(r.cells, filled)), append(numbers, n)
		}
	}
	if len(widths) == 0 { // a table of text, or a header alone
		for i, r := range rows {
			if n := count(r.cells, filled); n > width {
				at, width = i, n
			}
		}
		return at, width
	}
	slices.Sort(widths)
	slices.Sort(numbers)
	width, usual := widths[len(widths)*3/4], numbers[len(numbers)/2]
	at = slices.IndexFunc(rows, func(r row) bool {
		cells, numbers := count(r.cells, filled), count(r.cells, looksNumeric)
		prose := cells > width+1 && cells > 2*numbers
		return 3*cells >= 2*width && 2*numbers >= usual && numbers > 0 && !prose
	})
	if at < 0 {
		at = slices.IndexFunc(rows, row.hasNumber)
	}
	return at, width
}

// headerAbove returns -1 if the row of numbers has no header above it, or is the header itself.
func headerAbove(rows []row, data, width int) int {
	if !rows[data].hasNumber() || isYears(rows[data]) && data+1 < len(rows) && !isYears(rows[data+1]) {
		return -1
	}
	fullest := -1
	for i := data - 1; i >= 0; i-- {
		r := rows[i]
		if n := count(r.cells, filled); 2*n < width || len(r.cells) < min(width, 2) {
			continue
		} else if fullest < 0 || n >= count(rows[fullest].cells, filled) {
			fullest = i
		}
		// In a single column, a word below the first is a bad value, unless a gap sets it apart.
		if namesNumbers(r, rows[data]) && !r.hasNumber() && (width > 1 || i == 0 || r.gap || shape(rows[i-1].cells[0]) != shape(r.cells[0]) || strings.Contains(rows[i-1].cells[0], " ")) {
			return i
		}
	}
	return fullest
}

// namesNumbers reports whether r has a word above one of the numbers of data, or one place to their left.
func namesNumbers(r, data row) bool {
	for column, cell := range data.cells {
		if looksNumeric(cell) && (isWord(r.cell(column)) || len(data.cells) == len(r.cells)+1 && r.width == len(r.cells) && column > 1 && isWord(r.cell(column-1))) {
			return true
		}
	}
	return false
}

func isYears(r row) bool {
	years := slices.DeleteFunc(slices.Clone(r.cells), func(cell string) bool { return !looksNumeric(cell) })
	return counting(years) && len(years[0]) == 4 && years[0] >= "1800" && years[0] <= "2200"
}

// commentLayout reads a header that stands in a comment, as NumPy writes it.
func (g *grid) commentLayout(comment row, body []row, wanted func(string) bool) (layout, bool) {
	names := comment.clone()
	if rest, _ := comment.uncommented(); rest == "" {
		names.cells = names.cells[1:]
	} else {
		names.cells[0] = rest
	}
	width := body[0].width
	if g.delimiter == ' ' || g.unit == "row" {
		width = len(body[0].cells)
	}
	if len(names.cells) != width { // savetxt does not make the header use the delimiter
		names.cells = strings.FieldsFunc(strings.Join(names.cells, " "), func(r rune) bool { return strings.ContainsRune(",; \t", r) })
	}
	if len(names.cells) != width && len(comment.cells) != width {
		return layout{}, false
	}
	l := g.newLayout(append([]row{comment}, body...), 0, wanted)
	if len(names.cells) == width {
		if stripped := g.newLayout(append([]row{names}, body...), 0, wanted); len(comment.cells) != width || stripped.matches >= l.matches {
			l = stripped
		}
	}
	return l, len(names.cells) == width || comment.cells[0] == "#"
}

// tableNamed looks for a header with more wanted names than the present one has.
func (g *grid) tableNamed(head []row, wanted func(string) bool) (best layout, found bool) {
	const mostTried = 50 // a long table's cells may hold a wanted name in every row
	rows, labelled := g.withoutComments(head)
	most, tried, below := g.matches, 0, 0
	for _, r := range head {
		for below < len(rows) && rows[below].number <= r.number {
			below++
		}
		isRow := below > 0 && rows[below-1].number == r.number
		if r.number > g.start && g.start > 0 && !r.gap && count(r.cells, isWord) == 0 || tried == mostTried {
			continue
		}
		var l layout
		if isRow && count(r.cells, wanted) > most {
			l, tried = g.newLayout(rows, below-1, wanted), tried+1
		} else if !isRow && g.matches == 0 && below < len(rows) && rows[below].hasNumber() && below <= 1 && head[min(slices.IndexFunc(head, func(o row) bool { return o.number == r.number })+mostTried, len(head)-1)].number >= rows[below].number {
			l, _ = g.commentLayout(r, rows[below:], wanted)
		}
		// Under a name, and not under a value that is spelt like one, there are numbers.
		if l.matches > most && slices.ContainsFunc(l.fields, func(f Field) bool { return wanted(f.Name) && (f.Numeric || len(l.sample) == 0 && !r.hasNumber()) }) {
			best, found, most = l, true, l.matches
			best.labelled = labelled
		}
	}
	return best, found
}

// describe types the columns by the first rows of the body.
func (g *grid) describe(l *layout, body []row) {
	l.sample, l.blank = body[:min(len(body), typingRows)], make([]bool, len(l.fields))
	types := columnTypes{grid: g}
	fitting := 0
	for _, r := range l.sample {
		types.add(r)
		if len(r.cells) <= len(l.fields) && 2*r.width > len(l.fields) {
			fitting++
		}
	}
	types.apply(l)
	l.regular = float64(fitting+1) / float64(len(l.sample)+1)
}

// columnTypes counts each column's numbers and words, and among those the dates and times of a workbook.
// A number with a footnote counts only in a column that has plain ones too, as 3* and 4* may be classes.
type columnTypes struct {
	grid                                    *grid
	numbers, footnoted, words, dates, times []int
}

func (t *columnTypes) add(r row) {
	for len(t.numbers) < len(r.cells) {
		t.numbers, t.words = append(t.numbers, 0), append(t.words, 0)
		t.dates, t.times, t.footnoted = append(t.dates, 0), append(t.times, 0), append(t.footnoted, 0)
	}
	for column, cell := range r.cells {
		switch r.kind(column) {
		case DateCell:
			t.dates[column]++
		case TimeCell:
			t.times[column]++
		}
		switch {
		case looksNumeric(cell):
			t.numbers[column]++
		case isBlank(cell), t.grid.marks.hasText(cell) && !t.grid.options.Naive:
		case t.grid.hasFootnote(cell):
			t.footnoted[column]++
		default:
			t.words[column]++
		}
	}
}

func (t *columnTypes) apply(l *layout) {
	t.add(row{cells: make([]string, len(l.fields))})
	l.quotedLabels = l.hasQuotedLabels()
	for column := range l.fields {
		f := &l.fields[column]
		l.blank[column] = t.numbers[column]+t.footnoted[column]+t.words[column] == 0
		f.Numeric = t.numbers[column] > 0 && t.numbers[column]+t.footnoted[column] > t.words[column] && !(column == 0 && l.quotedLabels)
		switch {
		case f.Numeric:
			f.Type = "number"
		case 2*t.dates[column] > t.words[column]:
			f.Type = DateType
		case 2*t.times[column] > t.words[column]:
			f.Type = TimeType
		default:
			f.Type = "text"
		}
	}
}

// settle moves on to the table that the options choose, and gives the warnings of its layout.
func (g *grid) settle(wanted func(string) bool) error {
	if err := g.setDecimal(g.options.Decimal); err != nil {
		return err
	}
	for n := 1; n < g.options.Table; n++ {
		next, err := g.walk(&g.layout, g.rows, false, func(row) error { return nil })
		if err != nil || next == nil {
			return cmp.Or(err, remedy.Errorf("%s is %d, and the last table is number %d", remedy.Table.Mention(), g.options.Table, n))
		}
		g.start = next.first.number - 1
		if next.header == nil {
			continue
		}
		head, _, err := preview(g.rows, next.line, previewRows)
		if err == nil {
			g.layout, err = g.tableIn(head, wanted)
		}
		if err != nil {
			return err
		}
	}
	if !slices.Contains(g.options.Missing, NoMarks) {
		g.marks = newMarks(slices.Concat(g.options.Missing, g.declared))
	}
	for _, warning := range g.warnings {
		g.options.warn("%s", warning)
	}
	return nil
}
